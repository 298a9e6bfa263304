"""Follows a transient with the first-order change that a better scheme would make to it.

This is the tangent form of the weighted residual. It gives the error of every output at every time
in one run forward, where adjoints would take a run backward for each of them. The change need not
be accurate, so it may skip some of the solution's steps, unless it has to add up a deposit. Every
method is collective.
"""

import abc
import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...meshing.arrays import Floats
from ...solvers.time.history import Stored, aim_at, at_rate, backward_weights, weighted_sum
from ..linearised import Equations
from .enrichment import Enrichment

_ACCURACY = 0.01
Weights = Floats  # of the readings of some outputs


class _Correction(abc.ABC):
    """`vector` is the correction at its last step, and `residual` what drove it."""

    vector: Floats
    residual: Floats

    def __init__(self, better: Equations) -> None:
        self._better = better
        self._changes: list[Stored] = []  # the last two. Their tallies are the corrected ones
        self._breakpoint = 0.0

    def restart(self, time: float) -> None:
        """At a breakpoint."""
        self._changes = [replace(self._changes[-1], time=time)]
        self._breakpoint = time

    def step(self, earlier: Sequence[Stored], now: Stored, weights: Sequence[Weights]) -> Floats:
        """Goes on to the solution's last step. Returns the corrected sum of readings for each of
        the `weights`."""
        problem, outputs = self._better.problem, self._better.outputs
        rate, shares = backward_weights([own.time for own in self._changes], now.time)
        history = weighted_sum(self._changes, shares)
        steps_rate = backward_weights([own.time for own in earlier[-2:]], now.time)[0]
        # With this past, the residual holds the earlier changes' part of the time derivative.
        past = self._better_past(earlier, now).plus(history, rate / steps_rate, now.time)
        with self._in_solution(earlier, now):
            tallies = aim_at(
                problem, [replace(past, time=own.time) for own in earlier[-2:]], now.time
            )
            self.residual = self._better.linearisation.residual()
            with at_rate(problem, rate):
                change = self._solved(now.time, tallies, rate)
                outputs.follow()
                by_state = self._by_state(weights)
            problem.tallies = change.tallies
            sums = list(map(outputs.weighted_sum, weights))
        recent = [own for own in self._changes[-1:] if own.time > self._breakpoint]
        self._changes = [*recent, change]
        return by_state + sums

    def _solved(self, time: float, tallies: Floats, rate: float | None) -> Stored:
        """The change, with the `tallies` of the past brought up to date by a step of that rate."""
        linearisation, problem = self._better.linearisation, self._better.problem
        linearisation.update()
        self.vector = linearisation.solve(-self.residual, _ACCURACY)
        change = linearisation.as_change(self.vector)
        capacitors = list(problem.time_derivative.capacitors)
        voltages = problem.constraints.potentials_in(change.scalars, capacitors)
        if rate and self._better.outputs.reads_tallies:
            tallies = tallies + (problem.tally_rates() + problem.tally_changes(change)) / rate
        return Stored(time, change.values, voltages, tallies)

    def _by_state(self, weights: Sequence[Weights]) -> Floats:
        gradients = map(self._better.outputs.gradient_of, weights)
        return np.array([self._better.linearisation.dot(own, self.vector) for own in gradients])

    @abc.abstractmethod
    def _better_past(self, earlier: Sequence[Stored], now: Stored) -> Stored:
        """What the solution's step compares itself with, as the better scheme has it. Its tallies
        are only what that scheme adds."""

    @abc.abstractmethod
    def _in_solution(
        self, earlier: Sequence[Stored], now: Stored
    ) -> contextlib.AbstractContextManager[None]:
        """Inside, the better problem has the solution's state."""


class DegreeCorrection(_Correction):
    """What the next degree would change, with the same steps."""

    def __init__(self, enrichment: Enrichment) -> None:
        super().__init__(enrichment.rich)
        self._enrichment = enrichment

    def start(self, weights: Sequence[Weights]) -> Floats:
        """The same as `step`, at t = 0."""
        problem, outputs = self._better.problem, self._better.outputs
        self._enrichment.follow_state()
        state = problem.state
        problem.hold_initial_state()
        problem.state = state
        self.residual = self._better.linearisation.residual()
        self._changes = [self._solved(0.0, problem.tallies, None)]
        outputs.follow()
        return self._by_state(weights) + list(map(outputs.weighted_sum, weights))

    def _better_past(self, earlier: Sequence[Stored], now: Stored) -> Stored:
        past = _past_of(earlier[-2:], now)
        values = self._enrichment.step.lifted_values(past.values)
        return replace(past, values=values, tallies=0 * self._changes[-1].tallies)

    @contextlib.contextmanager
    def _in_solution(self, earlier: Sequence[Stored], now: Stored) -> Iterator[None]:
        self._enrichment.follow_state()
        yield


class StepCorrection(_Correction):
    """What a time derivative of third order would change, on the same mesh."""

    def start(self, now: Stored) -> None:
        self._changes = [now.plus(now, -1, now.time)]

    def _better_past(self, earlier: Sequence[Stored], now: Stored) -> Stored:
        """The first steps after a breakpoint keep their order, and are too short to matter."""
        times = [own.time for own in earlier]
        ratio = backward_weights(times, now.time)[0] / backward_weights(times[-2:], now.time)[0]
        behind = _past_of(earlier, now).plus(now, -1, now.time)
        past = now.plus(behind, ratio, now.time)
        return replace(past, tallies=past.tallies - _past_of(earlier[-2:], now).tallies)

    @contextlib.contextmanager
    def _in_solution(self, earlier: Sequence[Stored], now: Stored) -> Iterator[None]:
        try:
            yield
        finally:
            aim_at(self._better.problem, earlier, now.time)
            self._better.problem.tallies = now.tallies


def _past_of(earlier: Sequence[Stored], now: Stored) -> Stored:
    return weighted_sum(earlier, backward_weights([own.time for own in earlier], now.time)[1])
