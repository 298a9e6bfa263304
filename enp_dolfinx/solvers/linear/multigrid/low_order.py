"""The coarse correction for any cell: multigrid on an M-matrix that resembles the block."""

import numpy as np
import numpy.typing as npt
from dolfinx import fem
from petsc4py import PETSc

from ....kernels.compiling import Record
from ....kernels.neighbours import Neighbours
from ....kernels.simplex_links import simplex_links
from ....meshing.arrays import Floats, Integers
from .aggregation import Aggregation
from .by_node import interleaved
from .diagonal_block import DiagonalBlock
from .k_cycle import k_cycle

Compressed = tuple[Integers, npt.NDArray[np.int32], Floats]  # with this rank's column numbers


class LowOrder:
    def __init__(
        self, space: fem.FunctionSpace, neighbours: Neighbours, aggregation: Aggregation
    ) -> None:
        self._space, self._neighbours, self._aggregation = space, neighbours, aggregation

    def correction(self, block: DiagonalBlock) -> PETSc.PC:
        """Its vectors go node by node."""
        parts, sums = block.parts(), block.row_sums()

        def matrix_of(place: tuple[int, int]) -> PETSc.Mat:
            sign, _, source = parts[place]
            return self._as_matrix(self._rows(block, source, sign * sums[place]))

        # Stacks of thin simplices that are cut between ranks need all the smoothing there is.
        guide, twice = matrix_of(block.lead), self._space.mesh.ufl_cell().is_simplex
        if len(parts) == 1:
            return k_cycle(guide, self._aggregation, block.is_for_schur, smooths_twice=twice)
        starts, columns, own = guide.getValuesCSR()
        is_diagonal = columns == np.arange(*guide.getOwnershipRange()).repeat(np.diff(starts))
        values = {block.lead: block.signs[block.lead] * own}
        for place in (place for place in parts if place != block.lead):
            if place in block.signs:
                values[place] = block.signs[place] * matrix_of(place).getValuesCSR()[2]
            else:
                values[place] = is_diagonal * sums[place].repeat(np.diff(starts))
        return k_cycle(interleaved(guide, values), self._aggregation, False, guide, twice)

    def _rows(self, block: DiagonalBlock, source: Record, row_sums: Floats) -> Compressed:
        if not self._space.mesh.ufl_cell().is_simplex:
            return block.smoother.low_order_rows(source, row_sums)
        inflows = block.smoother.inflows(source)
        rows, columns, weights = simplex_links(self._space, self._neighbours, inflows)
        own = np.arange(len(row_sums))
        values = np.concatenate([-weights, row_sums + np.bincount(rows, weights, len(own))])
        rows, columns = np.concatenate([rows, own]), np.concatenate([columns, own])
        order = np.argsort(rows, kind="stable")
        return np.concatenate([[0], np.cumsum(np.bincount(rows))]), columns[order], values[order]

    def _as_matrix(self, rows: Compressed) -> PETSc.Mat:
        (starts, columns, values), dofs = rows, self._space.dofmap.index_map
        numbers = np.concatenate([np.arange(*dofs.local_range), dofs.ghosts]).astype(PETSc.IntType)
        csr, sizes = (starts.astype(PETSc.IntType), numbers[columns], values), dofs.size_local
        return PETSc.Mat().createAIJ([(sizes, None)] * 2, csr=csr, comm=self._space.mesh.comm)
