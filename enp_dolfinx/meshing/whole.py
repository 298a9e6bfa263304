"""A mesh with tagged sides, whole on one rank so it can be graded; and the ways there and back."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import basix
import numpy as np
import ufl
from dolfinx import mesh as meshes
from mpi4py import MPI

from ..parallel import fetch_rows
from .arrays import DIMENSIONS, Floats, Integers, numbered_rows
from .domain import Domain
from .frame import Frame
from .mapping import (
    cells_behind,
    equispaced,
    facets_of_cells,
    geometry_element,
    owned_cells,
    values_at,
)
from .partition import keeping_lines

INTERIOR = -1  # the tag of a side that has a neighbour
_STRAIGHT = 1e-8  # of a cell's size: a node that is off by less does not curve it


@dataclass(frozen=True)
class WholeMesh:
    """The vertices come first among the `nodes`. `sides` has a tag for each side of each cell,
    and `regions` one for each cell."""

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
        """Puts the nodes in order, and drops those that no cell needs."""
        whole = WholeMesh(cell_type, degree, nodes, cells, sides, regions)
        if not is_curved(whole.element, nodes[cells]).any():
            degree, cells = 1, whole.corners
        vertices = np.unique(whole.corners)
        order = np.concatenate([vertices, np.setdiff1d(cells, vertices)])
        numbers = np.empty(len(nodes), np.int64)
        numbers[order] = np.arange(len(order))
        return WholeMesh(cell_type, degree, nodes[order], numbers[cells], sides, regions)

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
        """`facets` has the vertices of every outer facet, and may have others."""
        own = cells[:, _topology(cell_type)[-2]]
        numbers = numbered_rows(np.vstack([own.reshape(-1, own.shape[-1]), facets]))
        of_sides, listed = np.split(numbers, [len(numbers) - len(facets)])
        known = np.full(numbers.max() + 1, INTERIOR)
        known[listed] = tags
        is_outer = np.bincount(of_sides)[of_sides] == 1
        assert np.all(known[of_sides[is_outer]] != INTERIOR), "the mesh has a crack"
        sides = np.where(is_outer, known[of_sides], INTERIOR).reshape(own.shape[:2])
        return WholeMesh.of(cell_type, degree, nodes, cells, sides, regions)

    @property
    def dimension(self) -> int:
        return DIMENSIONS[self.cell_type]

    @property
    def is_simplex(self) -> bool:
        return self.cell_type in ("triangle", "tetrahedron")

    @property
    def topology(self) -> list[Integers]:
        """The reference cell's vertices of each of its entities, by dimension."""
        return _topology(self.cell_type)

    @functools.cached_property
    def element(self) -> Any:
        return equispaced(basix.CellType[self.cell_type], self.degree, None).basix_element

    @property
    def straight_weights(self) -> Floats:
        """Each node of a straight cell, as a sum of its vertices."""
        return _straight_weights(self.element)

    @property
    def corners(self) -> Integers:
        return self.cells[:, : len(self.topology[0])]

    @functools.cached_property
    def vertices(self) -> Floats:
        return self.nodes[: self.corners.max() + 1]

    @functools.cached_property
    def edges(self) -> Integers:
        pairs = np.sort(self.corners[:, self.topology[1]].reshape(-1, 2), axis=1)
        return pairs[np.unique(numbered_rows(pairs), return_index=True)[1]]

    def lengths(self, edges: Integers) -> Floats:
        ends = self.nodes[edges]
        return np.asarray(np.linalg.norm(ends[..., 1, :] - ends[..., 0, :], axis=-1))

    def outer_facets(self) -> tuple[Integers, Integers, Integers]:
        """The cell of each, which side of that it is, and its vertices."""
        cells, sides = np.nonzero(self.sides != INTERIOR)
        return cells, sides, self.cells[cells[:, None], self.topology[-2][sides]]


def is_curved(element: Any, nodes: Floats) -> np.ndarray:
    """By cell, from the nodes of each."""
    places, weights = nodes - nodes[:, :1], _straight_weights(element)
    offsets = places - weights @ places[:, : weights.shape[1]]
    return np.asarray(
        np.abs(offsets).max(axis=(1, 2)) > _STRAIGHT * np.abs(places).max(axis=(1, 2))
    )


def _straight_weights(element: Any) -> Floats:
    return values_at(equispaced(element.cell_type, 1, None).basix_element, element.points)


def _topology(cell_type: str) -> list[Integers]:
    return [np.array(entities) for entities in basix.topology(basix.CellType[cell_type])]


def mesh_arrays(domain: Domain, interior: int = 0) -> dict[str, Any]:
    """This rank's rows: coordinates, each cell's nodes, and the tag on each side of each cell."""
    mesh, count = domain.mesh, owned_cells(domain.mesh)
    numbering, local = mesh.geometry.index_map(), mesh.geometry.dofmaps[0][:count]
    sides = np.full(facets_of_cells(mesh)[:count].shape, interior, np.int32)
    sides[cells_behind(mesh, domain.facet_tags.indices)] = domain.facet_tags.values
    return {
        "nodes": np.array(mesh.geometry.x[: numbering.size_local, : domain.dimension]),
        "cells": numbering.local_to_global(local.ravel()).reshape(local.shape),
        "sides": sides,
    }


def domain_from_rows(
    element: Any,
    rows: tuple[Floats, Integers, Callable[[Integers], Integers]],
    names: tuple[Mapping[str, int], Frame],
    partitioner: Any,
    comm: MPI.Comm,
) -> Domain:
    """`rows` are this rank's nodes and cells, and what gives the sides' tags for some rows of all
    ranks' cells. Collective."""
    nodes, cells, sides_of = rows
    mesh = meshes.create_mesh(comm, cells, ufl.Mesh(element), nodes, partitioner)
    dimension = mesh.topology.dim
    mesh.topology.create_connectivity(dimension - 1, dimension)
    exterior = meshes.exterior_facet_indices(mesh.topology)
    behind, sides = cells_behind(mesh, exterior)
    tags = sides_of(mesh.topology.original_cell_index[behind])[np.arange(len(sides)), sides]
    facet_tags = meshes.meshtags(mesh, dimension - 1, exterior, tags.astype(np.int32))
    return Domain(mesh, facet_tags, *names)


def gathered(domain: Domain) -> WholeMesh | None:
    """A copy on rank 0, which is the same on any number of ranks. Collective."""
    mesh, own = domain.mesh, mesh_arrays(domain, INTERIOR)
    own["cell rows"] = mesh.topology.original_cell_index[: owned_cells(mesh)]
    own["regions"] = domain.cell_regions[: owned_cells(mesh)].astype(np.int64)
    own["node rows"] = mesh.geometry.input_global_indices[: len(own["nodes"])]
    if (parts := mesh.comm.gather(own)) is None:
        return None
    every = {key: np.concatenate([part[key] for part in parts]) for key in own}
    order, node_order = np.argsort(every["cell rows"]), np.argsort(every["node rows"])
    cells, nodes = np.argsort(node_order)[every["cells"][order]], every["nodes"][node_order]
    element = geometry_element(mesh)
    even = equispaced(element.cell_type, element.degree, None).basix_element.points
    if not np.allclose(element.points, even):
        nodes[cells] = values_at(element, even) @ nodes[cells]
    kind = mesh.topology.cell_name()
    return WholeMesh.of(
        kind, element.degree, nodes, cells, every["sides"][order], every["regions"][order]
    )


def distributed(whole: WholeMesh | None, like: Domain) -> Domain:
    """Rank 0's mesh, with the boundaries' and regions' names of another. Collective."""
    comm = like.mesh.comm
    empty = whole and WholeMesh(
        whole.cell_type,
        whole.degree,
        whole.nodes[:0],
        whole.cells[:0],
        whole.sides[:0],
        whole.regions[:0],
    )
    empty = comm.bcast(empty)
    own = whole or empty
    assert own is not None
    element = equispaced(basix.CellType[own.cell_type], own.degree, (own.dimension,))
    partitioner = keeping_lines(own.cell_type, own.corners, own.nodes[own.corners], comm)
    sides_of = functools.partial(fetch_rows, own.sides, comm=comm)
    rows = np.ascontiguousarray(own.nodes), np.ascontiguousarray(own.cells), sides_of
    domain = domain_from_rows(element, rows, (like.tags, like.frame), partitioner, comm)
    if not like.regions:
        return domain
    regions = fetch_rows(own.regions, domain.mesh.topology.original_cell_index, comm)
    return domain.with_regions(regions, like.regions)


def in_rows(domain: Domain, values: Floats) -> Floats | None:
    """On rank 0, a value for each cell of the mesh that `domain` was distributed from."""
    count = owned_cells(domain.mesh)
    parts = domain.mesh.comm.gather((domain.mesh.topology.original_cell_index[:count], values))
    if parts is None:
        return None
    rows, every = map(np.concatenate, zip(*parts, strict=True))
    return np.asarray(every[np.argsort(rows)])
