"""Finds every turn, jump and pulse of an expression in t."""

from collections.abc import Callable, Iterator

import numpy as np
import numpy.typing as npt

from ..errors import InputError
from .enclosures import departure_from_line
from .expressions import TABLE, Expression, apply
from .schedules import Floats, unchecked_values_at, values_at

_SHORTEST = 1e-12  # of the whole run; what is still not straight in so short a time is a jump
_MOST_SAMPLES = 2_000_000
_SPLITS = np.array([0.25, 0.5, 0.75])
_LEAST_RANGE = 1e-3  # of a value's size


def trace(value: Expression, times: Floats, tolerance: float) -> tuple[Floats, Floats]:
    """Samples, and the times among them at which the value or its slope jumps.

    The samples include the given `times`. From each to the next, the value is a straight line to
    within `tolerance` of its range.
    """
    rows = np.array(
        [t for part in _parts(value) if part.head == TABLE for t in part.operands[1::2]]
    )
    samples = np.union1d(times, rows[(rows > 0) & (rows < times[-1])])
    seen = values_at(value, samples)
    low, high, starts, ends = seen.min(), seen.max(), samples[:-1], samples[1:]
    found, corners = [samples], [rows]
    while len(starts):
        allowed = tolerance * max(high - low, _LEAST_RANGE * max(high, -low))
        is_bent = departure_from_line(value, starts, ends) > allowed
        is_short = ends - starts < _SHORTEST * times[-1]
        corners.append(_jumps(value, starts[is_bent & is_short], ends[is_bent & is_short], allowed))
        starts, ends = starts[is_bent & ~is_short], ends[is_bent & ~is_short]
        inner = starts[:, None] + (ends - starts)[:, None] * _SPLITS
        if sum(map(len, found)) + inner.size > _MOST_SAMPLES:
            if high - low <= 1e-14 * max(high, -low, 1):  # its terms cancel, but for round-off
                break
            raise InputError(
                f"it changes too often to follow until t = {times[-1]:g} s. Check the unit of its "
                "period, or shorten the run."
            )
        seen = values_at(value, inner.ravel())
        low, high = seen.min(initial=low), seen.max(initial=high)
        found.append(inner.ravel())
        edges = np.column_stack([starts, inner, ends])
        starts, ends = edges[:, :-1].ravel(), edges[:, 1:].ravel()
    samples = np.unique(np.concatenate(found))
    for part in _parts(value):
        if part.head in ("abs", "sign"):
            corners.append(_sign_changes(part.operands[0], samples))
        elif part.head in ("min", "max"):
            corners.append(_sign_changes(apply("-", *part.operands), samples))
    return samples, np.unique(np.concatenate(corners))


def _parts(value: Expression | float) -> Iterator[Expression]:
    if isinstance(value, Expression):
        yield value
        for operand in value.operands:
            yield from _parts(operand)


def _jumps(value: Expression, starts: Floats, ends: Floats, least: float) -> Floats:
    before, after = (unchecked_values_at(value, times) for times in (starts, ends))
    is_jump = np.abs(after - before) > least
    before, after = before[is_jump], after[is_jump]

    def is_before(times: Floats) -> npt.NDArray[np.bool_]:
        values = unchecked_values_at(value, times)
        return np.abs(values - before) < np.abs(values - after) / 2

    return _last_before(starts[is_jump], ends[is_jump], is_before)


def _sign_changes(value: Expression | float, samples: Floats) -> Floats:
    signs = np.sign(unchecked_values_at(value, samples))
    samples, signs = samples[np.abs(signs) == 1], signs[np.abs(signs) == 1]
    first = np.flatnonzero(np.diff(signs))
    return _last_before(
        samples[first],
        samples[first + 1],
        lambda t: unchecked_values_at(value, t) * signs[first] > 0,
    )


def _last_before(
    low: Floats, high: Floats, is_before: Callable[[Floats], npt.NDArray[np.bool_]]
) -> Floats:
    """The last time before a change, by bisection, to the last digit."""
    while np.any((low < (middle := (low + high) / 2)) & (middle < high)):
        is_early = is_before(middle)
        low, high = np.where(is_early, middle, low), np.where(is_early, high, middle)
    return low
