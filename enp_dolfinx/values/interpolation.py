"""The weights of values at some times, the anchors, in the polynomial through them."""

import math
from collections.abc import Sequence

import numpy as np

from .schedules import Floats


def interpolation_weights(anchors: Sequence[float], times: Sequence[float] | Floats) -> Floats:
    """The value of each anchor's Lagrange polynomial, by time and anchor. No time is an anchor."""
    distances = np.subtract.outer(times, anchors)
    return np.asarray(distances.prod(axis=1, keepdims=True) / distances * _leading(anchors))


def doubt_weights(anchors: Sequence[float], times: Sequence[float] | Floats) -> Floats:
    """By time and anchor, the weights that give what the last anchor adds to the polynomial through
    the others. That bounds the error of interpolating."""
    return np.outer(np.subtract.outer(times, anchors[:-1]).prod(axis=1), _leading(anchors))


def _leading(anchors: Sequence[float]) -> list[float]:
    """The leading coefficient of each anchor's Lagrange polynomial."""
    return [1 / math.prod([own - other for other in anchors if other != own]) for own in anchors]
