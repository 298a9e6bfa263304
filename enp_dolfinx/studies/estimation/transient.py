"""The errors of a transient's outputs, as its steps go by. Every method is collective.

Three things are done, each less often than the one before:

- A "correction" advances the changes that the next degree and a better time scheme would make.
- A "sample" reads what those corrections change of the outputs, and takes it into their errors.
- A "weighing" solves adjoints. They say which cells the error comes from, and give the errors of
  the flow, the shape and the hidden layers.

The "age" is the time since the last breakpoint, or since the start.
"""

import bisect
import contextlib
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...cell.layers import age_at
from ...meshing.arrays import Floats
from ...parallel import global_sum
from ...problem.balances import BalanceReport
from ...results.point import Point
from ...solvers.nonlinear.linearisation import UnsolvedError
from ...solvers.time.history import Step, Stored, at_rate
from ...values.timetable import SAME_TIME
from .corrections import DegreeCorrection, ReadingWeights, TimeStepCorrection
from .estimate import ErrorSource, Estimate, relative_errors
from .estimator import Estimator
from .extremes import overlooked_by_extremes

# A change between two schemes passes through 0 now and then, and so does a current. So each keeps
# its earlier size for a while, which fades as a power.
_ERROR_FADING_POWER = 5  # of the age
_SCALE_FADING_POWER = 2  # of the time

# By order. Above the second, steps are long, and no step's error tells of the next one's.
_MAX_STEPS_PER_CORRECTION = {1: 4, 2: 4, 3: 1, 4: 1, 5: 1}
# The factors by which the age grows from one correction, sample or weighing to the next.
_CORRECTION_AGE_RATIO = 1.3
_SAMPLE_AGE_RATIO = 1.1
_WEIGHING_AGE_RATIO = 2.0
_SHARED_SAMPLE_AGE_RATIO = 1.03  # results that lie closer than this share one sample
_FIRST_SAMPLED_AGE_SHARE = 0.7  # of the age at the next result; earlier steps are not sampled

_TIME_ERROR_MARGIN = 1.3  # for what the next order leaves, in steps that grow fast
_MAX_STEERING_ERROR = 10  # times the tolerance: no one time may count for more in steering the mesh
_TIME_ROUND_OFF = 1e3 * SAME_TIME  # relative


class _LinearisedOutputs(NamedTuple):
    """The independent outputs, each as a weighted sum of readings.

    Attributes:
        weights: For each output, its slope by each reading.
        sums: For each output, the weighted sum of the uncorrected solution's readings.
    """

    weights: list[ReadingWeights]
    sums: Floats


class TransientErrors:
    """A follower of the time steps, which estimates the outputs' errors at the result `times`."""

    def __init__(
        self, estimator: Estimator, times: Sequence[float], breakpoints: Sequence[float]
    ) -> None:
        self._estimator = estimator
        self._result_times = times
        self._breakpoints = breakpoints
        self._degree_correction = DegreeCorrection(estimator.enrichment)
        self._step_correction = TimeStepCorrection(estimator.low)
        self._has_failed = False

        output_count = len(estimator.low.outputs.paths)
        self._sampled_errors = {
            ErrorSource.MESH: np.zeros(output_count),
            ErrorSource.TIME: np.zeros(output_count),
        }
        # The errors that the last weighing found, relative to the scales of that time.
        self._weighed_relative_errors: dict[ErrorSource, Floats] = {}
        self._scales: Floats = np.zeros(output_count)
        # By field and cell, what hidden layers add to the error over the change at the next degree.
        self._hidden_layer_ratios: Floats | float = 0.0
        # By field, cell and mode, the integral over time of the size of the correction's surplus.
        self._surplus_integral: Floats | float = 0.0

        self._time = 0.0
        self._order = 1  # of the last step
        self._last_result_time = 0.0
        self._last_correction_time = 0.0
        self._last_sample_time = -math.inf
        self._last_weighing_time = -math.inf
        self._steps_since_correction = 0
        estimator.cell_errors = None

    def start(self, now: Stored) -> None:
        """Correct the initial state, and sample its errors if t = 0 is among the results."""
        with self._timed_and_guarded():
            self._step_correction.start(now)
            outputs = self._linearised_outputs(is_needed=self._result_times[0] == 0)
            degree_changes = self._degree_correction.start(outputs.weights) - outputs.sums
            if outputs.weights:
                self._sample(outputs.weights, degree_changes, step_changes=0 * degree_changes)

    def step(self, step: Step) -> None:
        """Follow a step of the solution, with a correction and a sample if they are due."""
        now = step.now
        if self._has_failed:
            return
        self._time = now.time
        self._steps_since_correction += 1
        self._order = step.order
        if step.is_first:
            breakpoint_time = step.earlier[-1].time
            self._degree_correction.restart(breakpoint_time)
            self._step_correction.restart(breakpoint_time)
        is_sampled = self._is_sample_due()
        if not (is_sampled or self._is_correction_due()):
            return
        with self._timed_and_guarded():
            weights, sums = self._linearised_outputs(is_needed=is_sampled)
            degree_changes = self._degree_correction.step(step, weights) - sums
            step_changes = self._step_correction.step(step, weights) - sums
            surplus = self._estimator.enrichment.transfer.surplus(self._degree_correction.vector)
            self._surplus_integral += (now.time - self._last_correction_time) * np.abs(surplus)
            self._last_correction_time = now.time
            self._steps_since_correction = 0
            if is_sampled:
                self._sample(weights, degree_changes, step_changes)

    def estimate(self, point: Point, report: BalanceReport) -> Estimate:
        """Return the errors at the time that the last step reached."""
        if self._has_failed:
            raise UnsolvedError
        estimator = self._estimator
        outputs = estimator.low.outputs
        outputs.follow()
        values = outputs.values()

        present_scales = estimator.scales.at_point(point, values, report, estimator.tolerance)
        fading = (self._last_result_time / self._time) ** _SCALE_FADING_POWER if self._time else 0
        self._scales = np.maximum(present_scales, fading * self._scales)
        self._last_result_time = self._time

        was_step_corrected = self._time != 0 and self._steps_since_correction == 0
        if was_step_corrected and self._has_aged(self._last_weighing_time, _WEIGHING_AGE_RATIO):
            self._weigh()
        errors = dict(self._sampled_errors)
        for source, relative_error in self._weighed_relative_errors.items():
            errors[source] = np.maximum(errors.get(source, 0), relative_error * self._scales)
        return Estimate(outputs.paths, values, errors, self._scales)

    @contextlib.contextmanager
    def _timed_and_guarded(self) -> Iterator[None]:
        """Count the time as the estimate's. A failed solve ends the estimate, but not the run."""
        with self._estimator.low.problem.compiler.stopwatch.phase("estimate"):
            try:
                yield
            except UnsolvedError:
                self._has_failed = True

    @property
    def _age(self) -> float:
        return age_at(self._time, self._breakpoints)

    def _age_of(self, earlier_time: float) -> float:
        """Return an earlier time less that of the latest breakpoint, which may be negative."""
        latest_breakpoint = self._time - self._age
        return earlier_time - latest_breakpoint

    def _has_aged(self, since: float, ratio: float) -> bool:
        """Whether the age has grown by this ratio `since` a time, or a breakpoint has passed."""
        return ratio * self._age_of(since) <= self._age

    def _is_correction_due(self) -> bool:
        if self._steps_since_correction >= _MAX_STEPS_PER_CORRECTION[self._order]:
            return True
        if self._estimator.low.outputs.reads_tallies:  # a deposit is added up over every step
            return True
        is_at_breakpoint = self._next_among(self._breakpoints) == self._time
        return is_at_breakpoint or self._has_aged(self._last_correction_time, _CORRECTION_AGE_RATIO)

    def _is_sample_due(self) -> bool:
        """Whether to sample this step, which is done at each result and shortly before it.

        Results that follow each other closely may share one sample.
        """
        result_time = self._next_among(self._result_times)
        if result_time == self._time:
            can_share = not self._has_aged(self._last_sample_time, _SHARED_SAMPLE_AGE_RATIO)
            return self._is_correction_due() or not can_share
        age_at_result = self._age + result_time - self._time
        is_near_result = _FIRST_SAMPLED_AGE_SHARE * age_at_result <= self._age
        is_last_sample_old = self._has_aged(self._last_sample_time, _SAMPLE_AGE_RATIO)
        return is_near_result and is_last_sample_old and self._is_correction_due()

    def _next_among(self, times: Sequence[float]) -> float:
        """Return the first of these sorted times that has not passed, or infinity.

        One that differs from the present time by round-off is returned as the present time.
        """
        slack = _TIME_ROUND_OFF * self._time
        index = bisect.bisect_left(times, self._time - slack)
        next_time = times[index] if index < len(times) else math.inf
        return self._time if next_time <= self._time + slack else next_time

    def _linearised_outputs(self, is_needed: bool) -> _LinearisedOutputs:
        """Linearise the independent outputs about the solution, or none if they are not needed."""
        if not is_needed:
            return _LinearisedOutputs([], np.zeros(0))
        outputs = self._estimator.low.outputs
        outputs.follow()
        output_weights = [outputs.weights(index) for index in outputs.independent]
        sums = [outputs.weighted_sum(weights) for weights in output_weights]
        return _LinearisedOutputs(output_weights, np.array(sums))

    def _sample(
        self, output_weights: Sequence[ReadingWeights], degree_changes: Floats, step_changes: Floats
    ) -> None:
        """Take what the two corrections change of the independent outputs into their errors."""
        outputs = self._estimator.low.outputs
        local_overlooked = [self._overlooked(weights).sum() for weights in output_weights]
        overlooked = global_sum(outputs.problem.mesh.comm, local_overlooked)
        present_errors = {
            ErrorSource.MESH: self._update_amplification() * np.abs(degree_changes) + overlooked,
            ErrorSource.TIME: _TIME_ERROR_MARGIN * step_changes,
        }
        age_at_last_sample = max(self._age_of(self._last_sample_time), 0)
        fading = (age_at_last_sample / self._age) ** _ERROR_FADING_POWER if self._age else 0
        for source, independent_errors in present_errors.items():
            errors = np.abs(outputs.completed(independent_errors))
            self._sampled_errors[source] = np.maximum(errors, fading * self._sampled_errors[source])
        self._last_sample_time = self._time

    def _overlooked(self, weights: ReadingWeights) -> Floats:
        """Return, by owned cell, the error of an output from peaks that its extremes miss."""
        correction = self._degree_correction.vector
        return overlooked_by_extremes(self._estimator.enrichment, weights, correction)

    def _update_amplification(self) -> float:
        """Return the error over the change at the next degree, as a mean over the surplus's energy.

        The part of that ratio which is due to hidden layers is kept for the next weighing.
        """
        estimator = self._estimator
        transfer = estimator.enrichment.transfer
        correction = self._degree_correction
        surplus = transfer.surplus(correction.vector)
        energies = np.abs((transfer.tested_with_surplus(correction.residual) * surplus).sum(axis=2))

        amplification = estimator.hidden_layers.amplification(correction.vector)
        layer_factors = np.maximum(amplification.at_surfaces, amplification.at_fronts)
        usual_ratios = 1 + estimator.enrichment.remainder_ratios(surplus)
        self._hidden_layer_ratios = (layer_factors - 1) * usual_ratios

        local_sums = [np.vdot(layer_factors * usual_ratios, energies), energies.sum()]
        amplified_energy, energy = global_sum(estimator.low.problem.mesh.comm, local_sums)
        return float(amplified_energy / energy) if energy else 1.0

    def _weigh(self) -> None:
        """Find the cells that the error comes from, and the errors of the flow and the shape.

        The adjoint of one step as long as the age stands in for that of the whole run.

        It also weighs the layers that both degrees miss. Their change may cancel against that of
        the facets' penalty, and then no factor on the whole change would show them.
        """
        estimator = self._estimator
        outputs = estimator.low.outputs
        transfer = estimator.enrichment.transfer
        comm = estimator.low.problem.mesh.comm
        self._last_weighing_time = self._time
        perturbations = estimator.perturbations()
        surplus = transfer.surplus(self._degree_correction.vector)
        # The present size, plus the mean size over the run so far.
        surplus_sizes = np.abs(surplus) + self._surplus_integral / self._time

        adjoint_vectors = {}
        hidden_errors = np.zeros(len(outputs.paths))
        with self._in_one_long_step():
            estimator.linearise()
            for index in estimator.outputs_needing_adjoints:
                adjoint = estimator.adjoint(index)
                adjoint_vectors[index] = adjoint.vector
                mode_weights = transfer.tested_with_surplus(adjoint.residual)
                by_field_and_cell = np.abs((mode_weights * surplus).sum(axis=2))
                local_hidden_error = (self._hidden_layer_ratios * by_field_and_cell).sum()
                hidden_errors[index] = comm.allreduce(float(local_hidden_error))

                mesh_errors = np.maximum(self._sampled_errors[ErrorSource.MESH], hidden_errors)
                relative_error = relative_errors(mesh_errors, self._scales)[index]
                overlooked = self._overlooked(outputs.weights(index))
                self._share_among_cells(
                    relative_error, np.abs(mode_weights) * surplus_sizes, surplus, overlooked
                )
        errors_by_source = estimator.perturbation_errors(perturbations, adjoint_vectors)
        errors_by_source[ErrorSource.MESH] = estimator.with_opposite_outputs(hidden_errors)
        self._weighed_relative_errors = {
            source: relative_errors(errors, self._scales)
            for source, errors in errors_by_source.items()
        }

    def _share_among_cells(
        self, relative_error: float, by_mode: Floats, surplus: Floats, overlooked: Floats
    ) -> None:
        """Merge an output's error into the estimator's `cell_errors`, in units of the tolerance.

        Args:
            by_mode: By field, cell and mode, the sizes in proportion to which it is shared out.
            surplus: That of the correction, whose variation gives the directions in a simplex.
            overlooked: By cell, what the output's extremes miss, which adds to those sizes.
        """
        estimator = self._estimator
        steering_error = min(relative_error / estimator.tolerance, _MAX_STEERING_ERROR)
        by_cell = by_mode.sum(axis=(0, 2)) + overlooked
        total = estimator.low.problem.mesh.comm.allreduce(float(by_cell.sum()))
        by_cell *= steering_error / (total or 1)
        direction_shares = estimator.directions.shares(by_mode, surplus)
        estimator.merge_cell_errors(by_cell[:, None] * direction_shares)

    @contextlib.contextmanager
    def _in_one_long_step(self) -> Iterator[None]:
        """Within the context, both degrees' equations are those of a step as long as the age."""
        enrichment = self._estimator.enrichment
        with contextlib.ExitStack() as stack:
            for equations in (enrichment.low, enrichment.rich):
                stack.enter_context(at_rate(equations.problem, 1 / self._age))
                equations.linearisation.linear.invalidate()
                stack.callback(equations.linearisation.linear.invalidate)
            yield
