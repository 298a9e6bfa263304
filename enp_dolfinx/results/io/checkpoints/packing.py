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
from .snapshot import StoredSolution, rebuilt_domain, take_snapshot


class Packed:
    """A solution in plain arrays, which hold no communicator. All is collective."""

    def __init__(self, solution: Solution, electrodes: Sequence[str], keep_domain: bool) -> None:
        domain, mesh = solution.domain, solution.domain.mesh
        self._snapshot = take_snapshot(solution, solution.derived(), solution.profiles(electrodes))
        self._domain = domain if keep_domain else None
        # DOLFINx numbers the unknowns as before if it is given the cells and nodes as before.
        self._order = np.argsort(mesh.topology.original_cell_index[: count_owned_cells(mesh)])
        arrays, numbers = mesh_arrays(domain), mesh.geometry.input_global_indices
        self._nodes = _sorted_by(numbers[: len(arrays["nodes"])], arrays["nodes"], mesh.comm)
        self._cells = numbers[mesh.geometry.dofmaps[0][self._order]]
        self._tags = {
            "sides": arrays["sides"][self._order],
            "regions": domain.cell_regions[self._order],
        }

    def unpack(self, comm: MPI.Comm) -> StoredSolution:
        header, values = self._snapshot.header, self._snapshot.values
        if domain := self._domain:
            cells = domain.mesh.topology.index_map(domain.dimension)
            rows = np.concatenate([np.arange(*cells.local_range), cells.ghosts])
        else:
            domain, values = self._rebuilt(comm), values[self._order]
            rows = domain.mesh.topology.original_cell_index
        values = fetch_rows(values, rows, comm)
        return StoredSolution(domain, header, values, self._snapshot.profiles)

    def _rebuilt(self, comm: MPI.Comm) -> Domain:
        def tags_of(name: str, rows: Integers) -> Integers:
            return fetch_rows(self._tags[name], rows, comm)

        header = self._snapshot.header
        return rebuilt_domain(
            header, self._nodes, self._cells, tags_of, in_place_partitioner(), comm
        )


def _sorted_by(numbers: Integers, rows: Floats, comm: MPI.Comm) -> Floats:
    """This rank's slice of the array in which each of all ranks' `rows` stands at its number."""
    count = comm.allreduce(int(numbers.max(initial=-1)) + 1, MPI.MAX)
    starts = count * np.arange(comm.size + 1) // comm.size
    order = np.argsort(numbers)
    batches = np.split(order, np.searchsorted(numbers[order], starts[1:-1]))
    own = np.zeros((starts[comm.rank + 1] - starts[comm.rank], rows.shape[1]))
    for places, arrived in comm.alltoall([(numbers[batch], rows[batch]) for batch in batches]):
        own[places - starts[comm.rank]] = arrived
    return own
