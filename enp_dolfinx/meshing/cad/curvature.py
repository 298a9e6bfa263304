"""Sizes cells by the curvature of the faces, except on small fillets.

gmsh's cells are as long as they are wide. With several across each fillet, a long fillet would take
thousands, and so would the faces beside it. So one thin cell spans a small fillet.
"""

import math

import numpy as np

from ..generating.gmsh_models import gmsh
from . import shapes
from .shapes import Entity

# A small fillet's radius is below this share of the hydraulic diameter. Four that are spanned by
# one curved cell each change a duct's section by up to a fifth of the share's square. So the share
# is also below the root of the tolerance.
_SMALL = 1 / 8
_SLENDER = 10  # its length over its width, at least
_WIDEST_ANGLE = 0.75 * math.pi  # through which it turns; a wire's half turns through more
_FLATTER = 1 / 3  # the curvature of the face that it blends into, over its own, at most
_TANGENT = 0.999  # the cosine between their normals, at least
_TIP = 1e-3  # of the shortest edge: the smallest cell, as at a cone's tip the curvature has no end


def size_by_curvature(segments: int, smallest: float, tolerance: float) -> None:
    """Have gmsh put so many cells around a circle. Other settings ask for none below `smallest`."""
    if any(gmsh.model.getType(*face) != "Plane" for face in gmsh.model.getEntities(2)):
        lengths = [_length(curve) for curve in gmsh.model.getEntities(1)]
        shortest = min((length for length in lengths if length > 10 * shapes.PRECISION), default=0)
        gmsh.option.setNumber("Mesh.MeshSizeMin", min(_TIP * shortest, smallest))
    fillets = _small_fillets(min(_SMALL, math.sqrt(tolerance)))
    gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", 0 if fillets else segments)
    if fillets:
        sizes = _sizes(fillets, 2 * math.pi / segments)
        gmsh.model.mesh.setSizeCallback(
            lambda dimension, tag, x, y, z, size: min(size, sizes.get((dimension, tag), size))
        )


def has_fillets() -> bool:
    return bool(_small_fillets(math.inf))


def _sizes(fillets: dict[Entity, float], angle: float) -> dict[Entity, float]:
    """For each curved face and curve, that of a cell which turns through the `angle`."""
    sizes = {}
    for curve in gmsh.model.getEntities(1):
        if not _length(curve) > 10 * shapes.PRECISION:
            continue
        faces = _faces_at(curve)
        radius = _radius(curve)
        size = angle * min([radius, *(_radius(face) for face in faces if face not in fillets)])
        for own in (fillets[face] for face in faces if face in fillets):
            if own > _FLATTER * radius:  # the curve runs across the fillet
                size = math.inf
                break
            size = min(size, math.sqrt(2 * radius * own))  # a chord stays within own / 4 of it
        sizes[curve] = size
    return sizes | {f: angle * _radius(f) for f in gmsh.model.getEntities(2) if f not in fillets}


def _small_fillets(share: float) -> dict[Entity, float]:
    """The radius of each, which is below this `share` of the hydraulic diameter."""
    solids = gmsh.model.occ.getEntities(3)  # gmsh's other kernel has no fillets
    if not solids or set(solids) != set(gmsh.model.getEntities(3)):
        return {}
    outside = gmsh.model.getBoundary(solids, oriented=False)
    largest = share * 4 * shapes.mass_of(solids) / shapes.mass_of(outside)
    radii = {face: _radius(face) for face in gmsh.model.getEntities(2)}
    small = {face: radius for face, radius in radii.items() if radius < largest}
    return {face: radius for face, radius in small.items() if _is_fillet(face, radii)}


def _is_fillet(face: Entity, radii: dict[Entity, float]) -> bool:
    edges = set(shapes.sides_of(face))
    length = sum(map(_length, edges)) / 2
    width = shapes.mass_of([face]) / length
    if length < _SLENDER * width or width > _WIDEST_ANGLE * radii[face]:
        return False
    return any(
        radii[face] < _FLATTER * radii[other]
        and abs(_normal(face, edge) @ _normal(other, edge)) > _TANGENT
        for edge in edges
        if _length(edge) > 2 * width
        for other in _faces_at(edge)
    )


def _faces_at(curve: Entity) -> list[Entity]:
    return [(2, int(tag)) for tag in gmsh.model.getAdjacencies(*curve)[0]]


def _normal(face: Entity, edge: Entity) -> np.ndarray:
    """At the middle of the edge."""
    middle = np.mean(gmsh.model.getParametrizationBounds(*edge))
    parameters = gmsh.model.reparametrizeOnSurface(*edge, [middle], face[1])
    return np.asarray(gmsh.model.getNormal(face[1], parameters))


def _radius(entity: Entity) -> float:
    """The least radius of curvature at some points."""
    if gmsh.model.getType(*entity) in ("Line", "Plane"):
        return math.inf
    curvatures = gmsh.model.getCurvature(*entity, shapes.parameters_in(entity, 5).ravel())
    largest = float(np.abs(curvatures).max(initial=0))
    return 1 / largest if largest else math.inf


def _length(curve: Entity) -> float:
    """Roughly. A .geo file's curves need not be OpenCASCADE's, which alone have a mass."""
    low, high = gmsh.model.getParametrizationBounds(*curve)
    points = shapes.points_at(curve, np.linspace(low, high, 17))
    return float(np.linalg.norm(np.diff(points, axis=0), axis=1).sum())
