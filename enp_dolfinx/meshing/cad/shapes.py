"""Measures of the entities in gmsh's current model, in the model's own lengths."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ..arrays import Floats
from ..generating.gmsh_models import gmsh

Entity = tuple[int, int]  # a dimension and a tag

PRECISION = 1e-7  # OpenCASCADE takes points that are closer for one, and pads each box by as much


def read_shapes(path: Path) -> list[Entity]:
    """Add all that a CAD file holds to the model. The result is empty if the file is damaged."""
    try:
        entities = gmsh.model.occ.importShapes(str(path), highestDimOnly=False)
        gmsh.model.occ.synchronize()
    except Exception:  # gmsh raises the base class
        return []
    return list(dict.fromkeys(entities))


@contextmanager
def other_model() -> Iterator[None]:
    """Within it, gmsh has an empty model. The present one comes back as it was."""
    present = gmsh.model.getCurrent()
    gmsh.model.add("other")
    try:
        yield
    finally:
        gmsh.model.remove()
        gmsh.model.setCurrent(present)


def loose(dimension: int) -> list[Entity]:
    """The entities that bound no other."""
    entities = gmsh.model.getEntities(dimension)
    return [entity for entity in entities if not len(gmsh.model.getAdjacencies(*entity)[0])]


def sides_of(entity: Entity) -> list[Entity]:
    """A seam is listed twice."""
    return list(gmsh.model.getBoundary([entity], combined=False, oriented=False))


def mass_of(entities: Iterable[Entity]) -> float:
    """Their length, area or volume."""
    return float(sum(abs(gmsh.model.occ.getMass(*entity)) for entity in entities))


def thickness_of(body: Entity) -> float:
    """That of a plate with the same ratio of volume to surface."""
    return 2 * mass_of([body]) / mass_of(set(sides_of(body)))


def boxes_of(entities: Sequence[Entity]) -> Floats:
    """By entity, the lowest and the highest corner."""
    return np.array([gmsh.model.getBoundingBox(*e) for e in entities]).reshape(-1, 2, 3)


def box_around(entities: Sequence[Entity]) -> Floats:
    boxes = boxes_of(entities)
    return np.array([boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)])


def size_of(entities: Sequence[Entity]) -> float:
    """The diagonal of the box around them."""
    return float(np.linalg.norm(np.ptp(box_around(entities), axis=0)))


def near_boxes(boxes: Floats, box: Floats, distance: float) -> list[int]:
    """The indices of the `boxes` that come this close to a `box` along every axis."""
    is_near = (boxes[:, 0] <= box[1] + distance) & (boxes[:, 1] >= box[0] - distance)
    return list(map(int, np.flatnonzero(is_near.all(axis=1))))


def is_degenerate(curve: Entity) -> bool:
    """Whether it is the edge of no length at the pole of a sphere or the tip of a cone."""
    return mass_of([curve]) < 10 * PRECISION


def shortest_edge() -> float:
    curves = gmsh.model.getEntities(1)
    return min((mass_of([curve]) for curve in curves if not is_degenerate(curve)), default=np.inf)


def parameters_in(entity: Entity, count: int) -> Floats:
    """Those points of a grid over a curve's or a surface's parameters that lie on the entity. The
    grid has `count` along each axis."""
    lows, highs = gmsh.model.getParametrizationBounds(*entity)
    fractions = (np.arange(count) + 0.5) / count
    axes = [low + (high - low) * fractions for low, high in zip(lows, highs, strict=True)]
    grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, entity[0])
    return np.asarray(grid[[bool(gmsh.model.isInside(*entity, p, parametric=True)) for p in grid]])


def points_at(entity: Entity, parameters: Floats) -> Floats:
    return np.asarray(gmsh.model.getValue(*entity, np.ravel(parameters))).reshape(-1, 3)


def point_along(curve: Entity, fraction: float) -> Floats:
    low, high = gmsh.model.getParametrizationBounds(*curve)
    return np.asarray(points_at(curve, low + fraction * (high - low))[0])


def foot_on(entity: Entity, point: Floats) -> Floats | None:
    """The point of a curve or a face that is nearest, or None if that is beyond its edges."""
    try:
        foot, parameters = gmsh.model.getClosestPoint(*entity, point)
    except Exception:  # gmsh raises the base class
        return None
    if not len(foot):
        return None
    is_face = entity[0] == 2  # gmsh gives no parameter for a curve
    is_on = gmsh.model.isInside(*entity, parameters if is_face else foot, parametric=is_face)
    return np.asarray(foot) if is_on else None


def holds(body: Entity, point: Floats) -> bool:
    """Whether a solid, or a flat face, has the point inside or on its surface."""
    if body[0] == 2:
        return foot_on(body, point) is not None
    return bool(gmsh.model.isInside(*body, point))


def describe_place(point: Floats, scale: float) -> str:
    noise = PRECISION + 1e-9 * np.abs(point).max()
    values = ", ".join(f"{x * scale:.6g}" if abs(x) > noise else "0" for x in point)
    return f"(x, y, z) = ({values}) m"
