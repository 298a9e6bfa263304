"""Reads a Nastran file. Its groups are the elements' property numbers.

gmsh and meshio both ignore its coordinate systems, and skip the elements that they do not know.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ....errors import InputError
from ..foreign import Block, ForeignMesh, Group, dimension_of
from .cards import LAYOUT, Card, read_cards
from .systems import Grids


@dataclass(frozen=True)
class _Shape:
    """`kinds` has meshio's name for each number of nodes. `order` lists the card's nodes in VTK's
    order, of which the vertices come first."""

    kinds: dict[int, str]
    order: Sequence[int]
    is_axisymmetric: bool = False


_TRIANGLES = {3: "triangle", 6: "triangle6"}
_QUADS = {4: "quad", 8: "quad8", 9: "quad9"}
_PYRAMID = _Shape({5: "pyramid", 13: "pyramid13"}, range(13))
_SHAPES = {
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
_NOT_CELLS = re.compile(
    r"C(?:ORD|ON|OMB|OUP|ELAS|DAMP|MASS|BUSH|GAP|VISC|WELD|FAST|SEAM|JOINT|BEAR|HBDY|AABSF|AERO"
    r"|LOAD|REEP|S[ESU]|Y|MS|AMP|DSMETH|MOTION|END)"
)
_GENERATORS = ("GRIDG", "EGRID", "CGEN", "SEBULK", "SELOC", "INSTNCE", "RELOC")


def read_nastran(path: Path) -> ForeignMesh:
    grids = Grids()
    elements: dict[tuple[str, int], list[list[int]]] = defaultdict(list)  # by kind and property
    is_axisymmetric = False
    for card in read_cards(path):
        try:
            grids.take(card)
            if card.name == "CONROD":  # a rod with no property
                card = replace(card, name="CROD", fields=["", "", *card.fields[1:3]])
            if shape := _shape_of(card):
                nodes = _nodes_of(card, shape)
                elements[shape.kinds[len(nodes)], card.integer(1)].append(nodes)
                is_axisymmetric |= shape.is_axisymmetric
        except InputError:
            raise
        except ValueError as error:
            message = f"the {card.place} cannot be read ({error!s:.100}). {LAYOUT}"
            raise InputError(message) from None

    by_property: dict[int, list[Block]] = defaultdict(list)
    for (kind, number), listed in elements.items():
        try:
            rows = np.array([[grids.rows[node] for node in nodes] for nodes in listed])
        except KeyError as error:
            raise InputError(
                f"{path.name} refers to the node {error}, which it lacks. Export it again."
            ) from None
        by_property[number].append((kind, rows))
    blocks = [block for own in by_property.values() for block in own]
    dimension = max((dimension_of(kind) for kind, _ in blocks), default=0)

    def groups_in(wanted: int) -> list[Group]:
        groups = [
            Group([str(number)], [block for block in own if dimension_of(block[0]) == wanted])
            for number, own in sorted(by_property.items())
            if number
        ]
        return [group for group in groups if group.facets]

    facet_groups = groups_in(dimension - 1)
    return ForeignMesh(grids.points(), blocks, facet_groups, groups_in(dimension), is_axisymmetric)


def _shape_of(card: Card) -> _Shape | None:
    """None for a card that holds no part of the mesh."""
    name = card.name.rstrip("_")  # meshio marks the elements of second order so
    if name in _SHAPES:
        return _SHAPES[name]
    if name in _GENERATORS:
        raise InputError(
            f"the {card.place} makes or moves a part of the mesh, and is not supported. Export "
            "the mesh as a single part, with every node written out."
        )
    if name.startswith("C") and not _NOT_CELLS.match(name):
        raise InputError(
            f"the {card.place} is not a known type of element. Change it to a usual type of the "
            "same shape, such as CQUAD4 or CHEXA. If it is no cell, delete it."
        )
    return None


def _nodes_of(card: Card, shape: _Shape) -> list[int]:
    """Their numbers in VTK's order. A blank or 0 stands for a node that is left out."""
    numbers = [card.integer(2 + index) for index in shape.order]
    count = len(numbers) - numbers.count(0)
    if count not in shape.kinds or 0 in numbers[:count]:
        raise InputError(
            f"the {card.place} lacks some of its nodes. An element needs all its corners, and "
            "either all or none of the nodes on its edges. Export the mesh again, of one order."
        )
    return numbers[:count]
