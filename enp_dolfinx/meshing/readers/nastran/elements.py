"""The shape of each type of Nastran element, and the order of its nodes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from ....errors import InputError
from .cards import Card

# An element's card has its own number, the number of its property, and then its nodes.
_PROPERTY_FIELD = 1
_FIRST_NODE_FIELD = 2


class Element(NamedTuple):
    """`nodes` has the file's numbers, in VTK's order. `property_number` is 0 if it has none."""

    meshio_type: str
    property_number: int
    nodes: list[int]
    is_axisymmetric: bool


@dataclass(frozen=True)
class _Shape:
    """What a type of card may hold.

    Attributes:
        meshio_types: meshio's name for each number of nodes that the card may have.
        node_order: The positions of the card's nodes in VTK's order, in which the vertices come
            first.
    """

    meshio_types: dict[int, str]
    node_order: Sequence[int]
    is_axisymmetric: bool = False


_TRIANGLES = {3: "triangle", 6: "triangle6"}
_QUADS = {4: "quad", 8: "quad8", 9: "quad9"}
_PYRAMID = _Shape({5: "pyramid", 13: "pyramid13"}, range(13))
_SHAPE_BY_CARD = {
    **dict.fromkeys(["CROD", "CTUBE", "CBAR", "CBEAM", "CBEND"], _Shape({2: "line"}, range(2))),
    "CBEAM3": _Shape({2: "line", 3: "line3"}, range(3)),
    **dict.fromkeys(["CTRIA3", "CTRIAR", "CPLSTN3", "CPLSTS3"], _Shape(_TRIANGLES, range(3))),
    **dict.fromkeys(["CTRIA6", "CPLSTN6", "CPLSTS6"], _Shape(_TRIANGLES, range(6))),
    **dict.fromkeys(["CQUAD4", "CQUADR", "CSHEAR", "CPLSTN4", "CPLSTS4"], _Shape(_QUADS, range(4))),
    **dict.fromkeys(["CQUAD8", "CPLSTN8", "CPLSTS8"], _Shape(_QUADS, range(8))),
    **dict.fromkeys(["CQUAD", "CQUAD9"], _Shape(_QUADS, range(9))),
    "CTRAX3": _Shape(_TRIANGLES, range(3), is_axisymmetric=True),
    "CTRIAX": _Shape(_TRIANGLES, range(6), is_axisymmetric=True),
    "CTRIAX6": _Shape(_TRIANGLES, [0, 2, 4, 1, 3, 5], is_axisymmetric=True),
    "CQUADX4": _Shape(_QUADS, range(4), is_axisymmetric=True),
    "CQUADX8": _Shape(_QUADS, range(8), is_axisymmetric=True),
    "CQUADX": _Shape(_QUADS, range(9), is_axisymmetric=True),
    "CTETRA": _Shape({4: "tetra", 10: "tetra10"}, range(10)),
    **dict.fromkeys(["CPYRA", "CPYRAM", "CPYR"], _PYRAMID),
    # Nastran has the upright edges before the top ones.
    "CPENTA": _Shape({6: "wedge", 15: "wedge15"}, [*range(9), 12, 13, 14, 9, 10, 11]),
    "CHEXA": _Shape(
        {8: "hexahedron", 20: "hexahedron20"}, [*range(12), *range(16, 20), *range(12, 16)]
    ),
}
# Springs, masses, connectors, loads and settings. All other names that begin with C are elements'.
_NON_CELL_CARD = re.compile(
    r"C(?:ORD|ON|OMB|OUP|ELAS|DAMP|MASS|BUSH|GAP|VISC|WELD|FAST|SEAM|JOINT|BEAR|HBDY|AABSF|AERO"
    r"|LOAD|REEP|S[ESU]|Y|MS|AMP|DSMETH|MOTION|END)"
)
_CARDS_THAT_MAKE_OR_MOVE = ("GRIDG", "EGRID", "CGEN", "SEBULK", "SELOC", "INSTNCE", "RELOC")


def parse_element(card: Card) -> Element | None:
    """The element on a card, or None if the card holds no element of the mesh."""
    if card.name == "CONROD":  # a rod with no property, whose two nodes follow its own number
        card = replace(card, name="CROD", fields=["", "", *card.fields[1:3]])
    shape = _shape_of(card)
    if shape is None:
        return None
    nodes = _node_numbers(card, shape)
    meshio_type = shape.meshio_types[len(nodes)]
    return Element(meshio_type, card.integer(_PROPERTY_FIELD), nodes, shape.is_axisymmetric)


def _shape_of(card: Card) -> _Shape | None:
    """The shape of a card's element, or None for a card that holds none. A card that would change
    the mesh in a way that we do not know is refused."""
    name = card.name.rstrip("_")  # meshio marks the elements of second order so
    if name in _SHAPE_BY_CARD:
        return _SHAPE_BY_CARD[name]
    if name in _CARDS_THAT_MAKE_OR_MOVE:
        raise InputError(
            f"the {card.place} makes or moves a part of the mesh, and is not supported. Export "
            "the mesh as a single part, with every node written out."
        )
    if name.startswith("C") and not _NON_CELL_CARD.match(name):
        raise InputError(
            f"the {card.place} is not a known type of element. Change it to a usual type of the "
            "same shape, such as CQUAD4 or CHEXA. If it is no cell, delete it."
        )
    return None


def _node_numbers(card: Card, shape: _Shape) -> list[int]:
    """The numbers of an element's nodes, in VTK's order. A blank or 0 on the card stands for a node
    that is left out."""
    numbers = [card.integer(_FIRST_NODE_FIELD + position) for position in shape.node_order]
    node_count = len(numbers) - numbers.count(0)
    if node_count not in shape.meshio_types or 0 in numbers[:node_count]:
        raise InputError(
            f"the {card.place} lacks some of its nodes. An element needs all its corners, and "
            "either all or none of the nodes on its edges. Export the mesh again, of one order."
        )
    return numbers[:node_count]
