"""The errors of a transient's outputs, as its steps go by. Every method is collective."""

import bisect
import contextlib
import math
from collections.abc import Iterator, Sequence

import numpy as np

from ...cell.layers import age_at
from ...meshing.arrays import Floats
from ...parallel import global_sum
from ...problem.balances import BalanceReport
from ...results.point import Point
from ...solvers.nonlinear.linearisation import UnsolvedError
from ...solvers.time.history import Stored, at_rate
from ...values.timetable import SAME_TIME
from .corrections import DegreeCorrection, StepCorrection, Weights
from .estimate import Estimate, Source, relative
from .estimator import Estimator
from .extremes import overlooked_by_cell

# A change between two schemes passes through 0 now and then, and so does a current. So each keeps
# its earlier size for a while, which fades as these powers of the age and of the time.
_ERROR_FADING, _SCALE_FADING = 5, 2
_LOOKBACK, _LOOK_SPACING = 0.7, 1.1  # of the age: the steps before a result that are looked at
_SHARED_LOOK = 1.03  # of the age, within which results count as one
_MOST_SKIPPED, _STEP_SPACING = 4, 1.3  # steps, and of the age, between two corrections
_STEPS_MARGIN = 1.3  # for what the third order leaves, in steps that grow fast
_WEIGHING_SPACING = 2.0  # of the age, between two adjoints
_MOST_EXCESS = 10  # times the tolerance: no one time may count for more in steering the mesh


class TransientErrors:
    """A follower of the time steps."""

    def __init__(
        self, estimator: Estimator, times: Sequence[float], breakpoints: Sequence[float]
    ) -> None:
        self._estimator = estimator
        self._times = times
        self._breakpoints = breakpoints
        self._by_degree = DegreeCorrection(estimator.enrichment)
        self._by_steps = StepCorrection(estimator.low)
        self._has_failed = False
        nothing = np.zeros(len(estimator.low.outputs.paths))
        self._parts = {Source.MESH: nothing, Source.TIME: nothing}
        self._shares: dict[Source, Floats] = {}  # of the scales, when they were last weighed
        self._hidden: Floats | float = 0.0  # by field and cell, what missed layers add to a factor
        self._scales = nothing
        self._surplus_integral: Floats | float = 0.0
        self._time = self._last_result = self._last_correction = 0.0
        self._skipped = 0
        self._last_look = self._last_weighing = -math.inf
        estimator.cell_errors = None

    def start(self, now: Stored) -> None:
        with self._booked():
            self._by_steps.start(now)
            weights, own = self._readings(is_needed=not self._times[0])
            changes = self._by_degree.start(weights) - own
            if weights:
                self._take(weights, changes, 0 * changes)

    def step(self, earlier: Sequence[Stored], now: Stored) -> None:
        if self._has_failed:
            return
        self._time = now.time
        self._skipped += 1
        corrections = self._by_degree, self._by_steps
        for correction in corrections if len(earlier) == 1 else ():
            correction.restart(earlier[0].time)
        is_look = self._is_time_to_look()
        if not (is_look or self._is_time_to_correct()):
            return
        with self._booked():
            weights, own = self._readings(is_look)
            changes = [correction.step(earlier, now, weights) - own for correction in corrections]
            surplus = self._estimator.enrichment.step.surplus(self._by_degree.vector)
            self._surplus_integral += (now.time - self._last_correction) * np.abs(surplus)
            self._last_correction = now.time
            self._skipped = 0
            if is_look:
                self._take(weights, *changes)

    def estimate(self, point: Point, report: BalanceReport) -> Estimate:
        """At the time that the last step reached."""
        if self._has_failed:
            raise UnsolvedError
        estimator = self._estimator
        outputs = estimator.low.outputs
        outputs.follow()
        values = outputs.values()
        own = estimator.scales.of(point, values, report, estimator.tolerance)
        fading = (self._last_result / self._time) ** _SCALE_FADING if self._time else 0
        self._scales = np.maximum(own, fading * self._scales)
        self._last_result = self._time
        is_corrected = self._time and not self._skipped
        if is_corrected and self._has_aged(self._last_weighing, _WEIGHING_SPACING):
            self._weigh()
        parts = dict(self._parts)
        for source, share in self._shares.items():
            parts[source] = np.maximum(parts.get(source, 0), share * self._scales)
        return Estimate(outputs.paths, values, parts, self._scales)

    @contextlib.contextmanager
    def _booked(self) -> Iterator[None]:
        with self._estimator.low.problem.compiler.stopwatch.phase("estimate"):
            try:
                yield
            except UnsolvedError:
                self._has_failed = True

    @property
    def _age(self) -> float:
        return age_at(self._time, self._breakpoints)

    def _has_aged(self, since: float, factor: float) -> bool:
        """Whether the age has grown by that factor, or a breakpoint has passed."""
        return factor * (since - (self._time - self._age)) <= self._age

    def _is_time_to_correct(self) -> bool:
        is_due = self._skipped >= _MOST_SKIPPED or self._estimator.low.outputs.reads_tallies
        ends_a_segment = self._next_among(self._breakpoints) == self._time
        return is_due or ends_a_segment or self._has_aged(self._last_correction, _STEP_SPACING)

    def _is_time_to_look(self) -> bool:
        """Results that follow each other closely may share one look."""
        result = self._next_among(self._times)
        if result == self._time:
            return self._is_time_to_correct() or self._has_aged(self._last_look, _SHARED_LOOK)
        is_near = _LOOKBACK * (self._age + result - self._time) <= self._age
        is_new = self._has_aged(self._last_look, _LOOK_SPACING)
        return is_near and is_new and self._is_time_to_correct()

    def _next_among(self, times: Sequence[float]) -> float:
        """One that differs from the present time by round-off is returned as that."""
        slack = 1e3 * SAME_TIME * self._time
        index = bisect.bisect_left(times, self._time - slack)
        found = times[index] if index < len(times) else math.inf
        return self._time if found <= self._time + slack else found

    def _readings(self, is_needed: bool) -> tuple[list[Weights], Floats]:
        """The weights of each independent output's readings, and their sums."""
        if not is_needed:
            return [], np.zeros(0)
        outputs = self._estimator.low.outputs
        outputs.follow()
        weights = list(map(outputs.weights, outputs.independent))
        return weights, np.array(list(map(outputs.weighted_sum, weights)))

    def _take(self, weights: Sequence[Weights], by_degree: Floats, by_steps: Floats) -> None:
        """Take the outputs' present changes into their errors."""
        outputs = self._estimator.low.outputs
        comm = outputs.problem.mesh.comm
        overlooked = global_sum(comm, [self._overlooked(of_output).sum() for of_output in weights])
        changes = {
            Source.MESH: self._amplification() * np.abs(by_degree) + overlooked,
            Source.TIME: _STEPS_MARGIN * by_steps,
        }
        age_before = max(self._last_look - (self._time - self._age), 0)
        fading = (age_before / self._age) ** _ERROR_FADING if self._age else 0
        for source, change in changes.items():
            errors = np.abs(outputs.completed(change))
            self._parts[source] = np.maximum(errors, fading * self._parts[source])
        self._last_look = self._time

    def _overlooked(self, weights: Weights) -> Floats:
        """What an output's extremes overlook, by owned cell."""
        return overlooked_by_cell(self._estimator.enrichment, weights, self._by_degree.vector)

    def _amplification(self) -> float:
        """The error over the change at the next degree, as a mean over the surplus's energy."""
        estimator, correction = self._estimator, self._by_degree
        step = estimator.enrichment.step
        surplus = step.surplus(correction.vector)
        energies = np.abs((step.tested_with_surplus(correction.residual) * surplus).sum(axis=2))
        hidden = estimator.hidden_layers.amplification(correction.vector)
        factors = np.maximum(hidden.at_surfaces, hidden.at_fronts)
        usual = 1 + estimator.enrichment.left_by_cell(surplus)
        self._hidden = (factors - 1) * usual
        factors *= usual
        comm = estimator.low.problem.mesh.comm
        amplified, total = global_sum(comm, [np.vdot(factors, energies), energies.sum()])
        return float(amplified / total) if total else 1.0

    def _weigh(self) -> None:
        """Find the cells that the error comes from, and the errors of the flow and the shape. The
        adjoint of one step as long as the age stands in for that of the whole run.

        It also weighs the layers that both degrees miss. Their change may cancel against that of
        the facets' penalty, and then no factor on the whole change would show them.
        """
        estimator, outputs = self._estimator, self._estimator.low.outputs
        comm = estimator.low.problem.mesh.comm
        self._last_weighing = self._time
        changes = estimator.perturbations()
        step = estimator.enrichment.step
        surplus = step.surplus(self._by_degree.vector)
        sizes = np.abs(surplus) + self._surplus_integral / self._time
        adjoints = {}
        hidden = np.zeros(len(outputs.paths))
        with self._in_one_long_step():
            estimator.linearise()
            for index in estimator.weighed_outputs:
                adjoint = estimator.adjoint(index)
                adjoints[index] = adjoint.vector
                weights = step.tested_with_surplus(adjoint.residual)
                by_field = np.abs((weights * surplus).sum(axis=2))
                hidden[index] = comm.allreduce(float((self._hidden * by_field).sum()))
                errors = np.maximum(self._parts[Source.MESH], hidden)
                excess = relative(errors, self._scales)[index] / estimator.tolerance
                overlooked = self._overlooked(outputs.weights(index))
                self._steer(np.abs(weights) * sizes, surplus, overlooked, excess)
        parts = estimator.weighed(changes, adjoints)
        parts[Source.MESH] = np.abs(outputs.completed(hidden[outputs.independent]))
        self._shares = {source: relative(part, self._scales) for source, part in parts.items()}

    def _steer(self, by_mode: Floats, surplus: Floats, overlooked: Floats, excess: float) -> None:
        """Share out an error of `excess` times the tolerance among the cells."""
        estimator = self._estimator
        by_cell = by_mode.sum(axis=(0, 2)) + overlooked
        total = estimator.low.problem.mesh.comm.allreduce(float(by_cell.sum()))
        by_cell *= min(excess, _MOST_EXCESS) / (total or 1)
        estimator.add_cell_errors(by_cell[:, None] * estimator.directions.shares(by_mode, surplus))

    @contextlib.contextmanager
    def _in_one_long_step(self) -> Iterator[None]:
        enrichment = self._estimator.enrichment
        with contextlib.ExitStack() as stack:
            for equations in (enrichment.low, enrichment.rich):
                stack.enter_context(at_rate(equations.problem, 1 / self._age))
                equations.linearisation.linear.invalidate()
                stack.callback(equations.linearisation.linear.invalidate)
            yield
