"""Reads I-DEAS universal files through gmsh, in a process of its own."""

import dataclasses
import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...values.text import decode
from ..arrays import Integers, MeshArrays
from ..generating.extraction import extract
from ..generating.gmsh_models import new_model
from .foreign import require_axisymmetry
from .truncation import unreadable

_DELIMITER = re.compile(r"^ {0,4}-1 *\n", re.MULTILINE)
_GROUP_DATASETS = ("2452", "2467", "2477")
_ELEMENT_DATASET = "2412"
# The format's numbers for types of element.
_BEAMS = range(11, 33)
_AXISYMMETRIC = {81, 82, 84, 85}
_NOT_MESH = range(121, 171)
_NODE = 7  # the type of a group's member
_FIRST_TAG = 2**32  # of the groups of nodes, beyond any of gmsh's


def read_unv(path: Path, scale: float, scratch: Path, is_axisymmetric: bool) -> MeshArrays:
    text = decode(path.read_bytes()) + "\n"
    copy = scratch / "copy.unv"  # gmsh would run an .opt file beside the original
    copy.write_text(text, encoding="utf-8")
    _, *datasets = _DELIMITER.split(text)
    if not datasets:
        raise InputError(f"{path.name} is not a universal file: it has no data sets.", "file")
    if len(datasets) % 2 or datasets[-1].strip():
        raise InputError(f"{path.name} is truncated: its last data set has no end. Copy it again.")
    try:
        named = _groups_of_nodes(datasets[::2])
        types = _element_types(datasets[::2])
    except (ValueError, LookupError, OverflowError) as error:
        raise unreadable(path, f"in its elements or groups: {error}") from None
    if types.keys() & _AXISYMMETRIC:
        require_axisymmetry(path, is_axisymmetric)
    with new_model() as gmsh:
        gmsh.merge(str(copy))
        _refuse_skipped(gmsh, path, types)
        arrays = extract(gmsh, scale, node_sets=dict(enumerate(named.values(), _FIRST_TAG)))
    of_nodes = {name: (tag,) for tag, name in enumerate(named, _FIRST_TAG)}
    return dataclasses.replace(arrays, groups=of_nodes | arrays.groups)


def _element_types(datasets: list[str]) -> Counter[int]:
    """How many elements there are of each type, other than springs, masses and the like."""
    counts = Counter[int]()
    for number, *words in (dataset.split() for dataset in datasets if dataset.strip()):
        start = 0
        while number == _ELEMENT_DATASET and start < len(words):
            kind, node_count = int(words[start + 1]), int(words[start + 5])
            if node_count < 1:
                raise ValueError(f"element {words[start]} has no nodes")
            start += 6 + node_count + 3 * (kind in _BEAMS)  # a beam has three numbers more
            counts[kind] += kind not in _NOT_MESH
    return +counts


def _refuse_skipped(gmsh: Any, path: Path, listed: Counter[int]) -> None:
    """gmsh passes over the types of element that it does not know."""
    blocks = (tags for dimension in (1, 2, 3) for tags in gmsh.model.mesh.getElements(dimension)[1])
    read = sum(map(len, blocks))
    if read < listed.total():
        raise InputError(
            f"{listed.total() - read:,} elements of {path.name} are of a type that cannot be read "
            f"(it has the types {', '.join(map(str, sorted(listed)))}). Export it as .med or .inp."
        )


def _groups_of_nodes(datasets: list[str]) -> dict[str, Integers]:
    """gmsh reads only the groups of elements."""
    groups = {}
    for number, *lines in (dataset.splitlines() for dataset in datasets if dataset):
        while number.strip() in _GROUP_DATASETS and len(lines) > 1:
            end = 2 + (int(lines[0].split()[-1]) + 1) // 2  # two members on a line
            members = np.array(" ".join(lines[2:end]).split(), dtype=np.int64).reshape(-1, 4)
            if len(nodes := members[members[:, 0] == _NODE, 1]):
                groups[lines[1].strip()] = nodes
            lines = lines[end:]
    return groups
