"""Reads I-DEAS universal files through gmsh, in a process of its own.

Such a file is a list of data sets. Each stands between two lines that have -1, and starts with a
number that says what it holds.
"""

import dataclasses
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...values.text import decode
from ..arrays import Integers, MeshArrays
from ..generating.extraction import extract_mesh
from ..generating.gmsh_models import new_model
from .foreign import require_axisymmetric_case
from .truncation import unreadable_file_error

_DELIMITER = re.compile(r"^ {0,4}-1 *\n", re.MULTILINE)
_GROUP_DATASETS = ("2452", "2467", "2477")
_ELEMENT_DATASET = "2412"

# An element is a header of six numbers, three more for a beam, and then its nodes.
_ELEMENT_HEADER_LENGTH = 6
_BEAM_DATA_LENGTH = 3
_TYPE_FIELD = 1
_NODE_COUNT_FIELD = 5
# The format's numbers for types of element.
_BEAM_TYPES = range(11, 33)
_AXISYMMETRIC_TYPES = {81, 82, 84, 85}
_NON_MESH_TYPES = range(121, 171)  # springs, masses and the like

# A group is a line that ends with its number of members, a line with its name, and its members.
_GROUP_HEADER_LINES = 2
_NUMBERS_PER_MEMBER = 4  # of which the first is its type, and the second its own number
_NODE_MEMBER_TYPE = 7
_FIRST_NODE_GROUP_TAG = 2**32  # beyond any of gmsh's


def read_unv(path: Path, scale: float, scratch: Path, is_case_axisymmetric: bool) -> MeshArrays:
    """Read a universal file, with its coordinates multiplied by `scale`. `scratch` is a folder for
    temporary files."""
    text = decode(path.read_bytes()) + "\n"
    copy = scratch / "copy.unv"  # gmsh would run an .opt file beside the original
    copy.write_text(text, encoding="utf-8")
    datasets = _split_datasets(text, path)
    try:
        nodes_by_name = _read_node_groups(datasets)
        counts_by_type = Counter(_element_types(datasets))
    except (ValueError, LookupError, OverflowError) as error:
        raise unreadable_file_error(path, f"in its elements or groups: {error}") from None
    if counts_by_type.keys() & _AXISYMMETRIC_TYPES:
        require_axisymmetric_case(path, is_case_axisymmetric)

    node_sets = {}
    node_groups: dict[str, tuple[int, ...]] = {}
    for tag, (name, nodes) in enumerate(nodes_by_name.items(), start=_FIRST_NODE_GROUP_TAG):
        node_sets[tag] = nodes
        node_groups[name] = (tag,)
    with new_model() as gmsh:
        gmsh.merge(str(copy))
        _refuse_skipped_elements(gmsh, path, counts_by_type)
        arrays = extract_mesh(gmsh, scale, node_sets=node_sets)
    # A group of elements replaces a group of nodes of the same name.
    return dataclasses.replace(arrays, groups=node_groups | arrays.groups)


def _split_datasets(text: str, path: Path) -> list[str]:
    """The text of each data set. A file with none, or whose last has no end, is refused."""
    # After the first delimiter, the data sets alternate with the blanks between them.
    _, *stretches = _DELIMITER.split(text)
    if not stretches:
        raise InputError(f"{path.name} is not a universal file: it has no data sets.", "file")
    if len(stretches) % 2 or stretches[-1].strip():
        raise InputError(f"{path.name} is truncated: its last data set has no end. Copy it again.")
    return stretches[::2]


def _element_types(datasets: list[str]) -> Iterator[int]:
    """Yield the type of each element, other than springs, masses and the like."""
    for dataset in datasets:
        if not dataset.strip():
            continue
        dataset_number, *words = dataset.split()
        if dataset_number != _ELEMENT_DATASET:
            continue
        start = 0
        while start < len(words):
            element_type = int(words[start + _TYPE_FIELD])
            node_count = int(words[start + _NODE_COUNT_FIELD])
            if node_count < 1:
                raise ValueError(f"element {words[start]} has no nodes")
            start += _ELEMENT_HEADER_LENGTH + node_count
            if element_type in _BEAM_TYPES:
                start += _BEAM_DATA_LENGTH
            if element_type not in _NON_MESH_TYPES:
                yield element_type


def _refuse_skipped_elements(gmsh: Any, path: Path, counts_by_type: Counter[int]) -> None:
    """Refuse a file of which gmsh has read fewer elements than it lists. gmsh passes over the types
    that it does not know."""
    read_count = 0
    for dimension in (1, 2, 3):
        _, numbers_by_type, _ = gmsh.model.mesh.getElements(dimension)
        read_count += sum(map(len, numbers_by_type))
    skipped_count = counts_by_type.total() - read_count
    if skipped_count > 0:
        types = ", ".join(map(str, sorted(counts_by_type)))
        raise InputError(
            f"{skipped_count:,} elements of {path.name} are of a type that cannot be read "
            f"(it has the types {types}). Export it as .med or .inp."
        )


def _read_node_groups(datasets: list[str]) -> dict[str, Integers]:
    """The numbers of the nodes in each group that has some, by its name. gmsh reads only the groups
    of elements."""
    nodes_by_name = {}
    for dataset in datasets:
        if not dataset:
            continue
        dataset_number, *lines = dataset.splitlines()
        if dataset_number.strip() not in _GROUP_DATASETS:
            continue
        while len(lines) >= _GROUP_HEADER_LINES:
            count_line, name_line = lines[:_GROUP_HEADER_LINES]
            member_count = int(count_line.split()[-1])
            if member_count < 0:
                raise ValueError(
                    f"group '{name_line.strip()}' is damaged, as it has {member_count} members"
                )
            end = _GROUP_HEADER_LINES + (member_count + 1) // 2  # two members on a line
            words = " ".join(lines[_GROUP_HEADER_LINES:end]).split()
            members = np.array(words, dtype=np.int64).reshape(-1, _NUMBERS_PER_MEMBER)
            member_types, member_numbers, _, _ = members.T
            nodes = member_numbers[member_types == _NODE_MEMBER_TYPE]
            if len(nodes):
                nodes_by_name[name_line.strip()] = nodes
            lines = lines[end:]
    return nodes_by_name
