"""Makes solids of the loose faces that enclose them. IGES seldom holds anything else."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..arrays import Floats
from ..generating.gmsh_models import gmsh
from . import shapes
from .shapes import Entity

# How far along an edge it is compared with others: where none is likely to end or to cross it.
_EDGE_SAMPLE_FRACTION = 0.382
_FACE_SAMPLES_PER_AXIS = 3
_MAX_AREA_CHANGE = 1e-3  # sewing that changes a shell's area by a larger share has dropped a face

# By face, and for each of its edges, the faces that have an edge in the same place. On a seam, the
# face is its own neighbour.
_NeighboursByEdge = dict[Entity, list[list[Entity]]]


@dataclass(frozen=True)
class SewnSolid:
    """A new `body`, and the loose faces that its outside was made of, which are gone."""

    body: Entity
    outer_faces: list[Entity]
    cavity_count: int


def sew_solids(faces: Sequence[Entity], tolerance: float, scratch: Path) -> list[SewnSolid]:
    """Replace each closed shell among these faces by a solid, or by a cavity in one.

    Edges within `tolerance` of each other are sewn. `scratch` is a folder for temporary files.
    """
    shell_by_file = {}
    for index, shell in enumerate(_closed_shells(faces, tolerance)):
        path = scratch / f"shell-{index}.brep"
        if _save_as_solid(shell, tolerance, path):
            shell_by_file[path] = shell

    sewn_faces = [face for shell in shell_by_file.values() for face in shell]
    gmsh.model.occ.remove(sewn_faces, recursive=True)
    shell_by_body = {}
    for path, shell in shell_by_file.items():
        body = gmsh.model.occ.importShapes(str(path))[0]
        shell_by_body[body] = shell
    gmsh.model.occ.synchronize()

    cavities_by_body = _find_cavities(list(shell_by_body), tolerance)
    solids = []
    for body, shell in shell_by_body.items():
        if body in cavities_by_body:  # otherwise it is a cavity itself
            cavities = cavities_by_body[body]
            solids.append(SewnSolid(_subtract_cavities(body, cavities), shell, len(cavities)))
    return solids


def _closed_shells(faces: Sequence[Entity], tolerance: float) -> list[list[Entity]]:
    """Sort the faces into closed shells. Faces that close none are left out.

    Where bodies touch, more than two faces meet at an edge. A file lists each body's faces
    together, so a shell that starts from the first unused face always takes the earliest.
    """
    neighbours = _find_neighbours(faces, tolerance)
    unused_faces = set(faces)
    shells = []
    for first_face in faces:
        if first_face not in unused_faces:
            continue
        shell = _grow_shell(first_face, neighbours, unused_faces)
        if shell:
            shells.append(sorted(shell))
            unused_faces -= shell
        unused_faces.discard(first_face)
    return shells


def _grow_shell(
    first_face: Entity, neighbours: _NeighboursByEdge, unused_faces: set[Entity]
) -> set[Entity]:
    """Add the earliest unused neighbour at each open edge, until the shell is closed. Returns its
    faces, or none if an edge stays open."""
    shell = {first_face}
    unvisited = [first_face]
    while unvisited:
        face = unvisited.pop()
        for faces_at_edge in neighbours[face]:
            is_edge_closed = bool(shell.intersection(faces_at_edge))
            if is_edge_closed:
                continue
            candidates = unused_faces.intersection(faces_at_edge)
            if not candidates:
                return set()
            earliest = min(candidates)
            shell.add(earliest)
            unvisited.append(earliest)
    return shell


def _find_neighbours(faces: Sequence[Entity], tolerance: float) -> _NeighboursByEdge:
    """Find, for each edge of each face, the faces that have an edge in the same place."""
    edges = []
    face_of_edge = []
    for face in faces:
        for edge in shapes.boundary_of(face):
            if not shapes.is_degenerate(edge):
                edges.append(edge)
                face_of_edge.append(face)
    edge_boxes = shapes.bounding_boxes(edges)

    neighbours: _NeighboursByEdge = {face: [] for face in faces}
    for index, edge in enumerate(edges):
        point = shapes.point_along(edge, _EDGE_SAMPLE_FRACTION)
        nearby = set(shapes.boxes_near_point(edge_boxes, point, tolerance)) - {index}
        coincident = [other for other in nearby if _passes_through(edges[other], point, tolerance)]
        neighbours[face_of_edge[index]].append([face_of_edge[other] for other in coincident])
    return neighbours


def _passes_through(entity: Entity, point: Floats, tolerance: float) -> bool:
    """Whether a curve or a face comes within `tolerance` of the point."""
    projection = shapes.project_onto(entity, point)
    if projection is None:
        return False
    return bool(np.linalg.norm(projection - point) <= tolerance)


def _save_as_solid(shell: Sequence[Entity], tolerance: float, path: Path) -> bool:
    """Sew a shell's faces into a solid, and write that to `path`. Returns whether the solid has all
    the faces and is thicker than `tolerance`.

    gmsh sews all the faces of a model together, so each shell needs a model of its own.
    """
    loose_area = shapes.total_measure(shell)
    _save_entities(shell, path)
    with shapes.temporary_model():
        occ = gmsh.model.occ
        shapes.import_shapes(path)
        occ.healShapes(tolerance=tolerance, fixSmallEdges=False, fixSmallFaces=False)
        # Healing strips the poles off spheres and cones, and then fails. This puts them back.
        if not occ.getEntities(3):
            surface_loop = occ.addSurfaceLoop([tag for _, tag in occ.getEntities(2)])
            occ.addVolume([surface_loop])
        occ.synchronize()
        body = gmsh.model.getEntities(3)[0]
        sewn_area = shapes.total_measure(set(shapes.boundary_of(body)))
        has_all_faces = abs(sewn_area / loose_area - 1) < _MAX_AREA_CHANGE
        _save_entities([body], path)
        return has_all_faces and shapes.plate_thickness(body) > tolerance


def _save_entities(entities: Sequence[Entity], path: Path) -> None:
    """Write only these entities of the model to a file, by hiding all others meanwhile."""
    gmsh.option.setNumber("Geometry.OCCExportOnlyVisible", 1)
    gmsh.model.setVisibility(gmsh.model.getEntities(), 0)
    gmsh.model.setVisibility(entities, 1, recursive=True)
    gmsh.write(str(path))
    gmsh.model.setVisibility(gmsh.model.getEntities(), 1)


def _find_cavities(bodies: Sequence[Entity], tolerance: float) -> dict[Entity, list[Entity]]:
    """Map each body that stays a solid to the bodies that are its cavities.

    A cavity lies in a solid's material, and is clear of its faces. A body that fills a cavity has a
    shell of its own, in the same place as the cavity's, and stays a solid.
    """
    boxes = dict(zip(bodies, shapes.bounding_boxes(bodies), strict=True))
    largest_first = sorted(bodies, key=lambda body: -shapes.total_measure([body]))
    cavities_by_body: dict[Entity, list[Entity]] = {}
    for inner in largest_first:
        points = _surface_points(inner)
        for outer, cavities in cavities_by_body.items():
            lowest, highest = boxes[outer]
            if (points < lowest).any() or (points > highest).any():
                continue
            if _lie_in_material(points, outer, cavities, tolerance):
                cavities.append(inner)
                break
        else:  # it lies in no other
            cavities_by_body[inner] = []
    return cavities_by_body


def _lie_in_material(
    points: Floats, body: Entity, cavities: Sequence[Entity], tolerance: float
) -> bool:
    """Whether all points are inside the body, outside its cavities, and further than `tolerance`
    from the faces of both."""
    if not all(shapes.contains_point(body, point) for point in points):
        return False
    if any(shapes.contains_point(cavity, point) for cavity in cavities for point in points):
        return False
    walls = [face for entity in (body, *cavities) for face in shapes.boundary_of(entity)]
    return not any(_passes_through(wall, point, tolerance) for wall in walls for point in points)


def _surface_points(body: Entity) -> Floats:
    """A point on each edge of a body and several on each face, with shape (points, 3)."""
    faces = set(shapes.boundary_of(body))
    edges = {edge for face in faces for edge in shapes.boundary_of(face)}
    on_edges = [
        shapes.point_along(edge, _EDGE_SAMPLE_FRACTION)
        for edge in edges
        if not shapes.is_degenerate(edge)
    ]
    on_faces = [shapes.sample_points(face, _FACE_SAMPLES_PER_AXIS) for face in faces]
    return np.vstack([*on_edges, *on_faces])


def _subtract_cavities(body: Entity, cavities: Sequence[Entity]) -> Entity:
    """Cut the cavities out of a body, and return the entity that replaces it."""
    if not cavities:
        return body
    remains, _ = gmsh.model.occ.cut([body], cavities)
    hollow_body: Entity = remains[0]
    gmsh.model.occ.synchronize()
    return hollow_body
