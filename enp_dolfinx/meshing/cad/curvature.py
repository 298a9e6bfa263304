"""Sizes cells by the curvature of the faces, except on small fillets.

gmsh's cells are as long as they are wide. With several across each fillet, a long fillet would take
thousands, and so would the faces beside it. So one thin cell spans a small fillet.
"""

import math
from collections.abc import Mapping

import numpy as np

from ..arrays import Floats
from ..generating.gmsh_models import gmsh
from . import shapes
from .shapes import Entity

# A small fillet's radius is below this share of the hydraulic diameter. Four that are spanned by
# one curved cell each change a duct's section by up to a fifth of the share's square. So the share
# is also below the root of the tolerance.
_SMALL_FILLET_SHARE = 1 / 8
_MIN_FILLET_SLENDERNESS = 10  # its length over its width
_MAX_FILLET_ANGLE = 0.75 * math.pi  # through which it turns; a wire's half turns through more
_FILLET_RADIUS_RATIO = 1 / 3  # a fillet's radius is below this share of the radius that it follows
_MIN_TANGENT_COSINE = 0.999  # between the normals of a fillet and that face
_MIN_LONG_EDGE_PER_WIDTH = 2  # an edge that is longer runs along a fillet
# The smallest cell as a share of the shortest edge, as at a cone's tip the curvature has no end.
_MIN_SIZE_PER_EDGE = 1e-3
_CURVATURE_SAMPLES = 5  # along each axis of a curve or a face
_LENGTH_SAMPLES = 17  # along a curve


def size_by_curvature(cells_per_circle: int, smallest_size: float, tolerance: float) -> None:
    """Have gmsh put so many cells around a circle, except across small fillets.

    `smallest_size` is the smallest cell that other settings ask for, in model lengths. `tolerance`
    is the relative error that the case allows.
    """
    if any(gmsh.model.getType(*face) != "Plane" for face in gmsh.model.getEntities(2)):
        size_at_tips = _MIN_SIZE_PER_EDGE * _shortest_curve_length()
        gmsh.option.setNumber("Mesh.MeshSizeMin", min(size_at_tips, smallest_size))
    fillet_radii = _find_fillets(min(_SMALL_FILLET_SHARE, math.sqrt(tolerance)))
    if not fillet_radii:
        gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", cells_per_circle)
        return

    # gmsh's own rule would apply to the fillets too, so each entity gets its size from us.
    gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", 0)
    sizes = _sizes_by_entity(fillet_radii, 2 * math.pi / cells_per_circle)

    def limit_size(dimension: int, tag: int, x: float, y: float, z: float, size: float) -> float:
        return min(size, sizes.get((dimension, tag), size))

    gmsh.model.mesh.setSizeCallback(limit_size)


def has_fillets() -> bool:
    """Whether the model has a fillet of any size."""
    return bool(_find_fillets(math.inf))


def _sizes_by_entity(fillet_radii: Mapping[Entity, float], angle: float) -> dict[Entity, float]:
    """The size of a cell that turns through `angle`, on each curve and each face that is no fillet.
    It is infinite on what is straight."""
    sizes = {}
    for curve in gmsh.model.getEntities(1):
        if _approximate_length(curve) > shapes.NEGLIGIBLE_LENGTH:
            sizes[curve] = _size_on_curve(curve, fillet_radii, angle)
    for face in gmsh.model.getEntities(2):
        if face not in fillet_radii:
            sizes[face] = angle * _smallest_radius(face)
    return sizes


def _size_on_curve(curve: Entity, fillet_radii: Mapping[Entity, float], angle: float) -> float:
    """Return the largest size of the mesh's cells on a curve of the drawing.

    A cell may turn through `angle` radians, along the curve and on the faces beside it other than
    fillets. A curve that runs across a fillet sets no limit, so that one cell can span it.
    """
    faces = shapes.bounded_by(curve)
    curve_radius = _smallest_radius(curve)
    face_radii = [_smallest_radius(face) for face in faces if face not in fillet_radii]
    size = angle * min([curve_radius, *face_radii])
    for face in faces:
        if face not in fillet_radii:
            continue
        fillet_radius = fillet_radii[face]
        # A curve across a fillet has about the fillet's radius. One along it is much straighter.
        runs_across_fillet = fillet_radius > _FILLET_RADIUS_RATIO * curve_radius
        if runs_across_fillet:
            return math.inf
        # A chord of this length stays within a quarter of the fillet's radius of the curve.
        size = min(size, math.sqrt(2 * curve_radius * fillet_radius))
    return size


def _find_fillets(max_share: float) -> dict[Entity, float]:
    """The radius of each fillet for which that is below `max_share` of the hydraulic diameter."""
    bodies = gmsh.model.occ.getEntities(3)  # gmsh's other kernel has no fillets
    if not bodies or set(bodies) != set(gmsh.model.getEntities(3)):
        return {}
    volume = shapes.total_measure(bodies)
    outer_area = shapes.total_measure(gmsh.model.getBoundary(bodies, oriented=False))
    max_radius = max_share * 4 * volume / outer_area  # the hydraulic diameter is 4 V / A
    face_radii = {face: _smallest_radius(face) for face in gmsh.model.getEntities(2)}
    return {
        face: radius
        for face, radius in face_radii.items()
        if radius < max_radius and _is_fillet(face, face_radii)
    }


def _is_fillet(face: Entity, face_radii: Mapping[Entity, float]) -> bool:
    """Whether a face is a slender strip that blends into a much flatter face along a long edge.
    `face_radii` has every face's smallest radius of curvature."""
    radius = face_radii[face]
    edges = set(shapes.boundary_of(face))
    length = sum(map(_approximate_length, edges)) / 2  # a strip's is half its perimeter
    width = shapes.total_measure([face]) / length
    if length < _MIN_FILLET_SLENDERNESS * width or width > _MAX_FILLET_ANGLE * radius:
        return False
    long_edges = (
        edge for edge in edges if _approximate_length(edge) > _MIN_LONG_EDGE_PER_WIDTH * width
    )
    for edge in long_edges:
        for neighbour in shapes.bounded_by(edge):
            is_flatter = radius < _FILLET_RADIUS_RATIO * face_radii[neighbour]
            if is_flatter and _are_tangent(face, neighbour, edge):
                return True
    return False


def _are_tangent(face: Entity, neighbour: Entity, shared_edge: Entity) -> bool:
    cosine = _normal_at_edge(face, shared_edge) @ _normal_at_edge(neighbour, shared_edge)
    return bool(abs(cosine) > _MIN_TANGENT_COSINE)


def _normal_at_edge(face: Entity, edge: Entity) -> Floats:
    """The face's unit normal at the middle of one of its edges."""
    face_tag = shapes.entity_tag(face)
    middle = np.mean(gmsh.model.getParametrizationBounds(*edge))
    face_parameters = gmsh.model.reparametrizeOnSurface(*edge, [middle], face_tag)
    return np.asarray(gmsh.model.getNormal(face_tag, face_parameters))


def _smallest_radius(entity: Entity) -> float:
    """The smallest radius of curvature among some points of a curve or a face."""
    if gmsh.model.getType(*entity) in ("Line", "Plane"):
        return math.inf
    parameters = shapes.sample_parameters(entity, _CURVATURE_SAMPLES)
    curvatures = gmsh.model.getCurvature(*entity, parameters.ravel())
    largest_curvature = float(np.abs(curvatures).max(initial=0))
    return 1 / largest_curvature if largest_curvature else math.inf


def _shortest_curve_length() -> float:
    """The approximate length of the shortest curve that is not degenerate, or 0 with none."""
    lengths = [_approximate_length(curve) for curve in gmsh.model.getEntities(1)]
    return min((length for length in lengths if length > shapes.NEGLIGIBLE_LENGTH), default=0)


def _approximate_length(curve: Entity) -> float:
    """The length of a polygon along the curve. A .geo file's curves need not be OpenCASCADE's,
    which alone have an exact measure."""
    low, high = gmsh.model.getParametrizationBounds(*curve)
    points = shapes.points_at(curve, np.linspace(low, high, _LENGTH_SAMPLES))
    chords = np.diff(points, axis=0)
    return float(np.linalg.norm(chords, axis=1).sum())
