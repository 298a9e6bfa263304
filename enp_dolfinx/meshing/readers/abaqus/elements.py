"""The shape of each type of Abaqus element, and how its faces are numbered."""

import re
from typing import NamedTuple

from ....errors import InputError
from ...arrays import Integers
from ..foreign import shape_name

# The name of a type is a family, the number of its nodes, and letters for its formulation, as in
# C3D8R. By dimension, these match the family and capture the number.
_FAMILY_PATTERNS = {
    3: r"(?:[A-Z]{0,3}C3D|Q3D|COH3D|SC)(\d+)",
    2: r"(?:[A-Z]*C2D|CPS|CPEG?|C?[A-Z]*C(?:G|C)?AX|COH2D|[A-Z]*M3D|[RF]3D|D?S|STRI)(\d)",
    1: r"(?:T[23]D|[A-Z]*C1D|R2D|RAX)(\d)",
}
_BEAM = re.compile(r"(?:B|PIPE)[23](?P<interpolation>\d)")
_QUADRATIC_INTERPOLATION = "2"
_NON_MESH_TYPE = re.compile(r"MASS|ROTARYI|HEATCAP|SPRING|DASHPOT|CONN|D?GAP|DCOUP|JOINT")
# By dimension, and then by the number of nodes.
_MESHIO_TYPES = {
    1: {2: "line", 3: "line3"},
    2: {3: "triangle", 6: "triangle6", 4: "quad", 8: "quad8", 9: "quad9"},
    3: {
        4: "tetra",
        10: "tetra10",
        5: "pyramid",
        13: "pyramid13",
        6: "wedge",
        15: "wedge15",
        8: "hexahedron",
        20: "hexahedron20",
        27: "hexahedron20",
    },
}
_MAX_NODES_KEPT = 20  # programs differ in the order of a brick's last 7 nodes
# The faces from S1 on, by the vertices' numbers from 1.
_FACE_VERTICES: dict[str, list[tuple[int, ...]]] = {
    "line": [(1,), (2,)],
    "triangle": [(1, 2), (2, 3), (3, 1)],
    "quad": [(1, 2), (2, 3), (3, 4), (4, 1)],
    "tetra": [(1, 2, 3), (1, 4, 2), (2, 4, 3), (3, 4, 1)],
    "pyramid": [(1, 2, 3, 4), (1, 5, 2), (2, 5, 3), (3, 5, 4), (4, 5, 1)],
    "wedge": [(1, 2, 3), (4, 6, 5), (1, 4, 5, 2), (2, 5, 6, 3), (3, 6, 4, 1)],
    "hexahedron": [
        (1, 2, 3, 4),
        (5, 8, 7, 6),
        (1, 5, 6, 2),
        (2, 6, 7, 3),
        (3, 7, 8, 4),
        (4, 8, 5, 1),
    ],
}
FACET_TYPE_BY_VERTEX_COUNT = {1: "vertex", 2: "line", 3: "triangle", 4: "quad"}


class ElementShape(NamedTuple):
    meshio_type: str
    node_count: int  # as the file lists them


def element_shape(abaqus_type: str) -> ElementShape | None:
    """The shape of a type of element such as C3D8R, or None for a spring, a mass or the like."""
    name = abaqus_type.upper()
    if _NON_MESH_TYPE.match(name):
        return None
    if beam := _BEAM.match(name):
        if beam["interpolation"] == _QUADRATIC_INTERPOLATION:
            return ElementShape("line3", 3)
        return ElementShape("line", 2)
    for dimension, pattern in _FAMILY_PATTERNS.items():
        if family := re.match(pattern, name):
            node_count = int(family[1])
            if node_count in _MESHIO_TYPES[dimension]:
                return ElementShape(_MESHIO_TYPES[dimension][node_count], node_count)
    raise InputError(
        f"elements of type '{abaqus_type}' are not known. Change them to a usual type of the same "
        "shape, such as CPS4 or C3D8."
    )


def in_vtk_order(meshio_type: str, connectivity: Integers) -> Integers:
    """Reorder the nodes in each row from Abaqus's order to VTK's."""
    if meshio_type == "line3":  # Abaqus has the middle node between the ends
        return connectivity[:, [0, 2, 1]]
    return connectivity[:, :_MAX_NODES_KEPT]


def face_columns(meshio_type: str) -> list[list[int]]:
    """The positions of each face's vertices among an element's nodes, which are in Abaqus's order.
    The faces are listed from S1 on."""
    if meshio_type == "line3":
        return [[0], [2]]
    faces = _FACE_VERTICES[shape_name(meshio_type)]
    return [[vertex - 1 for vertex in face] for face in faces]
