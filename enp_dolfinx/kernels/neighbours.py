"""Which cells meet, and how."""

import basix
import numpy as np
import numpy.typing as npt
from dolfinx import fem

from .compiling import Record
from .scalars import UnsupportedError


class Neighbours:
    """For each side of each cell on this rank, ghosts too: the `cell` beyond it or -1, that
    cell's `side` or its own, and on quadrilaterals and hexahedra, the `turn` between the two."""

    def __init__(self, space: fem.FunctionSpace) -> None:
        topology, kind = space.mesh.topology, space.mesh.basix_cell()
        self.owned = int(topology.index_map(topology.dim).size_local)
        dofs = space.dofmap.list
        self.count, self.cell_dofs = dofs.shape
        self.first_dof = np.ascontiguousarray(dofs[:, 0])
        if space.mesh.comm.allreduce(np.count_nonzero(np.diff(dofs, axis=1) != 1)):
            raise UnsupportedError("a space whose cells do not number their unknowns in a row")

        self.is_tensor = kind in (basix.CellType.quadrilateral, basix.CellType.hexahedron)
        corners = np.array(basix.topology(kind)[-2])
        order = np.arange(len(corners))
        if self.is_tensor:
            middles = basix.geometry(kind)[corners].mean(axis=1)
            axes = np.abs(middles - 0.5).argmax(axis=1)
            order = np.argsort(2 * axes + middles[order, axes])
        self.sides = len(order)

        topology.create_connectivity(topology.dim, topology.dim - 1)
        facets = topology.connectivity(topology.dim, topology.dim - 1).array
        facing = _partners(facets.reshape(-1, self.sides)[:, order].ravel())
        self.cell = (facing // self.sides).reshape(-1, self.sides)
        self.side = (facing % self.sides).astype(np.uint8).reshape(-1, self.sides)
        self.side = np.where(self.cell < 0, np.arange(self.sides, dtype=np.uint8), self.side)
        self.turn = np.zeros_like(self.side)
        if self.is_tensor:
            vertices = topology.connectivity(topology.dim, 0).array.reshape(-1, 2**topology.dim)
            own = vertices[:, corners[order]].reshape(-1, corners.shape[1])
            other = own[facing]
            first, second = ((other == own[:, [k]]).argmax(axis=1) for k in (0, 1))
            self.turn[:] = (2 * first + ((first ^ second) == 2)).reshape(self.turn.shape)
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
