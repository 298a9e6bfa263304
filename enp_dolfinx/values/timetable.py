"""When the values of a case change."""

import contextlib
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..errors import InputError, at_key
from .expressions import COORDINATES, TIME, Expression, apply, variables_in
from .interpolation import interpolation_weights
from .schedules import Floats, is_timed, unchecked_values_at, values_at
from .waveforms import Trace, trace

SAME_TIME = 1e-12  # the relative difference within which two times count as the same
_SLIGHTLY_LATER = 1 + 1e-9  # the factor that takes a time safely beyond a jump at that time
_EVEN_SAMPLE_COUNT = 2001
_MAX_BEND = 0.05  # of a value's range: how far it may ever stray from what a time step sees
_MAX_VARIATION = 0.1  # of a value's range in one step, so that no pulse is jumped
_POLYGON_ROUND_OFF = 1e-8  # of a value's range
_MAX_CHECKED_BREAKPOINTS = 50
_CHECKS_BY_VARIATION = 20
_PLACES_PER_AXIS = 3  # the two sides of the mesh's box, and its middle

_Box = tuple[Floats, Floats]  # the lowest and the highest corner, in m


class _CurvedSignal(NamedTuple):
    """A signal that is not straight between breakpoints. `scaled` has its values at the samples,
    over its range."""

    signal: Expression
    value_range: float
    scaled: Floats


class Timetable:
    """Tells when the values of a case change, so that the time steps can follow them.

    Args:
        expressions: The values, each with its key for messages.
        end: The time at which the run ends, in s.
        tolerance: The relative tolerance of the time stepping.
        box: The corners of the box around the mesh. With them, it also follows what varies in both
            space and time.

    Attributes:
        breakpoints: The times, in order, at which a value or its slope jumps.
        samples: Times, in order, between which all the values are nearly linear.
        variation: How far the values have moved by the time of each sample, up and down, with each
            value in units of its range.
        spacing: The time between samples where nothing needs more of them.
    """

    def __init__(
        self,
        expressions: Iterable[tuple[str, Expression]],
        end: float,
        tolerance: float,
        box: _Box | None = None,
    ) -> None:
        self.tolerance = tolerance
        even_times, self.spacing = np.linspace(0, end, _EVEN_SAMPLE_COUNT, retstep=True)
        # A sine's chord strays so far in a step that is accurate at second order.
        self._allowed_bend = min(tolerance ** (2 / 3) / 2, _MAX_BEND)
        traces, uniform_signals = _trace_signals(
            expressions, box, even_times, self._allowed_bend / 2
        )

        breakpoints = _breakpoints_in_run(traces.values(), end)
        self.breakpoints: list[float] = breakpoints.tolist()
        # A jump is sampled on both of its sides.
        around_breakpoints = np.minimum([*breakpoints, *(breakpoints * (1 + SAME_TIME))], end)
        traced_times = [traced.samples for traced in traces.values()]
        self.samples = np.unique(np.concatenate([even_times, around_breakpoints, *traced_times]))

        self._scaled_values = _values_over_range(traces.keys(), self.samples)
        uniform_rows = [row for row, signal in enumerate(traces) if signal in uniform_signals]
        largest_changes = np.abs(np.diff(self._scaled_values[uniform_rows])).max(axis=0, initial=0)
        self.variation: Floats = np.cumsum([0, *largest_changes])
        corners = np.unique([0, *around_breakpoints, end])
        self._curved = [
            _CurvedSignal(signal, np.ptp(values_at(signal, self.samples)), scaled)
            for signal, scaled in zip(traces, self._scaled_values, strict=False)
            if not _is_polygon(self.samples, scaled, corners)
        ]

    def longest_step_from(self, now: float) -> float:
        """Return the longest step in which no given value goes through much of its range."""
        allowed_variation = np.interp(now, self.samples, self.variation) + _MAX_VARIATION
        first_beyond = self.variation.searchsorted(allowed_variation)
        if first_beyond >= len(self.samples):
            return math.inf
        return float(max(self.samples[first_beyond - 1] - now, self.spacing))

    def is_smooth(
        self, earlier: Sequence[float], end: float, is_interpolated: bool = False
    ) -> bool:
        """Return whether a step to `end`, with no breakpoint inside, sees all that the values do.

        It sees the polynomial through their values at `end` and at the `earlier` times, of which
        the newest is first. That has to fit more closely if any result `is_interpolated`.
        """
        if not self._curved:
            return True
        # The samples on both sides of a breakpoint at either end do not count as inside the step.
        nodes = np.array([end, *earlier]) * (1 + 2 * SAME_TIME)
        nodes[0] = end * (1 - 2 * SAME_TIME)
        inside = slice(
            self.samples.searchsorted(nodes[1], "right"), self.samples.searchsorted(nodes[0])
        )
        if inside.start >= inside.stop:
            return True
        weights = interpolation_weights(nodes.tolist(), self.samples[inside])
        allowed = min(self.tolerance, self._allowed_bend) if is_interpolated else self._allowed_bend
        for signal, value_range, scaled in self._curved:
            seen = weights @ unchecked_values_at(signal, nodes) / value_range
            if np.abs(seen - scaled[inside]).max() > allowed:
                return False
        return True

    def representative_times(self) -> list[float]:
        """Return enough times, in order, to check the values at and to find their size.

        They are the start, times at even steps of the variation, the times of each value's
        extremes, and both sides of some breakpoints.
        """
        stride = 1 + len(self.breakpoints) // _MAX_CHECKED_BREAKPOINTS
        breakpoints = self.breakpoints[::stride]
        after_breakpoints = [time * _SLIGHTLY_LATER for time in breakpoints]
        even_variation = np.linspace(0, self.variation[-1], _CHECKS_BY_VARIATION)
        by_variation = np.interp(even_variation, self.variation, self.samples).tolist()
        minima = self.samples[self._scaled_values.argmin(axis=1)].tolist()
        maxima = self.samples[self._scaled_values.argmax(axis=1)].tolist()
        return sorted({0.0, *by_variation, *minima, *maxima, *breakpoints, *after_breakpoints})


def _is_polygon(times: Floats, values: Floats, corners: Floats) -> bool:
    """Return whether values at some times lie on straight lines between the `corners`."""
    on_lines = np.interp(times, corners, np.interp(corners, times, values))
    return bool(np.abs(values - on_lines).max() <= _POLYGON_ROUND_OFF)


def _trace_signals(
    expressions: Iterable[tuple[str, Expression]],
    box: _Box | None,
    even_times: Floats,
    tolerance: float,
) -> tuple[dict[Expression, Trace], set[Expression]]:
    """Trace the signals in some expressions, to within `tolerance` of the range of each.

    A signal is an expression in t alone. A uniform signal is a part of one of the `expressions`,
    and so is the same everywhere. The others are what fixed places in the `box` see.

    Returns:
        The trace of every signal, and the set of the uniform signals.
    """
    traces = {}
    uniform_signals = set()
    for key, expression in expressions:
        for signal in _parts_in_time_alone(expression):
            uniform_signals.add(signal)
            with at_key(key):
                traces[signal] = trace(signal, even_times, tolerance)
        if box:
            for signal in _signals_at_fixed_places(expression, box):
                with contextlib.suppress(InputError):  # the place may be outside the mesh
                    traces[signal] = trace(signal, even_times, tolerance)
    return traces, uniform_signals


def _breakpoints_in_run(traces: Iterable[Trace], end: float) -> Floats:
    """Return the breakpoints of all traces, in order, from after the start up to the `end`."""
    by_trace = [traced.breakpoints for traced in traces]
    times = np.unique(np.concatenate([[], *by_trace]))  # [] in case there is no trace
    return times[(times > SAME_TIME * end) & (times <= end * _SLIGHTLY_LATER)]


def _values_over_range(signals: Iterable[Expression], times: Floats) -> Floats:
    """Return each signal divided by its range, by signal and time. With none, return a row of 0."""
    rows = []
    for signal in signals:
        values = values_at(signal, times)
        value_range = np.ptp(values) or 1  # a constant has none
        rows.append(values / value_range)
    return np.array(rows) if rows else np.zeros((1, len(times)))


def _parts_in_time_alone(value: Expression | float) -> list[Expression]:
    """Return the largest parts of an expression that depend on time and on nothing else."""
    if not isinstance(value, Expression):
        return []
    if is_timed(value):
        return [value]
    return [signal for operand in value.branches for signal in _parts_in_time_alone(operand)]


def _signals_at_fixed_places(value: Expression, box: _Box) -> Iterator[Expression]:
    """Yield an expression that depends on more than time, as a few fixed places in the box see it.

    A pulse such as exp(-(t - 5)^2 - x^2) shows in none of its parts that depend on time alone.
    Variables that are not coordinates, such as concentrations, are set to 1.
    """
    variables = variables_in(value)
    if TIME not in variables or len(variables) == 1:
        return
    low_corner, high_corner = box
    positions_by_axis = np.linspace(low_corner, high_corner, _PLACES_PER_AXIS).T.tolist()
    positions = dict(zip(COORDINATES, positions_by_axis, strict=True))
    fixed_variables = sorted(variables - {TIME})
    choices = [positions.get(name, [1.0]) for name in fixed_variables]
    for place in itertools.product(*choices):
        try:
            signal = _substitute(value, dict(zip(fixed_variables, place, strict=True)))
        except InputError:  # it has no finite value at this place
            continue
        if isinstance(signal, Expression):
            yield signal


def _substitute(value: Expression | float, numbers: Mapping[str, float]) -> Expression | float:
    """Replace some variables of an expression by `numbers`, and reduce what becomes constant."""
    if not isinstance(value, Expression):
        return value
    if variables_in(value).isdisjoint(numbers):
        return value
    if not value.operands:
        return numbers.get(value.head, value)
    operands = [_substitute(operand, numbers) for operand in value.operands]
    return apply(value.head, *operands)
