"""What the SNES calls. None of it refers to the SNES, so that dropping that frees it."""

import math

from petsc4py import PETSc

from ...problem.base import Problem


class StepLimiter:
    """A check before the line search."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.last_cut = 1.0  # the factor by which the last step was shortened
        self.is_far = False  # from the solution

    def __call__(self, state: PETSc.Vec, step: PETSc.Vec) -> bool:
        if not math.isfinite(step.norm()):  # after a zero pivot; NaN would outlast the attempt
            step.zeroEntries()
        values = [block.array_r for block in state.getNestSubVecs()]
        changes = [block.array for block in step.getNestSubVecs()]
        self.last_cut = self._problem.limit_step(values, changes, self.is_far)
        step.stateIncrease()
        return True
