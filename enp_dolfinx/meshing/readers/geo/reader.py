"""Opens a gmsh .geo file. It runs in a process of its own."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ....diagnostics import NOTE, Diagnostic
from ....errors import InputError, suggest
from ....model.geo_parameters import FileLength
from ....model.meshes import MeshFile
from ...arrays import SCALED
from ...generating.gmsh_models import Drawing, new_model
from .text import read_scripts, runnable_script

_SAME_UNIT_TOLERANCE = 1e-9  # relative


@contextmanager
def open_geo(source: MeshFile, unit: float, scratch: Path) -> Iterator[Drawing]:
    """Yield gmsh after it has run a .geo file with the case's parameters.

    `unit` is the metres per length that the case gives, and `scratch` a folder for temporary files.
    """
    scripts = read_scripts(source.file)
    mirror = scratch / "mirror"
    main_script = runnable_script(scripts, mirror)
    try:
        with new_model() as gmsh:
            for name, value in source.parameters.items():
                gmsh.parser.setNumber(name, [value])
            gmsh.merge(str(main_script))
            _refuse_ignored_parameters(gmsh, source, "\n".join(scripts.values()))
            scale = _find_scale(source, unit, gmsh.option.getNumber("Mesh.ScalingFactor"))
            notes = []
            if scale != unit:
                text = (
                    f"A length of 1 in {source.file.name} is {scale:g} m, by its "
                    "Mesh.ScalingFactor."
                )
                notes.append(Diagnostic(SCALED, NOTE, text))
            yield Drawing(gmsh, scale, tuple(notes))
    except InputError as error:
        # Without the mirror's folder in front, a copy's path is that of the user's file.
        raise InputError(error.message.replace(str(mirror), ""), error.key) from None


def _find_scale(source: MeshFile, unit: float, factor: float) -> float:
    """The metres per length of the file, from the case's `unit` and the file's Mesh.ScalingFactor.

    gmsh applies that `factor` only when it saves. One that equals the unit says the same. Any other
    is taken as the unit, but only if the case gives none.
    """
    if factor == 1 or math.isclose(factor, unit, rel_tol=_SAME_UNIT_TOLERANCE):
        return unit
    if unit != 1:
        raise InputError(
            f'this is "{source.unit}", but {source.file.name} sets Mesh.ScalingFactor = '
            f"{factor:g}, so a length of 1 in it could be {unit:g} m, {factor:g} m or "
            f"{factor * unit:g} m. Remove that line, and give here the unit that it is drawn in.",
            "unit",
        )
    if any(isinstance(value, FileLength) for value in source.parameters.values()):
        raise InputError(
            f"to convert the lengths in mesh.parameters, give the unit that {source.file.name} is "
            f"drawn in. By its Mesh.ScalingFactor, that is {factor:g} m.",
            "unit",
        )
    return factor


def _refuse_ignored_parameters(gmsh: Any, source: MeshFile, script_text: str) -> None:
    """Refuse a parameter that the scripts never mention or that they overwrite, which would
    otherwise pass unnoticed. gmsh must have run them."""
    without_comments = re.sub(r"//.*", "", script_text)
    words = set(re.findall(r"\w+", without_comments))
    for name, value in source.parameters.items():
        if name not in words:
            variables = sorted(set(gmsh.parser.getNames()) & words)
            advice = suggest(name, variables)
            raise InputError(f"{source.file.name} has no '{name}'. {advice}", "parameters")
        if list(gmsh.parser.getNumber(name)) != [value]:
            raise InputError(
                f"{source.file.name} overwrites '{name}'. Declare it there as "
                f"DefineConstant[ {name} = ... ]; so that it can be set.",
                "parameters",
            )
