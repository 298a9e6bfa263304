"""The curve that the rows of a table in t stand for. docs/theory/time.md has the rules.

A few rows are joined by straight lines, and each is a corner. Many rows that lie close together
sample a smooth curve, perhaps with noise, and only some of them are corners.
"""

import functools
import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from .noise import (
    LEAST_SCATTER,
    LEAST_SMOOTH_ROWS,
    Floats,
    Mask,
    is_noise,
    may_be_noise,
    scatter_in,
    smoothed,
)

# A row is a corner if the line from one neighbour misses the other by this share of the range. A
# sine has no corners with 100 rows to a period.
_CORNER = 2e-3
_LOCAL_CORNER = 8  # times the usual miss of the rows around, which makes a corner however small
_NOISE_IN_A_BEND = 15  # standard deviations of the rows, which noise alone does not reach
# The outline of a curve stays within this share of its range, and so many standard deviations.
_OUTLINE_ERROR = 1e-5
_OUTLINE_NOISE = 8
# On a smooth arc, an outline turns by up to 32 times its error at a vertex. More is a kink.
_KINK = 60
_MOST_SHIFT = 0.9  # of a corner, over the time to the next row
_ROWS_BESIDE_KINK = 200  # at most, through which a line is fitted on each side


class Interpolated(NamedTuple):
    values: Floats
    slopes: Floats  # of the chord between the rows on either side


@dataclass(frozen=True, eq=False)
class Curve:
    """A cubic between each row and the next.

    Attributes:
        values: Those at the `times`, without any noise.
        corners: The times at which the value or its slope jumps.
        noise: The standard deviation of the noise that has been left out, or 0.
        kept_scatter: That of a scatter which may be meant, and makes every row a corner, or 0.
        bends: Shape (2, rows). By how much the slope at the start of the interval before each row,
            and at its end, exceeds that of its chord. None if all are straight.
    """

    times: Floats
    values: Floats
    corners: Floats
    noise: float = 0.0
    bends: Floats | None = None
    kept_scatter: float = 0.0

    def at_time(self, time: float) -> float:
        """Do as `at` for one time, which is far quicker so."""
        after = int(self.times.searchsorted(time))
        if after in (0, len(self.times)):
            return float(self.values[max(after - 1, 0)])
        start, end = self.times[after - 1 : after + 1].tolist()
        first, last = self.values[after - 1 : after + 1].tolist()
        left = (end - time) / (end - start)
        value = last - (last - first) / (end - start) * (end - time)
        if self.bends is not None:
            at_start, at_end = self.bends[:, after].tolist()
            value += (end - start) * left * (1 - left) * (at_start * left - at_end * (1 - left))
        return float(value)

    def at(self, times: Floats) -> Interpolated:
        """The curve is constant before its first row and after its last. At a step, it has the
        earlier value."""
        # The rows on either side of each time. Outside the table they are the same row.
        rows_passed = np.searchsorted(self.times, times)
        before = np.maximum(rows_passed - 1, 0)
        after = np.minimum(rows_passed, len(self.times) - 1)
        durations = self.times[after] - self.times[before]
        is_inside = durations > 0
        durations = np.where(is_inside, durations, 1)
        slopes = (self.values[after] - self.values[before]) / durations
        time_left = self.times[after] - times
        values = self.values[after] - slopes * time_left
        if self.bends is not None:
            left = is_inside * time_left / durations
            at_start, at_end = self.bends[:, after]
            values += durations * left * (1 - left) * (at_start * left - at_end * (1 - left))
        return Interpolated(values, slopes)


@functools.lru_cache(maxsize=16)  # a fit solves with the same tables again and again
def curve_through(entries: tuple[float, ...]) -> Curve:
    """The curve of a table whose `entries` are its times and values in turn."""
    times = np.array(entries[::2])
    values = np.array(entries[1::2])
    if len(times) < LEAST_SMOOTH_ROWS:
        return Curve(times, values, corners=times)
    noise = scatter_in(times, values)
    as_given = Curve(times.copy(), values.copy(), corners=times.copy(), kept_scatter=noise)
    if not may_be_noise(noise, values):
        return as_given
    is_corner = _sharp_rows(times, values, noise)
    value_range = np.ptp(values)
    allowed_error = max(_OUTLINE_ERROR * value_range, _OUTLINE_NOISE * noise)
    for stretch in _stretches(is_corner):
        kinks = _kinks(times[stretch], values[stretch], allowed_error)
        if noise:
            kinks = _sharpened(times[stretch], values[stretch], kinks)
        is_corner[stretch.start + kinks] = True
    if noise:
        _remove_noise(times, values, is_corner, noise)
        if not is_noise(np.where(is_corner, 0, as_given.values - values), noise, values):
            return as_given

    chords = np.diff(values) / np.where(np.diff(times) > 0, np.diff(times), 1)
    bends = np.zeros((2, len(times)))
    is_inside = np.zeros(len(times), bool)
    stretches = _stretches(is_corner)
    for stretch in stretches:
        slopes = np.gradient(values[stretch], times[stretch], edge_order=2)
        intervals = slice(stretch.start, stretch.stop - 1)
        bends[:, stretch.start + 1 : stretch.stop] = [slopes[:-1], slopes[1:]] - chords[intervals]
        is_inside[stretch.start + 1 : stretch.stop - 1] = True
    return Curve(times, values, times[~is_inside], noise if stretches else 0.0, bends)


def _stretches(is_corner: Mask) -> list[slice]:
    """The rows from one corner to the next, with both, where they are enough for a smooth curve."""
    corners = np.flatnonzero(is_corner).tolist()
    pairs = itertools.pairwise(corners)
    return [slice(first, last + 1) for first, last in pairs if last - first >= LEAST_SMOOTH_ROWS]


def _sharp_rows(times: Floats, values: Floats, noise: float) -> Mask:
    """Whether each row is a corner, as its neighbours show, or as its time is given twice."""
    durations = np.diff(times)
    with np.errstate(all="ignore"):
        turns = np.abs(np.diff(np.diff(values) / durations))
        misses = turns * np.maximum(durations[:-1], durations[1:])
        unevenness = np.maximum(durations[:-1] / durations[1:], durations[1:] / durations[:-1])
        by_noise = _NOISE_IN_A_BEND * np.maximum(noise * unevenness, LEAST_SCATTER * np.ptp(values))
        by_curvature = np.minimum(_LOCAL_CORNER * _local_medians(misses), _CORNER * np.ptp(values))
        allowed = np.maximum(by_noise, by_curvature)
    is_smooth = (misses <= allowed) & np.isfinite(misses)
    return np.concatenate([[True], ~is_smooth, [True]])


def _local_medians(misses: Floats) -> Floats:
    """The median of the misses of each row and of those around it."""
    reach = LEAST_SMOOTH_ROWS // 2
    padded = np.pad(np.nan_to_num(misses), reach, mode="reflect")
    windows = np.lib.stride_tricks.sliding_window_view(padded, 2 * reach + 1)
    return np.asarray(np.partition(windows, reach, axis=1)[:, reach])


def _kinks(times: Floats, values: Floats, allowed_error: float) -> npt.NDArray[np.intp]:
    """The rows at which a stretch turns sharply, although each row is close to the next."""
    vertices = _outline(times, values, allowed_error)
    durations = np.diff(times[vertices])
    turns = np.abs(np.diff(np.diff(values[vertices]) / durations))
    is_kink = turns * np.minimum(durations[:-1], durations[1:]) > _KINK * allowed_error
    # Where rows are too far apart for the outline's error, all are vertices, and all turn alike.
    beside = np.pad(turns, 1)
    is_alone = turns > 3 * np.minimum(beside[:-2], beside[2:])
    has_rows_between = np.minimum(np.diff(vertices)[:-1], np.diff(vertices)[1:]) > 2
    return vertices[1:-1][is_kink & (is_alone | has_rows_between)]


def _outline(times: Floats, values: Floats, allowed_error: float) -> npt.NDArray[np.intp]:
    """The few rows whose straight lines stay near all the others, by the method of Douglas and
    Peucker. Each round adds the farthest row of every line that is too far from one."""
    vertices = np.array([0, len(times) - 1])
    while True:
        errors = np.abs(values - np.interp(times, times[vertices], values[vertices]))
        largest = np.maximum.reduceat(errors, vertices[:-1])
        if largest.max() <= allowed_error:
            return vertices
        lengths = np.diff(vertices)
        is_farthest = (errors[:-1] == largest.repeat(lengths)) & (errors[:-1] > allowed_error)
        farthest = np.flatnonzero(is_farthest)
        # Of rows that tie, as on a plateau, the first of each line will do.
        _, firsts = np.unique(np.searchsorted(vertices, farthest), return_index=True)
        vertices = np.union1d(vertices, farthest[firsts])


def _sharpened(times: Floats, values: Floats, kinks: npt.NDArray[np.intp]) -> npt.NDArray[np.intp]:
    """Noise hides the very row of a kink. Move each to where the lines on its two sides cross."""
    bounds = [0, *kinks.tolist(), len(times) - 1]
    sharpened = kinks.copy()
    for index, (before, kink, after) in enumerate(
        zip(bounds, bounds[1:], bounds[2:], strict=False)
    ):
        reach = min(_ROWS_BESIDE_KINK, (kink - before) // 2, (after - kink) // 2)
        if reach < LEAST_SMOOTH_ROWS:
            continue
        rows = slice(kink - reach, kink + reach + 1)
        offsets = (times[rows] - times[kink]) / (times[kink + reach] - times[kink])
        left = np.polyfit(offsets[:reach], values[rows][:reach], 1)
        right = np.polyfit(offsets[reach + 1 :], values[rows][reach + 1 :], 1)
        gaps = np.abs(np.polyval(left - right, offsets))
        sharpened[index] = rows.start + np.argmin(gaps)
    return sharpened


def _remove_noise(times: Floats, values: Floats, is_corner: Mask, noise: float) -> None:
    """Replace the values of each stretch by a smooth curve, in place. Rows that no such curve
    passes become corners."""
    stretches = _stretches(is_corner)
    fits = [smoothed(times[stretch], values[stretch], noise) for stretch in stretches]
    for (before, (left, _)), (after, (right, _)) in itertools.pairwise(
        zip(stretches, fits, strict=True)
    ):
        if before.stop - 1 == after.start:
            _make_meet(times, after.start, left, right)
    for stretch, (fitted, is_outlier) in zip(stretches, fits, strict=True):
        values[stretch] = fitted
        is_corner[stretch] |= is_outlier


def _make_meet(times: Floats, row: int, left: Floats, right: Floats) -> None:
    """Give the curves on either side of a corner one value there, in place.

    A turn seldom falls on a row, so the row moves to where they cross. They share what is left of
    the gap.
    """
    before, corner, after = times[row - 1 : row + 2]
    left_slope = (left[-1] - left[-2]) / (corner - before)
    right_slope = (right[1] - right[0]) / (after - corner)
    shift = (left[-1] - right[0]) / ((right_slope - left_slope) or np.inf)
    shift = np.clip(shift, _MOST_SHIFT * (before - corner), _MOST_SHIFT * (after - corner))
    times[row] += shift
    left_end = left[-1] + shift * left_slope
    right_end = right[0] + shift * right_slope
    half_gap = (right_end - left_end) / 2
    left[-1] = left_end
    right[0] = right_end
    left += np.linspace(0, half_gap, len(left))
    right -= np.linspace(half_gap, 0, len(right))
