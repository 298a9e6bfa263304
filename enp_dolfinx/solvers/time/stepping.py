"""Integrates in time by BDF2 with steps that adapt. Each step is a solve like a steady one.

PETSc's TS would own the SNES, and with it the scalar unknowns, the balances and the fallbacks.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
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
from ..nonlinear.prediction import PathPoint, lagrange_weights, predict
from ..nonlinear.steady import Cause, Failure, Outcome, SteadySolver, WarmStart
from .history import Stored, set_up_step_to
from .step_control import Integrated, StepControl

_STEPS_AT_ROUND_OFF = Failure("The time steps have shrunk to round-off", Cause.STEPS_AT_ROUND_OFF)
_STEPS_CREEP = Failure("Newton keeps failing, however short the steps", Cause.NEWTON)
_MOMENTS_FOR_ESTIMATE = 3  # a step's error is estimated from a parabola through the past


@dataclass(frozen=True)
class _Moment:
    """The solution at one time, in the forms in which later steps need it.

    Attributes:
        state: For predictions.
        stored: For time derivatives.
        integrated: For the control of errors.
        data: The problem's given values then, for a continuation from there.
    """

    state: State
    stored: Stored
    integrated: Integrated
    data: Floats

    @property
    def time(self) -> float:
        return self.stored.time


class Follower(Protocol):
    """Integrates something more along a transient. It is called with the problem at each new
    solution, and has to leave it so."""

    def start(self, now: Stored) -> None:
        """Begin at t = 0, where the concentrations are held."""

    def step(self, earlier: Sequence[Stored], now: Stored) -> None:
        """Follow a step. `earlier` are up to three solutions since a breakpoint, of which the step
        used the last two."""


class Stepper:
    """Takes a problem through time. Create it, then `start` or `resume`, and then `advance`."""

    def __init__(
        self,
        problem: Problem,
        solver: SteadySolver,
        timetable: Timetable,
        followers: Sequence[Follower] = (),
    ) -> None:
        self._followers = followers
        self._problem = problem
        self._solver = solver
        self.timetable = timetable
        layout = problem.layout
        self._evolving_fields = [field for field, unknown in enumerate(layout) if unknown.evolves]
        self._means = Means(layout, problem.compiler)
        self._control = StepControl(
            timetable,
            [layout[field] for field in self._evolving_fields],
            [self._means.shares[field] for field in self._evolving_fields],
            layout.comm,
        )
        self._initial_fields = layout.split(problem.hold_initial_state())
        self._invariants = problem.invariants()
        self._conserved_totals = self._invariants @ self._means(self._initial_fields)
        self._history: list[_Moment] = []  # the last three, since the last breakpoint
        self._last_breakpoint = 0.0
        self.time = 0.0
        self._accepted_steps = 0  # in this call of `advance`
        self._rejected_steps = 0
        self._failed_solves = 0  # since the last stop

    def start(self) -> Failure | None:
        """Find the potentials that go with the initial concentrations."""
        failure = self._solver.solve()
        for field in self._evolving_fields:
            # The solve held them only to its tolerance.
            self._problem.layout[field].x.array[:] = self._initial_fields[field]
        moment = self._capture_moment(0.0, self._problem.tallies)
        self._restart_at(moment)
        if failure is None:
            for follower in self._followers:
                follower.start(moment.stored)
        return failure

    def resume(self, time: float, state: State, tallies: Floats) -> None:
        """Go on from a saved solution, as from a breakpoint."""
        self._problem.set_time(time)
        self._problem.tallies = tallies
        self._problem.state = state
        self._restart_at(self._capture_moment(time, self._problem.tallies))

    def advance(self, end: float, failure: Failure | None = None) -> Outcome:
        """Integrate up to `end`, unless there is an earlier `failure`. After any failure, `time` is
        the one that was tried."""
        self._accepted_steps = 0
        self._rejected_steps = 0
        while failure is None and self.time < end * (1 - SAME_TIME):
            stop = self._control.next_stop(self.time, end)
            if self.time == self._last_breakpoint:
                self._control.choose_first_step(self.time, stop.time)
            failure = self._take_step(stop.time)
            if self.time >= stop.time:
                self._failed_solves = 0
            fraction_done = self.time / self.timetable.samples[-1]
            self._solver.progress(ProgressLine(f"t = {self.time:.6g} s", TIME_STEPS, fraction_done))
            if stop.is_breakpoint and self.time == stop.time:
                self._restart_at(self._history[-1])
        outcome = self._solver.outcome(failure)
        outcome.iterations.update(steps=self._accepted_steps, rejected=self._rejected_steps)
        return outcome

    def _take_step(self, stop: float) -> Failure | None:
        """Take one step towards `stop`. It is shortened until it is solved and accurate."""
        last = self._history[-1]
        round_off = SAME_TIME * max(last.time, stop - last.time)
        cuts = 0
        while True:
            self.time = self._control.next_time(last.time, stop)
            step = self.time - last.time
            is_near_round_off = step < round_off / CONTROL.least_time_step

            if self._solve_step():
                moment = self._moment_after_step()
                if self._is_accurate(moment, step) or is_near_round_off:
                    if step < round_off and len(self._history) == _MOMENTS_FOR_ESTIMATE:
                        return _STEPS_AT_ROUND_OFF
                    self._accept(moment)
                    return None
                self._rejected_steps += 1
                continue

            self._rejected_steps += 1
            self._failed_solves += 1
            cuts += 1
            self._control.step = step / CONTROL.time_step_cut
            is_creeping = step < CONTROL.least_time_step * (stop - self.time)
            if is_creeping and self._failed_solves > CONTROL.max_failed_time_steps:
                return _STEPS_CREEP
            is_negligible = step < self.timetable.tolerance * (self.time - self._last_breakpoint)
            if cuts > CONTROL.max_time_step_cuts or is_near_round_off or is_negligible:
                return self._retry_with_continuation(last)

    def _solve_step(self) -> bool:
        """Set up the step to `time`, and return whether Newton solves it from a prediction."""
        earlier = [moment.stored for moment in self._history]
        self._past_tallies = set_up_step_to(self._problem, earlier, self.time)
        points = [PathPoint(moment.time, moment.state) for moment in self._history]
        return self._solver.correct(predict(points, self.time))

    def _retry_with_continuation(self, last: _Moment) -> Failure | None:
        """Solve the step to `time` with all the means of a steady solve, and go on from there as
        from a breakpoint. Shorter steps do not help where a potential jumps, as when a reactant
        runs out."""
        start = WarmStart(guesses=[last.state], data=last.data, solution=last.state)
        failure = self._solver.solve(start)
        if failure is None:
            moment = self._moment_after_step()
            self._accept(moment)
            self._restart_at(moment)
        return failure

    def _is_accurate(self, new: _Moment, step: float) -> bool:
        """Whether the step that led to `new` will do. The control also proposes the next."""
        if len(self._history) < _MOMENTS_FOR_ESTIMATE:
            before = self._history[-1].integrated
            return self._control.accepts_without_estimate(step, before, new.integrated)
        return self._control.accepts(step, self._estimate_errors(new), new.integrated)

    def _estimate_errors(self, new: _Moment) -> Integrated:
        """The step and a parabola through the past err alike, by known multiples. So the step's
        error is a known share of the distance between the two."""
        times = [moment.time for moment in self._history]
        weights = lagrange_weights(times, new.time)
        share = 1 / (1 + self._problem.parameters[RATE] * (new.time - times[0]))
        past_arrays = [moment.integrated.arrays() for moment in self._history]
        errors = [
            share * (value - np.dot(weights, past_values))
            for value, *past_values in zip(new.integrated.arrays(), *past_arrays, strict=True)
        ]
        return new.integrated.with_arrays(errors)

    def _moment_after_step(self) -> _Moment:
        """Capture the solution of the step to `time`, with the tallies integrated over it."""
        gains = self._problem.tally_rates() / self._problem.parameters[RATE]
        return self._capture_moment(self.time, self._past_tallies + gains)

    def _capture_moment(self, time: float, tallies: Floats) -> _Moment:
        """Record the problem's present state, after restoring the amounts that it conserves."""
        problem = self._problem
        state = problem.state.recentred()  # or predictions drift the origin
        if len(self._conserved_totals):  # the scheme keeps them, but solves' errors would add up
            self._means.restore(state.fields, self._invariants, self._conserved_totals)
        problem.state = state
        terminal_voltages = [
            float(problem.terminals[name].potential) - state.origin
            for name in problem.time_derivative.capacitors
        ]
        integrated = Integrated(
            unknowns=[state.fields[field] for field in self._evolving_fields],
            voltages=problem.stored_voltages(),
            tallies=tallies,
        )
        stored = Stored(time, state.values, np.array(terminal_voltages), tallies)
        return _Moment(state, stored, integrated, problem.data)

    def _accept(self, new: _Moment) -> None:
        """Tell the followers of a step, and add its end to the history."""
        self._problem.tallies = new.stored.tallies
        for follower in self._followers:
            follower.step([moment.stored for moment in self._history], new.stored)
        # The solution is not smooth at a breakpoint, so no polynomial goes through that.
        smooth_past = [moment for moment in self._history if moment.time > self._last_breakpoint]
        self._history = [*smooth_past, new][-_MOMENTS_FOR_ESTIMATE:]
        self._accepted_steps += 1

    def _restart_at(self, moment: _Moment) -> None:
        """Make this moment a breakpoint, and forget those before it."""
        self._history = [moment]
        self._last_breakpoint = moment.time
        self.time = moment.time
        if self._control.initial is None:
            # The unknowns' swings count from t = 0, also in a run that is resumed.
            at_time_zero = [self._initial_fields[field] for field in self._evolving_fields]
            self._control.initial = replace(moment.integrated, unknowns=at_time_zero)
