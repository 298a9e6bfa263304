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

# A gap is a hairline if it is below both: a share of the cell's size, and of the thicker solid.
_OF_THE_CELL, _OF_THE_SOLID = 1e-3, 0.05
_SAMPLES = 9  # along each axis of a face
_SKEW = 0.1  # the angle up to which two faces are parallel


@dataclass(frozen=True)
class Hairline:
    """It lies between two `faces`, at a point on each. These are of the solids with the `numbers`.
    All is in the model's lengths."""

    numbers: tuple[int, int]
    faces: tuple[Entity, Entity]
    points: Floats
    is_gap: bool

    @property
    def width(self) -> float:
        return float(np.linalg.norm(self.points[1] - self.points[0]))


def find_hairlines(
    chosen: Mapping[Entity, int], everything: Sequence[Entity]
) -> Iterator[Hairline]:
    """One for each pair of faces of the `chosen` bodies, which map to their solids' numbers. There
    is no gap where another of `everything` lies between them."""
    widest = _OF_THE_CELL * shapes.size_of(list(chosen))
    thicknesses = {body: shapes.thickness_of(body) for body in chosen}
    faces = {body: sorted(set(shapes.sides_of(body))) for body in chosen}
    boxes = {body: shapes.boxes_of(own) for body, own in faces.items()}
    around = shapes.boxes_of(everything)
    samples = functools.cache(lambda f: shapes.points_at(f, shapes.parameters_in(f, _SAMPLES)))

    def holders(point: Floats) -> set[Entity]:
        near = (everything[i] for i in shapes.near_boxes(around, np.array([point, point]), 0))
        return {body for body in near if shapes.holds(body, point)}

    for one, other in itertools.combinations(chosen, 2):
        limit = min(widest, _OF_THE_SOLID * max(thicknesses[one], thicknesses[other]))
        for face, box in zip(faces[one], boxes[one], strict=True):
            for index in shapes.near_boxes(boxes[other], box, limit):
                opposite = faces[other][index]
                if chosen[one] == chosen[other] or face == opposite:
                    continue
                # Two strips that cross may have no sample there, but this is in both their boxes.
                both = np.array([box, boxes[other][index]])
                shared = np.array([both[:, 0].max(axis=0), both[:, 1].min(axis=0)])
                starts = np.vstack([shared.mean(axis=0), samples(face), samples(opposite)])
                near = shapes.near_boxes(np.stack([starts, starts], axis=1), shared, limit)
                for points in _facing_points(face, opposite, starts[near], limit):
                    inside = holders(points.mean(axis=0))
                    if not inside or inside >= {one, other}:
                        numbers = chosen[one], chosen[other]
                        yield Hairline(numbers, (face, opposite), points, not inside)
                        break


def _facing_points(
    face: Entity, opposite: Entity, starts: Floats, limit: float
) -> Iterator[Floats]:
    """Pairs of points near the `starts`, where the faces are parallel and within the `limit`."""
    for start in starts:
        here = shapes.foot_on(face, start)
        there = None if here is None else shapes.foot_on(opposite, here)
        if here is None or there is None:
            continue
        width = np.linalg.norm(there - here)
        if shapes.PRECISION * 10 < width < limit:
            across = (there - here) / width
            if _is_normal(face, here, across) and _is_normal(opposite, there, across):
                yield np.array([here, there])


def _is_normal(face: Entity, point: Floats, direction: Floats) -> bool:
    parameters = gmsh.model.getParametrization(*face, point)
    tangents = np.reshape(gmsh.model.getDerivative(*face, parameters), (-1, 3))
    return bool(np.all(np.abs(tangents @ direction) <= _SKEW * np.linalg.norm(tangents, axis=1)))
