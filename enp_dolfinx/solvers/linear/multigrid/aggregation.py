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

_ROUND_OFF = 1e-10


@dataclass(frozen=True)
class Rows:
    """This rank's rows of a square matrix. Columns count from its `first` row."""

    first: int
    starts: npt.NDArray[np.int64]
    columns: npt.NDArray[np.int64]
    values: Floats

    @classmethod
    def of(cls, matrix: PETSc.Mat) -> "Rows":
        starts, columns, values = matrix.getValuesCSR()
        first = matrix.getOwnershipRange()[0]
        return cls(first, starts.astype(np.int64), columns.astype(np.int64) - first, values)


def pairing_source() -> str:
    return c_files("common.h", "pairs.c")


class Aggregation:
    def __init__(self, compiler: Compiler) -> None:
        (self._library,) = build_kernels([pairing_source()], compiler)

    def __call__(self, symmetric: PETSc.Mat) -> tuple[PETSc.Mat, PETSc.Mat]:
        """A prolongation that is 1 on each group, and the coarse matrix that goes with it."""
        sizes, coarse, prolongation = symmetric.getDiagonal(), symmetric, None
        for _ in range(math.ceil(math.log2(CONTROL.coarsening))):
            pairs = self._pairs(coarse, sizes)
            prolongation = _alone(prolongation.matMult(pairs)) if prolongation else pairs
            coarse, finer_sizes, sizes = galerkin(coarse, pairs), sizes, pairs.createVecRight()
            pairs.multTranspose(finer_sizes, sizes)
            free_garbage(coarse.comm)
            if coarse.size[0] * CONTROL.coarsening < symmetric.size[0]:
                break
        return prolongation, coarse

    def _pairs(self, matrix: PETSc.Mat, sizes: PETSc.Vec) -> PETSc.Mat:
        comm, count = matrix.comm.tompi4py(), sizes.local_size
        own = np.arange(count, dtype=np.int32)
        partner = np.full(count, -1, dtype=np.int32)
        rows = Rows.of(matrix)
        shared, remote = _pairs_across_ranks(matrix, rows, sizes)
        partner[shared] = shared
        quality = np.array([CONTROL.pair_quality])
        arrays = rows.starts, rows.columns, rows.values, sizes.array_r
        self._library.call("pair_up", count, *arrays, quality, partner)

        leads = partner >= own
        follows = remote < rows.first
        leads[shared[follows]] = False
        groups = int(leads.sum())
        numbers = (np.cumsum(leads) - 1 + (comm.exscan(groups) or 0))[np.minimum(partner, own)]
        numbers[shared[follows]] = _fetch(numbers, remote[follows], matrix)
        csr = np.arange(count + 1, dtype=PETSc.IntType), numbers.astype(PETSc.IntType)
        shape = sizes.sizes, (groups, None)
        return PETSc.Mat().createAIJ(shape, csr=(*csr, np.ones(count)), comm=comm)


def groups_of(prolongation: PETSc.Mat, rows: Integers) -> Integers:
    """The group of each of these rows, of any rank. Collective."""
    own, (first, end) = prolongation.getValuesCSR()[1], prolongation.getOwnershipRange()
    groups, remote = (
        np.append(own, 0).take(rows - first, mode="clip"),
        (rows < first) | (rows >= end),
    )
    groups[remote] = _fetch(own, rows[remote], prolongation)
    return groups


def galerkin(matrix: PETSc.Mat, prolongation: PETSc.Mat) -> PETSc.Mat:
    return _alone(matrix.ptap(prolongation))


def pruned(matrix: PETSc.Mat) -> PETSc.Mat:
    """The matrix without the entries that are round-off beside the largest in their row."""
    csr = without_round_off(*matrix.getValuesCSR())
    return PETSc.Mat().createAIJ(matrix.sizes, csr=csr, comm=matrix.comm)


def without_round_off(
    starts: Integers, columns: Integers, values: Floats
) -> tuple[Integers, Integers, Floats]:
    """The same for compressed rows."""
    sizes, counts = np.abs(values), np.diff(starts)
    largest = np.maximum.reduceat(sizes, starts[:-1][counts > 0])
    kept = np.flatnonzero(sizes > np.repeat(_ROUND_OFF * largest, counts[counts > 0]))
    return np.searchsorted(kept, starts).astype(PETSc.IntType), columns[kept], values[kept]


def _alone(product: PETSc.Mat) -> PETSc.Mat:
    """A product keeps its factors and a workspace of several times its size. A copy does not."""
    copy = product.copy()
    product.destroy()
    return copy


def _pairs_across_ranks(
    matrix: PETSc.Mat, local: Rows, sizes: PETSc.Vec
) -> tuple[npt.NDArray[np.int64], npt.NDArray[np.int64]]:
    """Rows, and the rows of other ranks that each has chosen and been chosen by."""
    if matrix.comm.size == 1:
        return np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64)
    starts, columns, values = local.starts, local.columns, local.values
    first, end = matrix.getOwnershipRange()
    entries = np.flatnonzero((columns < 0) | (columns >= end - first))
    rows = np.searchsorted(starts, entries, side="right") - 1
    others, coupling = columns[entries] + first, -values[entries]
    quality = coupling * (1 / sizes.array_r[rows] + 1 / _fetch(sizes.array_r, others, matrix))
    good = np.flatnonzero(quality > CONTROL.pair_quality)
    good = good[np.argsort(quality[good], kind="stable")]
    choice = np.full(end - first, -1)
    choice[rows[good]] = others[good]  # the last, and so the best, stays
    asking = np.flatnonzero(choice >= 0)
    mutual = asking[_fetch(choice, choice[asking], matrix) == asking + first]
    return mutual, choice[mutual]


def _fetch(values: npt.ArrayLike, rows: npt.NDArray[np.int64], layout: PETSc.Mat) -> Floats:
    """The values that other ranks hold for `rows`. Collective."""
    if layout.comm.size == 1:
        return np.zeros(0)
    held = layout.createVecLeft()
    held.array_w[:] = values
    found = PETSc.Vec().createSeq(len(rows), comm=PETSc.COMM_SELF)
    wanted = PETSc.IS().createGeneral(rows.astype(PETSc.IntType), PETSc.COMM_SELF)
    PETSc.Scatter().create(held, wanted, found, None).scatter(held, found)
    return np.array(found.array_r)
