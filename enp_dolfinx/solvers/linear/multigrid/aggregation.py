"""Groups the rows of a sparse matrix, pair by pair, along their strong couplings."""

import math
from dataclasses import dataclass

import numpy as np
import numpy.typing as npt
from petsc4py import PETSc

from ....control import CONTROL
from ....fem.jit import Compiler
from ....kernels.compiling import build_kernels, c_files
from ....meshing.arrays import Floats, Integers
from ...lifetime import free_garbage

_ROUND_OFF = 1e-10  # of the largest entry in a row
_NO_ROW = -1


@dataclass(frozen=True)
class _LocalRows:
    """This rank's compressed rows of a square matrix. Columns count from its `first_row`, so those
    of other ranks are negative or past the last row."""

    first_row: int
    starts: npt.NDArray[np.int64]
    columns: npt.NDArray[np.int64]
    values: Floats

    @classmethod
    def of(cls, matrix: PETSc.Mat) -> "_LocalRows":
        starts, columns, values = matrix.getValuesCSR()
        first_row, _ = matrix.getOwnershipRange()
        return cls(first_row, starts.astype(np.int64), columns.astype(np.int64) - first_row, values)


def pairing_source() -> str:
    return c_files("common.h", "pairs.c")


class Aggregation:
    """Coarsens a symmetric matrix, by merging its rows in pairs, and those pairs in pairs again."""

    def __init__(self, compiler: Compiler) -> None:
        (self._library,) = build_kernels([pairing_source()], compiler)

    def __call__(self, symmetric: PETSc.Mat) -> tuple[PETSc.Mat, PETSc.Mat]:
        """A prolongation that is 1 on each group, and the coarse matrix that goes with it."""
        weights = symmetric.getDiagonal()  # a group's weight is the sum of its rows' diagonals
        coarse = symmetric
        prolongation: PETSc.Mat = None
        max_rounds = math.ceil(math.log2(CONTROL.coarsening))
        for _ in range(max_rounds):
            pairing = self._pairing(coarse, weights)
            if prolongation is None:
                prolongation = pairing
            else:
                prolongation = _without_workspace(prolongation.matMult(pairing))
            coarse = galerkin(coarse, pairing)
            finer_weights = weights
            weights = pairing.createVecRight()
            pairing.multTranspose(finer_weights, weights)
            free_garbage(coarse.comm)
            if coarse.size[0] * CONTROL.coarsening < symmetric.size[0]:
                break
        return prolongation, coarse

    def _pairing(self, matrix: PETSc.Mat, weights: PETSc.Vec) -> PETSc.Mat:
        """The prolongation of one round. Its columns are the pairs, and the rows left single."""
        comm = matrix.comm.tompi4py()
        row_count = weights.local_size
        local = _LocalRows.of(matrix)
        border_rows, remote_partners = _pairs_across_ranks(matrix, local, weights)
        partners = np.full(row_count, _NO_ROW, dtype=np.int32)
        partners[border_rows] = border_rows  # as their own partners, the kernel leaves them alone
        self._library.call(
            "pair_up",
            row_count,
            local.starts,
            local.columns,
            local.values,
            weights.array_r,
            np.array([CONTROL.pair_quality]),
            partners,
        )

        # The lower row of each pair leads it, and the groups are numbered in their leaders' order.
        rows = np.arange(row_count, dtype=np.int32)
        is_leader = partners >= rows
        has_remote_leader = remote_partners < local.first_row
        remotely_led_rows = border_rows[has_remote_leader]
        is_leader[remotely_led_rows] = False
        group_count = int(is_leader.sum())
        first_group = comm.exscan(group_count) or 0  # None on rank 0
        groups = (np.cumsum(is_leader) - 1 + first_group)[np.minimum(partners, rows)]
        groups[remotely_led_rows] = _fetch(groups, remote_partners[has_remote_leader], matrix)

        starts = np.arange(row_count + 1, dtype=PETSc.IntType)
        csr = starts, groups.astype(PETSc.IntType), np.ones(row_count)
        return PETSc.Mat().createAIJ((weights.sizes, (group_count, None)), csr=csr, comm=comm)


def groups_of(prolongation: PETSc.Mat, rows: Integers) -> Integers:
    """The group of each of these global rows, which may be any rank's. Collective."""
    local_groups = prolongation.getValuesCSR()[1]  # each row's only column
    first_row, end_row = prolongation.getOwnershipRange()
    # Other ranks' rows get a placeholder at first. The 0 provides one on a rank without rows.
    groups = np.append(local_groups, 0).take(rows - first_row, mode="clip")
    is_remote = (rows < first_row) | (rows >= end_row)
    groups[is_remote] = _fetch(local_groups, rows[is_remote], prolongation)
    return groups


def galerkin(matrix: PETSc.Mat, prolongation: PETSc.Mat) -> PETSc.Mat:
    """The coarse matrix PᵀAP."""
    return _without_workspace(matrix.ptap(prolongation))


def pruned(matrix: PETSc.Mat) -> PETSc.Mat:
    """The matrix without the entries that are round-off beside the largest in their row."""
    csr = without_round_off(*matrix.getValuesCSR())
    return PETSc.Mat().createAIJ(matrix.sizes, csr=csr, comm=matrix.comm)


def without_round_off(
    starts: Integers, columns: Integers, values: Floats
) -> tuple[Integers, Integers, Floats]:
    """Compressed rows without the entries that are round-off beside the largest in their row."""
    magnitudes = np.abs(values)
    row_lengths = np.diff(starts)
    is_filled = row_lengths > 0  # reduceat cannot take an empty row
    row_maxima = np.maximum.reduceat(magnitudes, starts[:-1][is_filled])
    kept = np.flatnonzero(magnitudes > np.repeat(_ROUND_OFF * row_maxima, row_lengths[is_filled]))
    # A row's new start is the number of entries that are kept before its old one.
    new_starts = np.searchsorted(kept, starts).astype(PETSc.IntType)
    return new_starts, columns[kept], values[kept]


def _without_workspace(product: PETSc.Mat) -> PETSc.Mat:
    """Replace a product of matrices by a copy. A product keeps its factors and a workspace of
    several times its size, and a copy does not."""
    copy = product.copy()
    product.destroy()
    return copy


def _pairs_across_ranks(
    matrix: PETSc.Mat, local: _LocalRows, weights: PETSc.Vec
) -> tuple[npt.NDArray[np.int64], npt.NDArray[np.int64]]:
    """The local rows that pair up with a row of another rank, and those partners' global numbers.

    Each row chooses its best partner on another rank. Two that choose each other make a pair.
    Collective.
    """
    if matrix.comm.size == 1:
        return np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64)
    first_row, end_row = matrix.getOwnershipRange()
    row_count = end_row - first_row
    remote_entries = np.flatnonzero((local.columns < 0) | (local.columns >= row_count))
    rows = np.searchsorted(local.starts, remote_entries, side="right") - 1
    remote_rows = local.columns[remote_entries] + first_row
    coupling = -local.values[remote_entries]
    remote_weights = _fetch(weights.array_r, remote_rows, matrix)
    quality = coupling * (1 / weights.array_r[rows] + 1 / remote_weights)

    candidates = np.flatnonzero(quality > CONTROL.pair_quality)
    candidates = candidates[np.argsort(quality[candidates], kind="stable")]
    choices = np.full(row_count, _NO_ROW)
    choices[rows[candidates]] = remote_rows[candidates]  # a row's last, and so its best, stays
    choosing_rows = np.flatnonzero(choices != _NO_ROW)
    choices_of_chosen = _fetch(choices, choices[choosing_rows], matrix)
    paired_rows = choosing_rows[choices_of_chosen == choosing_rows + first_row]
    return paired_rows, choices[paired_rows]


def _fetch(values: npt.ArrayLike, rows: npt.NDArray[np.int64], matrix: PETSc.Mat) -> Floats:
    """The values that other ranks hold for these global `rows`. Each rank gives `values` for its
    own rows of `matrix`. Collective."""
    if matrix.comm.size == 1:
        return np.zeros(0)
    distributed = matrix.createVecLeft()
    distributed.array_w[:] = values
    fetched = PETSc.Vec().createSeq(len(rows), comm=PETSc.COMM_SELF)
    indices = PETSc.IS().createGeneral(rows.astype(PETSc.IntType), PETSc.COMM_SELF)
    PETSc.Scatter().create(distributed, indices, fetched, None).scatter(distributed, fetched)
    return np.array(fetched.array_r)
