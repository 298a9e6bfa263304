"""Finds the facets of a distributed mesh that its file lists by their vertices.

DOLFINx's own search keeps one tag for each facet, and needs every node to be in a cell.
"""

from collections.abc import Sequence
from typing import NamedTuple

import basix
import numpy as np
from dolfinx import mesh as meshes

from .arrays import Integers, number_equal_rows


class GroupFacets(NamedTuple):
    """The facets of a group.

    Attributes:
        facets: The numbers of those that this rank owns.
        has_unmatched_facets: Whether the file lists others, which the mesh does not have on any
            rank.
    """

    facets: Integers
    has_unmatched_facets: bool


def find_tagged_facets(
    mesh: meshes.Mesh, vertices: Integers, tags: Integers, wanted_tags: Sequence[int]
) -> GroupFacets:
    """Find the facets that have any of the `wanted_tags`. `vertices` and `tags` are this rank's
    rows of the file's list of facets. Collective."""
    listed = np.concatenate(mesh.comm.allgather(vertices[np.isin(tags, wanted_tags)]))
    facets, _ = _match_facets(mesh, listed)
    matched_count = mesh.comm.allreduce(len(facets))
    listed_count = len(np.unique(number_equal_rows(listed)))
    return GroupFacets(facets, has_unmatched_facets=matched_count < listed_count)


def faces_of_outer_facets(
    mesh: meshes.Mesh, vertices: Integers, face_numbers: Integers
) -> Integers:
    """Return the number of the geometry's face for each outer facet that this rank owns. Rank 0 has
    the list of the facets' `vertices` and `face_numbers`. Collective."""
    facets, rows = _match_facets(mesh, mesh.comm.bcast(vertices))
    owned_facet_count = mesh.topology.index_map(mesh.topology.dim - 1).size_local
    face_of_facet = np.zeros(owned_facet_count, np.int64)
    face_of_facet[facets] = mesh.comm.bcast(face_numbers)[rows]
    return np.asarray(face_of_facet[meshes.exterior_facet_indices(mesh.topology)])


def _match_facets(mesh: meshes.Mesh, listed: Integers) -> tuple[Integers, Integers]:
    """Return this rank's own facets whose vertices are a row of `listed`, and such a row for
    each. `listed` has the file's numbers of the nodes."""
    facet_vertices = _input_vertices_of_facets(mesh, listed.shape[1])
    candidates = np.flatnonzero(np.isin(facet_vertices, listed).all(axis=1))
    # A candidate and a listed facet get the same number if they have the same vertices.
    numbers = number_equal_rows(np.vstack([facet_vertices[candidates], listed]))
    candidate_numbers, listed_numbers = np.split(numbers, [len(candidates)])
    row_of_number = np.full(len(numbers), -1)
    row_of_number[listed_numbers] = np.arange(len(listed))
    rows = row_of_number[candidate_numbers]
    is_listed = rows >= 0
    return candidates[is_listed], rows[is_listed]


def _input_vertices_of_facets(mesh: meshes.Mesh, vertices_per_facet: int) -> Integers:
    """Return the file's numbers of the vertices, by owned facet and vertex."""
    topology = mesh.topology
    vertices_per_cell = len(basix.topology(mesh.basix_cell())[0])
    # Each cell lists its vertices in the same order in the topology and among its nodes.
    cell_vertices = topology.connectivity(topology.dim, 0).array
    corner_nodes = mesh.geometry.dofmaps[0][:, :vertices_per_cell].ravel()
    input_numbers = np.empty(cell_vertices.max(initial=-1) + 1, np.int64)
    input_numbers[cell_vertices] = mesh.geometry.input_global_indices[corner_nodes]

    topology.create_connectivity(topology.dim - 1, 0)
    facet_vertices = input_numbers[topology.connectivity(topology.dim - 1, 0).array]
    owned_facet_count = topology.index_map(topology.dim - 1).size_local
    return np.asarray(facet_vertices.reshape(-1, vertices_per_facet)[:owned_facet_count])
