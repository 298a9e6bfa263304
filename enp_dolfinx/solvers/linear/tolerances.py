"""A Krylov solver's test of convergence that may ask for more than its own tolerance."""

import math
from collections.abc import Callable

from petsc4py import PETSc

_REASONS = PETSc.KSP.ConvergedReason


class Tolerance:
    """`wanted` gives the relative tolerance, from the first residual. After so many `iterations`,
    the solver's own will do as well, and `if_slow` is called. If the solve still goes on, that
    is called as often again, with True."""

    def __init__(
        self,
        wanted: Callable[[float], float],
        iterations: int,
        if_slow: Callable[[bool], None],
    ) -> None:
        self._wanted, self._iterations, self._if_slow = wanted, iterations, if_slow

    def __call__(self, ksp: PETSc.KSP, iteration: int, norm: float) -> int:
        if not math.isfinite(norm):
            return int(_REASONS.DIVERGED_NANORINF)
        if iteration == 0:
            self._first, self._tolerance = norm, self._wanted(norm)
        elif iteration % self._iterations == 0:
            self._if_slow(iteration > self._iterations)
        tolerance = max(self._tolerance, ksp.rtol * (iteration >= self._iterations))
        return int(_REASONS.CONVERGED_RTOL if norm <= max(tolerance * self._first, ksp.atol) else 0)
