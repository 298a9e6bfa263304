"""Finds every turn, jump and pulse of an expression in t."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from ..errors import InputError
from .enclosures import departure_from_line
from .expressions import Expression, apply
from .schedules import Floats, tables_in, unchecked_values_at, values_at

_SHORTEST_INTERVAL = 1e-12  # of the whole run; what is not straight in so short a time is a jump
_MAX_SAMPLES = 2_000_000
_SPLIT_FRACTIONS = np.array([0.25, 0.5, 0.75])  # where an interval that is not straight is divided
_MIN_RANGE = 1e-3  # of a value's size: the least that its range is taken to be
_ROUND_OFF = 1e-14  # of a value's size, or of 1 if that is more


class Trace(NamedTuple):
    """How an expression in t runs. Both arrays are times, in order."""

    samples: Floats  # from each to the next, the value is nearly a straight line
    breakpoints: Floats  # where the value or its slope jumps


def trace(value: Expression, times: Floats, tolerance: float) -> Trace:
    """Sample an expression in t, and find the times at which its value or its slope jumps.

    The samples include the given `times`, of which the last is the end of the run. From each sample
    to the next, the value is a straight line to within `tolerance` of its range.
    """
    end = times[-1]
    curves = [table.curve for table in tables_in(value)]
    row_times = np.concatenate([[], *(curve.times for curve in curves)])
    corners = np.concatenate([[], *(curve.corners for curve in curves)])
    first_samples = np.union1d(times, row_times[(row_times > 0) & (row_times < end)])
    samples, jumps = _refine_until_straight(value, first_samples, end, tolerance)
    switches = _switching_times(value, samples)
    return Trace(samples, breakpoints=np.unique(np.concatenate([corners, *jumps, *switches])))


def _refine_until_straight(
    value: Expression, samples: Floats, end: float, tolerance: float
) -> tuple[Floats, list[Floats]]:
    """Divide the intervals between `samples` until each is straight, or too short to divide.

    An interval is straight if the value is a line there to within `tolerance` of its range.

    Returns:
        The old and new samples in order, and the times of the jumps that each round found.
    """
    values = values_at(value, samples)
    lowest = values.min()
    highest = values.max()
    starts = samples[:-1]
    ends = samples[1:]
    sample_batches = [samples]
    jumps = []
    while len(starts):
        value_range = highest - lowest
        value_size = max(highest, -lowest)
        allowed_departure = tolerance * max(value_range, _MIN_RANGE * value_size)
        is_bent = departure_from_line(value, starts, ends) > allowed_departure
        is_short = ends - starts < _SHORTEST_INTERVAL * end
        may_jump = is_bent & is_short
        jumps.append(_jump_times(value, starts[may_jump], ends[may_jump], allowed_departure))

        is_divided = is_bent & ~is_short
        starts = starts[is_divided]
        ends = ends[is_divided]
        new_times = starts[:, None] + (ends - starts)[:, None] * _SPLIT_FRACTIONS  # by interval
        if sum(map(len, sample_batches)) + new_times.size > _MAX_SAMPLES:
            if value_range <= _ROUND_OFF * max(
                value_size, 1
            ):  # its terms cancel, but for round-off
                break
            raise InputError(
                f"it changes too often to follow until t = {end:g} s. Check the unit of its "
                "period, or shorten the run."
            )
        values = values_at(value, new_times.ravel())
        lowest = values.min(initial=lowest)
        highest = values.max(initial=highest)
        sample_batches.append(new_times.ravel())

        edges = np.column_stack([starts, new_times, ends])
        starts = edges[:, :-1].ravel()
        ends = edges[:, 1:].ravel()
    return np.unique(np.concatenate(sample_batches)), jumps


def _switching_times(value: Expression, samples: Floats) -> list[Floats]:
    """Return, for each abs, sign, min and max in an expression, the times at which it switches."""
    times = []
    for node in _subexpressions(value):
        if node.head in ("abs", "sign"):
            times.append(_sign_change_times(node.operands[0], samples))
        elif node.head in ("min", "max"):
            difference = apply("-", *node.operands)
            times.append(_sign_change_times(difference, samples))
    return times


def _subexpressions(value: Expression | float) -> Iterator[Expression]:
    """Yield the expression, and all expressions within it."""
    if isinstance(value, Expression):
        yield value
        for operand in value.branches:
            yield from _subexpressions(operand)


def _jump_times(value: Expression, starts: Floats, ends: Floats, min_jump: float) -> Floats:
    """Locate the jump in each short interval where the value changes by more than `min_jump`."""
    at_starts = unchecked_values_at(value, starts)
    at_ends = unchecked_values_at(value, ends)
    has_jump = np.abs(at_ends - at_starts) > min_jump
    value_before = at_starts[has_jump]
    value_after = at_ends[has_jump]

    def is_before_jump(times: Floats) -> npt.NDArray[np.bool_]:
        # A value halfway between the two, as sign(0) is, counts as after the jump.
        values = unchecked_values_at(value, times)
        return np.abs(values - value_before) < np.abs(values - value_after) / 2

    return _bisect(starts[has_jump], ends[has_jump], is_before_jump)


def _sign_change_times(value: Expression | float, samples: Floats) -> Floats:
    """Locate each change of sign between two `samples`."""
    signs = np.sign(unchecked_values_at(value, samples))
    has_sign = np.abs(signs) == 1  # neither 0 nor NaN
    samples = samples[has_sign]
    signs = signs[has_sign]
    before_change = np.flatnonzero(np.diff(signs))

    def has_old_sign(times: Floats) -> npt.NDArray[np.bool_]:
        return unchecked_values_at(value, times) * signs[before_change] > 0

    return _bisect(samples[before_change], samples[before_change + 1], has_old_sign)


def _bisect(
    starts: Floats, ends: Floats, is_before_change: Callable[[Floats], npt.NDArray[np.bool_]]
) -> Floats:
    """Return the last time before a change in each interval, to the last digit.

    `is_before_change` takes one time for each interval.
    """
    while True:
        middles = (starts + ends) / 2
        is_divisible = (starts < middles) & (middles < ends)
        if not is_divisible.any():
            return starts
        is_before = is_before_change(middles)
        starts = np.where(is_before, middles, starts)
        ends = np.where(is_before, ends, middles)
