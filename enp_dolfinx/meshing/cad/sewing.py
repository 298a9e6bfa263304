"""Makes solids of the loose faces that enclose them. IGES seldom holds anything else."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..generating.gmsh_models import gmsh
from . import shapes
from .shapes import Entity

_SAMPLE = 0.382  # of the way along an edge, where no other is likely to end or to cross it
_AREA_LOST = 1e-3  # sewing that changes a shell's area by more has dropped a face

# For each edge of a face, the faces that have an edge in the same place. On a seam it has itself.
_Partners = dict[Entity, list[list[Entity]]]


@dataclass(frozen=True)
class Sewn:
    """A new solid, the loose `faces` that its outside was made of, and its number of `cavities`."""

    solid: Entity
    faces: list[Entity]
    cavities: int


def sew(faces: Sequence[Entity], tolerance: float, scratch: Path) -> list[Sewn]:
    """Replace each closed shell among these faces by a solid, or by a cavity in one."""
    saved = {}
    for index, shell in enumerate(_closed_shells(faces, tolerance)):
        path = scratch / f"shell-{index}.brep"
        if _save_as_solid(shell, tolerance, path):
            saved[path] = shell
    gmsh.model.occ.remove([face for shell in saved.values() for face in shell], recursive=True)
    shells = {gmsh.model.occ.importShapes(str(path))[0]: shell for path, shell in saved.items()}
    gmsh.model.occ.synchronize()
    cavities = _cavities(list(shells), tolerance)
    kept = [solid for solid in shells if solid in cavities]
    return [Sewn(_hollowed(s, cavities[s]), shells[s], len(cavities[s])) for s in kept]


def _closed_shells(faces: Sequence[Entity], tolerance: float) -> list[list[Entity]]:
    """Where bodies touch, more than two faces meet at an edge. A file lists each body's faces
    together, so a shell that starts from the first face left always takes the earliest."""
    partners = _partners(faces, tolerance)
    left, shells = set(faces), []
    for first in faces:
        if first in left and (shell := _shell_from(first, partners, left)):
            shells.append(sorted(shell))
            left -= shell
        left.discard(first)
    return shells


def _shell_from(first: Entity, partners: _Partners, left: set[Entity]) -> set[Entity]:
    """It is empty if an edge stays open."""
    shell, waiting = {first}, [first]
    while waiting:
        for others in partners[waiting.pop()]:
            if shell.intersection(others):
                continue
            if not (free := left.intersection(others)):
                return set()
            shell.add(min(free))
            waiting.append(min(free))
    return shell


def _partners(faces: Sequence[Entity], tolerance: float) -> _Partners:
    uses = [
        (f, edge) for f in faces for edge in shapes.sides_of(f) if not shapes.is_degenerate(edge)
    ]
    boxes = shapes.boxes_of([edge for _, edge in uses])
    partners: _Partners = {face: [] for face in faces}
    for index, (face, edge) in enumerate(uses):
        point = shapes.point_along(edge, _SAMPLE)
        near = set(shapes.near_boxes(boxes, np.array([point, point]), tolerance)) - {index}
        partners[face].append([uses[i][0] for i in near if _passes(uses[i][1], point, tolerance)])
    return partners


def _passes(entity: Entity, point: np.ndarray, tolerance: float) -> bool:
    foot = shapes.foot_on(entity, point)
    return foot is not None and bool(np.linalg.norm(foot - point) <= tolerance)


def _save_as_solid(shell: Sequence[Entity], tolerance: float, path: Path) -> bool:
    """gmsh sews all the faces of a model together, so each shell needs a model of its own."""
    area = shapes.mass_of(shell)
    _save(shell, path)
    with shapes.other_model():
        occ = gmsh.model.occ
        shapes.read_shapes(path)
        occ.healShapes(tolerance=tolerance, fixSmallEdges=False, fixSmallFaces=False)
        # Healing strips the poles off spheres and cones, and then fails. This puts them back.
        if not occ.getEntities(3):
            occ.addVolume([occ.addSurfaceLoop([tag for _, tag in occ.getEntities(2)])])
        occ.synchronize()
        solid = gmsh.model.getEntities(3)[0]
        is_whole = abs(shapes.mass_of(set(shapes.sides_of(solid))) / area - 1) < _AREA_LOST
        _save([solid], path)
        return is_whole and shapes.thickness_of(solid) > tolerance


def _save(entities: Sequence[Entity], path: Path) -> None:
    gmsh.option.setNumber("Geometry.OCCExportOnlyVisible", 1)
    gmsh.model.setVisibility(gmsh.model.getEntities(), 0)
    gmsh.model.setVisibility(entities, 1, recursive=True)
    gmsh.write(str(path))
    gmsh.model.setVisibility(gmsh.model.getEntities(), 1)


def _cavities(solids: Sequence[Entity], tolerance: float) -> dict[Entity, list[Entity]]:
    """For each solid that stays, those that lie in its material and are clear of its faces. A body
    that fills a cavity has a shell of its own, in the same place as the cavity's."""
    cavities: dict[Entity, list[Entity]] = {}
    boxes = dict(zip(solids, shapes.boxes_of(solids), strict=True))
    for inner in sorted(solids, key=lambda solid: -shapes.mass_of([solid])):
        points = _points_on(inner)
        for outer, known in cavities.items():
            if (points < boxes[outer][0]).any() or (points > boxes[outer][1]).any():
                continue
            walls = [face for solid in (outer, *known) for face in shapes.sides_of(solid)]
            if (
                all(shapes.holds(outer, point) for point in points)
                and not any(shapes.holds(other, p) for other in known for p in points)
                and not any(_passes(wall, p, tolerance) for wall in walls for p in points)
            ):
                known.append(inner)
                break
        else:
            cavities[inner] = []
    return cavities


def _points_on(solid: Entity) -> np.ndarray:
    faces = set(shapes.sides_of(solid))
    edges = {edge for face in faces for edge in shapes.sides_of(face)}
    on_edges = [shapes.point_along(e, _SAMPLE) for e in edges if not shapes.is_degenerate(e)]
    on_faces = [shapes.points_at(face, shapes.parameters_in(face, 3)) for face in faces]
    return np.vstack([*on_edges, *on_faces])


def _hollowed(solid: Entity, cavities: Sequence[Entity]) -> Entity:
    if not cavities:
        return solid
    occ = gmsh.model.occ
    hollow: Entity = occ.cut([solid], cavities)[0][0]
    occ.synchronize()
    return hollow
