"""Decides which rank owns each cell. Integrals over interior facets need ghost cells as well."""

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

_FEWEST = 4  # cells for each rank, below which SCOTCH and ParMETIS may fail
_STRONGEST_LINK = 30  # what it costs to cut, in units of the weakest
# How close each link of a cell to another is, from 0 to 1. The others are numbered over all ranks.
Ties = Callable[[Integers, Integers, MPI.Comm], Floats]


def for_cells(count: int, comm: MPI.Comm) -> Any:
    """A partitioner for `count` cells on this rank, with no regard to their shapes."""
    if comm.allreduce(count) >= _FEWEST * comm.size:
        return _partitioner()
    return _partitioner(_in_runs)


def keeping_lines(cell_type: str, cells: Integers, places: Floats, comm: MPI.Comm) -> Any:
    """A partitioner for this rank's cells, whose nodes are at these `places`. A cut through a stack
    of thin cells would break the line solves that a boundary layer needs, so it is avoided."""
    if comm.size == 1 or comm.allreduce(len(cells)) < _FEWEST * comm.size or not can_keep_lines():
        return for_cells(len(cells), comm)
    if cell_type in ("triangle", "tetrahedron"):
        count = places.shape[2] + 1
        ties = functools.partial(_by_area, cells[:, :count], _facet_areas(places[:, :count]))
    else:
        ties = functools.partial(_by_distance, places.mean(axis=1))
    return _partitioner(functools.partial(_by_weight, ties))


def can_keep_lines() -> bool:
    return _weighing_library() is not None


def in_place() -> Any:
    """Each cell stays on the rank that has it."""
    return _partitioner(_keep)


def _partitioner(*rule: Callable[..., Any]) -> Any:
    """With no `rule`, DOLFINx uses the graph library that it was built with."""
    return meshes.create_cell_partitioner(*rule, meshes.GhostMode.shared_facet, 2)


def _weighing_library() -> str | None:
    """DOLFINx's own partitioners take no weights, but PETSc's do."""
    return next(filter(PETSc.Sys.hasExternalPackage, ("ptscotch", "parmetis")), None)


def _in_runs(comm: MPI.Comm, parts: int, neighbours: Any, _ghosted: bool) -> Any:
    counts = comm.allgather(neighbours.num_nodes)
    cells, total = sum(counts[: comm.rank]) + np.arange(neighbours.num_nodes), max(sum(counts), 1)
    return _destinations(neighbours, cells * parts // total, neighbours.array * parts // total)


def _keep(comm: MPI.Comm, _parts: int, neighbours: Any, _ghosted: bool) -> Any:
    ends = np.cumsum(comm.allgather(neighbours.num_nodes))
    beyond = np.searchsorted(ends, neighbours.array, side="right")
    return _destinations(neighbours, np.full(neighbours.num_nodes, comm.rank), beyond)


def _by_weight(ties: Ties, comm: MPI.Comm, parts: int, neighbours: Any, ghosted: bool) -> Any:
    if comm.allreduce(comm.rank * neighbours.num_nodes) == 0:  # rank 0 has them all
        comm = MPI.COMM_SELF
    if not comm.allreduce(len(neighbours.array)):
        return _in_runs(comm, parts, neighbours, ghosted)
    others = neighbours.array
    closeness = ties(_cells_of_links(neighbours), others, comm)
    owners = _cut(neighbours, np.ceil(_STRONGEST_LINK * closeness**2).clip(1), parts, comm)
    return _destinations(neighbours, owners, fetch_rows(owners, others, comm))


def _by_distance(centres: Floats, cells: Integers, others: Integers, comm: MPI.Comm) -> Floats:
    distances = np.linalg.norm(centres[cells] - fetch_rows(centres, others, comm), axis=1)
    distances += np.finfo(float).tiny
    nearest = np.full(len(centres), np.inf)
    np.minimum.at(nearest, cells, distances)
    return np.asarray(np.minimum(nearest[cells], fetch_rows(nearest, others, comm)) / distances)


def _by_area(
    vertices: Integers, areas: Floats, cells: Integers, others: Integers, comm: MPI.Comm
) -> Floats:
    """The centres of thin simplices in a stack lie far apart, but they share their large facets."""
    beyond, largest = fetch_rows(vertices, others, comm), areas.max(axis=1, initial=0)
    sides = (vertices[cells, :, None] != beyond[:, None]).all(axis=2).argmax(axis=1)
    greater = np.maximum(largest[cells], fetch_rows(largest, others, comm))
    return np.asarray(areas[cells, sides] / (greater + np.finfo(float).tiny))


def _facet_areas(corners: Floats) -> Floats:
    """Those opposite each corner of each simplex, up to a common factor."""
    count = corners.shape[1]
    facets = corners[:, [np.delete(np.arange(count), corner) for corner in range(count)]]
    edges = facets[:, :, 1:] - facets[:, :, :1]
    spanned = edges[:, :, 0] if count == 3 else np.cross(edges[:, :, 0], edges[:, :, 1])
    return np.asarray(np.linalg.norm(spanned, axis=-1))


def _cut(neighbours: Any, weights: Floats, parts: int, comm: MPI.Comm) -> Integers:
    order = np.lexsort((neighbours.array, _cells_of_links(neighbours)))
    pattern = (a.astype(PETSc.IntType) for a in (neighbours.offsets, neighbours.array[order]))
    sizes, csr = (neighbours.num_nodes, PETSc.DECIDE), (*pattern, weights[order])
    links = PETSc.Mat().createAIJ([sizes, sizes], csr=csr, comm=comm)
    partitioning = PETSc.MatPartitioning().create(comm)
    partitioning.setAdjacency(links)
    partitioning.setOptionsPrefix("enp_mesh_")
    options = PETSc.Options("enp_mesh_mat_partitioning_")  # petsc4py has no other way to set them
    settings = {"type": _weighing_library(), "nparts": parts, "use_edge_weights": True}
    for name, value in settings.items():
        options[name] = value
    partitioning.setFromOptions()
    for name in settings:
        options.delValue(name)
    # SCOTCH's random numbers would go on from its last call, and a case's cut with them.
    with contextlib.suppress(AttributeError, OSError):
        ctypes.CDLL(PETSc.__file__).SCOTCH_randomReset()
    found = PETSc.IS()
    partitioning.apply(found)
    owners = np.array(found.indices, dtype=np.int64)
    for used in (found, partitioning, links):  # now, while all ranks are here
        used.destroy()
    return owners


def _cells_of_links(neighbours: Any) -> Integers:
    return np.repeat(np.arange(neighbours.num_nodes), np.diff(neighbours.offsets))


def _destinations(neighbours: Any, owners: Integers, beyond: Integers) -> Any:
    """Send each cell to its owner, and as a ghost to the ranks that own its neighbours."""
    count, cells = len(owners), _cells_of_links(neighbours)
    ghosts = np.unique(np.column_stack([cells, beyond])[beyond != owners[cells]], axis=0)
    senders = np.concatenate([np.arange(count), ghosts[:, 0]])
    ranks = np.concatenate([owners, ghosts[:, 1]])
    offsets = np.concatenate([[0], np.cumsum(np.bincount(senders, minlength=count))])
    owner_first = ranks[np.argsort(senders, kind="stable")]
    return graph.adjacencylist(owner_first.astype(np.int32), offsets.astype(np.int32))._cpp_object
