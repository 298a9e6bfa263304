"""Divides the cells in which a given field has a feature that is too narrow for them."""

from collections.abc import Callable

import numpy as np

from ..whole import WholeMesh
from .bases import bisect_long_edges, longest_edges
from .tensor.dicing import Slices

# Tells, with the shape (cells, axes), whether a cell hides a feature along an axis.
HiddenFeatureTest = Callable[[WholeMesh], np.ndarray]

_MAX_ROUNDS = 40
_MAX_NEW_CELLS = 100_000
_SLICES_PER_ROUND = 3
_BISECTED_EDGE_RATIO = (
    0.6  # a simplex's edges are halved if they are over this share of its longest
)


def resolve_narrow_features(mesh: WholeMesh, hides_feature: HiddenFeatureTest) -> WholeMesh:
    """Divide cells until none hides a feature. It stops short if that takes too many cells."""
    max_cells = len(mesh.cells) + _MAX_NEW_CELLS
    for _ in range(_MAX_ROUNDS):
        is_hiding = hides_feature(mesh)
        if not is_hiding.any() or len(mesh.cells) > max_cells:
            break
        if mesh.is_simplex:
            edge_ratios = np.where(is_hiding.any(axis=1), _BISECTED_EDGE_RATIO, np.inf)
            mesh = bisect_long_edges(mesh, edge_ratios * longest_edges(mesh))
        else:
            ungraded_ends = np.full((*is_hiding.shape, 2), np.inf)
            slice_counts = np.where(is_hiding, _SLICES_PER_ROUND, 1)
            slices = Slices(mesh, ungraded_ends, growth=_SLICES_PER_ROUND, parts=slice_counts)
            mesh, _parents = slices.diced()
    return mesh
