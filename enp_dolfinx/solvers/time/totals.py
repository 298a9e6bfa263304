"""The sums of amounts that a closed system keeps."""

from collections.abc import Sequence

import numpy as np

from ...meshing.arrays import Floats
from ...problem.constraints import Means


class Totals:
    """The scheme keeps them exactly, but each solve leaves an error, and these would add up over
    the steps. `weights` are those of the unknowns' means."""

    def __init__(self, weights: Floats, means: Means, start: Sequence[Floats]) -> None:
        self._weights, self._means, self._totals = weights, means, weights @ means(start)

    def restore(self, fields: Sequence[Floats]) -> None:
        """Restore the totals, by the least relative change."""
        if len(self._totals):
            sizes = list(map(np.abs, fields))
            slopes = self._weights * self._means(sizes)
            norms = np.abs(slopes).sum(axis=1) + np.finfo(float).tiny
            lacking = (self._totals - self._weights @ self._means(fields)) / norms
            factors = np.linalg.lstsq(slopes / norms[:, None], lacking, rcond=1e-12)[0]
            for field, factor, size in zip(fields, factors, sizes, strict=True):
                field += factor * size
