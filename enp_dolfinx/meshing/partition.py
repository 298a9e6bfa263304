"""Decides which rank owns each cell. Integrals over interior facets need ghost cells as well."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import numpy.typing as npt
from dolfinx import graph
from dolfinx import mesh as meshes
from mpi4py import MPI
from petsc4py import PETSc

_Integers = npt.NDArray[np.int64]
_FEWEST = 4  # cells for each rank, below which SCOTCH and ParMETIS may fail
_STRONGEST_LINK = 30  # what it costs to cut, in units of the weakest


def of_whole(centres: npt.NDArray[np.float64], comm: MPI.Comm, keep_lines: bool) -> Any:
    """For cells that are all on rank 0. A cut through a stack of thin cells would break the line
    solves that a boundary layer needs, so `keep_lines` keeps near neighbours together."""
    if comm.allreduce(len(centres)) < _FEWEST * comm.size:
        return _partitioner(_in_runs)
    if keep_lines and PETSc.Sys.hasExternalPackage("ptscotch"):
        return _partitioner(functools.partial(_by_weight, centres))
    return _partitioner()


def of_slices(count: int, comm: MPI.Comm) -> Any:
    """For `count` cells that are spread over the ranks."""
    return in_place() if count < _FEWEST * comm.size else _partitioner()


def in_place() -> Any:
    """Each cell stays on the rank that has it."""
    return _partitioner(_keep)


def _partitioner(*rule: Callable[..., Any]) -> Any:
    """With no `rule`, DOLFINx uses the graph library that it was built with."""
    return meshes.create_cell_partitioner(*rule, meshes.GhostMode.shared_facet, 2)


def _in_runs(_comm: MPI.Comm, parts: int, neighbours: Any, _ghosted: bool) -> Any:
    owners = np.arange(neighbours.num_nodes) * parts // max(neighbours.num_nodes, 1)
    return _destinations(neighbours, owners, owners[neighbours.array])


def _keep(comm: MPI.Comm, _parts: int, neighbours: Any, _ghosted: bool) -> Any:
    ends = np.cumsum(comm.allgather(neighbours.num_nodes))
    beyond = np.searchsorted(ends, neighbours.array, side="right")
    return _destinations(neighbours, np.full(neighbours.num_nodes, comm.rank), beyond)


def _by_weight(
    centres: npt.NDArray[np.float64], comm: MPI.Comm, parts: int, neighbours: Any, ghosted: bool
) -> Any:
    if parts == 1 or not len(neighbours.array):
        return _in_runs(comm, parts, neighbours, ghosted)
    cells, others = _cells_of_links(neighbours), neighbours.array
    distances = np.linalg.norm(centres[cells] - centres[others], axis=1) + np.finfo(float).tiny
    nearest = np.full(neighbours.num_nodes, np.inf)
    np.minimum.at(nearest, cells, distances)
    closeness = np.minimum(nearest[cells], nearest[others]) / distances
    owners = _scotch(neighbours, np.ceil(_STRONGEST_LINK * closeness**2).clip(1), parts)
    return _destinations(neighbours, owners, owners[neighbours.array])


def _scotch(neighbours: Any, weights: npt.NDArray[np.float64], parts: int) -> _Integers:
    order = np.lexsort((neighbours.array, _cells_of_links(neighbours)))
    pattern = (a.astype(PETSc.IntType) for a in (neighbours.offsets, neighbours.array[order]))
    csr = *pattern, weights[order]
    links = PETSc.Mat().createAIJ(neighbours.num_nodes, csr=csr, comm=PETSc.COMM_SELF)
    partitioning = PETSc.MatPartitioning().create(PETSc.COMM_SELF)
    partitioning.setAdjacency(links)
    partitioning.setOptionsPrefix("enp_mesh_")
    options = PETSc.Options("enp_mesh_mat_partitioning_")  # petsc4py has no other way to set them
    settings = {"type": "ptscotch", "nparts": parts, "use_edge_weights": True}
    for name, value in settings.items():
        options[name] = value
    partitioning.setFromOptions()
    for name in settings:
        options.delValue(name)
    owners = PETSc.IS()
    partitioning.apply(owners)
    return np.array(owners.indices, dtype=np.int64)


def _cells_of_links(neighbours: Any) -> _Integers:
    return np.repeat(np.arange(neighbours.num_nodes), np.diff(neighbours.offsets))


def _destinations(neighbours: Any, owners: _Integers, beyond: _Integers) -> Any:
    """Send each cell to its owner, and as a ghost to the ranks that own its neighbours."""
    count, cells = len(owners), _cells_of_links(neighbours)
    ghosts = np.unique(np.column_stack([cells, beyond])[beyond != owners[cells]], axis=0)
    senders = np.concatenate([np.arange(count), ghosts[:, 0]])
    ranks = np.concatenate([owners, ghosts[:, 1]])
    offsets = np.concatenate([[0], np.cumsum(np.bincount(senders, minlength=count))])
    owner_first = ranks[np.argsort(senders, kind="stable")]
    return graph.adjacencylist(owner_first.astype(np.int32), offsets.astype(np.int32))._cpp_object
