"""Divides the cells in which a given field has a feature that is too narrow for them."""

from collections.abc import Callable

import numpy as np

from ..whole import WholeMesh
from .bases import bisected, longest_edges
from .tensor.dicing import Slices

# By cell and axis, whether it hides a feature along that.
Hiding = Callable[[WholeMesh], np.ndarray]

_MOST_ROUNDS, _MOST_NEW_CELLS = 40, 100_000
_PARTS = 3


def showing_features(mesh: WholeMesh, hiding: Hiding) -> WholeMesh:
    """It may stop short, where a feature would take too many cells."""
    most = len(mesh.cells) + _MOST_NEW_CELLS
    for _ in range(_MOST_ROUNDS):
        marks = hiding(mesh)
        if not marks.any() or len(mesh.cells) > most:
            break
        if mesh.is_simplex:
            mesh = bisected(mesh, np.where(marks.any(axis=1), 0.6, np.inf) * longest_edges(mesh))
        else:
            uncut = np.full((*marks.shape, 2), np.inf)
            mesh = Slices(mesh, uncut, _PARTS, np.where(marks, _PARTS, 1)).diced()[0]
    return mesh
