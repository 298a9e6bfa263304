"""Chooses which sheets of intervals, quadrilaterals or hexahedra to slice, from their errors."""

import numpy as np

from ...arrays import Floats, Integers
from ...whole import WholeMesh
from ..aim import CellErrors, RefinementTarget
from .dicing import sheet_numbers

_MAX_SLICES = {1: 8, 2: 4, 3: 3}  # by dimension; into which one pass slices a sheet evenly
_MAX_SHARE_OF_GAIN = 0.98  # of what all possible slices would gain; the rest is not worth its cells
_WALL_GRADING_EXPONENT = 2.0
_MIN_ERROR_OVER_SHEET_MEAN = 0.5  # a cell with less error has no slices that shrink toward its ends


def choose_slices(
    mesh: WholeMesh,
    errors: CellErrors,
    is_at_wall: np.ndarray,
    is_at_ridge: np.ndarray,
    aim: RefinementTarget,
) -> tuple[Floats, Integers]:
    """Choose the slices that meet the aim with the fewest cells.

    Args:
        is_at_wall, is_at_ridge: Whether a boundary or a singular edge lies at each end of each
            cell's axes, with the shape (cells, axes, 2).

    Returns:
        The share of the cell that the slice at each end may take, with that same shape, and the
        number of even slices by cell and axis. These are the `thinnest` and `parts` of `Slices`.
    """
    degree_factors = np.where(
        is_at_ridge.any(axis=2), aim.singular_error_factor, aim.smooth_error_factor
    )
    flow_errors = aim.flow_error_factor * errors.undirected
    axis_errors = degree_factors * errors.directed + flow_errors[:, None] / mesh.dimension
    sheets = sheet_numbers(mesh)
    sheet_errors = np.bincount(sheets.ravel(), weights=axis_errors.ravel())
    cells_per_sheet = np.bincount(sheets.ravel())
    max_slices = _MAX_SLICES[mesh.dimension]
    slice_counts = _slices_per_sheet(sheet_errors, cells_per_sheet, aim, max_slices)[sheets]

    # An error at a wall or an edge falls slowly in even slices, so further ones shrink toward it.
    # With n even slices, the one at the end takes 1 / n**exponent of the cell.
    mean_errors = sheet_errors / np.maximum(cells_per_sheet, 1)
    has_large_error = axis_errors >= _MIN_ERROR_OVER_SHEET_MEAN * mean_errors[sheets]
    exponents = np.where(is_at_wall, _WALL_GRADING_EXPONENT, 0.0)
    exponents[is_at_ridge] = aim.order
    exponents[~has_large_error] = 0
    end_fractions = np.where(exponents > 0, slice_counts[..., None] ** -exponents, np.inf)

    min_slices = 2 if aim.shrinks_every_cell else 1
    return end_fractions, np.maximum(slice_counts, min_slices)


def _slices_per_sheet(
    sheet_errors: Floats, cells_per_sheet: Integers, aim: RefinementTarget, max_slices: int
) -> Integers:
    """Return each sheet's number of even slices. Each cut goes where it gains most per new cell."""
    # By sheet and cut, the error that one more cut removes. With n slices, n**-order of it is left.
    slice_counts = np.arange(1.0, max_slices + 1)
    gains = sheet_errors[:, None] * -np.diff(slice_counts**-aim.order)
    gains_per_cell = gains / np.maximum(cells_per_sheet, 1)[:, None]
    best_cuts_first = np.argsort(-gains_per_cell, axis=None, kind="stable")
    cumulative_gains = np.cumsum(gains.ravel()[best_cuts_first])

    needed_gain = min(sheet_errors.sum() - aim.allowed, _MAX_SHARE_OF_GAIN * cumulative_gains[-1])
    cut_count = np.searchsorted(cumulative_gains, needed_gain) + 1 if needed_gain > 0 else 0
    sheet_of_cut = best_cuts_first[:cut_count] // gains.shape[1]
    return 1 + np.bincount(sheet_of_cut, minlength=len(sheet_errors))
