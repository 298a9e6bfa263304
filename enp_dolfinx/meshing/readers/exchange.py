"""Reads I-DEAS universal and Nastran files through gmsh, in a process of its own."""

import dataclasses
import re
from pathlib import Path

import numpy as np

from ...diagnostics import WARNING, Diagnostic
from ...errors import InputError
from ...values.text import decode
from ..arrays import Integers, MeshArrays
from ..extraction import extract, groups_from_entities
from ..gmsh_models import new_model
from .truncation import unreadable

_DELIMITER = re.compile(r"^ {0,4}-1 *\n", re.MULTILINE)
_GROUP_DATASETS = ("2452", "2467", "2477")
_NODE = 7  # the type of a group's member
_FIRST_TAG = 2**32  # of the groups of nodes, beyond any of gmsh's


def read_unv(path: Path, scale: float, scratch: Path) -> MeshArrays:
    text, copy = _copied(path, scratch / "copy.unv")
    _, *datasets = _DELIMITER.split(text)
    if not datasets:
        raise InputError(f"{path.name} is not a universal file: it has no data sets.", "file")
    if len(datasets) % 2 or datasets[-1].strip():
        raise InputError(f"{path.name} is truncated: its last data set has no end. Copy it again.")
    try:
        named = _groups_of_nodes(datasets[::2])
    except (ValueError, LookupError, OverflowError) as error:
        raise unreadable(path, f"in its groups: {error}") from None
    with new_model() as gmsh:
        gmsh.merge(str(copy))
        arrays = extract(gmsh, scale, node_sets=dict(enumerate(named.values(), _FIRST_TAG)))
    of_nodes = {name: (tag,) for tag, name in enumerate(named, _FIRST_TAG)}
    return dataclasses.replace(arrays, groups=of_nodes | arrays.groups)


def read_nastran(path: Path, scale: float, scratch: Path) -> MeshArrays:
    """Read a Nastran file. Its groups are the elements' property numbers."""
    text, copy = _copied(path, scratch / "copy.bdf")
    if re.search(r"^INCLUDE\b", text, re.MULTILINE | re.IGNORECASE):
        raise InputError(f"{path.name} includes other files. Export the mesh as one file.")
    with new_model() as gmsh:
        gmsh.merge(str(copy))
        arrays = extract(gmsh, scale, groups_from_entities(gmsh))
    if re.search(r"^ *ENDDATA", text, re.MULTILINE | re.IGNORECASE):
        return arrays
    warning = f"{path.name} has no ENDDATA. If it was cut short, cells are missing: copy it again."
    unended = Diagnostic("no-enddata", WARNING, warning)
    return dataclasses.replace(arrays, diagnostics=(*arrays.diagnostics, unended))


def _copied(path: Path, copy: Path) -> tuple[str, Path]:
    """gmsh would run an .opt file beside the original."""
    text = decode(path.read_bytes()) + "\n"
    copy.write_text(text, encoding="utf-8")
    return text, copy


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
