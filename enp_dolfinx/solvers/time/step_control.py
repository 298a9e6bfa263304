"""Chooses the length of each time step. docs/theory/time.md has the method."""

import bisect
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from ...control import CONTROL
from ...meshing.arrays import Floats
from ...problem.unknown import Unknown
from ...values.timetable import SAME_TIME, Timetable

# With steps of this many times the tolerance's cube root, over its age, a faded field keeps its
# accuracy about as well as the others.
_LONGEST_STEP_FACTOR = 2.0
_STEP_COUNT_ROUND_OFF = 1e-6  # so that round-off in a whole number of steps does not add one


@dataclass(frozen=True)
class Integrated:
    """All that is integrated in time, scaled, or the errors or the sizes of that.

    Attributes:
        unknowns: The nodal values of each unknown that evolves.
        voltages: Those across each double layer.
        tallies: The sums that no equation depends on, such as a deposit's thickness.
    """

    unknowns: Sequence[Floats]
    voltages: Sequence[Floats]
    tallies: Floats

    def arrays(self) -> list[Floats]:
        """All parts in one list, for what treats them alike."""
        return [*self.unknowns, *self.voltages, self.tallies]

    def with_arrays(self, arrays: Iterable[Floats]) -> "Integrated":
        """Name the parts of a list that has an entry for each of `arrays()`."""
        remaining = iter(arrays)
        return Integrated(
            unknowns=[next(remaining) for _ in self.unknowns],
            voltages=[next(remaining) for _ in self.voltages],
            tallies=next(remaining),
        )


class Stop(NamedTuple):
    """A time at which a step has to end."""

    time: float
    is_breakpoint: bool


class StepControl:
    """Proposes each step, and judges its error.

    An error is measured against a quantity's swing: the largest change that it has had so far.

    Args:
        unknowns: Those that evolve.
        node_shares: For each of them, the weights of the owned nodes in its mean.

    Attributes:
        initial: The values from which the swings are measured.
        step: The length that is proposed for the next step.
    """

    def __init__(
        self,
        timetable: Timetable,
        unknowns: Sequence[Unknown],
        node_shares: Sequence[Floats],
        comm: MPI.Comm,
    ) -> None:
        self._timetable = timetable
        self._tolerance = timetable.tolerance
        self._comm = comm
        self._unknowns = unknowns
        self._node_shares = [np.abs(shares) for shares in node_shares]
        self._swings: Floats | float = CONTROL.least_swing  # one for each integrated array
        self._last_breakpoint = 0.0
        self.initial: Integrated | None = None
        self.step = 0.0

    def next_stop(self, now: float, end: float) -> Stop:
        """The next breakpoint, or `end` if that comes first."""
        breakpoints = self._timetable.breakpoints
        index = bisect.bisect_right(breakpoints, now * (1 + SAME_TIME))
        if index < len(breakpoints) and breakpoints[index] <= end * (1 + SAME_TIME):
            return Stop(breakpoints[index], is_breakpoint=True)
        return Stop(end, is_breakpoint=False)

    def choose_first_step(self, now: float, stop: float) -> None:
        """Choose the first step after a breakpoint. The first steps have no estimate, so they are
        too short to matter."""
        self._last_breakpoint = now
        share_of_span = min(self._tolerance, CONTROL.least_time_step)
        clear_of_round_off = SAME_TIME * now / CONTROL.least_time_step
        self.step = max(share_of_span * (stop - now), clear_of_round_off)

    def next_time(self, now: float, stop: float) -> float:
        """The end of the next step: in even steps to `stop`, and never over a pulse."""
        limit = min(self._longest_step_for_age(stop), self._longest_step_for_given_values(now))
        span = stop - now
        step_count = max(math.ceil(span / min(self.step, limit) - _STEP_COUNT_ROUND_OFF), 1)
        while not self._timetable.is_straight(now, now + span / step_count):
            step_count = math.ceil(CONTROL.pulse_subdivision * step_count)
        return now + span / step_count if step_count > 1 else stop

    def accepts(self, step: float, errors: Integrated, values: Integrated) -> bool:
        """Whether a step that led to `values` with these `errors` will do. It also proposes the
        next step. Collective."""
        assert self.initial is not None
        changes = (
            value - initial
            for value, initial in zip(values.arrays(), self.initial.arrays(), strict=True)
        )
        swings = np.maximum(self._swings, self._largest_magnitudes(changes))
        scales = self._error_scales(values, values.with_arrays(swings))
        relative_errors = self._largest_magnitudes(
            error / scale for error, scale in zip(errors.arrays(), scales.arrays(), strict=True)
        )
        error_ratio = float(relative_errors.max()) / self._tolerance
        if error_ratio == 0:
            error_ratio = SAME_TIME  # any tiny number, to divide by
        # BDF2's error in one step goes as the cube of its length.
        growth = CONTROL.time_step_safety / error_ratio ** (1 / 3)
        self.step = step * min(growth, CONTROL.time_step_growth)
        is_accepted = error_ratio <= 1
        if is_accepted:
            self._swings = swings
        return is_accepted

    def _error_scales(self, values: Integrated, swings: Integrated) -> Integrated:
        """What each error is measured against: the swing, which an unknown may adjust."""
        of_unknowns: list[Floats] = [
            np.asarray(unknown.time_error_scale(nodal_values, float(swing)))
            for unknown, nodal_values, swing in zip(
                self._unknowns, values.unknowns, swings.unknowns, strict=True
            )
        ]
        return replace(swings, unknowns=of_unknowns)

    def accepts_without_estimate(self, step: float, before: Integrated, after: Integrated) -> bool:
        """Whether one of the first steps after a breakpoint will do: the cell as a whole must
        hardly have changed. It also proposes the next step. Collective."""
        local_means = []
        for old, new, shares in zip(
            before.unknowns, after.unknowns, self._node_shares, strict=True
        ):
            relative_changes = np.abs(new - old) / np.maximum(np.abs(new), 1)
            local_means.append(relative_changes[: len(shares)] @ shares)
        mean_changes = self._comm.allreduce(np.array(local_means))
        change_ratio = float(mean_changes.max(initial=0)) / math.sqrt(self._tolerance)
        is_accepted = change_ratio <= 1
        self.step = step if is_accepted else step * CONTROL.first_time_step_safety / change_ratio
        return is_accepted

    def _longest_step_for_age(self, stop: float) -> float:
        """A field that has faded far below its largest swing would pass with any step. But it
        still changes on the scale of its age, so a step errs by about (step / age)³ of it."""
        age = stop - self._last_breakpoint
        return float(_LONGEST_STEP_FACTOR * self._tolerance ** (1 / 3) * age)

    def _longest_step_for_given_values(self, now: float) -> float:
        """The longest step in which no given value goes through much of its range."""
        times = self._timetable.samples
        variation = self._timetable.variation  # summed up to each of the times
        allowed_variation = np.interp(now, times, variation) + CONTROL.max_variation
        first_beyond = np.searchsorted(variation, allowed_variation)
        if first_beyond >= len(times):
            return math.inf
        return float(max(times[first_beyond - 1] - now, self._timetable.spacing))

    def _largest_magnitudes(self, arrays: Iterable[Floats]) -> Floats:
        """The largest magnitude in each array, over all ranks. Collective."""
        largest = np.array([np.abs(array).max(initial=0) for array in arrays])
        self._comm.Allreduce(MPI.IN_PLACE, largest, MPI.MAX)
        return largest
