"""Matrices of several fields whose vectors go node by node, so that ILU and multigrid keep the
fields together. No rate constant, however large, is then left to the iteration."""

from collections.abc import Mapping

import numpy as np
from petsc4py import PETSc

from ....kernels.pointwise import Block
from ....meshing.arrays import Floats


def interleaved(pattern: PETSc.Mat, values: Mapping[Block, Floats]) -> PETSc.Mat:
    """From the entries of each part, in the order of one field's `pattern`."""
    starts, columns, _ = pattern.getValuesCSR()
    count = 1 + max(max(place) for place in values)
    blocks = np.zeros((len(columns), count, count))
    for (i, j), entries in values.items():
        blocks[:, i, j] = entries
    csr, sizes = (starts, columns, blocks.ravel()), (count * np.array(pattern.sizes)).tolist()
    if count == 1:
        return PETSc.Mat().createAIJ(sizes, csr=csr, comm=pattern.comm)
    return PETSc.Mat().createBAIJ(sizes, count, csr=csr, comm=pattern.comm).convert("aij")


def for_each_field(prolongation: PETSc.Mat, count: int) -> PETSc.Mat:
    if count == 1:
        return prolongation
    starts, columns, values = prolongation.getValuesCSR()
    rows = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    order = np.argsort((count * rows[:, None] + np.arange(count)).ravel(), kind="stable")
    columns = (count * columns[:, None] + np.arange(count)).ravel()[order]
    starts = np.concatenate([[0], np.cumsum(np.diff(starts).repeat(count))])
    csr = starts.astype(PETSc.IntType), columns.astype(PETSc.IntType), values.repeat(count)[order]
    sizes = (count * np.array(prolongation.sizes)).tolist()
    wide = PETSc.Mat().createAIJ(sizes, csr=csr, comm=prolongation.comm)
    wide.setBlockSizes(count, count)
    return wide


def by_blocks(matrix: PETSc.Mat) -> PETSc.Mat:
    """ILU then inverts each node's block whole."""
    return matrix.convert("baij", PETSc.Mat()) if matrix.block_size > 1 else matrix


class ByNode:
    """Applies such a matrix's preconditioner to vectors that have one field after another."""

    def __init__(self, pc: PETSc.PC, count: int, matrix: PETSc.Mat) -> None:
        self.pc, self._count = pc, count
        self._vectors = matrix.createVecs() if count > 1 else None

    def apply(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        if self._vectors is None:
            self.pc.apply(b, x)
            return
        (solution, rhs), nodes = self._vectors, b.local_size // self._count
        rhs.array_w[:] = b.array_r.reshape(self._count, nodes).T.ravel()
        self.pc.apply(rhs, solution)
        x.array_w[:] = solution.array_r.reshape(nodes, self._count).T.ravel()
