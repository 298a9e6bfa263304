"""Decides which rank owns each cell. Integrals over interior facets need ghost cells as well.

DOLFINx calls a partitioning rule with the communicator, the number of parts, the dual graph and
whether it wants ghosts. The dual graph is an adjacency list: for each of this rank's cells, the
numbers of its neighbours among the cells of all ranks. Each entry of that is called a link here.
The rule returns the ranks to which each cell goes.
"""

import contextlib
import ctypes
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from dolfinx import graph
from dolfinx import mesh as meshes
from mpi4py import MPI
from petsc4py import PETSc

from ..parallel import fetch_rows
from .arrays import Floats, Integers

_MIN_CELLS_PER_RANK = 4  # with fewer, SCOTCH and ParMETIS may fail
_MAX_LINK_WEIGHT = 30  # what it costs to cut the strongest link, in units of the weakest
_MAX_CELLS_PER_FACET = 2
_OPTIONS_PREFIX = "enp_mesh_"

# Takes each link's cell on this rank, and its neighbour, which is numbered over all ranks. Returns
# how strongly the two are coupled, from 0 to 1. Collective.
LinkStrengths = Callable[[Integers, Integers, MPI.Comm], Floats]


def plain_partitioner(count: int, comm: MPI.Comm) -> Any:
    """Return a partitioner that ignores the cells' shapes. This rank has `count` cells.
    Collective."""
    if comm.allreduce(count) >= _MIN_CELLS_PER_RANK * comm.size:
        return _cell_partitioner()
    return _cell_partitioner(_partition_consecutively)


def line_keeping_partitioner(
    cell_type: str, cells: Integers, coordinates: Floats, comm: MPI.Comm
) -> Any:
    """Return a partitioner that avoids cuts through stacks of thin cells, which would break the
    line solves that a boundary layer needs. Collective.

    Args:
        cells: The numbers of the nodes of this rank's cells, by cell and node.
        coordinates: The coordinates of those nodes, by cell, node and axis.
    """
    if comm.size == 1:
        return plain_partitioner(len(cells), comm)
    has_few_cells = comm.allreduce(len(cells)) < _MIN_CELLS_PER_RANK * comm.size
    if has_few_cells or not can_keep_lines():
        return plain_partitioner(len(cells), comm)
    if cell_type in ("triangle", "tetrahedron"):
        vertex_count = coordinates.shape[2] + 1
        facet_areas = _facet_areas(coordinates[:, :vertex_count])
        strengths = functools.partial(_strengths_by_area, cells[:, :vertex_count], facet_areas)
    else:
        strengths = functools.partial(_strengths_by_distance, coordinates.mean(axis=1))
    return _cell_partitioner(functools.partial(_partition_by_weight, strengths))


def can_keep_lines() -> bool:
    """Return whether this PETSc has the library that `line_keeping_partitioner` needs."""
    return _weighted_partitioning_library() is not None


def in_place_partitioner() -> Any:
    """Return a partitioner that leaves each cell on the rank that has it."""
    return _cell_partitioner(_partition_in_place)


def _cell_partitioner(rule: Callable[..., Any] | None = None) -> Any:
    """Return a DOLFINx partitioner that makes ghost cells. With no `rule`, DOLFINx uses the graph
    library that it was built with."""
    ghost_mode = meshes.GhostMode.shared_facet
    if rule is None:
        return meshes.create_cell_partitioner(ghost_mode, _MAX_CELLS_PER_FACET)
    return meshes.create_cell_partitioner(rule, ghost_mode, _MAX_CELLS_PER_FACET)


def _weighted_partitioning_library() -> str | None:
    """Return the name of a library in PETSc that takes weights for the links, if there is one.
    DOLFINx's own partitioners take none."""
    for library in ("ptscotch", "parmetis"):
        if PETSc.Sys.hasExternalPackage(library):
            return library
    return None


def _partition_consecutively(
    comm: MPI.Comm, part_count: int, dual_graph: Any, _wants_ghosts: bool
) -> Any:
    """The rule that gives each rank an equal run of consecutive cells."""
    cell_counts = comm.allgather(dual_graph.num_nodes)
    global_cells = sum(cell_counts[: comm.rank]) + np.arange(dual_graph.num_nodes)
    total = max(sum(cell_counts), 1)
    owners = global_cells * part_count // total
    neighbour_owners = dual_graph.array * part_count // total
    return _destinations(dual_graph, owners, neighbour_owners)


def _partition_in_place(
    comm: MPI.Comm, _part_count: int, dual_graph: Any, _wants_ghosts: bool
) -> Any:
    """The rule that leaves each cell where it is."""
    range_ends = np.cumsum(comm.allgather(dual_graph.num_nodes))
    neighbour_owners = np.searchsorted(range_ends, dual_graph.array, side="right")
    owners = np.full(dual_graph.num_nodes, comm.rank)
    return _destinations(dual_graph, owners, neighbour_owners)


def _partition_by_weight(
    link_strengths: LinkStrengths,
    comm: MPI.Comm,
    part_count: int,
    dual_graph: Any,
    wants_ghosts: bool,
) -> Any:
    """The rule that prefers to cut weak links."""
    is_all_on_first_rank = comm.allreduce(comm.rank * dual_graph.num_nodes) == 0
    if is_all_on_first_rank:
        comm = MPI.COMM_SELF
    neighbours = dual_graph.array
    if comm.allreduce(len(neighbours)) == 0:
        return _partition_consecutively(comm, part_count, dual_graph, wants_ghosts)
    strengths = link_strengths(_cells_of_links(dual_graph), neighbours, comm)
    weights = np.ceil(_MAX_LINK_WEIGHT * strengths**2).clip(min=1)
    owners = _owners_from_petsc(dual_graph, weights, part_count, comm)
    return _destinations(dual_graph, owners, fetch_rows(owners, neighbours, comm))


def _strengths_by_distance(
    centres: Floats, cells: Integers, neighbours: Integers, comm: MPI.Comm
) -> Floats:
    """Return each link's strength: the length of the shortest link of its two cells, over its own
    length. `centres` are those of this rank's cells. Collective."""
    lengths = np.linalg.norm(centres[cells] - fetch_rows(centres, neighbours, comm), axis=1)
    lengths += np.finfo(float).tiny
    shortest_of_cell = np.full(len(centres), np.inf)
    np.minimum.at(shortest_of_cell, cells, lengths)
    shortest = np.minimum(shortest_of_cell[cells], fetch_rows(shortest_of_cell, neighbours, comm))
    return np.asarray(shortest / lengths)


def _strengths_by_area(
    vertices: Integers, facet_areas: Floats, cells: Integers, neighbours: Integers, comm: MPI.Comm
) -> Floats:
    """Return each link's strength: the area of the shared facet, over that of the largest facet of
    its two cells. Collective.

    The centres of thin simplices in a stack lie far apart, but they share their large facets.
    `vertices` is by cell and vertex, and `facet_areas` by cell and the vertex opposite the facet.
    """
    neighbour_vertices = fetch_rows(vertices, neighbours, comm)
    # The shared facet lies opposite the one vertex that the neighbour does not have.
    is_unshared = (vertices[cells, :, None] != neighbour_vertices[:, None]).all(axis=2)
    shared_sides = is_unshared.argmax(axis=1)
    largest_of_cell = facet_areas.max(axis=1, initial=0)
    largest = np.maximum(largest_of_cell[cells], fetch_rows(largest_of_cell, neighbours, comm))
    return np.asarray(facet_areas[cells, shared_sides] / (largest + np.finfo(float).tiny))


def _facet_areas(corners: Floats) -> Floats:
    """Return the area of the facet opposite each corner of each simplex, up to a common factor.
    `corners` is by simplex, corner and axis."""
    corner_count = corners.shape[1]
    opposite = [np.delete(np.arange(corner_count), corner) for corner in range(corner_count)]
    facets = corners[:, opposite]
    edges = facets[:, :, 1:] - facets[:, :, :1]
    is_triangle = corner_count == 3
    area_vectors = edges[:, :, 0] if is_triangle else np.cross(edges[:, :, 0], edges[:, :, 1])
    return np.asarray(np.linalg.norm(area_vectors, axis=-1))


def _owners_from_petsc(
    dual_graph: Any, weights: Floats, part_count: int, comm: MPI.Comm
) -> Integers:
    """Return the new owner of each of this rank's cells, such that the links that are cut have a
    small sum of `weights`. Collective."""
    adjacency = _adjacency_matrix(dual_graph, weights, comm)
    partitioning = PETSc.MatPartitioning().create(comm)
    partitioning.setAdjacency(adjacency)
    _configure_partitioning(partitioning, part_count)
    # SCOTCH's random numbers would go on from its last call, and a case's cut with them.
    with contextlib.suppress(AttributeError, OSError):
        ctypes.CDLL(PETSc.__file__).SCOTCH_randomReset()
    owner_indices = PETSc.IS()
    partitioning.apply(owner_indices)
    owners = np.array(owner_indices.indices, dtype=np.int64)
    for petsc_object in (owner_indices, partitioning, adjacency):  # while all ranks are here
        petsc_object.destroy()
    return owners


def _adjacency_matrix(dual_graph: Any, weights: Floats, comm: MPI.Comm) -> Any:
    """Return the PETSc matrix that has each link's weight as an entry. Collective."""
    by_row_and_column = np.lexsort((dual_graph.array, _cells_of_links(dual_graph)))
    row_starts = dual_graph.offsets.astype(PETSc.IntType)
    columns = dual_graph.array[by_row_and_column].astype(PETSc.IntType)
    local_and_global_size = (dual_graph.num_nodes, PETSc.DECIDE)
    return PETSc.Mat().createAIJ(
        [local_and_global_size, local_and_global_size],
        csr=(row_starts, columns, weights[by_row_and_column]),
        comm=comm,
    )


def _configure_partitioning(partitioning: Any, part_count: int) -> None:
    """Pass the settings through PETSc's options, as petsc4py has no other way to set them."""
    partitioning.setOptionsPrefix(_OPTIONS_PREFIX)
    options = PETSc.Options(f"{_OPTIONS_PREFIX}mat_partitioning_")
    settings = {
        "type": _weighted_partitioning_library(),
        "nparts": part_count,
        "use_edge_weights": True,
    }
    for name, value in settings.items():
        options[name] = value
    partitioning.setFromOptions()
    for name in settings:
        options.delValue(name)


def _cells_of_links(dual_graph: Any) -> Integers:
    """Return, for each link, the cell of this rank from which it starts."""
    return np.repeat(np.arange(dual_graph.num_nodes), np.diff(dual_graph.offsets))


def _destinations(dual_graph: Any, owners: Integers, neighbour_owners: Integers) -> Any:
    """Return the ranks to which each cell goes, as an adjacency list: first its owner, and then, as
    a ghost, the ranks that own its neighbours. `owners` is by cell, `neighbour_owners` by link."""
    cell_count = len(owners)
    link_cells = _cells_of_links(dual_graph)
    crosses_ranks = neighbour_owners != owners[link_cells]
    ghost_pairs = np.column_stack([link_cells, neighbour_owners])[crosses_ranks]
    ghost_cells, ghost_ranks = np.unique(ghost_pairs, axis=0).T

    sent_cells = np.concatenate([np.arange(cell_count), ghost_cells])
    ranks = np.concatenate([owners, ghost_ranks])
    ranks = ranks[np.argsort(sent_cells, kind="stable")]  # stable, so that the owner stays first
    offsets = np.concatenate([[0], np.cumsum(np.bincount(sent_cells, minlength=cell_count))])
    return graph.adjacencylist(ranks.astype(np.int32), offsets.astype(np.int32))._cpp_object
