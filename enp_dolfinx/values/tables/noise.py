"""Tells an instrument's noise and rounding from the signal in a table, and takes them out."""

import numpy as np
import numpy.typing as npt

Floats = npt.NDArray[np.float64]
Mask = npt.NDArray[np.bool_]

LEAST_SMOOTH_ROWS = 16  # fewer rows do not show a smooth curve
_BLOCK_ROWS = 32  # over which the signal is taken for a polynomial, to see the scatter about it
_BLOCK_DEGREE = 5
_LEAST_BLOCKS = 3
# Shares of the values' range. Less scatter does no harm, and more may be meant.
_LEAST_NOISE = 1e-6
_MOST_NOISE = 1e-3
_MOST_WHITE_NOISE = 2e-3  # of the range, or of the values' size if that is more
_WHITE_CORRELATION = 0.35  # at most, of one row's scatter with that of the next few
_LEAST_ROUGHNESS = 0.3  # from row to row, over that of white noise; a smoother scatter is signal

_SPLINE_DEGREE = 5
_LEAST_KNOT_ROWS = 8
_WINDOW_ROWS = (1, 16, 64, 256)  # over which the mean misfit has to look like noise
_MISFIT = 5.5  # standard deviations, which noise alone does not reach


def noise_in(times: Floats, values: Floats) -> float:
    """The standard deviation of the rows about a smooth curve, or 0 if that scatter is negligible
    or may be meant."""
    block_count = len(times) // _BLOCK_ROWS
    if block_count < _LEAST_BLOCKS:
        return 0.0
    shape = (block_count, _BLOCK_ROWS)
    rows = slice(block_count * _BLOCK_ROWS)
    scatter = _scatter(times[rows].reshape(shape), values[rows].reshape(shape))
    # The median passes over the blocks that have a corner or a pulse.
    sizes = np.sqrt((scatter**2).sum(axis=1) / (_BLOCK_ROWS - _BLOCK_DEGREE - 1))
    noise = float(np.median(sizes))
    value_range = np.ptp(values)
    if noise <= _LEAST_NOISE * value_range:
        return 0.0

    usual = scatter[sizes <= 2 * noise]
    roughness = np.diff(usual, 2).std() / np.sqrt(6) / noise
    if noise <= _MOST_NOISE * value_range:
        return noise if roughness >= _LEAST_ROUGHNESS else 0.0
    correlations = [np.mean(usual[:, lag:] * usual[:, :-lag]) / usual.var() for lag in range(1, 9)]
    is_white = np.abs(correlations).max() <= _WHITE_CORRELATION
    is_slight = noise <= _MOST_WHITE_NOISE * max(value_range, np.abs(values).max())
    return noise if is_white and is_slight else 0.0


def _scatter(times: Floats, values: Floats) -> Floats:
    """What the best polynomial leaves of the values. The arrays are by block and row."""
    spans = times[:, -1:] - times[:, :1]
    positions = 2 * (times - times[:, :1]) / np.where(spans > 0, spans, 1) - 1
    basis, _ = np.linalg.qr(np.polynomial.legendre.legvander(positions, _BLOCK_DEGREE))
    changes = (values - values[:, :1])[..., None]
    return np.asarray(changes - basis @ (basis.transpose(0, 2, 1) @ changes))[..., 0]


def smoothed(times: Floats, values: Floats, noise: float) -> tuple[Floats, Mask]:
    """Fit the simplest curve whose misfit looks like noise: a line, or else a spline.

    Returns:
        The curve's values, and whether each row is an outlier, which keeps its own value.
    """
    offsets = times - times.mean()
    fitted = values.mean() + offsets * (offsets @ values) / (offsets @ offsets)
    knot_rows = np.array([0, len(times) - 1])
    is_line = True
    while (is_missed := _missed_rows(values - fitted, noise)).any():
        if not is_line:
            has_miss = np.logical_or.reduceat(is_missed, knot_rows[:-1])
            is_split = has_miss & (np.diff(knot_rows) >= 2 * _LEAST_KNOT_ROWS)
            if not is_split.any():
                break
            middles = (knot_rows[:-1] + knot_rows[1:]) // 2
            knot_rows = np.union1d(knot_rows, middles[is_split])
        fitted = _best_spline(times, values, knot_rows)
        is_line = False
    is_outlier = np.abs(values - fitted) > _MISFIT * noise
    return np.where(is_outlier, values, fitted), is_outlier


def _best_spline(times: Floats, values: Floats, knot_rows: npt.NDArray[np.intp]) -> Floats:
    from scipy.interpolate import make_lsq_spline  # slow to load

    knots = np.pad(times[knot_rows], _SPLINE_DEGREE, mode="edge")
    spline = make_lsq_spline(times, values, knots, _SPLINE_DEGREE, method="norm-eq")
    return np.asarray(spline(times))


def _missed_rows(misfits: Floats, noise: float) -> Mask:
    """Whether each row is in the middle of a window whose mean misfit is more than noise."""
    sums = np.concatenate([[0], np.cumsum(misfits)])
    is_missed = np.zeros(len(misfits), bool)
    for width in _WINDOW_ROWS:
        if width <= len(misfits):
            is_off = np.abs(sums[width:] - sums[:-width]) > _MISFIT * noise * np.sqrt(width)
            is_missed[width // 2 : width // 2 + len(is_off)] |= is_off
    return is_missed
