"""Aggregation multigrid with a K-cycle, made of nested two-level PCMGs.

Plain aggregates keep every level as sparse as the first, and keep upwinding stable. GAMG's
smoothed ones fill in on stretched cells, where its set-up then takes longer than the solve.
"""

from petsc4py import PETSc

from ....control import CONTROL
from .aggregation import Aggregation, galerkin
from .by_node import Parts, for_each_field


def k_cycle(
    matrix: PETSc.Mat,
    aggregation: Aggregation,
    is_symmetric: bool,
    parts: Parts | None = None,
    smoothings: int = 1,
) -> PETSc.PC:
    """The cycle is not linear, so whatever it preconditions has to be flexible.

    With the `parts` of several fields it is for those, and `matrix` only decides what is merged.
    The finest level gets so many `smoothings`: the first after the coarse ones, the second before.
    """
    top = pc = PETSc.PC().create(matrix.comm)
    symmetric = matrix if is_symmetric else _symmetric_part(matrix)
    fields = parts.fields if parts else 1
    visited = size = fields * matrix.size[0]  # the last level that took two iterations
    while size > CONTROL.coarsest:
        prolongation, symmetric = aggregation(symmetric)
        if fields * symmetric.size[0] * CONTROL.least_coarsening > size:
            break
        count, wide = smoothings if pc is top else 2, for_each_field(prolongation, fields)
        if count:
            pc.setOperators(parts.matrix if parts else matrix)
        else:  # nothing reads it, and that of several fields is costly to make
            pc.setOperators(PETSc.Mat().createConstantDiagonal([wide.sizes[0]] * 2, 1, wide.comm))
        _two_levels(pc, wide, count)
        if parts:
            matrix = (parts := parts.merged(prolongation)).matrix
        else:
            matrix = symmetric if is_symmetric else galerkin(matrix, prolongation)
        coarse, size = pc.getMGCoarseSolve(), matrix.size[0]
        coarse.setOperators(matrix)
        if CONTROL.coarsest < size < 2 * visited / CONTROL.coarsening:
            _iterate(coarse, "fcg" if is_symmetric else "fgmres", 2)
            visited = size
        pc = coarse.pc
    pc.setOperators(parts.matrix if parts else matrix)
    # Where coarsening stalls on a large level, the diagonal dominates, and smoothing is enough.
    pc.setType("redundant" if size <= 10 * CONTROL.coarsest else "bjacobi")
    top.setOptionsPrefix("enp_k_cycle_")  # out of reach of options that are meant for others
    return top


def _two_levels(pc: PETSc.PC, prolongation: PETSc.Mat, smoothings: int) -> None:
    pc.setType("mg")
    pc.setMGLevels(2)
    pc.setMGInterpolation(1, prolongation)
    _iterate(pc.getMGSmoother(1), "richardson", min(smoothings, 1))
    pc.getMGSmoother(1).pc.setType("bjacobi" if smoothings else "none")  # with ILU(0)
    if smoothings < 2:
        pc.setMGType(PETSc.PC.MGType.KASKADE)


def _iterate(ksp: PETSc.KSP, kind: str, count: int) -> None:
    ksp.setType(kind)
    ksp.setTolerances(max_it=count)
    if kind == "fgmres":
        ksp.setGMRESRestart(count)
    else:
        ksp.setNormType(PETSc.KSP.NormType.NONE)


def _symmetric_part(matrix: PETSc.Mat) -> PETSc.Mat:
    part = matrix.transpose(PETSc.Mat())
    part.axpy(1, matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
    part.scale(0.5)
    return part
