"""Finds where two solids nearly meet face to face, with a thin gap or a thin overlap."""

import functools
import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..generating.gmsh_models import gmsh
from . import shapes
from .shapes import Entity

# A gap is a hairline if it is below both: a share of the size of all the chosen solids together,
# and a share of the thickness of the thicker solid.
_MAX_WIDTH_PER_SIZE = 1e-3
_MAX_WIDTH_PER_THICKNESS = 0.05
_SAMPLES_PER_AXIS = 9  # of a face
_MAX_SKEW_ANGLE = 0.1  # up to which two faces are parallel, in radians


@dataclass(frozen=True)
class Hairline:
    """A thin gap or overlap between a face of one solid and a face of another.

    Attributes:
        points: A point on each of the two `faces`, with shape (2, 3), in the model's lengths.
        is_gap: False for an overlap.
    """

    solid_numbers: tuple[int, int]
    faces: tuple[Entity, Entity]
    points: Floats
    is_gap: bool

    @property
    def width(self) -> float:
        start, end = self.points
        return float(np.linalg.norm(end - start))


def find_hairlines(
    solid_numbers: Mapping[Entity, int], all_bodies: Sequence[Entity]
) -> Iterator[Hairline]:
    """Yield a hairline for each pair of faces of different solids that nearly meet.

    `solid_numbers` has the bodies to search, each with the number of the solid that it belongs to.
    There is no gap where another of `all_bodies` lies between two faces.
    """
    bodies = list(solid_numbers)
    max_width_by_size = _MAX_WIDTH_PER_SIZE * shapes.box_diagonal(bodies)
    thicknesses = {body: shapes.plate_thickness(body) for body in bodies}
    search = _HairlineSearch(solid_numbers, all_bodies)
    for body, other_body in itertools.combinations(bodies, 2):
        if solid_numbers[body] == solid_numbers[other_body]:
            continue
        thickness = max(thicknesses[body], thicknesses[other_body])
        max_width = min(max_width_by_size, _MAX_WIDTH_PER_THICKNESS * thickness)
        yield from search.hairlines_between(body, other_body, max_width)


class _HairlineSearch:
    """Keeps the faces, boxes and sample points of the bodies, which many pairs of them need."""

    def __init__(self, solid_numbers: Mapping[Entity, int], all_bodies: Sequence[Entity]) -> None:
        self._solid_numbers = solid_numbers
        self._faces = {body: sorted(set(shapes.boundary_of(body))) for body in solid_numbers}
        self._face_boxes = {
            body: shapes.bounding_boxes(faces) for body, faces in self._faces.items()
        }
        self._all_bodies = all_bodies
        self._body_boxes = shapes.bounding_boxes(all_bodies)
        self._sample_points = functools.cache(shapes.sample_points)

    def hairlines_between(
        self, body: Entity, other_body: Entity, max_width: float
    ) -> Iterator[Hairline]:
        """Yield at most one hairline for each pair of a face of one body and one of the other."""
        numbers = (self._solid_numbers[body], self._solid_numbers[other_body])
        for face, opposite, shared_box in self._near_faces(body, other_body, max_width):
            starts = self._starting_points(face, opposite, shared_box, max_width)
            for points in _facing_points(face, opposite, starts, max_width):
                bodies_between = self._bodies_containing(points.mean(axis=0))
                is_gap = not bodies_between
                is_overlap = bodies_between >= {body, other_body}
                if is_gap or is_overlap:
                    yield Hairline(numbers, (face, opposite), points, is_gap)
                    break

    def _near_faces(
        self, body: Entity, other_body: Entity, distance: float
    ) -> Iterator[tuple[Entity, Entity, Floats]]:
        """Yield a face of each body whose boxes come within `distance`, and the intersection of
        those boxes. A face that the bodies share is not paired with itself."""
        opposite_boxes = self._face_boxes[other_body]
        for face, box in zip(self._faces[body], self._face_boxes[body], strict=True):
            for index in shapes.boxes_near_box(opposite_boxes, box, distance):
                opposite = self._faces[other_body][index]
                if face != opposite:
                    yield face, opposite, _box_intersection(box, opposite_boxes[index])

    def _starting_points(
        self, face: Entity, opposite: Entity, shared_box: Floats, distance: float
    ) -> Floats:
        """The points at which to compare two faces, with shape (points, 3). They lie within
        `distance` of the intersection of the faces' boxes."""
        # Two strips that cross may have no sample there, but this is in both their boxes.
        centre = shared_box.mean(axis=0)
        on_face = self._sample_points(face, _SAMPLES_PER_AXIS)
        on_opposite = self._sample_points(opposite, _SAMPLES_PER_AXIS)
        points = np.vstack([centre, on_face, on_opposite])
        point_boxes = np.stack([points, points], axis=1)
        return np.asarray(points[shapes.boxes_near_box(point_boxes, shared_box, distance)])

    def _bodies_containing(self, point: Floats) -> set[Entity]:
        indices = shapes.boxes_near_point(self._body_boxes, point, distance=0)
        candidates = [self._all_bodies[index] for index in indices]
        return {body for body in candidates if shapes.contains_point(body, point)}


def _box_intersection(box: Floats, other_box: Floats) -> Floats:
    """The box that both have in common. Along an axis on which they are apart, its ends are
    reversed, and span the gap."""
    lowest = np.maximum(box[0], other_box[0])
    highest = np.minimum(box[1], other_box[1])
    return np.array([lowest, highest])


def _facing_points(
    face: Entity, opposite: Entity, starts: Floats, max_width: float
) -> Iterator[Floats]:
    """Yield pairs of points, one on each face, at which the faces are parallel and less than
    `max_width` apart without touching. Each pair is the projection of one of the `starts`."""
    for start in starts:
        on_face = shapes.project_onto(face, start)
        if on_face is None:
            continue
        on_opposite = shapes.project_onto(opposite, on_face)
        if on_opposite is None:
            continue
        width = np.linalg.norm(on_opposite - on_face)
        if shapes.NEGLIGIBLE_LENGTH < width < max_width:
            across = (on_opposite - on_face) / width
            if _is_normal(face, on_face, across) and _is_normal(opposite, on_opposite, across):
                yield np.array([on_face, on_opposite])


def _is_normal(face: Entity, point: Floats, direction: Floats) -> bool:
    """Whether the unit vector `direction` is nearly normal to the face at one of its points."""
    parameters = gmsh.model.getParametrization(*face, point)
    tangents = np.reshape(gmsh.model.getDerivative(*face, parameters), (-1, 3))
    tangent_lengths = np.linalg.norm(tangents, axis=1)
    return bool(np.all(np.abs(tangents @ direction) <= _MAX_SKEW_ANGLE * tangent_lengths))
