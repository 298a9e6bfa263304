"""Names the formats that cannot be read, each with a way to convert it."""

import re
from pathlib import Path
from typing import NamedTuple

from ...errors import InputError


class _UnsupportedFormat(NamedTuple):
    description: str  # it completes "The file is ..."
    advice: str


_ANSYS = _UnsupportedFormat(
    "an Ansys Fluent or Gambit mesh",
    "Export it from Ansys as Nastran (.bdf) or Abaqus (.inp), with its boundary zones",
)
_COMSOL = _UnsupportedFormat(
    "a COMSOL file",
    "In COMSOL, right-click the mesh, choose Export, and save it as a NASTRAN file (.nas) with "
    "its boundary elements and geometric entity information. The boundaries then have numbers, "
    "which mesh.names can name",
)
_NATIVE_CAD = _UnsupportedFormat(
    "in a CAD program's own format", "Export the electrolyte as a solid in STEP"
)
_UNSUPPORTED_BY_SUFFIX = {
    **dict.fromkeys((".cas", ".cas.h5", ".cas.gz", ".msh.h5", ".neu"), _ANSYS),
    **dict.fromkeys((".mphtxt", ".mphbin", ".mph"), _COMSOL),
    **dict.fromkeys((".sldprt", ".ipt", ".f3d", ".fcstd", ".x_t", ".x_b", ".sat"), _NATIVE_CAD),
    ".cdb": _UnsupportedFormat(
        "an Ansys Mechanical archive", "Export it as Nastran (.bdf) or Abaqus (.inp)"
    ),
    ".foam": _UnsupportedFormat("an OpenFOAM case", "Mesh its geometry in gmsh"),
    ".msh.gz": _UnsupportedFormat("compressed", "Unpack it with gunzip"),
}
_FLUENT_START = re.compile(rb"\s*\(\d+[\s(]")  # a numbered section in brackets, such as (0 "...")


def long_and_short_suffix(path: Path) -> tuple[str, str]:
    """A file's last two suffixes together, and its last, in lower case: ".msh.gz" and ".gz"."""
    return "".join(path.suffixes[-2:]).lower(), path.suffix.lower()


def refuse_unsupported_format(path: Path) -> None:
    for suffix in long_and_short_suffix(path):
        if suffix in _UNSUPPORTED_BY_SUFFIX:
            raise _unsupported_format_error(path, _UNSUPPORTED_BY_SUFFIX[suffix])


def refuse_fluent(path: Path, content: bytes) -> None:
    """Refuse a Fluent mesh by its content. Its name ends in .msh, as gmsh's do."""
    if _FLUENT_START.match(content):
        raise _unsupported_format_error(path, _ANSYS)


def _unsupported_format_error(path: Path, file_format: _UnsupportedFormat) -> InputError:
    description, advice = file_format
    return InputError(
        f"{path.name} is {description}, which cannot be read directly. {advice}.", "file"
    )
