"""Tells an instrument's noise and rounding from the signal in a table, and takes them out."""

import numpy as np
import numpy.typing as npt

Floats = npt.NDArray[np.float64]
Mask = npt.NDArray[np.bool_]

LEAST_SMOOTH_ROWS = 16  # fewer rows do not show a smooth curve
_BLOCK_ROWS = 32  # over which the signal is taken for a polynomial, to see the scatter about it
_BLOCK_DEGREE = 5
_LEAST_BLOCKS = 3
# Shares of the values' range.
LEAST_SCATTER = 1e-6  # less does no harm
_MOST_ROUNDING = 1e-4  # which repeats as a staircase does; that of 12 bits is just below
_MOST_NOISE = 1e-3
_LEAST_ROUGHNESS = 0.3  # from row to row, over that of white noise; a smoother scatter is signal
_NOISE_MEMORY_ROWS = 8  # beyond which an instrument's filter leaves no correlation
_MOST_CORRELATION = 0.2
_LEAST_KURTOSIS = 2.0  # Gauss's distribution has 3, and a signal with two levels has 1

_SPLINE_DEGREE = 5
_LEAST_KNOT_ROWS = 8
_WINDOW_ROWS = (1, 16, 64, 256)  # over which the mean misfit has to look like noise
_MISFIT = 5.5  # standard deviations, which noise alone does not reach


def scatter_in(times: Floats, values: Floats) -> float:
    """The standard deviation of the rows about a smooth curve, or 0 if that is negligible, or is
    itself smooth from row to row."""
    block_count = len(times) // _BLOCK_ROWS
    if block_count < _LEAST_BLOCKS:
        return 0.0
    shape = (block_count, _BLOCK_ROWS)
    rows = slice(block_count * _BLOCK_ROWS)
    scatter = _scatter(times[rows].reshape(shape), values[rows].reshape(shape))
    # The median passes over the blocks that have a corner or a pulse.
    sizes = np.sqrt((scatter**2).sum(axis=1) / (_BLOCK_ROWS - _BLOCK_DEGREE - 1))
    noise = float(np.median(sizes))
    if noise <= LEAST_SCATTER * np.ptp(values):
        return 0.0
    usual = scatter[sizes <= 2 * noise]
    roughness = np.diff(usual, 2).std() / np.sqrt(6) / noise
    return noise if roughness >= _LEAST_ROUGHNESS else 0.0


def may_be_noise(scatter: float, values: Floats) -> bool:
    return bool(scatter <= _MOST_NOISE * np.ptp(values))


def is_noise(left_out: Floats, scatter: float, values: Floats) -> bool:
    """Whether what smoothing has left out is slight or random. A staircase, a square wave or a
    ripple repeats itself, and is meant."""
    if scatter <= _MOST_ROUNDING * np.ptp(values):
        return True
    misfits = left_out[left_out != 0]
    if len(misfits) < _LEAST_BLOCKS * _BLOCK_ROWS:
        return False
    power = np.abs(np.fft.rfft(misfits, 2 * len(misfits))) ** 2
    covariances = np.fft.irfft(power)[: len(misfits)]
    correlation = np.abs(covariances[_NOISE_MEMORY_ROWS:]).max() / covariances[0]
    by_chance = _MISFIT / np.sqrt(len(misfits))
    kurtosis = np.mean(misfits**4) / np.mean(misfits**2) ** 2
    return bool(correlation <= max(_MOST_CORRELATION, by_chance) and kurtosis >= _LEAST_KURTOSIS)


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
