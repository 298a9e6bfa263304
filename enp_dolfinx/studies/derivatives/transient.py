"""Derivatives of a transient: a tangent for each parameter follows the solution, step by step."""

from collections.abc import Callable, Sequence

import numpy as np

from ...errors import InputError
from ...meshing.arrays import Floats, Integers
from ...model.case import Case
from ...model.studies import Transient
from ...model.timetable import timetable_of
from ...problem.time_derivative import RATE
from ...solvers.nonlinear.linearisation import UnsolvedError
from ...solvers.time.history import Stored, aim_at
from ...values.timetable import SAME_TIME
from ..linearised import Equations
from .nudges import Nudge, Side
from .steady import ACCURACY

_NEAR_THE_END = 0.9973  # of the run; no round fraction, at which a breakpoint might lie
Aim = Callable[[Equations, Side], Floats]  # sets a side's step up, and gives the tallies' past


class Tangents:
    """A follower of the time steps. Every method is collective."""

    def __init__(self, base: Equations, nudges: Sequence[Nudge]) -> None:
        self._base = base
        self._tangents = [_Tangent(base, nudge) for nudge in nudges]
        self._has_failed = False

    def start(self, now: Stored) -> None:
        self._in_each(lambda tangent: tangent.start(now))

    def step(self, earlier: Sequence[Stored], now: Stored) -> None:
        self._in_each(lambda tangent: tangent.step(earlier, now))

    def slopes(self, _count: int) -> tuple[Floats, Floats]:
        """The outputs' values now, and their derivatives by output and parameter."""
        if self._has_failed:
            raise UnsolvedError
        outputs = self._base.outputs
        outputs.follow()
        gradients = [outputs.gradient(index) for index in range(len(outputs.paths))]
        slopes = [tangent.of_outputs(gradients) for tangent in self._tangents]
        return outputs.values(), np.transpose(slopes)

    def _in_each(self, work: Callable[["_Tangent"], None]) -> None:
        if self._has_failed:
            return
        with self._base.problem.compiler.stopwatch.phase("derivatives"):
            self._base.linearisation.update()
            try:
                for tangent in self._tangents:
                    work(tangent)
            except UnsolvedError:
                self._has_failed = True


class _Tangent:
    """Each side takes the solution's own steps. If the parameter moves a breakpoint or the time of
    a result, as a scan rate does, the steps between those stretch with it."""

    def __init__(self, base: Equations, nudge: Nudge) -> None:
        self._base, self._nudge = base, nudge
        self._changes: dict[float, Stored] = {}  # by time
        own = _landmarks(base.problem.case)
        firsts = _distinct(own)
        self._landmarks = np.append(0, own[firsts])
        self._moved = {}
        for side in nudge.sides:
            moved = _landmarks(side.case)
            if len(moved) != len(own):
                raise InputError(
                    f"'{nudge.key}' changes how often a given value jumps or turns.",
                    "derivatives.parameters",
                )
            self._moved[side] = np.append(0, moved[firsts])

    def start(self, now: Stored) -> None:
        def hold(equations: Equations, _side: Side) -> Floats:
            problem, state = equations.problem, equations.problem.state
            problem.set_time(0)
            problem.hold_initial_state()
            problem.state = state
            return now.tallies

        self._solve(hold, now, is_step=False)

    def step(self, earlier: Sequence[Stored], now: Stored) -> None:
        changes = self._changes = {own.time: self._changes[own.time] for own in earlier[-2:]}

        def aim(equations: Equations, side: Side) -> Floats:
            past = [
                own.plus(changes[own.time], side.shift, self._time_on(side, own.time))
                for own in earlier[-2:]
            ]
            return aim_at(equations.problem, past, self._time_on(side, now.time))

        self._solve(aim, now, is_step=True)

    def of_outputs(self, gradients: Sequence[Floats]) -> Floats:
        def read(equations: Equations, side: Side) -> Floats:
            self._aim(equations, side)
            equations.problem.tallies = self._now.tallies + side.shift * self._of_tallies
            return equations.outputs.values()

        dot = self._base.linearisation.dot
        return self._nudge.slope(read) + [dot(gradient, self._tangent) for gradient in gradients]

    def _time_on(self, side: Side, time: float) -> float:
        return float(np.interp(time, self._landmarks, self._moved[side]))

    def _solve(self, aim: Aim, now: Stored, is_step: bool) -> None:
        linearisation, problem = self._base.linearisation, self._base.problem
        capacitors = list(problem.time_derivative.capacitors)

        def residual_and_potentials(equations: Equations, side: Side) -> Floats:
            aim(equations, side)
            potentials = [float(equations.problem.terminals[k].potential) for k in capacitors]
            return np.concatenate([equations.linearisation.residual(), potentials])

        def tallies(equations: Equations, side: Side) -> Floats:
            past = aim(equations, side)
            return past + equations.problem.tally_rates() / equations.problem.parameters[RATE]

        forcing, of_given = np.split(
            self._nudge.slope(residual_and_potentials), [linearisation.size]
        )
        self._tangent = linearisation.solve(-forcing, ACCURACY)
        change = linearisation.as_change(self._tangent)
        of_voltages = of_given + problem.constraints.potentials_in(change.scalars, capacitors)
        self._of_tallies = 0 * now.tallies
        if is_step and problem.deposits:
            by_state = problem.tally_changes(change) / problem.parameters[RATE]
            self._of_tallies = self._nudge.slope(tallies) + by_state
        self._aim, self._now = aim, now
        self._changes[now.time] = Stored(0, change.values, of_voltages, self._of_tallies)


def _landmarks(case: Case) -> Floats:
    """The breakpoints, and then the times of the results. One that is about at the end of the run
    may fall on either side of it, and is left out."""
    assert isinstance(case.study, Transient)
    times = [time for time in case.study.times if time]
    turns = [time for time in timetable_of(case).breakpoints if time < _NEAR_THE_END * times[-1]]
    return np.array([*turns, *times])


def _distinct(times: Floats) -> Integers:
    """The places of the times in rising order. Of any that coincide, it has the first listed."""
    order = np.argsort(times)
    is_new = np.diff(times[order], prepend=0) > 1e3 * SAME_TIME * times[order]
    return np.minimum.reduceat(order, np.flatnonzero(is_new))
