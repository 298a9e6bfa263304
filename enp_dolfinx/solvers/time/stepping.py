"""Integrates in time by BDF2 with steps that adapt. Each step is a solve like a steady one.

PETSc's TS would own the SNES, and with it the scalar unknowns, the balances and the fallbacks.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ...control import CONTROL
from ...meshing.arrays import Floats
from ...problem.base import Problem
from ...problem.layout import State
from ...problem.means import Means
from ...problem.time_derivative import RATE
from ...progress import TIME_STEPS, ProgressLine
from ...values.timetable import SAME_TIME, Timetable
from ..nonlinear.prediction import lagrange_weights, predict
from ..nonlinear.steady import Cause, Failure, Outcome, SteadySolver, WarmStart
from .history import Stored, aim_at
from .step_control import StepControl

_ROUND_OFF = Failure("The time steps have shrunk to round-off", Cause.STEPS_AT_ROUND_OFF)
_CREEPING = Failure("Newton keeps failing, however short the steps", Cause.NEWTON)


@dataclass(frozen=True)
class _Moment:
    state: State
    stored: Stored
    integrated: list[Floats]
    data: Floats

    @property
    def time(self) -> float:
        return self.stored.time


class Follower(Protocol):
    """Integrates something more along a transient. It is called with the problem at each new
    solution, and has to leave it so."""

    def start(self, now: Stored) -> None:
        """At t = 0, where the concentrations are held."""

    def step(self, earlier: Sequence[Stored], now: Stored) -> None:
        """`earlier` are up to three solutions since a breakpoint. The step used the last two."""


class Stepper:
    """Create it, and then `start` or `resume`."""

    def __init__(
        self,
        problem: Problem,
        solver: SteadySolver,
        timetable: Timetable,
        followers: Sequence[Follower] = (),
    ) -> None:
        self._followers = followers
        self._problem, self._d_dt, self._solver = problem, problem.time_derivative, solver
        layout = problem.layout
        self._stored = [field for field, unknown in enumerate(layout) if unknown.evolves]
        means = Means(layout, problem.compiler)
        self.timetable, self._tolerance = timetable, timetable.tolerance
        self._control = StepControl(
            timetable,
            [layout[field] for field in self._stored],
            [means.shares[field] for field in self._stored],
            layout.comm,
        )
        self._initial = layout.split(problem.hold_initial_state())
        self._means, self._invariants = means, problem.invariants()
        self._totals = self._invariants @ means(self._initial)
        self._known: list[_Moment] = []  # the last three, since the last breakpoint
        self._breakpoint = self.time = 0.0
        self._steps = self._rejected = self._setbacks = 0

    def start(self) -> Failure | None:
        """Find the potentials that go with the initial concentrations."""
        failure = self._solver.solve()
        for field in self._stored:
            self._problem.layout[field].x.array[:] = self._initial[field]  # to the last digit
        self._restart_at(self._now(0.0, self._problem.tallies))
        for follower in () if failure else self._followers:
            follower.start(self._known[-1].stored)
        return failure

    def resume(self, time: float, state: State, tallies: Floats) -> None:
        self._problem.set_time(time)
        self._problem.tallies = tallies
        self._problem.state = state
        self._restart_at(self._now(time, self._problem.tallies))

    def advance(self, end: float, failure: Failure | None = None) -> Outcome:
        """Integrate up to `end`. After a failure, which may be an earlier one, `time` is where it
        was tried."""
        self._steps = self._rejected = 0
        while failure is None and self.time < end * (1 - SAME_TIME):
            stop, is_breakpoint = self._control.next_stop(self.time, end)
            if self.time == self._breakpoint:
                self._control.begin(self.time, stop)
            failure = self._take_step(stop)
            self._setbacks *= self.time < stop
            done = self.time / self.timetable.samples[-1]
            self._solver.progress(ProgressLine(f"t = {self.time:.6g} s", TIME_STEPS, done))
            if is_breakpoint and self.time == stop:
                self._restart_at(self._known[-1])
        outcome = self._solver.outcome(failure)
        outcome.iterations.update(steps=self._steps, rejected=self._rejected)
        return outcome

    def _take_step(self, stop: float) -> Failure | None:
        control, last, cuts = self._control, self._known[-1], 0
        shortest = SAME_TIME * max(last.time, stop - last.time)
        while True:
            self.time = time = control.next_time(last.time, stop)
            step = time - last.time
            self._aim_at(time)
            guess = predict([(m.time, m.state) for m in self._known], time)
            is_solved = self._solver.correct(guess)
            is_least = step < shortest / CONTROL.least_step
            if is_solved and (self._is_accurate(now := self._after_step(time), step) or is_least):
                if step < shortest and len(self._known) == 3:
                    return _ROUND_OFF
                self._keep(now)
                return None
            self._rejected += 1
            if not is_solved:
                cuts, self._setbacks = cuts + 1, self._setbacks + 1
                control.step = step / CONTROL.growth**2
                creeps = step < CONTROL.least_step * (stop - time)
                if creeps and self._setbacks > CONTROL.most_iterations:
                    return _CREEPING
                is_negligible = step < self._tolerance * (time - self._breakpoint)
                if cuts > CONTROL.patience or is_least or is_negligible:
                    return self._insist(last)

    def _insist(self, last: _Moment) -> Failure | None:
        """Shorter steps do not help where a potential jumps, as when a reactant runs out."""
        start = WarmStart([last.state], last.data, last.state)
        failure = self._solver.solve(start)
        if failure is None:
            self._keep(self._after_step(self.time))
            self._restart_at(self._known[-1])
        return failure

    def _aim_at(self, time: float) -> None:
        self._past_tallies = aim_at(self._problem, [m.stored for m in self._known], time)

    def _is_accurate(self, now: _Moment, step: float) -> bool:
        known = self._known
        if len(known) < 3:
            return self._control.accepts_first(step, known[-1].integrated, now.integrated)
        # The step and a parabola through the past err alike, by known multiples.
        weights = lagrange_weights([moment.time for moment in known], now.time)
        share = 1 / (1 + self._problem.parameters[RATE] * (now.time - known[0].time))
        errors = [
            share * (value - np.dot(weights, [moment.integrated[row] for moment in known]))
            for row, value in enumerate(now.integrated)
        ]
        return self._control.accepts(step, errors, now.integrated)

    def _after_step(self, time: float) -> _Moment:
        gains = self._problem.tally_rates() / self._problem.parameters[RATE]
        return self._now(time, self._past_tallies + gains)

    def _now(self, time: float, tallies: Floats) -> _Moment:
        problem = self._problem
        state = problem.state.recentred()  # or predictions drift the origin
        if len(self._totals):  # the scheme keeps them, but the solves' errors would add up
            self._means.restore(state.fields, self._invariants, self._totals)
        problem.state = state
        volts = [
            float(problem.terminals[k].potential) - state.origin for k in self._d_dt.capacitors
        ]
        integrated = [*(state.fields[field] for field in self._stored), *problem.stored_voltages()]
        stored = Stored(time, state.values, np.array(volts), tallies)
        return _Moment(state, stored, [*integrated, tallies], problem.data)

    def _keep(self, moment: _Moment) -> None:
        self._problem.tallies = moment.stored.tallies
        for follower in self._followers:
            follower.step([known.stored for known in self._known], moment.stored)
        # The solution is not smooth at a breakpoint, so no polynomial goes through that.
        self._known = [*(m for m in self._known[-2:] if m.time > self._breakpoint), moment]
        self._steps += 1

    def _restart_at(self, moment: _Moment) -> None:
        self._known, self._breakpoint, self.time = [moment], moment.time, moment.time
        initial = [self._initial[field] for field in self._stored]
        self._control.start = self._control.start or initial + moment.integrated[len(initial) :]
