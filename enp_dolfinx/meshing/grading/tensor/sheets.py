"""Chooses which sheets of intervals, quadrilaterals or hexahedra to slice, from their errors."""

import numpy as np

from ...arrays import Floats, Integers
from ...whole import WholeMesh
from ..aim import Aim, CellErrors
from .dicing import sheet_numbers

_MOST_PARTS = {1: 8, 2: 4, 3: 3}  # into which one pass slices a sheet evenly


def sheet_slices(
    mesh: WholeMesh, errors: CellErrors, at_walls: np.ndarray, at_ridges: np.ndarray, aim: Aim
) -> tuple[Floats, Integers]:
    """The `thinnest` and the `parts` of the `Slices` that meet the aim with the fewest cells.

    Args:
        at_walls, at_ridges: By cell, axis and end, whether a boundary or a singular edge is there.
    """
    remaining = np.where(at_ridges.any(axis=2), aim.singular_left, aim.smooth_left)
    by_axis = remaining * errors.directed + errors.undirected[:, None] / mesh.dimension
    sheets = sheet_numbers(mesh)
    totals = np.bincount(sheets.ravel(), by_axis.ravel())
    counts = np.bincount(sheets.ravel())
    parts = _parts(totals, counts, aim, _MOST_PARTS[mesh.dimension])[sheets]

    # An error at a wall or an edge falls slowly in even slices, so further ones shrink toward it.
    is_heavy = by_axis >= (totals / np.maximum(counts, 1))[sheets] / 2
    powers = np.where(at_ridges, aim.order, 2.0 * at_walls) * is_heavy[..., None]
    thinnest = np.where(powers > 0, parts[..., None] ** -powers, np.inf)
    return thinnest, np.maximum(parts, 1 + (aim.largest_ratio < 1))


def _parts(errors: Floats, cells: Integers, aim: Aim, most: int) -> Integers:
    """By sheet. Each further slice goes where it gains most for each new cell."""
    counts = np.arange(1.0, most + 1)
    gains = errors[:, None] * -np.diff(counts**-aim.order)
    order = np.argsort(-gains / np.maximum(cells, 1)[:, None], axis=None, kind="stable")
    gained = np.cumsum(gains.ravel()[order])
    needed = min(errors.sum() - aim.allowed, 0.98 * gained[-1])
    taken = order[: np.searchsorted(gained, needed) + 1] if needed > 0 else order[:0]
    return 1 + np.bincount(taken // (most - 1), minlength=len(errors))
