"""The coarse correction for any cell: multigrid on an M-matrix that resembles the block."""

import numpy as np
import numpy.typing as npt
from dolfinx import fem
from petsc4py import PETSc

from ....fem.geometry import by_node
from ....kernels.compiling import Record
from ....kernels.neighbours import Neighbours
from ....kernels.pointwise import Block
from ....kernels.simplex_links import move_row_sums_onto_faces, simplex_links
from ....meshing.arrays import Floats, Integers
from ....problem.unknown import Role
from .aggregation import Aggregation
from .by_node import Parts
from .diagonal_block import DiagonalBlock
from .k_cycle import k_cycle

Compressed = tuple[Integers, npt.NDArray[np.int32], Floats]  # with this rank's column numbers


class LowOrder:
    def __init__(
        self,
        space: fem.FunctionSpace,
        neighbours: Neighbours,
        regions: Integers,
        aggregation: Aggregation,
    ) -> None:
        self._space, self._neighbours, self._aggregation = space, neighbours, aggregation
        self._regions = regions

    def transposed(self, block: DiagonalBlock, correction: PETSc.PC) -> PETSc.PC:
        """The correction for the transpose of a block that has this one."""
        return correction if block.is_for_schur else self.correction(block, is_transposed=True)

    def correction(self, block: DiagonalBlock, is_transposed: bool = False) -> PETSc.PC:
        """Its vectors go node by node."""
        parts, sums = block.parts(), block.row_sums()

        def rows_of(place: Block, row_sums: Floats) -> Compressed:
            sign, _, source = parts[place]
            return self._rows(block, source, sign * row_sums)

        # Stacks of thin simplices that are cut between ranks need all the smoothing there is.
        twice, own = self._space.mesh.ufl_cell().is_simplex, sums[block.lead]
        if len(parts) == 1:
            matrix = self._as_matrix(rows_of(block.lead, own))
            if is_transposed:
                matrix.transpose()
            return k_cycle(matrix, self._aggregation, block.is_for_schur, smoothings=1 + twice)
        # A potential's sinks go to other fields of the block, so they leave smooth errors.
        guide = rows_of(block.lead, own * (block.roles[block.lead[0]] is not Role.POTENTIAL))
        starts, columns, _ = guide
        rows = np.arange(len(own)).repeat(np.diff(starts))
        is_diagonal, numbers = rows == columns, self._numbers()
        values = {
            place: block.signs[place] * rows_of(place, sums[place])[2]
            if place in block.signs
            else is_diagonal * sums[place][rows]
            for place in parts
        }
        matrix = self._as_matrix(self._cut_at_jumps(block, guide, rows))
        whole = Parts(matrix.sizes[0], numbers[rows], numbers[columns], values, matrix.comm)
        if is_transposed:
            whole = whole.transposed()
        # With several fields, the sweep that follows is the cheaper smoother of the finest level.
        return k_cycle(matrix, self._aggregation, False, whole, 2 * twice)

    def _cut_at_jumps(self, block: DiagonalBlock, guide: Compressed, rows: Integers) -> Compressed:
        """Nodes on either side of a jump in the fields must not be merged: no error is equal
        there."""
        if not block.at_jumps.any():
            return guide
        (starts, columns, values), regions = guide, by_node(self._regions, self._space)
        cut = values * (block.at_jumps[rows] & (regions[rows] != regions[columns]))
        return starts, columns, values - cut + (rows == columns) * np.bincount(rows, cut)[rows]

    def _rows(self, block: DiagonalBlock, source: Record, row_sums: Floats) -> Compressed:
        if not self._space.mesh.ufl_cell().is_simplex:
            return block.smoother.low_order_rows(source, row_sums)
        inflows = block.smoother.inflows(source)
        links = simplex_links(self._space, self._neighbours, self._regions, inflows)
        rows, columns, weights = links
        if block.at_jumps.any():
            shared = move_row_sums_onto_faces(self._space, links, self._regions, row_sums)
            row_sums = np.where(block.at_jumps, shared, row_sums)
        own = np.arange(len(row_sums))
        values = np.concatenate([-weights, row_sums + np.bincount(rows, weights, len(own))])
        rows, columns = np.concatenate([rows, own]), np.concatenate([columns, own])
        order = np.argsort(rows, kind="stable")
        return np.concatenate([[0], np.cumsum(np.bincount(rows))]), columns[order], values[order]

    def _as_matrix(self, rows: Compressed) -> PETSc.Mat:
        (starts, columns, values), size = rows, self._space.dofmap.index_map.size_local
        csr = starts.astype(PETSc.IntType), self._numbers()[columns], values
        return PETSc.Mat().createAIJ([(size, None)] * 2, csr=csr, comm=self._space.mesh.comm)

    def _numbers(self) -> Integers:
        """Those of this rank's nodes among all."""
        dofs = self._space.dofmap.index_map
        return np.concatenate([np.arange(*dofs.local_range), dofs.ghosts]).astype(PETSc.IntType)
