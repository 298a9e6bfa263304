"""A rough outline of each solid of a CAD file, for a picture. It runs in a process of its own."""

import contextlib
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ...model.meshes import MeshFile
from ..arrays import Floats
from ..generating.gmsh_models import gmsh, new_model
from . import shapes
from .contents import read_contents
from .shapes import Entity
from .solids import Preview

_SEGMENTS = 16  # around a circle
_SMALLEST, _LARGEST = 1 / 200, 1 / 4  # of the drawing's size, for the triangles


def preview(source: MeshFile, scratch: Path) -> Preview:
    with new_model() as gmsh:
        contents = read_contents(source, scratch)
        size = shapes.size_of(contents.bodies)
        gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", _SEGMENTS)
        gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
        gmsh.option.setNumber("Mesh.MeshSizeMin", _SMALLEST * size)
        gmsh.option.setNumber("Mesh.MeshSizeMax", _LARGEST * size)
        with contextlib.suppress(Exception):  # a face that cannot be meshed is only missed
            gmsh.model.mesh.generate(2)
        numbers, coordinates, _ = gmsh.model.mesh.getNodes()
        nodes = np.zeros((int(numbers.max(initial=0)) + 1, 3))
        nodes[numbers] = contents.scale * coordinates.reshape(-1, 3)
        faces = [shapes.sides_of(body) if body[0] == 3 else [body] for body in contents.bodies]
        edges = [{edge for face in own for edge in shapes.sides_of(face)} for own in faces]
        return Preview(
            contents.solids,
            [_simplices(own, 2, nodes) for own in faces],
            [_simplices(own, 1, nodes) for own in edges],
            [*contents.losses, *map(str, contents.diagnostics)],
        )


def _simplices(entities: Iterable[Entity], dimension: int, nodes: Floats) -> Floats:
    kind = gmsh.model.mesh.getElementType(("Line", "Triangle")[dimension - 1], 1)
    rows = [gmsh.model.mesh.getElementsByType(kind, tag)[1] for _, tag in entities]
    return np.asarray(nodes[np.concatenate(rows).astype(int).reshape(-1, dimension + 1)])
