"""Reads gmsh's .msh files."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...values.text import decode
from ..arrays import PERIODIC, Integers, MeshArrays
from ..generating.extraction import extract, groups_from_entities, periodic_nodes
from ..generating.gmsh_models import new_model
from .formats import refuse_fluent

_HEADER = re.compile(
    rb"(?:\$Comments.*?\$EndComments\s*)?\$MeshFormat\s+(\d)\S* +([01]) ", re.DOTALL
)
_NAMES = re.compile(rb"\$PhysicalNames.*?\$EndPhysicalNames", re.DOTALL)
_PERIODIC = re.compile(rb"\$Periodic\s(.*?)\$EndPeriodic", re.DOTALL)
_PAIR = re.compile(rb"^ *(\d+) +(\d+) *$", re.MULTILINE)


def read_msh(
    path: Path, scale: float, scratch: Path, node_sets: Mapping[int, Integers] = {}
) -> MeshArrays:
    """`node_sets` are as for `extract`."""
    # gmsh runs a file that it does not recognise as a script, and an .opt file beside it too.
    # So it only ever sees a checked copy.
    content, version = _checked(path)
    copy = scratch / "copy.msh"
    copy.write_bytes(content)
    # Version 2 gives each element a group, which gmsh would extend to the element's whole entity.
    options = {"Mesh.SwitchElementTags": version == 2, "Mesh.PartitionConvertMsh2": 0}
    try:
        with new_model(options) as gmsh:
            gmsh.merge(str(copy))
            periodic = _periodic_in_version_2(content) if version == 2 else periodic_nodes(gmsh)
            _unpartition(gmsh, path, version)
            members = groups_from_entities(gmsh) if version == 2 else None
            arrays = extract(gmsh, scale, members, {**node_sets, PERIODIC: periodic})
    except InputError as error:
        raise InputError(error.message.replace(str(copy), str(path))) from None
    if version == 2 and not arrays.groups and not arrays.cell_groups and _NAMES.search(content):
        raise InputError(
            f"gmsh dropped the groups from {path.name}: Mesh.SaveAll = 1 does that in MSH 2.2. "
            "Save with Mesh.SaveAll = 0, or as MSH 4.1."
        )
    return arrays


def _unpartition(gmsh: Any, path: Path, version: int) -> None:
    """Refuses a file that holds only one of several parts."""
    count, dimension = gmsh.model.getNumberOfPartitions(), gmsh.model.getDimension()
    if not count:
        return
    filled = {
        int(part)
        for entity in gmsh.model.getEntities(dimension)
        for part in gmsh.model.getPartitions(*entity)
        if gmsh.model.getType(*entity).startswith("Partition")
        and len(gmsh.model.mesh.getElementTypes(*entity))
    }
    is_numbered = re.search(rf"_{count}$", path.stem)  # version 2 knows only its own number
    if len(filled) == 1 < count if version > 2 else is_numbered and _has_other_parts(path, count):
        raise InputError(
            f"{path.name} holds only one part of a partitioned mesh. Save the mesh as one file, "
            "with Mesh.PartitionSplitMeshFiles = 0."
        )
    if version > 2:
        gmsh.model.mesh.unpartition()


def _has_other_parts(path: Path, number: int) -> bool:
    stem = path.stem.rpartition("_")[0]
    return any(path.with_stem(f"{stem}_{other}").exists() for other in (number - 1, number + 1))


def _periodic_in_version_2(content: bytes) -> Integers:
    """gmsh drops these pairs when it reads the groups as entities."""
    section = _PERIODIC.search(content)
    return np.array(_PAIR.findall(section[1]) if section else [], dtype=np.int64).ravel()


def _checked(path: Path) -> tuple[bytes, int]:
    """The content with its text in UTF-8, and the format's major version."""
    content = path.read_bytes()
    refuse_fluent(path, content)
    header = _HEADER.match(content)
    if header and header[2] == b"1":
        content = _NAMES.sub(lambda names: decode(names[0]).encode(), content, count=1)
    else:
        try:
            content = decode(content).lstrip().encode() + b"\n"
        except InputError:
            content = b"?"
        header = _HEADER.match(content)
    if not header and not b"$MeshFormat".startswith(content.strip()[:11]):
        raise InputError(
            f"{path.name} is not a gmsh mesh of version 2 or 4. If gmsh opens it, save it there as "
            "MSH 4.1. If another program wrote it, export it from that as .med, .inp, .unv or .bdf."
        )
    is_closed = re.search(rb"\$End\w+\s*$", content[-200:])
    if not (header and is_closed and b"$EndElements" in content):
        raise InputError(
            f"{path.name} is truncated, or holds no cells: it does not end with a whole list of "
            "elements. Copy it again, or mesh it in gmsh and save it again."
        )
    return content, int(header[1])
