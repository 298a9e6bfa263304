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
from .text import runnable, scripts_of


@contextmanager
def opened_geo(source: MeshFile, unit: float, scratch: Path) -> Iterator[Drawing]:
    scripts = scripts_of(source.file)
    script = runnable(scripts, scratch)
    try:
        with new_model() as gmsh:
            for name, value in source.parameters.items():
                gmsh.parser.setNumber(name, [value])
            gmsh.merge(str(script))
            _check_parameters(gmsh, source, "\n".join(scripts.values()))
            scale = _scale(source, unit, gmsh.option.getNumber("Mesh.ScalingFactor"))
            text = f"A length of 1 in {source.file.name} is {scale:g} m, by its Mesh.ScalingFactor."
            yield Drawing(gmsh, scale, (Diagnostic(SCALED, NOTE, text),) if scale != unit else ())
    except InputError as error:
        raise InputError(error.message.replace(f"{scratch}/mirror", ""), error.key) from None


def _scale(source: MeshFile, unit: float, factor: float) -> float:
    """gmsh applies its `factor` only when it saves. One that equals the unit says the same."""
    if factor == 1 or math.isclose(factor, unit, rel_tol=1e-9):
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


def _check_parameters(gmsh: Any, source: MeshFile, text: str) -> None:
    """Refuse an override that the file ignores, which would otherwise pass unnoticed."""
    words = set(re.findall(r"\w+", re.sub(r"//.*", "", text)))
    for name, value in source.parameters.items():
        if name not in words:
            known = suggest(name, sorted(set(gmsh.parser.getNames()) & words))
            raise InputError(f"{source.file.name} has no '{name}'. {known}", "parameters")
        if list(gmsh.parser.getNumber(name)) != [value]:
            raise InputError(
                f"{source.file.name} overwrites '{name}'. Declare it there as "
                f"DefineConstant[ {name} = ... ]; so that it can be set.",
                "parameters",
            )
