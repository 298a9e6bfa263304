"""Integrates in time by backward differences, whose steps and order adapt.

Each step is a solve like a steady one. PETSc's TS or SUNDIALS' IDA would own Newton's method, and
with it the scalar unknowns, the balances and the fallbacks. Nor do they show a step's earlier
solutions, along which the errors and the derivatives are integrated.
"""

import bisect
import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ...control import CONTROL
from ...meshing.arrays import Floats
from ...problem.balances import BalanceReport
from ...problem.base import Problem
from ...problem.layout import State
from ...problem.time_derivative import RATE
from ...progress import TIME_STEPS, ProgressLine
from ...values.timetable import SAME_TIME, Timetable
from ..nonlinear.prediction import kept_positive, lagrange_weights
from ..nonlinear.steady import Cause, Failure, Outcome, SteadySolver, WarmStart
from .dense_output import NOTHING_WATCHED, DenseOutput, Watch
from .history import Step, Stored, backward_weights, set_up_step
from .moments import Moments
from .step_control import StepControl
from .step_ends import StepEnd, StepEnds

_STEPS_AT_ROUND_OFF = Failure("The time steps have shrunk to round-off", Cause.STEPS_AT_ROUND_OFF)
_STEPS_CREEP = Failure("Newton keeps failing, however short the steps", Cause.NEWTON)


class Follower(Protocol):
    """Integrates something more along a transient. It is called with the problem at each new
    solution, and has to leave it so."""

    def start(self, now: Stored) -> None:
        """Begin at t = 0, where the concentrations are held."""

    def step(self, step: Step) -> None:
        """Follow a step."""


class Arrival(NamedTuple):
    """The end of a run of steps, at a result or a failure.

    Attributes:
        time: That of the result, or the one that was tried.
        passed: The times of the results that the last step passed over.
        anchor_count: How many results, up to this one, may be used to interpolate those. Only the
            ends of steps count.
        share_of_miss: As in `DenseOutput`.
    """

    time: float
    outcome: Outcome
    passed: Sequence[float] = ()
    anchor_count: int = 1
    share_of_miss: float = 0.0


class Stepper:
    """Takes a problem through time. Create it, then `start` or `resume`, and then `advance` again
    and again. Every method is collective."""

    def __init__(
        self,
        problem: Problem,
        solver: SteadySolver,
        timetable: Timetable,
        result_times: Sequence[float],
        followers: Sequence[Follower] = (),
        watch: Watch = NOTHING_WATCHED,
    ) -> None:
        self._followers = followers
        self._problem = problem
        self._solver = solver
        self.timetable = timetable
        self._result_times = result_times
        layout = problem.layout
        self._means = problem.means
        self._means.follow_numbers()
        self._initial_fields = layout.split(problem.hold_initial_state())
        self._invariants = problem.invariants()
        self._conserved_totals = self._invariants @ self._means(self._initial_fields)
        self._moments = Moments(problem, DenseOutput.watched_count(problem, watch))
        self._control = StepControl(self._moments, layout, self._means.shares, timetable.tolerance)
        self._dense_output = DenseOutput(problem, self._moments, watch, timetable.tolerance)
        self._ends = StepEnds(timetable, result_times)
        self._has_tallies = layout.comm.allreduce(len(problem.tallies)) > 0
        self._last_breakpoint = 0.0
        self._end = StepEnd(0.0)  # of the last step that was taken or tried
        self._report: BalanceReport | None = None  # of that step, if it ended at a result
        self._anchor_count = 1
        self._accepted_steps = 0  # in this call of `advance`
        self._rejected_steps = 0
        self._failed_solves = 0  # since the last stop

    @property
    def is_finished(self) -> bool:
        return self._ends.next_result == len(self._result_times)

    def start(self) -> Failure | None:
        """Find the potentials that go with the initial concentrations."""
        failure = self._solver.solve()
        for unknown, values in zip(self._problem.layout, self._initial_fields, strict=True):
            if unknown.evolves:  # the solve held them only to its tolerance
                unknown.x.array[:] = values
        self._begin_at(0.0)
        if failure is None:
            for follower in self._followers:
                follower.start(self._moments.as_stored(self._moments.rows[1], 0.0))
        return failure

    def resume(self, time: float, state: State, tallies: Floats) -> None:
        """Go on from the saved solution of a result, as from a breakpoint."""
        self._problem.set_time(time)
        self._problem.tallies = tallies
        self._problem.state = state
        self._ends.next_result = bisect.bisect_right(self._result_times, time * (1 + SAME_TIME))
        self._begin_at(time)

    def _begin_at(self, time: float) -> None:
        """Make the present state the first solution."""
        moments = self._moments
        self._capture(self._problem.tallies)
        moments.accept(time)
        self._restart()
        self._end = StepEnd(time)
        # The unknowns' swings count from t = 0, also in a run that is resumed.
        self._control.initial = moments.rows[0].copy()
        for columns, values in zip(moments.fields, self._initial_fields, strict=True):
            self._control.initial[columns] = values

    def advance(self, failure: Failure | None = None) -> Arrival:
        """Integrate until a step ends at a result, unless there is an earlier `failure`."""
        self._accepted_steps = 0
        self._rejected_steps = 0
        self._report = None
        first = self._ends.next_result
        is_there = self._result_times[first] * (1 - SAME_TIME) <= self._end.time
        self._end = StepEnd(self._end.time, result_count=int(is_there))
        while failure is None and not self._end.result_count:
            failure = self._take_step()
            time = self._end.time
            done = time / self._result_times[-1]
            self._solver.progress(ProgressLine(f"t = {time:.6g} s", TIME_STEPS, done))

        outcome = self._solver.outcome(failure, None if failure else self._report)
        outcome.iterations.update(steps=self._accepted_steps, rejected=self._rejected_steps)
        if failure:
            return Arrival(self._end.time, outcome)
        self._ends.next_result += self._end.result_count
        *passed, time = self._result_times[first : self._ends.next_result]
        return Arrival(time, outcome, passed, self._anchor_count, self._dense_output.share_of_miss)

    def _take_step(self) -> Failure | None:
        """Take one step. It is shortened until it is solved and accurate."""
        control = self._control
        now = self._moments.times[0]
        stop = self._ends.next_stop(now).time
        if now == self._last_breakpoint:
            control.begin(now, stop)
        round_off = SAME_TIME * max(now, stop - now)
        age = stop - self._last_breakpoint
        cuts = 0
        while True:
            order = control.order
            longest = min(control.step, control.longest_step_at(age, order))
            reach = min(control.step, self._dense_output.reach)
            if self._problem.terminals:  # their currents show a faded field, and set the reach
                longest = max(longest, reach)
            earlier = self._moments.times[:order]
            self._end = self._ends.choose(earlier, longest, reach)
            time = self._end.time
            step = time - now
            is_near_round_off = step < round_off / CONTROL.least_time_step

            if self._solve_step(order):
                had_estimate = control.has_estimate
                if self._is_accurate(age, is_near_round_off):
                    if step < round_off and had_estimate:
                        return _STEPS_AT_ROUND_OFF
                    self._accept(order)
                    return None
                self._rejected_steps += 1
                continue

            self._rejected_steps += 1
            self._failed_solves += 1
            cuts += 1
            control.step = step / CONTROL.time_step_cut
            if self._end.result_count > 1:
                self._dense_output.reach = 0
                continue
            is_creeping = step < CONTROL.least_time_step * (stop - time)
            if is_creeping and self._failed_solves > CONTROL.max_failed_time_steps:
                return _STEPS_CREEP
            is_negligible = step < self.timetable.tolerance * (time - self._last_breakpoint)
            if cuts > CONTROL.max_time_step_cuts or is_near_round_off or is_negligible:
                return self._retry_with_continuation(order)

    def _set_up_step(self, order: int) -> None:
        moments = self._moments
        rate, weights = backward_weights(moments.times[:order], self._end.time)
        past = moments.as_stored(moments.combined(weights), moments.times[0])
        set_up_step(self._problem, rate, past, self._end.time)
        self._past_tallies = past.tallies

    def _solve_step(self, order: int) -> bool:
        """Set up the step, and return whether Newton solves it from a prediction. The solution goes
        into row 0 of the moments."""
        moments = self._moments
        self._set_up_step(order)
        weights = lagrange_weights(moments.times[: order + 1], self._end.time)
        prediction = moments.as_state(moments.combined(weights))
        guess = kept_positive(prediction, nearest=moments.as_state(moments.rows[1]))
        if self._solver.correct_quickly(guess):
            self._finish_step()
            if self._report is None or self._report.is_closed():
                return True
            guess = self._problem.state
        is_solved = self._solver.correct(guess)
        if is_solved:
            self._finish_step()
        return is_solved

    def _finish_step(self) -> None:
        """Capture the solution of the step, with the tallies integrated over it."""
        tallies = self._past_tallies
        if self._has_tallies:
            tallies = tallies + self._problem.tally_rates() / self._problem.parameters[RATE]
        self._capture(tallies)
        self._report = self._problem.balances() if self._end.result_count else None

    def _capture(self, tallies: Floats) -> None:
        """Record the problem's present state, after restoring the amounts that it conserves."""
        problem = self._problem
        problem.state = problem.state.recentred()  # or predictions drift the origin
        if len(self._conserved_totals):  # the scheme keeps them, but solves' errors would add up
            fields = [unknown.x.array for unknown in problem.layout]
            self._means.restore(fields, self._invariants, self._conserved_totals)
        self._moments.capture(tallies)

    def _is_accurate(self, age: float, is_near_round_off: bool) -> bool:
        """Whether the step will do, with any results that it has passed over."""
        time = self._end.time
        if self._dense_output.reach and self._problem.terminals:
            age = math.inf
        is_result = self._end.result_count > 0
        if not (self._control.accepts(time, age, is_result) or is_near_round_off):
            return False
        if self._report is None:
            return True
        is_smooth = self._dense_output.accepts(time, self._report, self._control.inverse_scales)
        return is_smooth or self._end.result_count == 1

    def _retry_with_continuation(self, order: int) -> Failure | None:
        """Solve the step with all the means of a steady solve, and go on from there as from a
        breakpoint. Shorter steps do not help where a potential jumps, as when a reactant runs
        out."""
        problem = self._problem
        last_state = self._moments.as_state(self._moments.rows[1])
        problem.state = last_state
        problem.set_time(self._moments.times[0])
        start = WarmStart(guesses=[last_state], data=problem.data, solution=last_state)
        self._set_up_step(order)
        failure = self._solver.solve(start)
        if failure is None:
            self._finish_step()
            self._accept(order)
            self._restart()
        return failure

    def _accept(self, order: int) -> None:
        """Tell the followers of a step, and add its end to the moments."""
        moments = self._moments
        end = self._end
        now = moments.as_stored(moments.rows[0], end.time)
        self._problem.tallies = np.array(now.tallies)
        is_first = moments.times[0] == self._last_breakpoint
        for follower in self._followers:
            follower.step(Step(moments.accepted(), order, now, is_first))

        dense_output = self._dense_output
        self._anchor_count = 1 + min(dense_output.anchor_count, len(moments.times))
        moments.accept(end.time)
        self._accepted_steps += 1
        if is_first:  # the solution is not smooth at a breakpoint, so no polynomial goes through it
            moments.forget_earlier()
        if end.result_count:
            dense_output.anchor_count += 1
        else:
            dense_output.interrupt()
        if end.result_count or end.is_breakpoint:
            self._failed_solves = 0
        if end.is_breakpoint:
            self._restart()

    def _restart(self) -> None:
        """Make the newest solution a breakpoint, and forget those before it."""
        self._moments.forget_earlier()
        self._dense_output.interrupt()
        self._last_breakpoint = self._moments.times[0]
