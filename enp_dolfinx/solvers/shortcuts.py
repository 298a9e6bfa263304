"""How exactly each Newton step is computed."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from petsc4py import PETSc

from .callbacks import jacobian_callback, replace_jacobian_callback
from .convergence import ConvergenceTest

_SMALL_STEP = 0.1  # the most that any scaled unknown may have moved since the last assembly
_FAST_CONTRACTION = 0.1
_LOOSEST_TOLERANCE = 0.1
_TIGHTEST_TOLERANCE = 1e-8
_SAFETY = 0.05


@contextmanager
def keeping_jacobian(snes: PETSc.SNES, norms: Sequence[float]) -> Iterator[None]:
    """Keep it, and so the preconditioner, while steps are small and the residual falls fast."""
    assemble, moved = jacobian_callback(snes), 0.0

    def assemble_if_stale(snes: PETSc.SNES, *given: PETSc.Object) -> None:
        nonlocal moved
        if snes.getIterationNumber() > 0:
            moved += snes.getSolutionUpdate().norm(PETSc.NormType.INFINITY)
            if moved < _SMALL_STEP and norms[-1] < _FAST_CONTRACTION * norms[-2]:
                return
        assemble(snes, *given)
        moved = 0.0

    replace_jacobian_callback(snes, assemble_if_stale)
    try:
        yield
    finally:
        replace_jacobian_callback(snes, assemble)


@contextmanager
def adapting_tolerance(
    ksp: PETSc.KSP, test: ConvergenceTest, usual_residual: float, may_loosen: bool
) -> Iterator[None]:
    """Loosen the linear tolerance for a step that convergence needs no more exactly.

    Tighten it where fast kinetics blow the residual up far beyond the `usual_residual`. A few
    rows then hold nearly all of it, and the step would be wrong in the others.
    """
    tolerance = ksp.rtol

    def choose(ksp: PETSc.KSP, rhs: PETSc.Vec, _solution: PETSc.Vec) -> None:
        excess = rhs.norm() / usual_residual
        chosen = max(tolerance / max(excess, 1), min(tolerance, _TIGHTEST_TOLERANCE))
        if may_loosen:
            chosen = max(chosen, min(_SAFETY * test.reduction_needed, _LOOSEST_TOLERANCE))
        ksp.setTolerances(rtol=chosen)

    ksp.setPreSolve(choose)
    try:
        yield
    finally:
        ksp.setPreSolve(None)
        ksp.setTolerances(rtol=tolerance)
