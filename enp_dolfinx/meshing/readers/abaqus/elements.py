"""The shape of each type of Abaqus element, and how its faces are numbered."""

import re

from ....errors import InputError
from ..foreign import Block

# The name of a type is a family, the number of its nodes, and letters for its formulation.
_FAMILIES = {
    3: r"(?:[A-Z]{0,3}C3D|Q3D|COH3D|SC)(\d+)",
    2: r"(?:[A-Z]*C2D|CPS|CPEG?|C?[A-Z]*C(?:G|C)?AX|COH2D|[A-Z]*M3D|[RF]3D|D?S|STRI)(\d)",
    1: r"(?:T[23]D|[A-Z]*C1D|R2D|RAX)(\d)",
}
_BEAM = re.compile(r"(?:B|PIPE)[23](\d)")
_NOT_MESH = re.compile(r"MASS|ROTARYI|HEATCAP|SPRING|DASHPOT|CONN|D?GAP|DCOUP|JOINT")
_SHAPES = {
    1: {2: "line", 3: "line3"},
    2: {3: "triangle", 6: "triangle6", 4: "quad", 8: "quad8", 9: "quad9"},
    3: {
        **{4: "tetra", 10: "tetra10", 5: "pyramid", 13: "pyramid13", 6: "wedge", 15: "wedge15"},
        **{8: "hexahedron", 20: "hexahedron20", 27: "hexahedron20"},
    },
}
# From S1 on, by the vertices' numbers from 1.
_FACES = {
    "line": ["1", "2"],
    "triangle": ["12", "23", "31"],
    "quad": ["12", "23", "34", "41"],
    "tetra": ["123", "142", "243", "341"],
    "pyramid": ["1234", "152", "253", "354", "451"],
    "wedge": ["123", "465", "1452", "2563", "3641"],
    "hexahedron": ["1234", "5876", "1562", "2673", "3784", "4851"],
}
FACET_KINDS = {1: "vertex", 2: "line", 3: "triangle", 4: "quad"}


def shape_of(element_type: str) -> tuple[str, int] | None:
    """meshio's name and the number of nodes listed, or None for a spring, a mass or the like."""
    name = element_type.upper()
    if _NOT_MESH.match(name):
        return None
    if beam := _BEAM.match(name):
        return ("line3", 3) if beam[1] == "2" else ("line", 2)
    for dimension, family in _FAMILIES.items():
        if (found := re.match(family, name)) and int(found[1]) in _SHAPES[dimension]:
            return _SHAPES[dimension][int(found[1])], int(found[1])
    raise InputError(
        f"elements of type '{element_type}' are not known. Change them to a usual type of the same "
        "shape, such as CPS4 or C3D8."
    )


def in_vtk_order(block: Block) -> Block:
    kind, rows = block
    if kind == "line3":
        return kind, rows[:, [0, 2, 1]]
    return kind, rows[:, :20]  # programs differ in the order of a brick's last 7 nodes


def faces_of(kind: str) -> list[list[int]]:
    """The columns of each face's vertices."""
    return [[int(digit) - 1 for digit in face] for face in _FACES[kind.rstrip("0123456789")]]
