"""A mesh with tagged sides, whole on one rank so it can be graded; and the ways there and back."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import basix
import numpy as np
import ufl
from dolfinx import mesh as meshes
from mpi4py import MPI

from ..parallel import fetch_rows
from .arrays import DIMENSIONS, Floats, Integers, number_equal_rows
from .domain import Domain
from .frame import Frame
from .mapping import (
    basis_values_at,
    cells_behind,
    count_owned_cells,
    equispaced_element,
    facets_of_cells,
    geometry_element,
)
from .partition import line_keeping_partitioner

INTERIOR = -1  # the tag of a side that has a neighbour
_STRAIGHTNESS_TOLERANCE = 1e-8  # of a cell's size: a node that is off by less does not curve it


class OuterFacets(NamedTuple):
    """The cell of each outer facet, which side of that cell it is, and its vertices."""

    cells: Integers
    sides: Integers
    vertices: Integers


@dataclass(frozen=True)
class WholeMesh:
    """A mesh in plain arrays, all on one rank.

    Attributes:
        degree: The degree of the cells' geometry, whose nodes are evenly spaced.
        nodes: The coordinates, by node and axis. The vertices come first.
        cells: The numbers of the nodes, by cell and node.
        sides: The tag of each side of each cell, which is `INTERIOR` where it has a neighbour.
        regions: The tag of each cell.
    """

    cell_type: str
    degree: int
    nodes: Floats
    cells: Integers
    sides: Integers
    regions: Integers

    @staticmethod
    def of(
        cell_type: str,
        degree: int,
        nodes: Floats,
        cells: Integers,
        sides: Integers,
        regions: Integers,
    ) -> "WholeMesh":
        """Make a mesh from nodes in any order. The vertices are put first, nodes that no cell needs
        are dropped, and the degree falls to 1 if no cell is curved."""
        unordered = WholeMesh(cell_type, degree, nodes, cells, sides, regions)
        if not is_curved(unordered.element, nodes[cells]).any():
            degree = 1
            cells = unordered.corners
        vertices = np.unique(unordered.corners)
        kept_nodes = np.concatenate([vertices, np.setdiff1d(cells, vertices)])
        new_numbers = np.empty(len(nodes), np.int64)
        new_numbers[kept_nodes] = np.arange(len(kept_nodes))
        return WholeMesh(cell_type, degree, nodes[kept_nodes], new_numbers[cells], sides, regions)

    @staticmethod
    def with_facets(
        cell_type: str,
        degree: int,
        nodes: Floats,
        cells: Integers,
        facets: Integers,
        tags: Integers,
        regions: Integers,
    ) -> "WholeMesh":
        """Make a mesh whose sides take their tags from a list of facets.

        `facets` has the vertices of every outer facet, and may have others. `tags` is by facet.
        """
        side_vertices = cells[:, _topology(cell_type)[-2]]
        cell_count, sides_per_cell, vertices_per_side = side_vertices.shape
        # A side and a listed facet get the same number if they have the same vertices.
        numbers = number_equal_rows(
            np.vstack([side_vertices.reshape(-1, vertices_per_side), facets])
        )
        side_numbers, listed_numbers = np.split(numbers, [cell_count * sides_per_cell])
        tag_of_number = np.full(numbers.max() + 1, INTERIOR)
        tag_of_number[listed_numbers] = tags

        is_outer = np.bincount(side_numbers)[side_numbers] == 1
        assert np.all(tag_of_number[side_numbers[is_outer]] != INTERIOR), "the mesh has a crack"
        sides = np.where(is_outer, tag_of_number[side_numbers], INTERIOR)
        sides = sides.reshape(cell_count, sides_per_cell)
        return WholeMesh.of(cell_type, degree, nodes, cells, sides, regions)

    @property
    def dimension(self) -> int:
        return DIMENSIONS[self.cell_type]

    @property
    def is_simplex(self) -> bool:
        return self.cell_type in ("triangle", "tetrahedron")

    @property
    def topology(self) -> list[Integers]:
        """The vertices of each entity of the reference cell, by dimension. So item 1 has its edges,
        and item -2 its sides."""
        return _topology(self.cell_type)

    @functools.cached_property
    def element(self) -> Any:
        """The Basix element of the cells' geometry."""
        return equispaced_element(basix.CellType[self.cell_type], self.degree, None).basix_element

    @property
    def straight_weights(self) -> Floats:
        """The weights that give a straight cell's nodes from its vertices, by node and vertex."""
        return _straight_weights(self.element)

    @property
    def corners(self) -> Integers:
        """The numbers of the vertices, by cell and vertex."""
        return self.cells[:, : len(self.topology[0])]

    @functools.cached_property
    def vertices(self) -> Floats:
        """The coordinates of the nodes that are vertices."""
        return self.nodes[: self.corners.max() + 1]

    @functools.cached_property
    def edges(self) -> Integers:
        """The two vertices of every edge, the lower number first. Each edge is listed once."""
        pairs = np.sort(self.corners[:, self.topology[1]].reshape(-1, 2), axis=1)
        _, first_rows = np.unique(number_equal_rows(pairs), return_index=True)
        return pairs[first_rows]

    def lengths(self, edges: Integers) -> Floats:
        """Return the distance between the two vertices along the last axis of `edges`."""
        ends = self.nodes[edges]
        return np.asarray(np.linalg.norm(ends[..., 1, :] - ends[..., 0, :], axis=-1))

    def outer_facets(self) -> OuterFacets:
        """Return the facets that have only one cell, in the order of the cells."""
        cells, sides = np.nonzero(self.sides != INTERIOR)
        vertices = self.cells[cells[:, None], self.topology[-2][sides]]
        return OuterFacets(cells, sides, vertices)


def is_curved(element: Any, nodes: Floats) -> np.ndarray:
    """Return whether each cell has a node that is not where a straight cell would have it. `nodes`
    has the coordinates, by cell, node and axis."""
    relative_nodes = nodes - nodes[:, :1]
    weights = _straight_weights(element)
    vertex_count = weights.shape[1]
    deviations = relative_nodes - weights @ relative_nodes[:, :vertex_count]
    cell_sizes = np.abs(relative_nodes).max(axis=(1, 2))
    return np.asarray(np.abs(deviations).max(axis=(1, 2)) > _STRAIGHTNESS_TOLERANCE * cell_sizes)


def _straight_weights(element: Any) -> Floats:
    """Return the linear basis at the element's nodes, by node and vertex."""
    linear_element = equispaced_element(element.cell_type, 1, None).basix_element
    return basis_values_at(linear_element, element.points)


def _topology(cell_type: str) -> list[Integers]:
    """Return the vertices of each entity of the reference cell, by dimension."""
    return [np.array(entities) for entities in basix.topology(basix.CellType[cell_type])]


def mesh_arrays(domain: Domain, interior: int = 0) -> dict[str, Any]:
    """Return the rows of the mesh that this rank owns.

    "nodes" has the coordinates, "cells" the global numbers of each cell's nodes, and "sides" the
    tag of each side of each cell. A side that has a neighbour gets the tag `interior`.
    """
    mesh = domain.mesh
    cell_count = count_owned_cells(mesh)
    node_map = mesh.geometry.index_map()
    local_nodes = mesh.geometry.dofmaps[0][:cell_count]
    side_tags = np.full(facets_of_cells(mesh)[:cell_count].shape, interior, np.int32)
    cells, sides = cells_behind(mesh, domain.facet_tags.indices)
    side_tags[cells, sides] = domain.facet_tags.values
    return {
        "nodes": np.array(mesh.geometry.x[: node_map.size_local, : domain.dimension]),
        "cells": node_map.local_to_global(local_nodes.ravel()).reshape(local_nodes.shape),
        "sides": side_tags,
    }


def domain_from_rows(
    element: Any,
    rows: tuple[Floats, Integers, Callable[[Integers], Integers]],
    names: tuple[Mapping[str, int], Frame],
    partitioner: Any,
    comm: MPI.Comm,
) -> Domain:
    """Build a distributed mesh with tagged boundaries from each rank's rows. Collective.

    Args:
        element: The UFL element of the geometry.
        rows: This rank's node coordinates, its cells, and a function that returns the tags of the
            sides for given rows among the cells of all ranks.
        names: The tag of each boundary by its name, and the frame.
    """
    nodes, cells, fetch_side_tags = rows
    boundary_tags, frame = names
    mesh = meshes.create_mesh(comm, cells, ufl.Mesh(element), nodes, partitioner)
    dimension = mesh.topology.dim
    mesh.topology.create_connectivity(dimension - 1, dimension)
    exterior = meshes.exterior_facet_indices(mesh.topology)
    outer_cells, sides = cells_behind(mesh, exterior)
    side_tags = fetch_side_tags(mesh.topology.original_cell_index[outer_cells])
    tags = side_tags[np.arange(len(sides)), sides]
    facet_tags = meshes.meshtags(mesh, dimension - 1, exterior, tags.astype(np.int32))
    return Domain(mesh, facet_tags, boundary_tags, frame)


def gather_whole_mesh(domain: Domain) -> WholeMesh | None:
    """Return a copy of the mesh on rank 0, and None on the others. Cells and nodes are in the order
    of the mesh's input, so the copy is the same on any number of ranks. Collective."""
    mesh = domain.mesh
    cell_count = count_owned_cells(mesh)
    local = mesh_arrays(domain, INTERIOR)
    local["input cell rows"] = mesh.topology.original_cell_index[:cell_count]
    local["regions"] = domain.cell_regions[:cell_count].astype(np.int64)
    local["input node rows"] = mesh.geometry.input_global_indices[: len(local["nodes"])]
    by_rank = mesh.comm.gather(local)
    if by_rank is None:
        return None
    joined = {key: np.concatenate([arrays[key] for arrays in by_rank]) for key in local}

    cell_order = np.argsort(joined["input cell rows"])
    node_order = np.argsort(joined["input node rows"])
    new_node_numbers = np.argsort(node_order)  # the inverse permutation
    cells = new_node_numbers[joined["cells"][cell_order]]
    nodes = joined["nodes"][node_order]

    element = geometry_element(mesh)
    even_points = equispaced_element(element.cell_type, element.degree, None).basix_element.points
    if not np.allclose(element.points, even_points):  # a WholeMesh has evenly spaced nodes
        nodes[cells] = basis_values_at(element, even_points) @ nodes[cells]
    sides = joined["sides"][cell_order]
    regions = joined["regions"][cell_order]
    return WholeMesh.of(mesh.topology.cell_name(), element.degree, nodes, cells, sides, regions)


def distribute_whole_mesh(whole: WholeMesh | None, like: Domain) -> Domain:
    """Share out the mesh that rank 0 passes; the others pass None. The new domain has the frame of
    `like`, and its names of boundaries and regions. Collective."""
    comm = like.mesh.comm
    empty = comm.bcast(None if whole is None else _without_rows(whole))
    local: WholeMesh = empty if whole is None else whole

    element = equispaced_element(basix.CellType[local.cell_type], local.degree, (local.dimension,))
    partitioner = line_keeping_partitioner(
        local.cell_type, local.corners, local.nodes[local.corners], comm
    )
    nodes = np.ascontiguousarray(local.nodes)
    cells = np.ascontiguousarray(local.cells)
    fetch_side_tags = functools.partial(fetch_rows, local.sides, comm=comm)
    domain = domain_from_rows(
        element, (nodes, cells, fetch_side_tags), (like.tags, like.frame), partitioner, comm
    )
    if not like.regions:
        return domain
    regions = fetch_rows(local.regions, domain.mesh.topology.original_cell_index, comm)
    return domain.with_regions(regions, like.regions)


def _without_rows(mesh: WholeMesh) -> WholeMesh:
    """Return a mesh of the same kind with no nodes or cells, for the ranks that hold none yet."""
    return replace(
        mesh,
        nodes=mesh.nodes[:0],
        cells=mesh.cells[:0],
        sides=mesh.sides[:0],
        regions=mesh.regions[:0],
    )


def gather_in_input_order(domain: Domain, values: Floats) -> Floats | None:
    """Gather `values`, which are by owned cell, on rank 0. They come in the order of the cells of
    the mesh that `domain` was distributed from. The other ranks get None. Collective."""
    mesh = domain.mesh
    input_rows = mesh.topology.original_cell_index[: count_owned_cells(mesh)]
    by_rank = mesh.comm.gather((input_rows, values))
    if by_rank is None:
        return None
    rows_by_rank, values_by_rank = zip(*by_rank, strict=True)
    order = np.argsort(np.concatenate(rows_by_rank))
    return np.asarray(np.concatenate(values_by_rank)[order])
