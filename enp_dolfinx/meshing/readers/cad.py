"""Opens a STEP, IGES or BREP file in gmsh. It runs in a process of its own."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ...diagnostics import NOTE, Diagnostic
from ...errors import InputError
from ...model.meshes import MeshFile
from ..gmsh_models import Drawing, new_model

_MILLIMETRE = 1e-3  # OpenCASCADE converts a file that states its unit to these
_PREFIXES = {"": 1.0, "KILO": 1e3, "DECI": 0.1, "CENTI": 0.01, "MILLI": 1e-3, "MICRO": 1e-6}
_PREFIXES |= {"NANO": 1e-9}
_NAMED = {"INCH": 0.0254, "IN": 0.0254, "FOOT": 0.3048, "FT": 0.3048, "MIL": 2.54e-5, "M": 1.0}
_NAMED |= {"KM": 1e3, "CM": 0.01, "MM": 1e-3, "UM": 1e-6}
_SEGMENTS = 16  # around a circle


@contextmanager
def opened_cad(source: MeshFile, unit: float, scratch: Path) -> Iterator[Drawing]:
    """Solids that touch are joined. With no solid, a flat drawing is a 2D cell."""
    # gmsh would run a file that it does not recognise as a script, so OpenCASCADE reads this one.
    content, suffix = source.file.read_bytes().removeprefix(b"\xef\xbb\xbf"), source.file.suffix
    copy = scratch / f"copy{suffix.lower()}"
    copy.write_bytes(content)
    stated = _stated_unit(content.decode("latin-1"), suffix.lower())
    scale = _MILLIMETRE if source.uses_stated_unit else unit * _MILLIMETRE / (stated or _MILLIMETRE)
    notes = []
    if stated and not source.uses_stated_unit and abs(unit / stated - 1) > 1e-9:
        notes.append(
            f"{source.file.name} says that a length of 1 is {stated:g} m. It is taken as "
            f"{unit:g} m, as mesh.unit says."
        )
    with new_model({"Mesh.MeshSizeFromCurvature": _SEGMENTS}) as gmsh:
        try:
            gmsh.model.occ.importShapes(str(copy))
            gmsh.model.occ.synchronize()
        except Exception:  # gmsh raises the base class
            gmsh.clear()
        if gmsh.model.getDimension() < 2:
            raise InputError(
                f"{source.file.name} holds no solid and no face, or is damaged. Export the "
                "electrolyte's volume from the CAD program again, as a solid.",
                "file",
            )
        _join(gmsh, source)
        if source.cell_size:
            gmsh.option.setNumber("Mesh.MeshSizeMax", source.cell_size / scale)
        yield Drawing(gmsh, scale, tuple(Diagnostic("unit", NOTE, text) for text in notes))


def _join(gmsh: Any, source: MeshFile) -> None:
    occ = gmsh.model.occ
    if gmsh.model.getDimension() == 2 and not _is_flat(gmsh):  # IGES often has loose faces
        occ.healShapes(tolerance=1e-5, fixSmallEdges=False, fixSmallFaces=False)
        occ.synchronize()
        if gmsh.model.getDimension() == 2:
            raise InputError(
                f"{source.file.name} has faces that enclose no solid, and do not lie in a "
                "coordinate plane. Export the electrolyte's volume as a solid, in STEP.",
                "file",
            )
    if len(bodies := gmsh.model.getEntities(gmsh.model.getDimension())) > 1:
        occ.fragment(bodies, [])
        occ.synchronize()


def _is_flat(gmsh: Any) -> bool:
    box = gmsh.model.getBoundingBox(-1, -1)
    extents = [high - low for low, high in zip(box[:3], box[3:], strict=True)]
    return bool(min(extents) < 1e-6 * max(extents) + 1e-6)


def _stated_unit(text: str, suffix: str) -> float | None:
    """In metres."""
    if suffix in (".iges", ".igs"):
        header = "".join(line[:72] for line in text.splitlines() if line[72:73] == "G")
        names = re.findall(r",\d{1,2},\d+H([A-Z]+),", header.replace(" ", ""))
        return next((_NAMED[name] for name in names if name in _NAMED), None)
    if suffix == ".brep":
        return None
    for name in re.findall(r"CONVERSION_BASED_UNIT\s*\(\s*'(\w+)'", text):
        if name.upper() in _NAMED:
            return _NAMED[name.upper()]
    found = re.search(r"SI_UNIT\s*\(\s*(?:\$|\.(\w+)\.)\s*,\s*\.METRE\.", text)
    return found and _PREFIXES.get(found[1] or "")
