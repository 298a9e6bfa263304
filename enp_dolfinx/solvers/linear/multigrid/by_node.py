"""Matrices of several fields whose vectors go node by node, so that ILU and multigrid keep the
fields together. No rate constant, however large, is then left to the iteration."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from ....kernels.pointwise import Block
from ....meshing.arrays import Floats, Integers
from .aggregation import groups_of


@dataclass(frozen=True)
class Parts:
    """A matrix of so many `nodes`, on this rank and in all, as its parts' `values` at the same
    `rows` and `columns`. Unless they are those of a `pattern`, these may repeat or be another
    rank's."""

    nodes: tuple[int, int]
    rows: Integers
    columns: Integers
    values: Mapping[Block, Floats]
    comm: PETSc.Comm
    pattern: PETSc.Mat | None = None

    @property
    def fields(self) -> int:
        return 1 + max(max(place) for place in self.values)

    @functools.cached_property
    def matrix(self) -> PETSc.Mat:
        return interleaved(self.pattern, self.values) if self.pattern else self._summed().matrix

    def merged(self, prolongation: PETSc.Mat) -> "Parts":
        """The Galerkin product with a prolongation that is 1 on each group of nodes."""
        rows, columns = (groups_of(prolongation, nodes) for nodes in (self.rows, self.columns))
        return Parts(prolongation.sizes[1], rows, columns, self.values, self.comm)._summed()

    def transposed(self) -> "Parts":
        values = {(j, i): entries for (i, j), entries in self.values.items()}
        return Parts(self.nodes, self.columns, self.rows, values, self.comm)

    def _summed(self) -> "Parts":
        pattern, values = PETSc.Mat().createAIJ([self.nodes] * 2, nnz=0, comm=self.comm), {}
        pattern.setPreallocationCOO(*(i.astype(PETSc.IntType) for i in (self.rows, self.columns)))
        for place, entries in self.values.items():
            pattern.setValuesCOO(entries)
            starts, columns, values[place] = pattern.getValuesCSR()
        rows = np.arange(*pattern.getOwnershipRange()).repeat(np.diff(starts))
        return Parts(self.nodes, rows, columns, values, self.comm, pattern)


def interleaved(pattern: PETSc.Mat, values: Mapping[Block, Floats]) -> PETSc.Mat:
    """From the entries of each part, in the order of one field's `pattern`. ILU inverts each node's
    block whole."""
    starts, columns, _ = pattern.getValuesCSR()
    count = 1 + max(max(place) for place in values)
    blocks = np.zeros((len(columns), count, count))
    for (i, j), entries in values.items():
        blocks[:, i, j] = entries
    csr, sizes = (starts, columns, blocks.ravel()), (count * np.array(pattern.sizes)).tolist()
    if count == 1:
        return PETSc.Mat().createAIJ(sizes, csr=csr, comm=pattern.comm)
    return PETSc.Mat().createBAIJ(sizes, count, csr=csr, comm=pattern.comm)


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
