"""Aggregation multigrid with a K-cycle, made of nested two-level PCMGs.

Plain aggregates keep every level as sparse as the first, and keep upwinding stable. GAMG's
smoothed ones fill in on stretched cells, where its set-up then takes longer than the solve.
"""

from petsc4py import PETSc

from ....control import CONTROL
from .aggregation import Aggregation, galerkin
from .by_node import MultiFieldMatrix, for_each_field

_KRYLOV_ITERATIONS = 2  # on a coarse level, which make the cycle a K-cycle
_COARSE_SMOOTHINGS = 2  # before the next level's correction, and after it
_MAX_FACTORISED_ROWS = 10 * CONTROL.coarsest_rows  # of a last level on which coarsening stalled


def k_cycle(
    matrix: PETSc.Mat,
    aggregation: Aggregation,
    is_symmetric: bool,
    multi_field: MultiFieldMatrix | None = None,
    smoothings: int = 1,
) -> PETSc.PC:
    """A multigrid preconditioner. It is not linear, so whatever it preconditions must be flexible.

    Args:
        multi_field: If it is given, the cycle is for this, and `matrix` only decides what is
            merged.
        smoothings: Of the finest level: 0, 1 after the coarse correction, or 2 with one before it.
    """
    finest_pc = PETSc.PC().create(matrix.comm)
    # These follow the levels down, as do `matrix`, `multi_field` and `smoothings`.
    pc = finest_pc
    symmetric = matrix if is_symmetric else _symmetric_part(matrix)
    field_count = multi_field.field_count if multi_field else 1
    rows = field_count * matrix.size[0]
    rows_last_iterated = rows  # of the last level that has Krylov iterations

    while rows > CONTROL.coarsest_rows:
        prolongation, symmetric = aggregation(symmetric)
        coarse_rows = field_count * symmetric.size[0]
        if coarse_rows * CONTROL.least_coarsening > rows:
            break
        wide_prolongation = for_each_field(prolongation, field_count)
        if smoothings:
            pc.setOperators(multi_field.matrix if multi_field else matrix)
        else:  # nothing reads the matrix, and that of several fields is costly to make
            pc.setOperators(_identity_on_fine_level(wide_prolongation))
        _make_two_level(pc, wide_prolongation, smoothings)

        if multi_field:
            multi_field = multi_field.coarsened(prolongation)
            matrix = multi_field.matrix
        elif is_symmetric:
            matrix = symmetric
        else:
            matrix = galerkin(matrix, prolongation)
        rows = matrix.size[0]
        coarse_ksp = pc.getMGCoarseSolve()
        coarse_ksp.setOperators(matrix)
        # Iterations multiply the work of all levels below, so they wait for enough coarsening.
        if CONTROL.coarsest_rows < rows < 2 * rows_last_iterated / CONTROL.coarsening:
            _fix_iterations(coarse_ksp, "fcg" if is_symmetric else "fgmres", _KRYLOV_ITERATIONS)
            rows_last_iterated = rows
        pc = coarse_ksp.pc
        smoothings = _COARSE_SMOOTHINGS

    pc.setOperators(multi_field.matrix if multi_field else matrix)
    # Where coarsening stalls on a large level, the diagonal dominates, and smoothing is enough.
    pc.setType("redundant" if rows <= _MAX_FACTORISED_ROWS else "bjacobi")
    finest_pc.setOptionsPrefix("enp_k_cycle_")  # out of reach of options that are meant for others
    return finest_pc


def _identity_on_fine_level(prolongation: PETSc.Mat) -> PETSc.Mat:
    fine_sizes, _ = prolongation.sizes
    return PETSc.Mat().createConstantDiagonal([fine_sizes] * 2, 1, prolongation.comm)


def _make_two_level(pc: PETSc.PC, prolongation: PETSc.Mat, smoothings: int) -> None:
    """Make `pc` a coarse correction with 0, 1 or 2 smoothings, of which the first comes after."""
    pc.setType("mg")
    pc.setMGLevels(2)
    pc.setMGInterpolation(1, prolongation)
    smoother = pc.getMGSmoother(1)
    _fix_iterations(smoother, "richardson", min(smoothings, 1))
    smoother.pc.setType("bjacobi" if smoothings else "none")  # with ILU(0)
    if smoothings < 2:
        pc.setMGType(PETSc.PC.MGType.KASKADE)  # which smooths only on the way up


def _fix_iterations(ksp: PETSc.KSP, ksp_type: str, iterations: int) -> None:
    """Have `ksp` take so many iterations, with no more vectors or norms than those need."""
    ksp.setType(ksp_type)
    ksp.setTolerances(max_it=iterations)
    if ksp_type == "fgmres":
        ksp.setGMRESRestart(iterations)
    else:
        ksp.setNormType(PETSc.KSP.NormType.NONE)


def _symmetric_part(matrix: PETSc.Mat) -> PETSc.Mat:
    symmetric = matrix.transpose(PETSc.Mat())
    symmetric.axpy(1, matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
    symmetric.scale(0.5)
    return symmetric
