"""Reads a Nastran file. Its groups are the elements' property numbers.

gmsh and meshio both ignore its coordinate systems, and skip the elements that they do not know.
"""

from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ....errors import InputError
from ...arrays import Integers
from ..foreign import Block, ForeignMesh, Group
from .cards import LAYOUT_ADVICE, read_cards
from .elements import parse_element
from .systems import NodeTable

_NO_PROPERTY = 0


def read_nastran(path: Path) -> ForeignMesh:
    nodes = NodeTable()
    # The elements' node numbers, by their meshio type and their property's number.
    node_lists: dict[tuple[str, int], list[list[int]]] = defaultdict(list)
    is_axisymmetric = False
    for card in read_cards(path):
        try:
            nodes.take(card)
            element = parse_element(card)
        except InputError:
            raise
        except ValueError as error:
            message = f"the {card.place} cannot be read ({error!s:.100}). {LAYOUT_ADVICE}"
            raise InputError(message) from None
        if element is not None:
            node_lists[element.meshio_type, element.property_number].append(element.nodes)
            is_axisymmetric |= element.is_axisymmetric

    blocks_by_property: dict[int, list[Block]] = defaultdict(list)
    for (meshio_type, property_number), node_numbers in node_lists.items():
        connectivity = _node_indices(node_numbers, nodes.index_by_number, path)
        blocks_by_property[property_number].append(Block(meshio_type, connectivity))
    all_blocks = [block for blocks in blocks_by_property.values() for block in blocks]
    dimension = max((block.dimension for block in all_blocks), default=0)
    return ForeignMesh(
        points=nodes.basic_coordinates(),
        cells=all_blocks,
        groups=_property_groups(blocks_by_property, dimension - 1),
        cell_groups=_property_groups(blocks_by_property, dimension),
        is_axisymmetric=is_axisymmetric,
    )


def _node_indices(
    node_numbers: list[list[int]], index_by_number: Mapping[int, int], path: Path
) -> Integers:
    """Turn the file's numbers for each element's nodes into indices that count from 0."""
    try:
        return np.array([[index_by_number[number] for number in row] for row in node_numbers])
    except KeyError as error:
        raise InputError(
            f"{path.name} refers to the node {error}, which it lacks. Export it again."
        ) from None


def _property_groups(blocks_by_property: Mapping[int, list[Block]], dimension: int) -> list[Group]:
    """A group for each property that has elements of this dimension, named by its number."""
    groups = []
    for number in sorted(blocks_by_property):
        blocks = [block for block in blocks_by_property[number] if block.dimension == dimension]
        if blocks and number != _NO_PROPERTY:
            groups.append(Group([str(number)], blocks))
    return groups
