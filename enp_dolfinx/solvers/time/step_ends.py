"""Chooses where a time step ends: at results and breakpoints, and never beyond a pulse."""

import bisect
import math
from collections.abc import Sequence
from typing import NamedTuple

from ...control import CONTROL
from ...values.timetable import SAME_TIME, Timetable

_STEP_COUNT_ROUND_OFF = 1e-6  # so that round-off in a whole number of steps does not add one


class StepEnd(NamedTuple):
    """The end of a step, and how many results it reaches. All but the last are passed over."""

    time: float
    result_count: int = 0
    is_breakpoint: bool = False


class StepEnds:
    """Goes through the `result_times`.

    Attributes:
        next_result: The index of the first result that has not been reached.
    """

    def __init__(self, timetable: Timetable, result_times: Sequence[float]) -> None:
        self._timetable = timetable
        self._result_times = result_times
        self.next_result = 0

    def next_stop(self, now: float) -> StepEnd:
        """The next breakpoint or result, whichever comes first."""
        result_time = self._result_times[self.next_result]
        breakpoint_time = self._next_breakpoint(now)
        if breakpoint_time > result_time * (1 + SAME_TIME):
            return StepEnd(result_time, result_count=1)
        is_result = breakpoint_time >= result_time * (1 - SAME_TIME)
        return StepEnd(breakpoint_time, int(is_result), is_breakpoint=True)

    def choose(self, earlier: Sequence[float], longest: float, reach: float) -> StepEnd:
        """The end of the next step.

        Args:
            earlier: The times of the solutions that the step uses, newest first.
            longest: The longest step that is accurate.
            reach: The longest step that may pass over results.
        """
        now = earlier[0]
        longest = min(longest, self._timetable.longest_step_from(now))
        stop = self.next_stop(now)
        if stop.result_count and not stop.is_breakpoint:
            passing = self._past_results(earlier, min(longest, reach))
            if passing:
                return passing
        span = stop.time - now
        step_count = max(math.ceil(span / longest - _STEP_COUNT_ROUND_OFF), 1)
        while not self._timetable.is_smooth(earlier, now + span / step_count):
            step_count = math.ceil(CONTROL.pulse_subdivision * step_count)
        return StepEnd(now + span / step_count) if step_count > 1 else stop

    def _past_results(self, earlier: Sequence[float], longest: float) -> StepEnd | None:
        """The end of a step that passes over results, or None if no such step will do."""
        now = earlier[0]
        times = self._result_times
        breakpoint_time = self._next_breakpoint(now)
        span = min(breakpoint_time, times[-1]) - now
        if longest < span < 2 * longest:
            longest = max(span / 2, 0.75 * longest)  # so that no sliver of a step is left
        while True:
            farthest = min(now + longest, breakpoint_time) * (1 + SAME_TIME)
            count = bisect.bisect_right(times, farthest) - self.next_result
            if count < 2:
                return None
            time = times[self.next_result + count - 1]
            if time >= breakpoint_time * (1 - SAME_TIME):
                end = StepEnd(breakpoint_time, count, is_breakpoint=True)
            else:
                end = StepEnd(time, count)
            if self._timetable.is_smooth(earlier, end.time, is_interpolated=True):
                return end
            longest = (time - now) / CONTROL.pulse_subdivision

    def _next_breakpoint(self, now: float) -> float:
        breakpoints = self._timetable.breakpoints
        index = bisect.bisect_right(breakpoints, now * (1 + SAME_TIME))
        return breakpoints[index] if index < len(breakpoints) else math.inf
