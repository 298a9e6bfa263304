"""Puts a solution into plain arrays in memory, and builds it again with the same numbering."""

from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from ....meshing.arrays import Floats, Integers
from ....meshing.domain import Domain
from ....meshing.mapping import count_owned_cells
from ....meshing.partition import in_place_partitioner
from ....meshing.whole import mesh_arrays
from ....parallel import fetch_rows
from ...postprocess.solution import Solution
from .snapshot import StoredSolution, rebuild_domain, take_snapshot


class PackedSolution:
    """A solution in plain arrays, which hold no communicator. Every method is collective.

    With `keep_domain`, the mesh stays as it is, and the fields are built on it again.
    """

    def __init__(self, solution: Solution, electrodes: Sequence[str], keep_domain: bool) -> None:
        domain = solution.domain
        mesh = domain.mesh
        self._snapshot = take_snapshot(solution, solution.derived(), solution.profiles(electrodes))
        self._kept_domain = domain if keep_domain else None

        # DOLFINx numbers the unknowns as before if it is given the cells and nodes as before.
        input_cell_numbers = mesh.topology.original_cell_index[: count_owned_cells(mesh)]
        self._input_order = np.argsort(input_cell_numbers)
        arrays = mesh_arrays(domain)
        input_node_numbers = mesh.geometry.input_global_indices
        owned_node_numbers = input_node_numbers[: len(arrays["nodes"])]
        self._nodes = _sort_across_ranks(owned_node_numbers, arrays["nodes"], mesh.comm)
        self._cells = input_node_numbers[mesh.geometry.dofmaps[0][self._input_order]]
        self._tags = {
            "sides": arrays["sides"][self._input_order],
            "regions": domain.cell_regions[self._input_order],
        }

    def unpack(self, comm: MPI.Comm) -> StoredSolution:
        values = self._snapshot.values
        if self._kept_domain:
            domain = self._kept_domain
            cell_map = domain.mesh.topology.index_map(domain.dimension)
            rows = np.concatenate([np.arange(*cell_map.local_range), cell_map.ghosts])
        else:
            domain = self._rebuild_domain(comm)
            values = values[self._input_order]
            rows = domain.mesh.topology.original_cell_index
        values = fetch_rows(values, rows, comm)
        return StoredSolution(domain, self._snapshot.header, values, self._snapshot.profiles)

    def _rebuild_domain(self, comm: MPI.Comm) -> Domain:
        def fetch_tags(name: str, rows: Integers) -> Integers:
            return fetch_rows(self._tags[name], rows, comm)

        header = self._snapshot.header
        partitioner = in_place_partitioner()
        return rebuild_domain(header, self._nodes, self._cells, fetch_tags, partitioner, comm)


def _sort_across_ranks(numbers: Integers, rows: Floats, comm: MPI.Comm) -> Floats:
    """Return this rank's slice of the array that has all ranks' `rows`, each at its number."""
    total_rows = comm.allreduce(int(numbers.max(initial=-1)) + 1, MPI.MAX)
    slice_starts = total_rows * np.arange(comm.size + 1) // comm.size
    order = np.argsort(numbers)
    batch_for_rank = np.split(order, np.searchsorted(numbers[order], slice_starts[1:-1]))

    start, end = slice_starts[comm.rank : comm.rank + 2]
    local_slice = np.zeros((end - start, rows.shape[1]))
    received = comm.alltoall([(numbers[batch], rows[batch]) for batch in batch_for_rank])
    for received_numbers, received_rows in received:
        local_slice[received_numbers - start] = received_rows
    return local_slice
