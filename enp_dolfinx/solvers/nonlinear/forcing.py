"""How exactly each Newton step is computed."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from petsc4py import PETSc

from .convergence import ConvergenceTest

_SMALL_STEP = 0.1  # the most that any scaled unknown may have moved since the last assembly
_FAST_CONTRACTION = 0.1
_LOOSEST_TOLERANCE = 0.1
_TIGHTEST_TOLERANCE = 1e-8
_FAIR_TRY = 15  # iterations, after which the usual tolerance will do
_AFTER_A_STALL = 0.1
_SAFETY = 0.05
_REASONS = PETSc.KSP.ConvergedReason


class Lagging:
    """Keeps the Jacobian while steps are small and the residual falls fast."""

    def __init__(self, linearise: Callable[..., None]) -> None:
        self._linearise, self._moved = linearise, 0.0
        self.norms: Sequence[float] | None = None

    def __call__(self, snes: PETSc.SNES, *given: PETSc.Object) -> None:
        if self.norms and snes.getIterationNumber() > 0:
            self._moved += snes.getSolutionUpdate().norm(PETSc.NormType.INFINITY)
            if self._moved < _SMALL_STEP and self.norms[-1] < _FAST_CONTRACTION * self.norms[-2]:
                return
        self._linearise(snes, *given)
        self._moved = 0.0


@contextmanager
def adapting_tolerance(
    ksp: PETSc.KSP, test: ConvergenceTest, usual_residual: float, may_loosen: bool
) -> Iterator[None]:
    """Loosen the linear tolerance for a step that convergence needs no more exactly.

    Tighten it where fast kinetics blow the residual up far beyond the `usual_residual`. A few
    rows then hold nearly all of it, and the step would be wrong in the others. Tighten it also
    after each step that gained little, as its error may have been the cause.
    """
    first = goal = 0.0

    def has_converged(ksp: PETSc.KSP, iteration: int, norm: float) -> int:
        nonlocal first, goal
        if not math.isfinite(norm):
            return int(_REASONS.DIVERGED_NANORINF)
        if iteration == 0:
            wanted = ksp.rtol * min(norm, usual_residual) * _AFTER_A_STALL**test.stalls
            first, goal = norm, max(wanted, _TIGHTEST_TOLERANCE * norm)
            if may_loosen:
                goal = max(goal, norm * min(_SAFETY * test.reduction_needed, _LOOSEST_TOLERANCE))
        has_tried = iteration >= _FAIR_TRY and norm <= ksp.rtol * first
        return int(_REASONS.CONVERGED_RTOL if norm <= max(goal, ksp.atol) or has_tried else 0)

    ksp.setConvergenceTest(has_converged)
    try:
        yield
    finally:
        ksp.setConvergenceTest(None)
