"""Fits the work inside the block preconditioner to how hard the outer solves turn out."""

import math
from collections.abc import Sequence

from petsc4py import PETSc

from ..callbacks import jacobian_callback, replace_jacobian_callback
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


def drop_idle_loops(snes: PETSc.SNES, cycles: Sequence[BlockCycle]) -> None:
    """Drop the Krylov loop around a concentration's sweep, where it only confirms the sweep.

    This is decided before each Newton step, from the last one. `cycles` is in fieldsplit's order.
    """
    assemble = jacobian_callback(snes)
    is_hard = False

    def decide_and_assemble(snes: PETSc.SNES, *given: PETSc.Object) -> None:
        nonlocal is_hard
        last = snes.ksp.getIterationNumber()
        is_hard |= last > _LONG_OUTER_SOLVE
        for ksp, cycle in zip(snes.ksp.pc.getFieldSplitSubKSP(), cycles, strict=True):
            is_idle = not cycle.uses_multigrid and 0 < cycle.longest_solve <= _SHORT_LOOP
            if is_idle and not is_hard:
                ksp.setType("preonly")
            else:
                _restore_loop(ksp)
        assemble(snes, *given)

    replace_jacobian_callback(snes, decide_and_assemble)
