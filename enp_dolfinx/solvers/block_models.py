"""What a block's preconditioner needs to know of it, with kernels or with an assembled matrix."""

from typing import Protocol

import numpy as np
import numpy.typing as npt
from dolfinx import fem
from petsc4py import PETSc

from ..forms.jit import Compiler
from ..kernels.compiling import Record
from ..kernels.neighbours import Neighbours
from ..kernels.simplex_links import simplex_links
from ..kernels.sweeps import Sweeps
from ..meshing.arrays import Floats
from .aggregation import Rows
from .kernel_problem import KernelJacobian


class BlockModel(Protocol):
    sweeps: Sweeps

    def source(self, field: int, block: PETSc.Mat) -> Record:
        """The block, for `sweeps` to factorise."""

    def low_order(self, field: int, block: PETSc.Mat) -> PETSc.Mat:
        """An M-matrix on the same unknowns that resembles the block."""


class TensorModel:
    def __init__(
        self, space: fem.FunctionSpace, jacobian: KernelJacobian, compiler: Compiler
    ) -> None:
        self._space, self._schur_boundary = space, jacobian.schur_boundary
        self._operator = operator = jacobian.operator
        self.sweeps = Sweeps(operator.neighbours, operator.cell, compiler)

    def source(self, field: int, block: PETSc.Mat) -> Record:
        return self._operator.diagonal_source(field, None if field else self._schur_boundary)

    def low_order(self, field: int, block: PETSc.Mat) -> PETSc.Mat:
        rows = self.sweeps.low_order_rows(self.source(field, block), _row_sums(block))
        return _matrix(self._space, block, *rows)


class SimplexModel:
    def __init__(self, space: fem.FunctionSpace, compiler: Compiler) -> None:
        self._space, self._neighbours = space, Neighbours(space)
        self.sweeps = Sweeps(self._neighbours, None, compiler)

    def source(self, field: int, block: PETSc.Mat) -> Record:
        rows = Rows.of(block)
        first_columns = _global_numbers(self._space)[self._neighbours.first_dof] - rows.first
        return Record(
            self._neighbours.record, first_columns, rows.starts, rows.columns, rows.values
        )

    def low_order(self, field: int, block: PETSc.Mat) -> PETSc.Mat:
        inflows = self.sweeps.inflows(self.source(field, block))
        rows, columns, weights = simplex_links(self._space, self._neighbours, inflows)
        sums = _row_sums(block)
        own = np.arange(len(sums))
        values = np.concatenate([-weights, sums + np.bincount(rows, weights, len(sums))])
        rows, columns = np.concatenate([rows, own]), np.concatenate([columns, own])
        order = np.argsort(rows, kind="stable")
        starts = np.concatenate([[0], np.cumsum(np.bincount(rows))])
        return _matrix(self._space, block, starts, columns[order], values[order])


def _row_sums(block: PETSc.Mat) -> Floats:
    """Boundaries and sinks all show in what a block does to a constant."""
    ones, sums = block.createVecs()
    ones.set(1)
    block.mult(ones, sums)
    return np.asarray(np.maximum(sums.array_r, 0))


def _global_numbers(space: fem.FunctionSpace) -> npt.NDArray[np.int64]:
    dofs = space.dofmap.index_map
    return np.concatenate([np.arange(*dofs.local_range), dofs.ghosts])


def _matrix(
    space: fem.FunctionSpace,
    block: PETSc.Mat,
    starts: npt.NDArray[np.int64],
    columns: npt.NDArray[np.int32],
    values: Floats,
) -> PETSc.Mat:
    numbers = _global_numbers(space).astype(PETSc.IntType)
    csr = starts.astype(PETSc.IntType), numbers[columns], values
    return PETSc.Mat().createAIJ(block.sizes, csr=csr, comm=block.comm)
