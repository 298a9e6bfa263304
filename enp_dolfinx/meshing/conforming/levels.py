"""A surface that a mesh is to follow, and where it lies among the mesh's points."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...values.conditions import ROUND_OFF
from ...values.enclosures import over_boxes
from ...values.expressions import Expression
from ...values.levels import values_of
from ..arrays import Floats, Integers
from ..frame import Frame
from ..grading.surface import Mask, unit

_STEP = 1e-8  # of the mesh's size, for differences
_PARALLEL = np.cos(np.radians(30))
_HALVINGS = 52  # which find a root to the last digit


@dataclass(frozen=True)
class Level:
    """The surface on which an `expression` is 0. Its methods take the mesh's own coordinates, along
    an array's last axis. `size` is the mesh's largest coordinate."""

    expression: Expression
    frame: Frame
    size: float

    def values(self, points: Floats) -> Floats:
        """Where the expression has no value, it counts as positive."""
        values = values_of(self.expression, self.frame.points(points))
        return np.nan_to_num(values, nan=1e100, posinf=1e100, neginf=-1e100)

    def gradients(self, points: Floats) -> Floats:
        step = _STEP * self.size
        shifts = step * np.eye(points.shape[-1])
        around = points[..., None, :]
        here = self.values(around)
        ahead = (self.values(around + shifts) - here) / step
        behind = (here - self.values(around - shifts)) / step
        # The lesser slope is the true one beside a step, or beside a place with no value.
        return np.asarray(np.where(np.abs(ahead) < np.abs(behind), ahead, behind))

    def distances(self, points: Floats) -> Floats:
        """Signed, and right to first order."""
        slopes = np.linalg.norm(self.gradients(points), axis=-1)
        return np.asarray(self.values(points) / np.maximum(slopes, 1e-150))

    def signs(self, points: Floats, slack: float | Floats = 0) -> Integers:
        """0 for the points on the surface, or within the distance `slack` of it."""
        distances = self.distances(points)
        is_off = np.abs(distances) > np.maximum(slack, ROUND_OFF * self.size)
        return np.asarray(np.sign(distances) * is_off, np.int64)

    def runs_along(self, points: Floats, normals: Floats) -> Mask:
        """Whether it is about parallel to the facets that have these unit normals there."""
        return np.asarray(np.abs((unit(self.gradients(points)) * normals).sum(axis=1)) > _PARALLEL)

    def over(self, corners: Floats, slack: float = 0) -> tuple[Mask, Floats]:
        """For the box around each set of `corners`: whether the surface may meet it, and the bend.
        That is 0 for a plane, and about twice the box's size over the radius for a circle."""
        low = self.frame.points(corners.min(axis=1))
        high = self.frame.points(corners.max(axis=1))
        margin = max(slack, ROUND_OFF * self.size)
        values, slopes = over_boxes(self.expression, low - margin, high + margin)
        extents = (high - low).T
        with np.errstate(all="ignore"):
            spread = np.where(extents > margin, slopes.width * extents, 0).sum(axis=0)
            change = np.nansum(np.abs(slopes.low + slopes.high) / 2 * extents, axis=0)
            bends = np.where(spread > 0, spread / change, 0)
        return values.has(0), np.nan_to_num(bends, nan=np.inf, posinf=np.inf)

    def roots(self, path: Callable[[Floats], Floats], starts: Floats, ends: Floats) -> Floats:
        """On each `path` from fractions to points, the fraction at which the sign changes."""
        is_negative = self.values(path(starts)) < 0
        for _ in range(_HALVINGS if len(starts) else 0):
            middles = (starts + ends) / 2
            is_before = (self.values(path(middles)) < 0) == is_negative
            starts = np.where(is_before, middles, starts)
            ends = np.where(is_before, ends, middles)
        return (starts + ends) / 2


def is_mixed(signs: Integers) -> Mask:
    """Whether there are both signs along the last axis."""
    return np.asarray((signs > 0).any(axis=-1) & (signs < 0).any(axis=-1))
