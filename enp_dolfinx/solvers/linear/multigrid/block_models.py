"""What a block's preconditioner needs to know of it, with kernels or with an assembled matrix."""

import functools
from collections.abc import Sequence

import numpy as np
import numpy.typing as npt
from dolfinx import fem
from petsc4py import PETSc

from ....control import CONTROL
from ....fem.jit import Compiler
from ....kernels.compiling import Record
from ....kernels.gauss_seidel import LineGaussSeidel
from ....kernels.neighbours import Neighbours
from ....kernels.operator import Operator
from ....kernels.pointwise import Block
from ....kernels.simplex_links import simplex_links
from ....meshing.arrays import Floats, Integers
from ....problem.base import Problem
from ..base import has_mumps
from ..kernel_problem import KernelJacobian
from .aggregation import Rows
from .continuous import embedding

Compressed = tuple[Integers, npt.NDArray[np.int32], Floats]  # with this rank's column numbers


class BlockModel:
    """The model of blocks that are assembled, on simplices."""

    def __init__(
        self, space: fem.FunctionSpace, compiler: Compiler, operator: Operator | None = None
    ) -> None:
        self.space, self._compiler = space, compiler
        self._cell = operator.cell if operator else None
        self._neighbours = operator.neighbours if operator else Neighbours(space)
        self.scalar_smoother = self.smoother([(0, 0)])

    @functools.cached_property
    def embedding(self) -> PETSc.Mat | None:
        """That of the continuous functions, if a solve among them is to correct the smoother."""
        if self._cell is not None:
            return None
        found = embedding(self.space)
        return found if has_mumps() and found.size[1] <= CONTROL.largest_continuous else None

    def smoother(self, links: Sequence[Block]) -> LineGaussSeidel:
        return LineGaussSeidel(self._neighbours, self._cell, self._compiler, links)

    def source(self, block: Block, matrix: PETSc.Mat | None, sign: int = 1) -> Record:
        """The block times `sign`, for the smoother to factorise."""
        starts = np.zeros(self.space.dofmap.index_map.size_local + 1, np.int64)
        rows = Rows.of(matrix) if matrix else Rows(0, starts, starts[:0], np.zeros(0))
        first_columns = global_numbers(self.space)[self._neighbours.first_dof] - rows.first
        values = rows.values if sign > 0 else -rows.values
        return Record(self._neighbours.record, first_columns, rows.starts, rows.columns, values)

    def low_order(self, source: Record, row_sums: Floats) -> Compressed:
        """An M-matrix on the same unknowns that resembles the block."""
        inflows = self.scalar_smoother.inflows(source)
        rows, columns, weights = simplex_links(self.space, self._neighbours, inflows)
        own = np.arange(len(row_sums))
        values = np.concatenate([-weights, row_sums + np.bincount(rows, weights, len(own))])
        rows, columns = np.concatenate([rows, own]), np.concatenate([columns, own])
        order = np.argsort(rows, kind="stable")
        return np.concatenate([[0], np.cumsum(np.bincount(rows))]), columns[order], values[order]


class TensorModel(BlockModel):
    """The model of the kernels' blocks."""

    def __init__(self, problem: Problem, jacobian: KernelJacobian) -> None:
        super().__init__(problem.layout[0].function_space, problem.compiler, jacobian.operator)
        self._operator, self._schur_boundary = jacobian.operator, jacobian.schur_boundary

    def source(self, block: Block, matrix: PETSc.Mat | None, sign: int = 1) -> Record:
        return self._operator.source(block, sign, self._schur_boundary.get(block))

    def low_order(self, source: Record, row_sums: Floats) -> Compressed:
        return self.scalar_smoother.low_order_rows(source, row_sums)


def row_sums(block: PETSc.Mat) -> PETSc.Vec:
    """Boundaries and sinks all show in what a block does to a constant."""
    ones, sums = block.createVecs()
    ones.set(1)
    block.mult(ones, sums)
    return sums


def global_numbers(space: fem.FunctionSpace) -> Integers:
    dofs = space.dofmap.index_map
    return np.concatenate([np.arange(*dofs.local_range), dofs.ghosts])


def as_matrix(space: fem.FunctionSpace, rows: Compressed, comm: PETSc.Comm) -> PETSc.Mat:
    (starts, columns, values), dofs = rows, space.dofmap.index_map
    csr = starts.astype(PETSc.IntType), global_numbers(space).astype(PETSc.IntType)[columns], values
    return PETSc.Mat().createAIJ([(dofs.size_local, dofs.size_global)] * 2, csr=csr, comm=comm)
