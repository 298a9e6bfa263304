"""Which cells meet, and how."""

import basix
import numpy as np
import numpy.typing as npt
from dolfinx import fem

from .compiling import Record
from .reference import ReferenceCell
from .scalars import UnsupportedError


class Neighbours:
    """For each side of each cell on this rank, ghosts too: the `cell` beyond it or -1, that
    cell's `side` or its own, and the `turn` between the two."""

    def __init__(self, space: fem.FunctionSpace, cell: ReferenceCell) -> None:
        topology, kind = space.mesh.topology, space.mesh.basix_cell()
        self.owned = int(topology.index_map(topology.dim).size_local)
        dofs = space.dofmap.list
        self.count, self.cell_dofs = dofs.shape
        self.first_dof = np.ascontiguousarray(dofs[:, 0])
        if space.mesh.comm.allreduce(np.count_nonzero(np.diff(dofs, axis=1) != 1)):
            raise UnsupportedError("a space whose cells do not number their unknowns in a row")

        order = [basix.topology(kind)[-2].index(corners) for corners in cell.corners.tolist()]
        self.sides = cell.sides

        topology.create_connectivity(topology.dim, topology.dim - 1)
        facets = topology.connectivity(topology.dim, topology.dim - 1).array
        facing = _partners(facets.reshape(-1, self.sides)[:, order].ravel())
        self.cell = (facing // self.sides).reshape(-1, self.sides)
        self.side = (facing % self.sides).astype(np.uint8).reshape(-1, self.sides)
        self.side = np.where(self.cell < 0, np.arange(self.sides, dtype=np.uint8), self.side)
        vertices = topology.connectivity(topology.dim, 0).array.reshape(-1, cell.corners.max() + 1)
        own = vertices[:, cell.corners].reshape(-1, cell.corners.shape[1])
        places = (own[:, :, None] == own[facing][:, None, :]).argmax(axis=-1)
        self.turn = cell.turns(places).astype(np.uint8).reshape(-1, self.sides)
        self.turn[self.cell < 0] = 0
        self.record = Record(
            self.count, self.owned, self.first_dof, self.cell, self.side, self.turn
        )


def _partners(facets: npt.NDArray[np.int32]) -> npt.NDArray[np.int32]:
    """For each entry, the position of the other one that equals it, or -1."""
    order, partners = np.argsort(facets), np.full(len(facets), -1, dtype=np.int32)
    pairs = np.flatnonzero(np.diff(facets[order]) == 0)
    partners[order[pairs]], partners[order[pairs + 1]] = order[pairs + 1], order[pairs]
    return partners
