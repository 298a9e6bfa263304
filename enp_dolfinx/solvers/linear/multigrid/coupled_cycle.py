"""The preconditioner of the species that bulk reactions couple, as one block.

Its sweep solves each line of cells for all of them at once, and its multigrid keeps them together
at each node. So no rate constant, however large, is left to the iteration.
"""

import itertools
from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc

from ....kernels.compiling import Record
from ....kernels.pointwise import Block
from ....meshing.arrays import Floats
from ....problem.base import Problem
from ....timing import Stopwatch
from .aggregation import Aggregation
from .block_cycle import BlockCycle
from .block_models import BlockModel, Compressed, as_matrix, global_numbers, row_sums
from .k_cycle import k_cycle


class CoupledCycle(BlockCycle):
    """The cycle of coupled species. Its vectors have one field after another. Those of its
    multigrid go node by node."""

    is_exact = False  # the last step's count says nothing of this one's slopes

    def __init__(
        self,
        problem: Problem,
        fields: Sequence[int],
        model: BlockModel,
        aggregation: Aggregation,
        stopwatch: Stopwatch,
    ) -> None:
        self._fields, self._equations = fields, list(map(problem.equation_of, fields))
        names = [equation.name for equation in self._equations]
        self._signs = {  # of the blocks that hold transport
            (row, column): int(np.sign(equation.weights[name]))
            for row, equation in enumerate(self._equations)
            for column, name in enumerate(names)
            if name in equation.weights
        }
        self._lead = next((i for i, e in enumerate(self._equations) if not e.reactions), 0)
        links = sorted(self._signs, key=lambda block: block != (self._lead, self._lead))
        first = problem.layout[fields[0]]
        super().__init__(fields[0], first, model, aggregation, stopwatch, model.smoother(links))

    def setUp(self, pc: PETSc.PC) -> None:
        self.invalidate()  # a reaction's slopes can change by decades in one step
        super().setUp(pc)

    def _parts(self) -> dict[Block, tuple[int, Record]]:
        parts = {}
        for row, column in itertools.product(range(len(self._fields)), repeat=2):
            sign = self._signs.get((row, column), 1)
            block = self._fields[row], self._fields[column]
            matrix = self._block.getNestSubMatrix(row, column)
            parts[row, column] = sign, self._model.source(block, matrix, sign)
        return parts

    def _new_multigrid(self) -> PETSc.PC:
        space, count, comm = self._model.space, len(self._fields), self._block.comm
        parts, numbers = self._parts(), global_numbers(space)
        own = numbers[: space.dofmap.index_map.size_local]
        pieces = []
        for row in range(count):
            for column, sums in enumerate(self._sums(row)):
                sign, source = parts[row, column]
                rows: Compressed = np.arange(len(own) + 1), np.arange(len(own), dtype="i4"), sums
                if (row, column) in self._signs:
                    rows = self._model.low_order(source, sign * sums)
                if row == column == self._lead:
                    guide = as_matrix(space, rows, comm)
                starts, columns, values = rows
                places = (
                    count * own.repeat(np.diff(starts)) + row,
                    count * numbers[columns] + column,
                )
                pieces.append((*places, sign * values))
        rows_at, columns_at, entries = map(np.concatenate, zip(*pieces, strict=True))
        matrix = PETSc.Mat().create(comm)
        matrix.setSizes([self._block.sizes[0]] * 2, bsize=count)
        matrix.setType("aij")
        matrix.setPreallocationCOO(rows_at.astype(PETSc.IntType), columns_at.astype(PETSc.IntType))
        matrix.setValuesCOO(entries)
        self._by_node = matrix.createVecs()
        return k_cycle(matrix, self._aggregation, is_symmetric=False, guide=guide)

    def _sums(self, row: int) -> list[Floats]:
        """The row sums of each block in a row. Some bases have functions with a negative
        integral."""
        blocks = [self._block.getNestSubMatrix(row, j) for j in range(len(self._fields))]
        nothing = np.zeros(blocks[row].local_size[0])
        sums = [np.array(row_sums(block).array_r) if block else nothing for block in blocks]
        if self._equations[row].reactions:
            return [np.where(sums[row] < 0, -each, each) for each in sums]
        signs = [self._signs.get((row, j), 0) for j in range(len(sums))]
        return [np.where(sign * each < 0, 0, each) for sign, each in zip(signs, sums, strict=True)]

    def _correct_coarsely(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        cycle, count = self._multigrid_cycle(), len(self._fields)
        solution, rhs = self._by_node
        rhs.array_w[:] = b.array_r.reshape(count, -1).T.ravel()
        cycle.apply(rhs, solution)
        x.array_w[:] = solution.array_r.reshape(-1, count).T.ravel()
