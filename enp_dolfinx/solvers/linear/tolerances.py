"""A Krylov solver's test of convergence that may ask for more than its own tolerance."""

import math
from collections.abc import Callable

from petsc4py import PETSc

from ...control import CONTROL
from .base import LinearSolver

_REASONS = PETSc.KSP.ConvergedReason


class Tolerance:
    """`wanted` gives the relative tolerance, from the first residual. A slow solve strengthens the
    `linear` solver. If that is slow too, the Krylov solver's own tolerance will do."""

    def __init__(self, wanted: Callable[[float], float], linear: LinearSolver) -> None:
        self._wanted, self._linear = wanted, linear

    def __call__(self, ksp: PETSc.KSP, iteration: int, norm: float) -> int:
        if not math.isfinite(norm):
            return int(_REASONS.DIVERGED_NANORINF)
        linear, slow = self._linear, CONTROL.slow_solve
        if iteration == 0:
            self._first, self._tolerance, self._patience = norm, self._wanted(norm), slow
            self._norms: list[float] = []
        self._norms.append(norm)
        is_slow = iteration > 0 and iteration % slow == 0
        if is_slow and not (linear.is_costly_to_strengthen and self._ends_soon(ksp)):
            was_strong = linear.is_strong
            linear.strengthen(is_stuck=iteration > slow)
            self._patience += (slow - 1) * (linear.is_strong and not was_strong)
        tolerance = max(self._tolerance, ksp.rtol * (iteration >= self._patience))
        return int(_REASONS.CONVERGED_RTOL if norm <= max(tolerance * self._first, ksp.atol) else 0)

    def _ends_soon(self, ksp: PETSc.KSP) -> bool:
        """Whether a few more iterations would do, at their recent pace."""
        recent = CONTROL.slow_solve // 2
        gain = self._norms[-1] / self._norms[-1 - recent]
        return bool(self._norms[-1] * gain**2 <= ksp.rtol * self._first)
