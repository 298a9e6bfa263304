"""Fits the work inside the block preconditioner to how hard the outer solves turn out."""

import math
from collections.abc import Sequence

from petsc4py import PETSc

from .multigrid.block_cycle import BlockCycle

# PETSc would allocate for 10 iterations at once, and most solves need 2.
INNER_RESTART = 6
_SHORT_LOOP = 2  # iterations, which the outer loop can take over
_LONG_OUTER_SOLVE = 10  # iterations, after which the inner loops come back for good
_TIGHT = 1e-4
_REASONS = PETSc.KSP.ConvergedReason


def sweep_back_if_slow(ksp: PETSc.KSP, iteration: int, _norm: float) -> None:
    """A monitor. With fast kinetics, the concentrations have to follow the potential as well."""
    if iteration == _LONG_OUTER_SOLVE:
        ksp.pc.setFieldSplitType(PETSc.PC.CompositeType.SYMMETRIC_MULTIPLICATIVE)


def tighten_if_slow(ksp: PETSc.KSP, iteration: int, _norm: float) -> None:
    """A monitor. With fast kinetics, an electrode's rows hold nearly all of a concentration's
    residual, and a rough solve would leave the other rows as they are."""
    if iteration == _LONG_OUTER_SOLVE:
        for inner in ksp.pc.getFieldSplitSubKSP()[:-1]:
            _restore_loop(inner)
            inner.setConvergenceTest(_TightTest())


class _TightTest:
    """Goes beyond the solver's own tolerance, for as long as that is cheap."""

    def __call__(self, ksp: PETSc.KSP, iteration: int, norm: float) -> int:
        if not math.isfinite(norm):
            return int(_REASONS.DIVERGED_NANORINF)
        if iteration == 0:
            self._first = norm
        tolerance = _TIGHT if iteration < INNER_RESTART - 1 else ksp.rtol
        return int(_REASONS.CONVERGED_RTOL if norm <= tolerance * self._first else 0)


def _restore_loop(ksp: PETSc.KSP) -> None:
    if ksp.type == "preonly":
        ksp.setType("fgmres")
        ksp.setGMRESRestart(INNER_RESTART)


class IdleLoops:
    def __init__(self, cycles: Sequence[BlockCycle]) -> None:
        self._cycles, self._is_hard = cycles, False

    def decide(self, outer: PETSc.KSP) -> None:
        self._is_hard |= outer.getIterationNumber() > _LONG_OUTER_SOLVE
        for ksp, cycle in zip(outer.pc.getFieldSplitSubKSP(), self._cycles, strict=True):
            is_idle = not cycle.uses_multigrid and 0 < cycle.longest_solve <= _SHORT_LOOP
            if is_idle and not self._is_hard:
                ksp.setType("preonly")
            else:
                _restore_loop(ksp)
