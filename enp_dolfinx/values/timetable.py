"""When the values of a case change."""

import contextlib
import itertools
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from ..errors import InputError, at_key
from .expressions import COORDINATES, TIME, Expression, apply, variables_in
from .schedules import Floats, is_timed, values_at
from .waveforms import trace

SAME_TIME = 1e-12  # relatively
_SAMPLES = 2001


class Timetable:
    """When some values change. With the corners of the mesh's `box`, it also follows what varies in
    both space and time.

    Attributes:
        breakpoints: The times, in order, at which a value or its slope jumps.
        samples, variation: Times, and how far the values have moved by each, in their ranges.
        spacing: That of the samples where nothing needs more.
    """

    def __init__(
        self,
        expressions: Iterable[tuple[str, Expression]],
        end: float,
        tolerance: float,
        box: tuple[Floats, Floats] | None = None,
    ) -> None:
        self.tolerance = tolerance
        even, self.spacing = np.linspace(0, end, _SAMPLES, retstep=True)
        # A sine then gets about the steps that the error of BDF2 would ask for.
        self._bend = min(tolerance ** (2 / 3) / 2, 0.05)
        traced, timed = {}, set()
        for key, value in expressions:
            for part in _timed_parts(value):
                timed.add(part)
                with at_key(key):
                    traced[part] = trace(part, even, self._bend / 2)
            for part in _at_places(value, box) if box else ():
                with contextlib.suppress(InputError):  # the place may be outside the mesh
                    traced[part] = trace(part, even, self._bend / 2)

        found = np.unique(np.concatenate([[], *(jumps for _, jumps in traced.values())]))
        found = found[(found > SAME_TIME * end) & (found <= end * (1 + 1e-9))]
        self.breakpoints: list[float] = found.tolist()
        beside = np.minimum([*found, *(found * (1 + SAME_TIME))], end)
        self.samples = np.unique(np.concatenate([even, beside, *(s for s, _ in traced.values())]))
        values = [values_at(part, self.samples) for part in traced]
        self._levels = np.array([row / (np.ptp(row) or 1) for row in values] or [0 * self.samples])
        given = self._levels[[row for row, part in enumerate(traced) if part in timed]]
        self.variation: Floats = np.cumsum([0, *np.abs(np.diff(given)).max(axis=0, initial=0)])

    def is_straight(self, start: float, end: float) -> bool:
        """Whether the values are nearly linear over a step. It has no breakpoint inside."""
        start *= 1 + 2 * SAME_TIME
        first, last = np.searchsorted(self.samples, [start, end * (1 - 2 * SAME_TIME)])
        near = slice(max(first - 1, 0), last + 1)
        for levels in self._levels[:, near] if first < last else ():
            ends = np.interp([start, end], self.samples[near], levels)
            line = np.interp(self.samples[first:last], [start, end], ends)
            if np.abs(levels[first - near.start : last - near.start] - line).max() > self._bend:
                return False
        return True

    def some_times(self) -> list[float]:
        """Enough to check the values at, and to find their size."""
        turns = self.breakpoints[:: 1 + len(self.breakpoints) // 50]
        by_change = np.interp(np.linspace(0, self.variation[-1], 20), self.variation, self.samples)
        peaks = self.samples[[*self._levels.argmin(axis=1), *self._levels.argmax(axis=1)]]
        after = (time * (1 + 1e-9) for time in turns)
        return sorted({0.0, *by_change.tolist(), *peaks.tolist(), *turns, *after})


def _timed_parts(value: Expression | float) -> list[Expression]:
    if not isinstance(value, Expression):
        return []
    return [value] if is_timed(value) else [p for v in value.operands for p in _timed_parts(v)]


def _at_places(value: Expression, box: tuple[Floats, Floats]) -> Iterator[Expression]:
    """What depends on more than time, as a few fixed places see it. A pulse such as
    exp(-(t - 5)^2 - x^2) shows in none of its parts that depend on time alone."""
    names = variables_in(value)
    if TIME not in names or len(names) == 1:
        return
    spans = dict(zip(COORDINATES, np.linspace(*box, 3).T.tolist(), strict=True))
    others = sorted(names - {TIME})
    for place in itertools.product(*(spans.get(name, [1.0]) for name in others)):
        with contextlib.suppress(InputError):
            if isinstance(part := _with(value, dict(zip(others, place, strict=True))), Expression):
                yield part


def _with(value: Expression | float, numbers: Mapping[str, float]) -> Expression | float:
    if not isinstance(value, Expression):
        return value
    if not value.operands:
        return numbers.get(value.head, value)
    return apply(value.head, *(_with(operand, numbers) for operand in value.operands))
