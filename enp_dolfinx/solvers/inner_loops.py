"""Fits the work inside the block preconditioner to how hard the outer solves turn out."""

from collections.abc import Sequence

from petsc4py import PETSc

from .block_cycle import BlockCycle
from .callbacks import jacobian_callback, replace_jacobian_callback

# PETSc would allocate for 10 iterations at once, and most solves need 2.
INNER_RESTART = 6
_SHORT_LOOP = 2  # iterations, which the outer loop can take over
_LONG_OUTER_SOLVE = 10  # iterations, after which the inner loops come back for good


def sweep_back_if_slow(ksp: PETSc.KSP, iteration: int, _norm: float) -> None:
    """A monitor. With fast kinetics, the concentrations have to follow the potential as well."""
    if iteration == _LONG_OUTER_SOLVE:
        ksp.pc.setFieldSplitType(PETSc.PC.CompositeType.SYMMETRIC_MULTIPLICATIVE)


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
            elif ksp.type == "preonly":
                ksp.setType("fgmres")
                ksp.setGMRESRestart(INNER_RESTART)
        assemble(snes, *given)

    replace_jacobian_callback(snes, decide_and_assemble)
