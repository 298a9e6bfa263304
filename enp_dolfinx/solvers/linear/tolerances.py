"""A Krylov solver's test of convergence that may ask for more than its own tolerance."""

import math
from collections.abc import Callable

from petsc4py import PETSc

from ...control import CONTROL
from .base import LinearSolver

_REASONS = PETSc.KSP.ConvergedReason


class KrylovConvergenceTest:
    """`choose_rtol` gives the relative tolerance, from the first residual's norm. A slow solve
    strengthens the `linear` solver. If that is slow too, the Krylov solver's own tolerance will do.
    """

    def __init__(self, choose_rtol: Callable[[float], float], linear: LinearSolver) -> None:
        self._choose_rtol = choose_rtol
        self._linear = linear
        self._norms: list[float] = []  # of the residuals in the present solve
        self._wanted_rtol = 0.0
        self._relaxing_iteration = 0  # from which the Krylov solver's own tolerance will do

    def __call__(self, ksp: PETSc.KSP, iteration: int, norm: float) -> int:
        """PETSc's reason to stop at this residual norm, or ITERATING to go on."""
        if not math.isfinite(norm):
            return int(_REASONS.DIVERGED_NANORINF)
        if iteration == 0:
            self._norms = []
            self._wanted_rtol = self._choose_rtol(norm)
            self._relaxing_iteration = CONTROL.slow_solve
        self._norms.append(norm)
        if iteration > 0 and iteration % CONTROL.slow_solve == 0:
            self._strengthen_if_worthwhile(ksp, iteration)
        has_started_slowly = norm > CONTROL.trial_reduction * self._norms[0]
        if (
            self._linear.is_on_trial
            and iteration == CONTROL.trial_iterations
            and has_started_slowly
        ):
            self._linear.strengthen(is_stuck=False)

        rtol = self._wanted_rtol
        if iteration >= self._relaxing_iteration:
            rtol = max(rtol, ksp.rtol)
        if norm <= max(rtol * self._norms[0], ksp.atol):
            return int(_REASONS.CONVERGED_RTOL)
        return int(_REASONS.ITERATING)

    def _strengthen_if_worthwhile(self, ksp: PETSc.KSP, iteration: int) -> None:
        linear = self._linear
        if linear.is_costly_to_strengthen and self._ends_soon(ksp):
            return
        was_strengthened = linear.is_strengthened
        linear.strengthen(is_stuck=iteration > CONTROL.slow_solve)
        if linear.is_strengthened and not was_strengthened:
            # The new preconditioner has until just before it would count as slow too.
            self._relaxing_iteration += CONTROL.slow_solve - 1

    def _ends_soon(self, ksp: PETSc.KSP) -> bool:
        """Whether about as many iterations as make a solve slow would do, at their recent pace."""
        half_period = CONTROL.slow_solve // 2
        recent_reduction = self._norms[-1] / self._norms[-1 - half_period]
        return bool(self._norms[-1] * recent_reduction**2 <= ksp.rtol * self._norms[0])
