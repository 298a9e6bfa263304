"""Reads gmsh's .msh files."""

import re
from pathlib import Path

from ..errors import InputError
from ..values.text import decode
from .arrays import MeshArrays
from .extraction import extract, groups_from_entities
from .gmsh_models import new_model

_HEADER = re.compile(
    rb"(?:\$Comments.*?\$EndComments\s*)?\$MeshFormat\s+(\d)\S* +([01]) ", re.DOTALL
)
_NAMES = re.compile(rb"\$PhysicalNames.*?\$EndPhysicalNames", re.DOTALL)


def read_msh(path: Path, scale: float, scratch: Path) -> MeshArrays:
    # gmsh runs a file that it does not recognise as a script, and an .opt file beside it too.
    # So it only ever sees a checked copy.
    content, version = _checked(path)
    copy = scratch / "copy.msh"
    copy.write_bytes(content)
    # Version 2 gives each element a group, which gmsh would extend to the element's whole entity.
    try:
        with new_model({"Mesh.SwitchElementTags": version == 2}) as gmsh:
            gmsh.merge(str(copy))
            arrays = extract(gmsh, scale, groups_from_entities(gmsh) if version == 2 else None)
    except InputError as error:
        raise InputError(error.message.replace(str(copy), str(path))) from None
    if version == 2 and not arrays.groups and not arrays.cell_groups and _NAMES.search(content):
        raise InputError(
            f"gmsh dropped the groups from {path.name}: Mesh.SaveAll = 1 does that in MSH 2.2. "
            "Save with Mesh.SaveAll = 0, or as MSH 4.1."
        )
    return arrays


def _checked(path: Path) -> tuple[bytes, int]:
    """The content with its text in UTF-8, and the format's major version."""
    content = path.read_bytes()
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
        raise InputError(f"{path.name} is not a gmsh mesh. Save it from gmsh as MSH 4.1 or 2.2.")
    is_closed = re.search(rb"\$End\w+\s*$", content[-200:])
    if not (header and is_closed and b"$EndElements" in content):
        raise InputError(
            f"{path.name} is truncated, or holds no cells: it does not end with a whole list of "
            "elements. Copy it again, or mesh it in gmsh and save it again."
        )
    return content, int(header[1])
