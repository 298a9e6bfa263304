"""When the values of a case change."""

from collections.abc import Iterable

import numpy as np
from dolfinx import fem

from ..errors import at_key
from ..meshing.arrays import Floats
from ..model.case import Case
from ..model.parts import expressions_in
from ..model.studies import Transient
from ..values.expressions import Expression
from ..values.schedules import corners, is_timed, value_at

_SAMPLES = 2001


def set_time(constants: Iterable[fem.Constant], time: float) -> None:
    for number in constants:
        if number.schedule is not None:
            number.value = value_at(number.schedule, time)


class Timetable:
    """
    Attributes:
        corners: The times, in order, at which a value or its slope jumps.
        samples, variation: Even times, and how far the values have moved by each, in their ranges.
    """

    def __init__(self, case: Case) -> None:
        assert isinstance(case.study, Transient)
        end, found = case.study.times[-1], set[float]()
        self.samples, moves = np.linspace(0, end, _SAMPLES), np.zeros(_SAMPLES - 1)
        times = self.samples.tolist()
        keys = {part: key for key, value in expressions_in(case) for part in _timed_parts(value)}
        for part, key in keys.items():
            with at_key(key):
                values = np.array([value_at(part, time) for time in times])
                found.update(corners(part, times))
            moves = np.maximum(moves, np.abs(np.diff(values)) / (np.ptp(values) or 1))
        self.corners = sorted(time for time in found if 0 < time <= end * (1 + 1e-9))
        self.variation: Floats = np.cumsum([0, *moves])

    def some_times(self) -> list[float]:
        """Enough to check the values at, and to find their size."""
        turns = self.corners[:: 1 + len(self.corners) // 50]
        by_change = np.interp(np.linspace(0, self.variation[-1], 20), self.variation, self.samples)
        after = (time * (1 + 1e-9) for time in turns)
        return sorted({0.0, *by_change.tolist(), *turns, *after})


def _timed_parts(value: Expression | float) -> list[Expression]:
    if not isinstance(value, Expression):
        return []
    return [value] if is_timed(value) else [p for v in value.operands for p in _timed_parts(v)]
