"""Takes the cells and the groups out of a mesh that meshio has read.

meshio has a list of blocks of cells, one type in each. Its sets and arrays of cells are lists too,
with an entry for each block.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ....errors import InputError
from ...arrays import Floats
from ..foreign import Block, ForeignMesh, Group, pad_to_3d
from ..tag_arrays import choose_tag_array
from .whole_file import read_whole_file

_MAX_CELL_TAGS = 1000  # an array with more distinct values numbers the cells, and does not tag them


def read_by_meshio(path: Path, tag_array: str | None, with_facets: bool) -> ForeignMesh:
    """Read a mesh, with its groups of facets only if `with_facets`. `tag_array` is the name that
    the case gives for the array of tags, if any."""
    mesh = read_whole_file(path)
    dimension = max((block.dim for block in mesh.cells), default=0)
    points = pad_to_3d(mesh.points)
    facet_groups = _find_groups(mesh, dimension - 1, tag_array) if with_facets else []
    cells = [Block(block.type, block.data) for block in mesh.cells]
    return ForeignMesh(points, cells, facet_groups, _find_cell_groups(mesh, dimension, tag_array))


def read_facets_by_meshio(
    path: Path, tag_array: str | None, dimension: int
) -> tuple[Floats, list[Group]]:
    """A file's nodes, and its groups of elements of this dimension."""
    mesh = read_whole_file(path)
    return mesh.points, _find_groups(mesh, dimension, tag_array)


def _find_cell_groups(mesh: Any, dimension: int, tag_array: str | None) -> list[Group]:
    """The groups of cells by the array that the case names, or failing that, by the usual one."""
    candidates = [None] if tag_array is None else [tag_array, None]
    for candidate in candidates:
        try:
            groups = _find_groups(mesh, dimension, candidate, _MAX_CELL_TAGS)
        except InputError:  # a case may have no use for them
            continue
        cell_groups = [group for group in groups if group.elements]
        if cell_groups:
            return cell_groups
    return []


def _find_groups(
    mesh: Any, dimension: int, tag_array: str | None, max_tags: float = np.inf
) -> list[Group]:
    """A group for each set of elements of this dimension, for each set of nodes, and for each value
    of the elements' tags. An array with more than `max_tags` distinct values gives none."""
    blocks = {index: block for index, block in enumerate(mesh.cells) if block.dim == dimension}
    groups = _groups_from_element_sets(mesh, blocks)
    for name, nodes in mesh.point_sets.items():
        groups.append(Group([name], nodes=np.asarray(nodes, np.int64)))
    if not blocks:
        return groups

    arrays = _integer_arrays(mesh, blocks)
    array_name = choose_tag_array(list(arrays), tag_array, is_needed=not groups)
    tags_by_block = arrays.get(array_name or "")
    if not tags_by_block:
        return groups
    distinct_tags = np.unique(np.concatenate(list(tags_by_block.values())))
    if len(distinct_tags) > max_tags:
        return groups
    for tag in map(int, distinct_tags):
        has_tag = {index: tags == tag for index, tags in tags_by_block.items()}
        groups.append(Group(_names_of_tag(mesh, tag, dimension), _select_elements(blocks, has_tag)))
    return groups


def _groups_from_element_sets(mesh: Any, blocks: Mapping[int, Any]) -> list[Group]:
    """A group for each set that has elements in these blocks, which are by their index in the mesh.
    The sets in which meshio keeps gmsh's own data are passed over."""
    groups = []
    for name, members_by_block in mesh.cell_sets.items():
        selections = {
            index: np.asarray(members, int)
            for index, members in enumerate(members_by_block)
            if index in blocks and members is not None
        }
        elements = _select_elements(blocks, selections)
        if elements and not name.startswith("gmsh:"):
            groups.append(Group([name], elements))
    return groups


def _integer_arrays(mesh: Any, blocks: Mapping[int, Any]) -> dict[str, dict[int, np.ndarray]]:
    """The arrays that have one whole number for each element of these blocks, and so may be tags.
    The result is by the array's name, and then by the block's index in the mesh."""
    arrays = {}
    for name, values_by_block in mesh.cell_data.items():
        if all(_may_be_tags(values_by_block[index], len(blocks[index])) for index in blocks):
            arrays[name] = {index: np.ravel(values_by_block[index]) for index in blocks}
    return arrays


def _may_be_tags(values: np.ndarray, element_count: int) -> bool:
    return np.size(values) == element_count and not np.any(values % 1)


def _select_elements(blocks: Mapping[int, Any], selections: Mapping[int, Any]) -> list[Block]:
    """The selected elements of meshio's blocks, with no empty block. `selections` has indices or a
    mask for some of the blocks, under the same keys."""
    selected = []
    for index, selection in selections.items():
        connectivity = blocks[index].data[selection]
        if len(connectivity):
            selected.append(Block(blocks[index].type, connectivity))
    return selected


def _names_of_tag(mesh: Any, tag: int, dimension: int) -> list[str]:
    """The names that the file gives to a tag of elements of this dimension, and then its number."""
    # A table of tags and dimensions, like gmsh's, may name it.
    names = [
        name
        for name, entry in mesh.field_data.items()
        if np.ravel(entry).tolist() == [tag, dimension]
    ]
    names += getattr(mesh, "cell_tags", {}).get(tag, [])  # MED's families
    return [*names, str(tag)]
