"""Measures of the entities in gmsh's current model, in the model's own lengths.

A box is an array of shape (2, 3): its lowest corner, and its highest.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ..arrays import Floats
from ..generating.gmsh_models import gmsh

Entity = tuple[int, int]  # a dimension and a tag, as gmsh takes and returns them

PRECISION = 1e-7  # OpenCASCADE takes points that are closer for one, and pads each box by as much
NEGLIGIBLE_LENGTH = 10 * PRECISION
_RELATIVE_NOISE = 1e-9  # in a point's coordinates, as a share of the largest of them


def entity_dimension(entity: Entity) -> int:
    dimension, _ = entity
    return dimension


def entity_tag(entity: Entity) -> int:
    _, tag = entity
    return tag


def import_shapes(path: Path) -> list[Entity]:
    """Add all that a CAD file holds to the model. Returns the new entities, or none if the file is
    damaged."""
    try:
        entities = gmsh.model.occ.importShapes(str(path), highestDimOnly=False)
        gmsh.model.occ.synchronize()
    except Exception:  # gmsh raises the base class
        return []
    return list(dict.fromkeys(entities))


@contextmanager
def temporary_model() -> Iterator[None]:
    """Give gmsh an empty model for the block. Afterwards the previous one comes back as it was."""
    previous_model = gmsh.model.getCurrent()
    gmsh.model.add("other")
    try:
        yield
    finally:
        gmsh.model.remove()
        gmsh.model.setCurrent(previous_model)


def loose_entities(dimension: int) -> list[Entity]:
    """The entities of this dimension that are not on the boundary of any other."""
    return [entity for entity in gmsh.model.getEntities(dimension) if not bounded_by(entity)]


def bounded_by(entity: Entity) -> list[Entity]:
    """The entities that have this one on their boundary, such as the faces at a curve."""
    upward_tags, _ = gmsh.model.getAdjacencies(*entity)
    return [(entity_dimension(entity) + 1, int(tag)) for tag in upward_tags]


def boundary_of(entity: Entity) -> list[Entity]:
    """The faces of a solid, or the edges of a face. A seam is listed twice."""
    return list(gmsh.model.getBoundary([entity], combined=False, oriented=False))


def total_measure(entities: Iterable[Entity]) -> float:
    """The sum of the entities' lengths, areas or volumes."""
    return float(sum(abs(gmsh.model.occ.getMass(*entity)) for entity in entities))


def plate_thickness(body: Entity) -> float:
    """The thickness of a plate that has the same ratio of volume to surface as the body."""
    volume = total_measure([body])
    area = total_measure(set(boundary_of(body)))
    return 2 * volume / area


def bounding_boxes(entities: Sequence[Entity]) -> Floats:
    """The box around each entity, with shape (entities, 2, 3)."""
    corners = [gmsh.model.getBoundingBox(*entity) for entity in entities]
    return np.array(corners).reshape(-1, 2, 3)


def box_around(entities: Sequence[Entity]) -> Floats:
    """The one box around all the entities."""
    boxes = bounding_boxes(entities)
    lowest = boxes[:, 0].min(axis=0)
    highest = boxes[:, 1].max(axis=0)
    return np.array([lowest, highest])


def box_centre(entity: Entity) -> Floats:
    """The centre of the box around an entity."""
    (box,) = bounding_boxes([entity])
    return np.asarray(box.mean(axis=0))


def box_diagonal(entities: Sequence[Entity]) -> float:
    """The length of the diagonal of the box around all the entities."""
    lowest, highest = box_around(entities)
    return float(np.linalg.norm(highest - lowest))


def boxes_near_box(boxes: Floats, box: Floats, distance: float) -> list[int]:
    """The indices of the `boxes` that come within `distance` of `box` along every axis."""
    lowest, highest = box
    is_near = (boxes[:, 0] <= highest + distance) & (boxes[:, 1] >= lowest - distance)
    return list(map(int, np.flatnonzero(is_near.all(axis=1))))


def boxes_near_point(boxes: Floats, point: Floats, distance: float) -> list[int]:
    """The indices of the `boxes` that come within `distance` of `point` along every axis."""
    return boxes_near_box(boxes, np.array([point, point]), distance)


def is_degenerate(curve: Entity) -> bool:
    """Whether the curve is the edge of no length at the pole of a sphere or the tip of a cone."""
    return total_measure([curve]) < NEGLIGIBLE_LENGTH


def shortest_edge_length() -> float:
    """The length of the model's shortest curve that is not degenerate, or infinity."""
    curves = gmsh.model.getEntities(1)
    lengths = [total_measure([curve]) for curve in curves if not is_degenerate(curve)]
    return min(lengths, default=np.inf)


def sample_parameters(entity: Entity, count_per_axis: int) -> Floats:
    """Lay a grid over the parameters of a curve or a face, and return those of its points that lie
    on the entity. The shape is (points, the entity's dimension)."""
    lows, highs = gmsh.model.getParametrizationBounds(*entity)
    fractions = (np.arange(count_per_axis) + 0.5) / count_per_axis
    axes = [low + (high - low) * fractions for low, high in zip(lows, highs, strict=True)]
    grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, entity_dimension(entity))
    is_on_entity = [bool(gmsh.model.isInside(*entity, point, parametric=True)) for point in grid]
    return np.asarray(grid[is_on_entity])


def sample_points(entity: Entity, count_per_axis: int) -> Floats:
    """Points that are spread over a curve or a face, with shape (points, 3)."""
    return points_at(entity, sample_parameters(entity, count_per_axis))


def points_at(entity: Entity, parameters: Floats) -> Floats:
    """The points of a curve or a face that have these parameters, with shape (points, 3)."""
    coordinates = gmsh.model.getValue(*entity, np.ravel(parameters))
    return np.asarray(coordinates).reshape(-1, 3)


def point_along(curve: Entity, fraction: float) -> Floats:
    """The point at this fraction of the range of the curve's parameter."""
    low, high = gmsh.model.getParametrizationBounds(*curve)
    points = points_at(curve, low + fraction * (high - low))
    return np.asarray(points[0])


def project_onto(entity: Entity, point: Floats) -> Floats | None:
    """The nearest point of a curve or a face, or None if the projection is beyond its edges."""
    try:
        projection, parameters = gmsh.model.getClosestPoint(*entity, point)
    except Exception:  # gmsh raises the base class
        return None
    if not len(projection):
        return None
    if entity_dimension(entity) == 2:
        is_on_entity = gmsh.model.isInside(*entity, parameters, parametric=True)
    else:  # gmsh gives no parameter for a curve
        is_on_entity = gmsh.model.isInside(*entity, projection, parametric=False)
    return np.asarray(projection) if is_on_entity else None


def contains_point(body: Entity, point: Floats) -> bool:
    """Whether a solid, or a flat face, has the point inside or on its boundary."""
    if entity_dimension(body) == 2:
        return project_onto(body, point) is not None
    return bool(gmsh.model.isInside(*body, point))


def describe_place(point: Floats, scale: float) -> str:
    """A point's coordinates in metres, for a message. `scale` is the metres per model length."""
    noise = PRECISION + _RELATIVE_NOISE * np.abs(point).max()
    values = ", ".join(f"{x * scale:.6g}" if abs(x) > noise else "0" for x in point)
    return f"(x, y, z) = ({values}) m"
