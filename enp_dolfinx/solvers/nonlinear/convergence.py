"""Decides whether a state is a solution."""

import enum
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ...problem.balances import BalanceReport
from ...problem.base import Problem
from ...problem.layout import Role
from .callbacks import StepLimiter

BALANCE_TOLERANCE = 1e-5  # the promise
BALANCE_TARGET = 1e-6  # what Newton goes on for while it can, so that two runs agree to 1e-5
# Near the limiting current, the potential is far more sensitive than the current.
_CURRENT_WEIGHT = 10
_PATIENCE = 10  # steps in which the residual has to halve
_FAIR_STEP, _ROUGH_STEP, _WILD_STEP = 1e-4, 0.02, 30.0
_LONG_RUN = 15  # steps
_WANDERING = 4  # steps, none of them shorter than an earlier one
_SETTLED = 1e-3  # the last step of a reacting species, over its own size in that cell
_MOST_SETTLING = 8  # steps
_TRACE = 1e-12  # of a species' largest value
_NUDGE = 16 * np.finfo(np.float64).eps


class Aim(enum.Enum):
    """What one run of Newton's method is for."""

    CHOSEN = enum.auto()  # the user's own iteration, which runs to its limit
    FAR = enum.auto()  # a solution from a guess
    NEAR = enum.auto()  # a solution from a state close by
    ROUGH = enum.auto()  # a stepping stone, from a state close by
    FAIR = enum.auto()  # the same, but with currents that can be relied on

    @property
    def is_on_the_way(self) -> bool:
        return self in (Aim.ROUGH, Aim.FAIR)


@dataclass(frozen=True)
class Verdict:
    statement: BalanceReport
    residual_fell: bool
    mismatches: Mapping[str, float]

    @property
    def worst_balance(self) -> tuple[str, float]:
        relative = {f"{k} balance": b.relative for k, b in self.statement.balances.items()}
        relative |= self.mismatches
        name = max(relative, key=lambda name: np.nan_to_num(relative[name], nan=math.inf))
        return name, relative[name]

    @property
    def converged(self) -> bool:
        return self.residual_fell and self.worst_balance[1] <= BALANCE_TOLERANCE


class ConvergenceTest:
    """The SNES's test: the residual has fallen, and every balance closes.

    Unless the iteration is the user's choice, it gives up on one that creeps or wanders.
    """

    def __init__(
        self,
        problem: Problem,
        limiter: StepLimiter,
        aim: Aim,
        report: Callable[[int, float, float], None],
    ) -> None:
        self._problem, self._comm = problem, problem.mesh.comm
        self._limiter, self._aim, self._report = limiter, aim, report
        self.norms: list[float] = []
        self.stalls = 0  # steps that gained little
        self._steps: list[float] = []
        self._settling = 0
        self.passed: Verdict | None = None
        self.reduction_needed = 0.0  # the factor by which the error has still to shrink

    def __call__(self, snes: PETSc.SNES, step: int, norms: tuple[float, float, float]) -> int:
        norm, reasons = norms[2], PETSc.SNES.ConvergedReason
        stalled = step > 0 and norm > 0.5 * self.norms[-1]
        self.norms.append(norm)
        self.stalls += stalled
        if step and self._aim is not Aim.CHOSEN:
            self._steps.append(self._limiter.last_cut * self._step_size(snes))
        if self._aim.is_on_the_way:
            if step and self._steps[-1] < (_ROUGH_STEP if self._aim is Aim.ROUGH else _FAIR_STEP):
                return int(reasons.CONVERGED_SNORM_RELATIVE)
        elif self._passes(snes, step, norm, stalled):
            return int(reasons.CONVERGED_FNORM_RELATIVE)
        if stalled and self._aim is not Aim.CHOSEN and snes.ksp.getConvergedReason() < 0:
            return int(reasons.DIVERGED_LINEAR_SOLVE)  # more of those would be slow, and no better
        gives_up = step >= snes.max_it or self._is_hopeless(step)
        return int(reasons.DIVERGED_MAX_IT if gives_up else reasons.ITERATING)

    def judge(self, snes: PETSc.SNES, norm: float, stalled: bool) -> Verdict:
        """The unknowns must hold the state at which the residual has this `norm`."""
        statement = self._problem.balances()
        mismatches = self._problem.constraints.mismatches(self._problem.least_current(statement))
        fell = norm <= self._goal(snes, statement)
        if stalled and not fell:
            fell = norm <= self._round_off(snes)
        return Verdict(statement, fell, mismatches)

    def _passes(self, snes: PETSc.SNES, step: int, norm: float, stalled: bool) -> bool:
        verdict = self.judge(snes, norm, stalled)
        balance = verdict.worst_balance[1]
        self._report(step, norm, balance)
        if self._problem.constraints.terminals:
            balance *= _CURRENT_WEIGHT
        self.reduction_needed = min(
            BALANCE_TARGET / max(balance, BALANCE_TARGET),
            self._goal(snes, verdict.statement) / norm if norm else 1.0,
        )
        if verdict.converged and (balance <= BALANCE_TARGET or stalled):
            self._settling += 1
            if self._settling > _MOST_SETTLING or self._has_settled(snes, step):
                self.passed = verdict
        return self.passed is not None

    def _has_settled(self, snes: PETSc.SNES, step: int) -> bool:
        """A dilute species hardly shows in the residual, so its own steps have to tell."""
        problem, equations = (
            self._problem,
            map(self._problem.equation_of, range(len(self._problem.layout))),
        )
        reacting = [i for i, e in enumerate(equations) if e.reactions or len(e.weights) > 1]
        if not (reacting and step):
            return not reacting
        state, update = (
            snes.getSolution().getNestSubVecs(),
            snes.getSolutionUpdate().getNestSubVecs(),
        )
        is_settled = True
        for field in reacting:
            nodes = problem.layout[field].function_space.dofmap.list.shape[1]
            sizes, moves = (
                np.abs(vectors[field].array_r).reshape(-1, nodes).max(axis=1)
                for vectors in (state, update)
            )
            trace = _TRACE * max(self._comm.allreduce(sizes.max(initial=0), MPI.MAX), 1)
            is_settled &= bool(np.all(moves <= _SETTLED * sizes + trace))
        return bool(self._comm.allreduce(is_settled, MPI.LAND))

    def _is_hopeless(self, step: int) -> bool:
        if self._aim is Aim.CHOSEN:
            return False
        creeps = step >= _PATIENCE and self.norms[-1] > 0.5 * self.norms[-1 - _PATIENCE]
        if not self._steps or self._steps[-1] < _ROUGH_STEP:
            return creeps
        since_shortest = len(self._steps) - 1 - int(np.argmin(self._steps))
        is_wild = self._aim.is_on_the_way and self._steps[-1] > _WILD_STEP
        allowance = 2 if self._aim is Aim.FAR else 1
        # An emptying electrolyte takes many equal steps, each of which gains much.
        gains = self._aim is Aim.FAR and self.norms[-1] < 0.5 * min(self.norms[:-1])
        wanders = since_shortest >= allowance * _WANDERING and not gains
        return is_wild or wanders or step >= allowance * _LONG_RUN

    def _step_size(self, snes: PETSc.SNES) -> float:
        """The largest change of a potential, or of a concentration over its scale or itself."""
        layout = self._problem.layout
        state, step = snes.getSolution().getNestSubVecs(), snes.getSolutionUpdate().getNestSubVecs()
        sizes = [np.abs(block.array_r) for block in step]
        for k in layout.indices(Role.CONCENTRATION):
            sizes[k] /= 1 + np.abs(state[k].array_r)
        sizes[len(layout) :] = [
            s[: len(self._problem.constraints.terminals)] for s in sizes[len(layout) :]
        ]
        largest = max(float(size.max(initial=0)) for size in sizes)
        return float(self._comm.allreduce(largest, MPI.MAX))

    def _round_off(self, snes: PETSc.SNES) -> float:
        """How much the residual changes when the last bits of the unknowns do."""
        state, nudged = snes.getSolution(), snes.getSolution().copy()
        random = np.random.default_rng(snes.comm.rank)
        for block in nudged.getNestSubVecs():
            block.array[:] *= 1 + _NUDGE * random.uniform(-1, 1, block.local_size)
        # psi near 0 has more bits than the exponentials that it enters.
        for field in self._problem.layout.indices(Role.POTENTIAL):
            potential = nudged.getNestSubVecs()[field]
            potential.array[:] += _NUDGE * random.uniform(-1, 1, potential.local_size)
        change, residual = snes.getFunction()[0].duplicate(), snes.getFunction()[0].duplicate()
        snes.computeFunction(nudged, change)
        snes.computeFunction(state, residual)
        change.axpy(-1, residual)
        return float(change.norm())

    def _goal(self, snes: PETSc.SNES, statement: BalanceReport) -> float:
        # At a high voltage the first residual is exponentially large, and a fall from it proves
        # nothing. What the electrodes turn over is a yardstick that holds there too.
        first, turnover = self.norms[0] if self.norms else 0.0, self._problem.turnover(statement)
        if self._aim is Aim.NEAR and math.isfinite(turnover):
            first = turnover  # a good start must not raise the bar
        return float(max(snes.rtol * min(first, turnover), snes.atol))
