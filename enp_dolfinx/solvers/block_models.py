"""What a block's preconditioner needs to know of it, with kernels or with an assembled matrix."""

import functools
from typing import Protocol

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from ..forms.jit import Compiler
from ..kernels.compiling import Record
from ..kernels.neighbours import Neighbours
from ..kernels.operator import Operator
from ..kernels.sweeps import Sweeps
from .aggregation import Rows
from .continuity import continuous_embedding


class BlockModel(Protocol):
    sweeps: Sweeps

    def source(self, field: int, block: PETSc.Mat) -> Record:
        """The block, for `sweeps` to factorise."""

    def auxiliary(self, field: int, block: PETSc.Mat) -> tuple[PETSc.Mat, PETSc.Mat | None]:
        """A matrix that suits multigrid, and the embedding of its space if that is smaller."""


class LowOrderModel:
    """The auxiliary matrix is a finite-volume scheme on the nodes: see low_order.c."""

    def __init__(self, space: fem.FunctionSpace, operator: Operator, compiler: Compiler) -> None:
        self._dofs, self._operator = space.dofmap.index_map, operator
        self.sweeps = Sweeps(operator.neighbours, operator.cell, compiler)

    def source(self, field: int, block: PETSc.Mat) -> Record:
        return self._operator.diagonal_source(field)

    def auxiliary(self, field: int, block: PETSc.Mat) -> tuple[PETSc.Mat, None]:
        # Boundaries, sources and sinks all show in what the block does to a constant.
        ones, sums = block.createVecs()
        ones.set(1)
        block.mult(ones, sums)
        dofs = self._dofs
        numbers = np.concatenate([np.arange(*dofs.local_range), dofs.ghosts])
        starts, nodes, values = self.sweeps.low_order_rows(self.source(field, block), sums.array_r)
        csr = starts.astype(PETSc.IntType), numbers.astype(PETSc.IntType)[nodes], values
        return PETSc.Mat().createAIJ(block.sizes, csr=csr, comm=block.comm), None


class ContinuousModel:
    """The auxiliary matrix is the block on the continuous space of the same degree."""

    def __init__(self, space: fem.FunctionSpace, compiler: Compiler) -> None:
        self._space, self._neighbours = space, Neighbours(space)
        self.sweeps = Sweeps(self._neighbours, None, compiler)

    def source(self, field: int, block: PETSc.Mat) -> Record:
        rows = Rows.of(block)
        return Record(self._neighbours.record, rows.starts, rows.columns, rows.values)

    def auxiliary(self, field: int, block: PETSc.Mat) -> tuple[PETSc.Mat, PETSc.Mat]:
        galerkin = block.ptap(self._embedding)
        return _upwinded(galerkin) if field else galerkin, self._embedding

    @functools.cached_property
    def _embedding(self) -> PETSc.Mat:
        return continuous_embedding(self._space, self._neighbours)


def _upwinded(matrix: PETSc.Mat) -> PETSc.Mat:
    """Continuous functions have no jumps to upwind, so add the diffusion that stands in for it."""
    starts, columns, values = matrix.getValuesCSR()
    transposed = matrix.transpose(PETSc.Mat()).getValuesCSR()[2]
    advection, diffusion = np.abs(values - transposed) / 2, -(values + transposed) / 2
    added = np.maximum(advection - np.maximum(diffusion, 0), 0)
    rows = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    values -= added
    values[columns == rows + matrix.getOwnershipRange()[0]] += np.bincount(rows, added)
    return PETSc.Mat().createAIJ(matrix.sizes, csr=(starts, columns, values), comm=matrix.comm)
