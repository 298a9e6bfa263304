"""Follows a transient with the first-order change that a better scheme would make to it.

This is the tangent form of the weighted residual. It gives the error of every output at every time
in one run forward, where adjoints would take a run backward for each of them. The change need not
be accurate, so it may skip some of the solution's steps, unless it has to add up a deposit. Every
method is collective.

A "past" is the weighted mean of earlier values that a backward difference subtracts from the
present ones: the time derivative is rate × (present − past).
"""

import abc
import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...meshing.arrays import Floats
from ...solvers.time.history import Step, Stored, at_rate, backward_past, set_up_step
from ..linearised import LinearisedEquations
from .enrichment import Enrichment

_LINEAR_TOLERANCE = 0.01

# The slope of one output by each reading of its `OutputSet`.
ReadingWeights = Floats


class _Correction(abc.ABC):
    """The change from the solution to that of some better equations, stepped through time.

    Attributes:
        vector: The correction at its last step.
        residual: What the solution left of the better equations then, which drove the correction.
    """

    vector: Floats
    residual: Floats

    def __init__(self, better: LinearisedEquations) -> None:
        self._better = better
        # The last two corrections. Their tallies are the corrected ones, not the changes.
        self._history: list[Stored] = []
        self._last_breakpoint = 0.0

    def restart(self, time: float) -> None:
        """Keep only the last correction, as no difference may reach across this breakpoint."""
        self._history = [replace(self._history[-1], time=time)]
        self._last_breakpoint = time

    def step(self, step: Step, output_weights: Sequence[ReadingWeights]) -> Floats:
        """Advance to the solution's time. Return each output's corrected sum of readings."""
        problem = self._better.problem
        outputs = self._better.outputs
        now = step.now
        # The correction may have skipped steps, so its rate may differ from the solution's.
        correction_rate, correction_past = backward_past(self._history, now.time)
        solution_rate, solution_past = backward_past(step.used, now.time)
        # With this past, the residual holds the earlier corrections' part of the time derivative.
        past = self._better_past(step, solution_rate, solution_past).plus(
            correction_past, correction_rate / solution_rate, now.time
        )
        with self._at_solution_state(now, solution_rate, solution_past):
            set_up_step(problem, solution_rate, past, now.time)
            self.residual = self._better.linearisation.residual()
            with at_rate(problem, correction_rate):
                correction = self._solve(now.time, past.tallies, correction_rate)
                outputs.follow()
                output_changes = self._output_changes(output_weights)
            problem.tallies = correction.tallies
            sums = [outputs.weighted_sum(weights) for weights in output_weights]
        self._remember(correction)
        return output_changes + sums

    def _remember(self, correction: Stored) -> None:
        """Make it the latest of the history. The one before stays if it is after the breakpoint."""
        previous = self._history[-1]
        if previous.time > self._last_breakpoint:
            self._history = [previous, correction]
        else:
            self._history = [correction]

    def _solve(self, time: float, tallies: Floats, rate: float | None) -> Stored:
        """Solve for the correction that the present `residual` drives.

        The result has the past `tallies`, brought up to date by a step of this `rate`. At t = 0
        there is no step, and the rate is None.
        """
        linearisation = self._better.linearisation
        problem = self._better.problem
        linearisation.update()
        self.vector = linearisation.solve(-self.residual, _LINEAR_TOLERANCE)
        change = linearisation.as_change(self.vector)
        capacitors = list(problem.time_derivative.capacitors)
        voltages = problem.constraints.potentials_in(change.scalars, capacitors)
        if rate and self._better.outputs.reads_tallies:
            tallies = tallies + (problem.tally_rates() + problem.tally_changes(change)) / rate
        return Stored(time, change.values, voltages, tallies)

    def _output_changes(self, output_weights: Sequence[ReadingWeights]) -> Floats:
        """Return what the correction changes of each output, to first order."""
        linearisation = self._better.linearisation
        gradients = map(self._better.outputs.gradient_of, output_weights)
        return np.array([linearisation.dot(gradient, self.vector) for gradient in gradients])

    @abc.abstractmethod
    def _better_past(self, step: Step, rate: float, past: Stored) -> Stored:
        """Return the past of a step that had this `rate` and `past`, as the better scheme has it.

        Its tallies are only what that scheme adds.
        """

    @abc.abstractmethod
    def _at_solution_state(
        self, now: Stored, rate: float, past: Stored
    ) -> contextlib.AbstractContextManager[None]:
        """Return a context in which the better problem has the solution's state."""


class DegreeCorrection(_Correction):
    """What the next degree would change of the solution, with the same time steps."""

    def __init__(self, enrichment: Enrichment) -> None:
        super().__init__(enrichment.rich)
        self._enrichment = enrichment

    def start(self, output_weights: Sequence[ReadingWeights]) -> Floats:
        """Correct the initial state. Return each output's corrected sum of readings."""
        problem = self._better.problem
        outputs = self._better.outputs
        self._enrichment.follow_state()
        lifted_state = problem.state
        problem.hold_initial_state()
        problem.state = lifted_state
        self.residual = self._better.linearisation.residual()
        self._history = [self._solve(0.0, problem.tallies, rate=None)]
        outputs.follow()
        output_changes = self._output_changes(output_weights)
        sums = [outputs.weighted_sum(weights) for weights in output_weights]
        return output_changes + sums

    def _better_past(self, step: Step, rate: float, past: Stored) -> Stored:
        rich_values = self._enrichment.transfer.lifted_with_ghosts(past.values)
        return replace(past, values=rich_values, tallies=0 * self._history[-1].tallies)

    @contextlib.contextmanager
    def _at_solution_state(self, now: Stored, rate: float, past: Stored) -> Iterator[None]:
        self._enrichment.follow_state()
        yield


class TimeStepCorrection(_Correction):
    """What a time derivative of the next order would change of the solution, on the same mesh."""

    def start(self, now: Stored) -> None:
        """Begin with a correction of 0, as no time step has been taken."""
        self._history = [now.plus(now, -1, now.time)]

    def _better_past(self, step: Step, rate: float, past: Stored) -> Stored:
        """Return the past with which the step's own rate gives the derivative of the next order.

        The first steps after a breakpoint keep their order, and are too short to matter.
        """
        now = step.now
        better_rate, better_past = backward_past(step.earlier[-step.order - 1 :], now.time)
        past_less_present = better_past.plus(now, -1, now.time)
        rescaled = now.plus(past_less_present, better_rate / rate, now.time)
        return replace(rescaled, tallies=rescaled.tallies - past.tallies)

    @contextlib.contextmanager
    def _at_solution_state(self, now: Stored, rate: float, past: Stored) -> Iterator[None]:
        """The better problem is the solution's own, so its past and tallies are put back after."""
        try:
            yield
        finally:
            set_up_step(self._better.problem, rate, past, now.time)
            self._better.problem.tallies = now.tallies
