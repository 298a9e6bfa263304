"""Reads gmsh's .msh files."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...values.text import decode
from ..arrays import PERIODIC, Integers, MeshArrays
from ..generating.extraction import extract_mesh, groups_from_entities, periodic_nodes
from ..generating.gmsh_models import new_model
from .formats import refuse_fluent

_HEADER_KEYWORD = b"$MeshFormat"
_HEADER = re.compile(
    rb"(?:\$Comments.*?\$EndComments\s*)?\$MeshFormat\s+(?P<major>\d)\S* +(?P<binary>[01]) ",
    re.DOTALL,
)
_NAMES_SECTION = re.compile(rb"\$PhysicalNames.*?\$EndPhysicalNames", re.DOTALL)
_PERIODIC_SECTION = re.compile(rb"\$Periodic\s(.*?)\$EndPeriodic", re.DOTALL)
_NODE_PAIR = re.compile(rb"^ *(\d+) +(\d+) *$", re.MULTILINE)
_FINAL_SECTION_END = re.compile(rb"\$End\w+\s*$")
_TAIL_BYTES = 200  # in which that is looked for


def read_msh(
    path: Path, scale: float, scratch: Path, node_sets: Mapping[int, Integers] = {}
) -> MeshArrays:
    """Read a .msh file, with its coordinates multiplied by `scale`.

    `scratch` is a folder for temporary files. `node_sets` has further tags, each for the outer
    facets whose vertices have these numbers in the file.
    """
    # gmsh runs a file that it does not recognise as a script, and an .opt file beside it too.
    # So it only ever sees a checked copy.
    content, version = _read_checked_content(path)
    copy = scratch / "copy.msh"
    copy.write_bytes(content)
    # Version 2 gives each element a group, which gmsh would extend to the element's whole entity.
    # So its groups are read as entities.
    options = {"Mesh.SwitchElementTags": version == 2, "Mesh.PartitionConvertMsh2": 0}
    try:
        with new_model(options) as gmsh:
            gmsh.merge(str(copy))
            periodic = _parse_periodic_nodes(content) if version == 2 else periodic_nodes(gmsh)
            _merge_partitions(gmsh, path, version)
            groups = groups_from_entities(gmsh) if version == 2 else None
            arrays = extract_mesh(gmsh, scale, groups, {**node_sets, PERIODIC: periodic})
    except InputError as error:
        raise InputError(error.message.replace(str(copy), str(path))) from None
    has_groups = bool(arrays.groups or arrays.cell_groups)
    if version == 2 and not has_groups and _NAMES_SECTION.search(content):
        raise InputError(
            f"gmsh dropped the groups from {path.name}: Mesh.SaveAll = 1 does that in MSH 2.2. "
            "Save with Mesh.SaveAll = 0, or as MSH 4.1."
        )
    return arrays


def _merge_partitions(gmsh: Any, path: Path, version: int) -> None:
    """Make one mesh of a partitioned one. Refuse a file that holds only one of several parts."""
    partition_count = gmsh.model.getNumberOfPartitions()
    if not partition_count:
        return
    if version > 2:
        is_one_of_several = partition_count > 1 and len(_partitions_with_cells(gmsh)) == 1
    else:  # version 2 knows only its own part's number, which gmsh takes for the count
        is_one_of_several = _is_in_numbered_series(path, partition_count)
    if is_one_of_several:
        raise InputError(
            f"{path.name} holds only one part of a partitioned mesh. Save the mesh as one file, "
            "with Mesh.PartitionSplitMeshFiles = 0."
        )
    if version > 2:
        gmsh.model.mesh.unpartition()


def _partitions_with_cells(gmsh: Any) -> set[int]:
    partitions: set[int] = set()
    for entity in gmsh.model.getEntities(gmsh.model.getDimension()):
        is_partition = gmsh.model.getType(*entity).startswith("Partition")
        if is_partition and len(gmsh.model.mesh.getElementTypes(*entity)):
            partitions.update(map(int, gmsh.model.getPartitions(*entity)))
    return partitions


def _is_in_numbered_series(path: Path, number: int) -> bool:
    """Whether the file's name ends in this number, as in cell_2.msh, and the file with the number
    before or after it exists too."""
    if not re.search(rf"_{number}$", path.stem):
        return False
    stem, _, _ = path.stem.rpartition("_")
    return any(path.with_stem(f"{stem}_{other}").exists() for other in (number - 1, number + 1))


def _parse_periodic_nodes(content: bytes) -> Integers:
    """The numbers of the nodes in the periodic pairs of a file of version 2. gmsh drops these pairs
    when it reads the groups as entities."""
    section = _PERIODIC_SECTION.search(content)
    pairs = _NODE_PAIR.findall(section[1]) if section else []
    return np.array(pairs, dtype=np.int64).ravel()


def _read_checked_content(path: Path) -> tuple[bytes, int]:
    """The file's content with its text in UTF-8, and the format's major version. A file that is not
    a whole gmsh mesh is refused."""
    content = path.read_bytes()
    refuse_fluent(path, content)
    header = _HEADER.match(content)
    is_binary = header is not None and header["binary"] == b"1"
    if is_binary:  # only the names are text
        content = _NAMES_SECTION.sub(lambda names: decode(names[0]).encode(), content, count=1)
    else:
        try:
            content = decode(content).lstrip().encode() + b"\n"
        except InputError:
            raise _not_gmsh_error(path) from None
        header = _HEADER.match(content)

    if not header:
        start = content.strip()[: len(_HEADER_KEYWORD)]
        is_cut_within_header = _HEADER_KEYWORD.startswith(start)
        raise _truncated_error(path) if is_cut_within_header else _not_gmsh_error(path)
    if not _FINAL_SECTION_END.search(content[-_TAIL_BYTES:]) or b"$EndElements" not in content:
        raise _truncated_error(path)
    return content, int(header["major"])


def _not_gmsh_error(path: Path) -> InputError:
    return InputError(
        f"{path.name} is not a gmsh mesh of version 2 or 4. If gmsh opens it, save it there as "
        "MSH 4.1. If another program wrote it, export it from that as .med, .inp, .unv or .bdf."
    )


def _truncated_error(path: Path) -> InputError:
    return InputError(
        f"{path.name} is truncated, or holds no cells: it does not end with a whole list of "
        "elements. Copy it again, or mesh it in gmsh and save it again."
    )
