"""Aggregation multigrid with a K-cycle, made of nested two-level PCMGs.

Plain aggregates keep every level as sparse as the first, and keep upwinding stable. GAMG's
smoothed ones fill in on stretched cells, where its set-up then takes longer than the solve.
"""

from petsc4py import PETSc

from ....control import CONTROL
from .aggregation import Aggregation, galerkin
from .by_node import by_blocks, for_each_field


def k_cycle(
    matrix: PETSc.Mat,
    aggregation: Aggregation,
    is_symmetric: bool,
    guide: PETSc.Mat | None = None,
    smooths_twice: bool = False,
) -> PETSc.PC:
    """The cycle is not linear, so whatever it preconditions has to be flexible.

    If `matrix` has several fields at each node, `guide` is for one, and decides what is merged.
    The finest level is smoothed only after the coarse ones, unless it `smooths_twice`.
    """
    top = pc = PETSc.PC().create(matrix.comm)
    pc.setOperators(matrix)
    symmetric = matrix if is_symmetric else _symmetric_part(guide or matrix)
    fields = matrix.size[0] // symmetric.size[0]
    visited = matrix.size[0]  # the last level that took two iterations
    while matrix.size[0] > CONTROL.coarsest:
        prolongation, symmetric = aggregation(symmetric)
        if fields * symmetric.size[0] * CONTROL.least_coarsening > matrix.size[0]:
            break
        pc.setType("mg")
        pc.setMGLevels(2)
        _iterate(pc.getMGSmoother(1), "richardson", 1)
        pc.getMGSmoother(1).pc.setType("bjacobi")  # with ILU(0)
        if pc is top and not smooths_twice:
            pc.setMGType(PETSc.PC.MGType.KASKADE)
        if fields > 1:
            prolongation = for_each_field(prolongation, fields)
            pc.getMGSmoother(1).setOperators(matrix, by_blocks(matrix))
        pc.setMGInterpolation(1, prolongation)
        matrix = symmetric if is_symmetric else galerkin(matrix, prolongation)
        coarse = pc.getMGCoarseSolve()
        coarse.setOperators(matrix)
        if CONTROL.coarsest < matrix.size[0] < 2 * visited / CONTROL.coarsening:
            _iterate(coarse, "fcg" if is_symmetric else "fgmres", 2)
            visited = matrix.size[0]
        pc = coarse.pc
    # Where coarsening stalls on a large level, the diagonal dominates, and smoothing is enough.
    pc.setType("redundant" if matrix.size[0] <= 10 * CONTROL.coarsest else "bjacobi")
    top.setOptionsPrefix("enp_k_cycle_")  # out of reach of options that are meant for others
    return top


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
