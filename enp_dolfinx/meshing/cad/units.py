"""Finds how many metres a length of 1 is, in gmsh's model of a CAD file."""

import math
from pathlib import Path

from ...diagnostics import WARNING, Diagnostic
from ...errors import InputError
from ...model.meshes import MeshFile
from ..generating.gmsh_models import gmsh
from . import shapes
from .iges_text import IgesText
from .step_text import StepText

_MILLIMETRE = 1e-3  # OpenCASCADE converts a file that states its unit to these
_SAME_UNIT_TOLERANCE = 1e-6  # relative


def find_scale(
    source: MeshFile, text: StepText | IgesText | None, scratch_file: Path
) -> tuple[float, list[Diagnostic]]:
    """The metres per model length, and a warning if the case overrides the file's own unit.

    `text` is None for a BREP file, which has no unit. `scratch_file` may be overwritten.
    """
    case_unit = source.metres_per_unit
    file_name = source.file.name
    if text is None:
        return case_unit, []
    if isinstance(text, StepText) and not text.states_unit:
        if source.uses_stated_unit:
            raise InputError(f'{file_name} states no unit. Give it here, such as "mm".', "unit")
        return case_unit, []
    if source.uses_stated_unit:
        return _MILLIMETRE, []

    stated_units = _stated_units(text, scratch_file)
    if any(_is_same_unit(case_unit, stated_unit) for stated_unit in stated_units):
        return _MILLIMETRE, []
    if not stated_units or not _is_same_unit(min(stated_units), max(stated_units)):
        raise InputError(
            f"the parts of {file_name} have units of their own. Remove this key.", "unit"
        )
    file_unit = stated_units[0]
    message = (
        f"{file_name} says that a length of 1 is {file_unit:g} m. It is taken as {case_unit:g} m, "
        f"as mesh.unit says, so the cell is {case_unit / file_unit:g} times as large as it was "
        "exported."
    )
    advice = "If the file is right, remove mesh.unit."
    warning = Diagnostic("unit-replaced", WARNING, message, advice, "mesh.unit")
    return case_unit * _MILLIMETRE / file_unit, [warning]


def _is_same_unit(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=_SAME_UNIT_TOLERANCE)


def _stated_units(text: StepText | IgesText, scratch_file: Path) -> list[float]:
    """The unit of each part of the file, in metres.

    gmsh does not pass them on. They are where OpenCASCADE puts a point that the file has at x = 1.
    """
    scratch_file.write_bytes(text.with_unit_points())
    units = []
    with shapes.temporary_model():
        for point in shapes.import_shapes(scratch_file):
            x, _, _ = gmsh.model.getValue(*point, [])
            units.append(_MILLIMETRE * float(x))
    return units
