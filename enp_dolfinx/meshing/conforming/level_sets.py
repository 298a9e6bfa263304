"""A surface that a mesh is to follow, and where it lies among the mesh's points."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...values.conditions import ROUND_OFF
from ...values.enclosures import bounds_over_boxes
from ...values.expressions import Expression
from ...values.levels import values_of
from ..arrays import Floats, Integers
from ..frame import Frame
from ..grading.surface import Mask, unit

_DIFFERENCE_STEP = 1e-8  # of the mesh's scale
_PARALLEL_COSINE = np.cos(np.radians(30))
_BISECTIONS = 52  # which find a root to the last digit
_HUGE_VALUE = 1e100  # stands for an infinite or undefined value
_MIN_SLOPE = 1e-150  # keeps distances finite where the expression is constant


class BoxBounds(NamedTuple):
    """What interval arithmetic tells about a level set in each of some boxes.

    Attributes:
        may_meet: Whether the level set may pass through the box.
        bends: How far it is from a plane there. That is 0 for a plane, and about twice the box's
            size over the radius for a circle.
    """

    may_meet: Mask
    bends: Floats


@dataclass(frozen=True)
class LevelSet:
    """The surface on which an `expression` in x, y and z is 0.

    Its methods take points in mesh coordinates, along an array's last axis. `mesh_scale` is the
    mesh's largest coordinate, in m, which sets the size of round-off.
    """

    expression: Expression
    frame: Frame
    mesh_scale: float

    def values(self, points: Floats) -> Floats:
        """Evaluate the expression. Where it has no value, it counts as positive."""
        values = values_of(self.expression, self.frame.points(points))
        return np.nan_to_num(values, nan=_HUGE_VALUE, posinf=_HUGE_VALUE, neginf=-_HUGE_VALUE)

    def gradients(self, points: Floats) -> Floats:
        """Return the expression's gradient at each point, by one-sided differences."""
        step = _DIFFERENCE_STEP * self.mesh_scale
        shifts = step * np.eye(points.shape[-1])  # a row for each axis
        centres = points[..., None, :]
        at_centres = self.values(centres)
        forward = (self.values(centres + shifts) - at_centres) / step
        backward = (at_centres - self.values(centres - shifts)) / step
        # The lesser slope is the true one beside a step, or beside a place with no value.
        return np.asarray(np.where(np.abs(forward) < np.abs(backward), forward, backward))

    def distances(self, points: Floats) -> Floats:
        """Return each point's signed distance from the surface, right to first order."""
        slopes = np.linalg.norm(self.gradients(points), axis=-1)
        return np.asarray(self.values(points) / np.maximum(slopes, _MIN_SLOPE))

    def signs(self, points: Floats, tolerance: float | Floats = 0) -> Integers:
        """Return the expression's sign at each point. It is 0 on the surface, and within the
        distance `tolerance` of it."""
        distances = self.distances(points)
        is_off = np.abs(distances) > np.maximum(tolerance, ROUND_OFF * self.mesh_scale)
        return np.asarray(np.sign(distances) * is_off, np.int64)

    def is_parallel_to(self, points: Floats, normals: Floats) -> Mask:
        """Return whether, at each point, it is about parallel to a facet with that unit normal."""
        cosines = (unit(self.gradients(points)) * normals).sum(axis=1)
        return np.asarray(np.abs(cosines) > _PARALLEL_COSINE)

    def bound_in_boxes(self, corners: Floats, tolerance: float = 0) -> BoxBounds:
        """Bound the surface in the box around each element, widened by the distance `tolerance`.
        `corners` is by element, corner and axis."""
        low = self.frame.points(corners.min(axis=1))
        high = self.frame.points(corners.max(axis=1))
        padding = max(tolerance, ROUND_OFF * self.mesh_scale)
        values, slopes = bounds_over_boxes(self.expression, low - padding, high + padding)
        extents = (high - low).T  # by axis and box, as the slopes are
        with np.errstate(all="ignore"):
            # The change across the box that the slope's spread can make, and that its mean makes.
            nonlinear_changes = np.where(extents > padding, slopes.width * extents, 0).sum(axis=0)
            linear_changes = np.nansum(np.abs(slopes.low + slopes.high) / 2 * extents, axis=0)
            bends = np.where(nonlinear_changes > 0, nonlinear_changes / linear_changes, 0)
        return BoxBounds(values.has(0), np.nan_to_num(bends, nan=np.inf, posinf=np.inf))

    def roots(self, paths: Callable[[Floats], Floats], starts: Floats, ends: Floats) -> Floats:
        """Return the fraction at which each of some paths crosses the surface, by bisection.

        Args:
            paths: Takes one fraction for each path, and returns the point there.
            starts, ends: For each path, two fractions between which the sign changes.
        """
        if not len(starts):
            return np.zeros(0)
        starts_negative = self.values(paths(starts)) < 0
        for _ in range(_BISECTIONS):
            middles = (starts + ends) / 2
            is_before_root = (self.values(paths(middles)) < 0) == starts_negative
            starts = np.where(is_before_root, middles, starts)
            ends = np.where(is_before_root, ends, middles)
        return (starts + ends) / 2


def has_both_signs(signs: Integers) -> Mask:
    """Return whether there are both positive and negative entries along the last axis."""
    return np.asarray((signs > 0).any(axis=-1) & (signs < 0).any(axis=-1))
