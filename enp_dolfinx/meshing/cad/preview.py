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

_CELLS_PER_CIRCLE = 16
# The sizes of the triangles, as shares of the drawing's size.
_MIN_RELATIVE_SIZE = 1 / 200
_MAX_RELATIVE_SIZE = 1 / 4
_SIMPLEX_NAMES = {1: "Line", 2: "Triangle"}  # gmsh's, by dimension


def preview(source: MeshFile, scratch: Path) -> Preview:
    """List a CAD file's solids, each with a coarse mesh of its surface and its edges. `scratch` is
    a folder for temporary files."""
    with new_model():
        contents = read_contents(source, scratch)
        _mesh_faces_coarsely(shapes.box_diagonal(contents.bodies))
        coordinates = _coordinates_by_node_number(contents.scale)
        triangles = []
        segments = []
        for body in contents.bodies:
            is_flat = shapes.entity_dimension(body) == 2
            faces = [body] if is_flat else shapes.boundary_of(body)
            edges = {edge for face in faces for edge in shapes.boundary_of(face)}
            triangles.append(_simplex_corners(faces, 2, coordinates))
            segments.append(_simplex_corners(edges, 1, coordinates))
        remarks = [*contents.losses, *map(str, contents.diagnostics)]
        return Preview(contents.solids, triangles, segments, remarks)


def _mesh_faces_coarsely(drawing_size: float) -> None:
    gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", _CELLS_PER_CIRCLE)
    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
    gmsh.option.setNumber("Mesh.MeshSizeMin", _MIN_RELATIVE_SIZE * drawing_size)
    gmsh.option.setNumber("Mesh.MeshSizeMax", _MAX_RELATIVE_SIZE * drawing_size)
    with contextlib.suppress(Exception):  # a face that cannot be meshed is only missed
        gmsh.model.mesh.generate(2)


def _coordinates_by_node_number(scale: float) -> Floats:
    """The mesh's coordinates times `scale`, with each node in the row that has gmsh's number."""
    numbers, flat_coordinates, _ = gmsh.model.mesh.getNodes()
    coordinates = np.zeros((int(numbers.max(initial=0)) + 1, 3))
    coordinates[numbers] = scale * flat_coordinates.reshape(-1, 3)
    return coordinates


def _simplex_corners(entities: Iterable[Entity], dimension: int, coordinates: Floats) -> Floats:
    """The corners of the segments or triangles on these entities, with shape (simplices, corners,
    3). `coordinates` are by gmsh's node number."""
    element_type = gmsh.model.mesh.getElementType(_SIMPLEX_NAMES[dimension], 1)
    node_numbers = []
    for _, tag in entities:
        _, numbers_on_entity = gmsh.model.mesh.getElementsByType(element_type, tag)
        node_numbers.append(numbers_on_entity)
    simplices = np.concatenate(node_numbers).astype(int).reshape(-1, dimension + 1)
    return np.asarray(coordinates[simplices])
