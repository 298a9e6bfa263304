"""Decides whether a state is a solution."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ...control import CONTROL
from ...problem.base import Problem
from ..linear.base import blocks_of

_NUDGE = 16 * np.finfo(np.float64).eps  # the last four bits
_REASONS = PETSc.SNES.ConvergedReason


@dataclass(frozen=True)
class Verdict:
    residual_fell: bool
    errors: Mapping[str, float]  # relative, of each balance and constraint

    @property
    def worst(self) -> tuple[str, float]:
        return max(self.errors.items(), key=lambda item: (math.isnan(item[1]), item[1]))

    @property
    def converged(self) -> bool:
        return self.residual_fell and self.worst[1] <= CONTROL.balance_tolerance


class ConvergenceTest:
    """Follows one run of the SNES: it limits each step, and says when to stop.

    A solution has a residual that has fallen, and balances that close. With a `tolerance`, a step
    shorter than that is enough. `is_far` is for a run from a guess, and one that `is_chosen` by
    the user goes on to its limit.
    """

    def __init__(
        self,
        problem: Problem,
        report: Callable[[int, float, float], None],
        tolerance: float | None,
        is_far: bool,
        is_chosen: bool,
    ) -> None:
        self._problem, self._comm, self._report = problem, problem.mesh.comm, report
        self._tolerance, self._is_far, self._is_chosen = tolerance, is_far, is_chosen
        self._patience = CONTROL.patience * (1 + is_far)
        self.norms: list[float] = []
        self._settling = 0
        self._lengths: list[float] = []  # of the steps, before they were limited
        self.passed: Verdict | None = None
        self._goal = 0.0
        self.reduction_needed = 0.0  # the factor by which the error has still to shrink

    def limit(self, state: PETSc.Vec, step: PETSc.Vec) -> bool:
        """The check before the line search."""
        if not math.isfinite(step.norm()):  # a factorisation failed; NaN would outlast this run
            step.zeroEntries()
        values = [block.array_r for block in blocks_of(state)]
        changes = [block.array for block in blocks_of(step)]
        cut = self._problem.limit_step(values, changes, self._is_far)
        step.stateIncrease()
        # The largest change of a potential, or of a concentration over its scale or itself.
        layout, sizes = self._problem.layout, list(map(np.abs, changes))
        for k, unknown in enumerate(layout):
            sizes[k] /= unknown.newton_error_scale(values[k] - changes[k])
        scalars = (s[: len(self._problem.constraints.terminals)] for s in sizes[len(layout) :])
        largest = max(size.max(initial=0) for size in (*sizes[: len(layout)], *scalars))
        self._lengths.append(cut * self._comm.allreduce(largest, MPI.MAX))
        return True

    def __call__(self, snes: PETSc.SNES, step: int, norms: tuple[float, float, float]) -> int:
        stalled = step > 0 and norms[2] > CONTROL.progress * self.norms[-1]
        self.norms.append(norms[2])
        has_failed = stalled and snes.ksp.getConvergedReason() < 0
        if self._tolerance is None:
            if self._passes(snes, step, norms[2], stalled):
                return int(_REASONS.CONVERGED_FNORM_RELATIVE)
        elif step and self._lengths[-1] < self._tolerance and not has_failed:
            return int(_REASONS.CONVERGED_SNORM_RELATIVE)
        if has_failed and not self._is_chosen:
            return int(_REASONS.DIVERGED_LINEAR_SOLVE)  # more of those would be slow, and no better
        gives_up = step >= snes.max_it or (not self._is_chosen and self._is_hopeless())
        return int(_REASONS.DIVERGED_MAX_IT if gives_up else _REASONS.ITERATING)

    def judge(self, snes: PETSc.SNES, norm: float, stalled: bool) -> Verdict:
        """The unknowns must hold the state at which the residual has this `norm`."""
        problem, report = self._problem, self._problem.balances()
        errors = {f"{name} balance": b.relative for name, b in report.balances.items()}
        errors |= problem.constraints.mismatches(problem.least_current(report))
        # At a high voltage the first residual is exponentially large, and a fall from it proves
        # nothing. The turnover is a yardstick that holds there too, and for a good start.
        scale = problem.turnover(report)
        if self._is_far or math.isinf(scale):
            scale = min([scale, *self.norms[:1]])
        self._goal = max(snes.rtol * scale, snes.atol)
        return Verdict(norm <= self._goal or (stalled and norm <= self._round_off(snes)), errors)

    def _passes(self, snes: PETSc.SNES, step: int, norm: float, stalled: bool) -> bool:
        verdict = self.judge(snes, norm, stalled)
        error = verdict.worst[1]
        by_balance = CONTROL.target / max(error, CONTROL.target)
        self.reduction_needed = min(by_balance, self._goal / norm if norm else 1.0)
        self._report(step, norm, error)
        if verdict.converged and (error <= CONTROL.target or stalled):
            self._settling += 1
            if self._settling > 2 * CONTROL.patience or self._has_settled(snes, step):
                self.passed = verdict
        return self.passed is not None

    def _has_settled(self, snes: PETSc.SNES, step: int) -> bool:
        """A dilute species hardly shows in the residual, so its own steps have to tell."""
        equations = map(self._problem.equation_of, range(len(self._problem.layout)))
        reacting = [i for i, e in enumerate(equations) if e.reactions or len(e.weights) > 1]
        is_settled = step > 0 or not reacting
        for field in reacting if step else ():
            nodes = self._problem.layout[field].function_space.dofmap.list.shape[1]
            sizes, moves = (
                np.abs(blocks_of(vector)[field].array_r).reshape(-1, nodes).max(axis=1)
                for vector in (snes.getSolution(), snes.getSolutionUpdate())
            )
            trace = CONTROL.trace * self._comm.allreduce(sizes.max(initial=1), MPI.MAX)
            is_settled &= bool(np.all(moves <= CONTROL.settled * sizes + trace))
        return bool(self._comm.allreduce(is_settled, MPI.LAND))

    def _is_hopeless(self) -> bool:
        """Whether Newton has lost its way. A step that is far too long leads to false solutions if
        to any. Steps that do not shrink may still gain much, as while an electrolyte empties."""
        if not (lengths := self._lengths):
            return False
        bound = CONTROL.reach if len(lengths) > CONTROL.patience else math.inf  # guesses are rough
        is_wild = lengths[-1] > (CONTROL.potential_step if self._tolerance else bound)
        has_waited = len(lengths) - 1 - int(np.argmin(lengths)) >= self._patience
        return is_wild or (has_waited and self.norms[-1] > CONTROL.progress * min(self.norms[:-1]))

    def _round_off(self, snes: PETSc.SNES) -> float:
        """How much the residual changes when the last bits of the unknowns do."""
        state, nudged = snes.getSolution(), snes.getSolution().copy()
        random = np.random.default_rng(snes.comm.rank)
        for block in blocks_of(nudged):
            block.array[:] *= 1 + _NUDGE * random.uniform(-1, 1, block.local_size)
        # psi near 0 has more bits than the exponentials that it enters.
        for unknown, block in zip(self._problem.layout, blocks_of(nudged), strict=False):
            if not unknown.is_positive:
                block.array[:] += _NUDGE * random.uniform(-1, 1, block.local_size)
        change, residual = snes.getFunction()[0].duplicate(), snes.getFunction()[0].duplicate()
        snes.computeFunction(nudged, change)
        snes.computeFunction(state, residual)
        change.axpy(-1, residual)
        return float(change.norm())
