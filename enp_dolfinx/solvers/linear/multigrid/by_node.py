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
class MultiFieldMatrix:
    """A matrix of several fields in coordinate form. All its parts have entries at the same places.

    Attributes:
        node_counts: On this rank and in all.
        rows, columns: The global nodes of each entry. Without a `pattern`, entries may repeat or be
            another rank's.
        values: The entries of each part, by the fields of its row and its column.
        pattern: A matrix of one field that has exactly these entries, in this order.
    """

    node_counts: tuple[int, int]
    rows: Integers
    columns: Integers
    values: Mapping[Block, Floats]
    comm: PETSc.Comm
    pattern: PETSc.Mat | None = None

    @property
    def field_count(self) -> int:
        return _count_fields(self.values)

    @functools.cached_property
    def matrix(self) -> PETSc.Mat:
        if self.pattern is None:
            return self._summed().matrix
        return interleaved(self.pattern, self.values)

    def coarsened(self, prolongation: PETSc.Mat) -> "MultiFieldMatrix":
        """The Galerkin product with a prolongation that is 1 on each group of nodes."""
        rows = groups_of(prolongation, self.rows)
        columns = groups_of(prolongation, self.columns)
        _, group_counts = prolongation.sizes
        return MultiFieldMatrix(group_counts, rows, columns, self.values, self.comm)._summed()

    def transposed(self) -> "MultiFieldMatrix":
        values = {(j, i): entries for (i, j), entries in self.values.items()}
        return MultiFieldMatrix(self.node_counts, self.columns, self.rows, values, self.comm)

    def _summed(self) -> "MultiFieldMatrix":
        """The same matrix with a `pattern`: PETSc adds up the entries that repeat, and sends each
        to the rank that owns its row. Collective."""
        pattern = PETSc.Mat().createAIJ([self.node_counts] * 2, nnz=0, comm=self.comm)
        pattern.setPreallocationCOO(
            self.rows.astype(PETSc.IntType), self.columns.astype(PETSc.IntType)
        )
        summed_values = {}
        for place, entries in self.values.items():
            pattern.setValuesCOO(entries)
            starts, columns, summed_values[place] = pattern.getValuesCSR()
        rows = np.arange(*pattern.getOwnershipRange()).repeat(np.diff(starts))
        return MultiFieldMatrix(self.node_counts, rows, columns, summed_values, self.comm, pattern)


def _count_fields(values: Mapping[Block, Floats]) -> int:
    return 1 + max(max(place) for place in values)


def rows_of_entries(starts: Integers) -> Integers:
    """The local row of each entry of compressed rows."""
    return np.repeat(np.arange(len(starts) - 1), np.diff(starts))


def interleaved(pattern: PETSc.Mat, values: Mapping[Block, Floats]) -> PETSc.Mat:
    """The matrix of several fields, from each part's entries in the order of one field's `pattern`.
    It is stored in blocks, so that ILU inverts each node's block whole."""
    starts, columns, _ = pattern.getValuesCSR()
    field_count = _count_fields(values)
    blocks = np.zeros((len(columns), field_count, field_count))
    for (i, j), entries in values.items():
        blocks[:, i, j] = entries
    csr = starts, columns, blocks.ravel()
    sizes = (field_count * np.array(pattern.sizes)).tolist()
    if field_count == 1:
        return PETSc.Mat().createAIJ(sizes, csr=csr, comm=pattern.comm)
    return PETSc.Mat().createBAIJ(sizes, field_count, csr=csr, comm=pattern.comm)


def for_each_field(prolongation: PETSc.Mat, field_count: int) -> PETSc.Mat:
    """Widen one field's prolongation, so that it acts on each of several alike."""
    if field_count == 1:
        return prolongation

    def widened(nodes: Integers) -> Integers:
        """Replace each node by the indices of its fields."""
        return (field_count * nodes[:, None] + np.arange(field_count)).ravel()

    starts, columns, values = prolongation.getValuesCSR()
    by_row = np.argsort(widened(rows_of_entries(starts)), kind="stable")
    columns = widened(columns)[by_row]
    values = values.repeat(field_count)[by_row]
    starts = np.concatenate([[0], np.cumsum(np.diff(starts).repeat(field_count))])
    csr = starts.astype(PETSc.IntType), columns.astype(PETSc.IntType), values
    sizes = (field_count * np.array(prolongation.sizes)).tolist()
    wide = PETSc.Mat().createAIJ(sizes, csr=csr, comm=prolongation.comm)
    wide.setBlockSizes(field_count, field_count)
    return wide


class ByNodePreconditioner:
    """Applies `pc`, whose vectors go node by node, to vectors that have one field after another."""

    def __init__(self, pc: PETSc.PC, field_count: int, matrix: PETSc.Mat) -> None:
        self.pc = pc
        self._field_count = field_count
        self._by_node_vectors = matrix.createVecs() if field_count > 1 else None

    def apply(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        if self._by_node_vectors is None:
            self.pc.apply(b, x)
            return
        solution, rhs = self._by_node_vectors
        node_count = b.local_size // self._field_count
        rhs.array_w[:] = b.array_r.reshape(self._field_count, node_count).T.ravel()
        self.pc.apply(rhs, solution)
        x.array_w[:] = solution.array_r.reshape(node_count, self._field_count).T.ravel()
