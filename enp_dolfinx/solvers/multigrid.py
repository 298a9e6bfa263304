"""Aggregation multigrid with a K-cycle, made of nested two-level PCMGs.

Plain aggregates keep every level as sparse as the first, and keep upwinding stable. GAMG's
smoothed ones fill in on stretched cells, where its set-up then takes longer than the solve.
"""

from petsc4py import PETSc

from .aggregation import Aggregation, galerkin

_COARSEST = 600  # rows
_LEAST_COARSENING = 1.2
_COARSENING_FOR_TWO_VISITS = 2.5


def k_cycle(matrix: PETSc.Mat, aggregation: Aggregation, is_symmetric: bool) -> PETSc.PC:
    """The cycle is not linear, so whatever it preconditions has to be flexible."""
    top = pc = PETSc.PC().create(matrix.comm)
    pc.setOperators(matrix)
    symmetric = matrix if is_symmetric else _symmetric_part(matrix)
    visited = matrix.size[0]  # the last level that took two iterations
    while matrix.size[0] > _COARSEST:
        prolongation, symmetric = aggregation(symmetric)
        if symmetric.size[0] * _LEAST_COARSENING > matrix.size[0]:
            break
        matrix = symmetric if is_symmetric else galerkin(matrix, prolongation)
        pc.setType("mg")
        pc.setMGLevels(2)
        pc.setMGInterpolation(1, prolongation)
        _iterate(pc.getMGSmoother(1), "richardson", 1)
        pc.getMGSmoother(1).pc.setType("bjacobi")  # with ILU(0)
        coarse = pc.getMGCoarseSolve()
        coarse.setOperators(matrix)
        if _COARSEST < matrix.size[0] < visited / _COARSENING_FOR_TWO_VISITS:
            _iterate(coarse, "fcg" if is_symmetric else "fgmres", 2)
            visited = matrix.size[0]
        pc = coarse.pc
    # Where coarsening stalls on a large level, the diagonal dominates, and smoothing is enough.
    pc.setType("redundant" if matrix.size[0] <= 10 * _COARSEST else "bjacobi")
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
