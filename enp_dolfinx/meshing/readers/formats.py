"""Names the formats that cannot be read, each with a way to convert it."""

import re
from pathlib import Path

from ...errors import InputError

_FROM_ANSYS = (
    "an Ansys Fluent or Gambit mesh",
    "Export it from Ansys as Nastran (.bdf) or Abaqus (.inp), with its boundary zones",
)
_FROM_COMSOL = (
    "a COMSOL file",
    "In COMSOL, right-click the mesh, choose Export, and save it as a NASTRAN file (.nas) with "
    "its boundary elements and geometric entity information. The boundaries then have numbers, "
    "which mesh.names can name",
)
_FROM_CAD = ("in a CAD program's own format", "Export the electrolyte as a solid in STEP")
_UNREADABLE = {
    **dict.fromkeys((".cas", ".cas.h5", ".cas.gz", ".msh.h5", ".neu"), _FROM_ANSYS),
    **dict.fromkeys((".mphtxt", ".mphbin", ".mph"), _FROM_COMSOL),
    **dict.fromkeys((".sldprt", ".ipt", ".f3d", ".fcstd", ".x_t", ".x_b", ".sat"), _FROM_CAD),
    ".cdb": ("an Ansys Mechanical archive", "Export it as Nastran (.bdf) or Abaqus (.inp)"),
    ".foam": ("an OpenFOAM case", "Mesh its geometry in gmsh"),
    ".msh.gz": ("compressed", "Unpack it with gunzip"),
}


def suffixes_of(path: Path) -> tuple[str, str]:
    """The last two together, and the last."""
    return "".join(path.suffixes[-2:]).lower(), path.suffix.lower()


def refuse_unreadable(path: Path) -> None:
    for suffix in suffixes_of(path):
        if suffix in _UNREADABLE:
            raise _refusal(path, *_UNREADABLE[suffix])


def refuse_fluent(path: Path, content: bytes) -> None:
    """Fluent's meshes end in .msh, as gmsh's do."""
    if re.match(rb"\s*\(\d+[\s(]", content):
        raise _refusal(path, *_FROM_ANSYS)


def _refusal(path: Path, what: str, advice: str) -> InputError:
    return InputError(f"{path.name} is {what}, which cannot be read directly. {advice}.", "file")
