"""Chooses the length of each time step. docs/theory/time.md has the method."""

import bisect
import math
from collections.abc import Iterable, Sequence

import numpy as np
from mpi4py import MPI

from ...control import CONTROL
from ...meshing.arrays import Floats
from ...problem.unknown import Unknown
from ...values.timetable import SAME_TIME, Timetable

_OF_AGE = 2.0  # at this many times the tolerance's cube root, a faded field keeps about as well


class StepControl:
    """A `Sequence[Floats]` has what is integrated: each of the `unknowns`, the voltage across each
    double layer, and the tallies, all scaled. `shares` weigh the nodes in the unknowns' means."""

    def __init__(
        self,
        timetable: Timetable,
        unknowns: Sequence[Unknown],
        shares: Sequence[Floats],
        comm: MPI.Comm,
    ) -> None:
        self._timetable, self._tolerance, self._comm = timetable, timetable.tolerance, comm
        self._unknowns = unknowns
        self._shares = list(map(np.abs, shares))
        self._swings: Floats | float = CONTROL.least_swing
        self.start: Sequence[Floats] = ()  # from which swings are measured
        self.step = 0.0
        self._breakpoint = 0.0

    def next_stop(self, now: float, end: float) -> tuple[float, bool]:
        """The next breakpoint or else `end`, and whether it is a breakpoint."""
        breakpoints = self._timetable.breakpoints
        index = bisect.bisect_right(breakpoints, now * (1 + SAME_TIME))
        if index < len(breakpoints) and breakpoints[index] <= end * (1 + SAME_TIME):
            return breakpoints[index], True
        return end, False

    def begin(self, now: float, stop: float) -> None:
        """Choose the first step after a breakpoint. The first steps have no estimate, so they are
        too short to matter."""
        self._breakpoint = now
        share = min(self._tolerance, CONTROL.least_step)
        self.step = max(share * (stop - now), SAME_TIME * now / CONTROL.least_step)

    def next_time(self, now: float, stop: float) -> float:
        """The end of the next step: in even steps to `stop`, and never over a pulse."""
        samples, variation = self._timetable.samples, self._timetable.variation
        allowed = np.interp(now, samples, variation) + CONTROL.most_variation
        beyond = np.searchsorted(variation, allowed)
        limit = self._longest_step(stop)
        if beyond < len(samples):
            limit = min(limit, max(samples[beyond - 1] - now, self._timetable.spacing))
        count = max(math.ceil((stop - now) / min(self.step, float(limit)) - 1e-6), 1)
        while not self._timetable.is_straight(now, now + (stop - now) / count):
            count = math.ceil(CONTROL.growth * count)
        return now + (stop - now) / count if count > 1 else stop

    def accepts(self, step: float, errors: Sequence[Floats], values: Sequence[Floats]) -> bool:
        """Whether a step with these `errors` will do. It sets the next one."""
        changes = (value - start for value, start in zip(values, self.start, strict=True))
        swings = np.maximum(self._swings, self._largest(changes))
        sizes = list(swings)
        for row, unknown in enumerate(self._unknowns):
            sizes[row] = unknown.time_error_scale(values[row], swings[row])
        relative = self._largest(error / size for error, size in zip(errors, sizes, strict=True))
        excess = float(relative.max()) / self._tolerance or SAME_TIME
        self.step = step * min(CONTROL.safety / excess ** (1 / 3), CONTROL.growth)
        if excess <= 1:
            self._swings = swings
        return excess <= 1

    def accepts_first(self, step: float, before: Sequence[Floats], after: Sequence[Floats]) -> bool:
        """Whether a step with no estimate will do: the cell as a whole must hardly have changed."""
        local = [
            (np.abs(new - old) / np.maximum(np.abs(new), 1))[: len(shares)] @ shares
            for old, new, shares in zip(before, after, self._shares, strict=False)
        ]
        means = self._comm.allreduce(np.array(local))
        excess = float(means.max(initial=0)) / math.sqrt(self._tolerance)
        self.step = step if excess <= 1 else step * CONTROL.progress / excess
        return excess <= 1

    def _longest_step(self, stop: float) -> float:
        """A field that has faded far below its largest swing would pass with any step. But it
        still changes on the scale of its age, so a step errs by about (step / age)³ of it."""
        age = stop - self._breakpoint
        return float(_OF_AGE * self._tolerance ** (1 / 3) * age)

    def _largest(self, rows: Iterable[Floats]) -> Floats:
        largest = np.array([np.abs(row).max(initial=0) for row in rows])
        self._comm.Allreduce(MPI.IN_PLACE, largest, MPI.MAX)
        return largest
