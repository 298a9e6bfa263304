"""Opens a gmsh .geo file. It runs in a process of its own."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ...diagnostics import WARNING, Diagnostic
from ...errors import InputError, suggest
from ...model.meshes import MeshFile
from ..gmsh_models import Drawing, new_model
from .geo_text import runnable, scripts_of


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
            scale, warnings = _scale(source, unit, gmsh.option.getNumber("Mesh.ScalingFactor"))
            yield Drawing(gmsh, scale, warnings)
    except InputError as error:
        raise InputError(error.message.replace(f"{scratch}/mirror", ""), error.key) from None


def _scale(source: MeshFile, unit: float, factor: float) -> tuple[float, tuple[Diagnostic, ...]]:
    """gmsh applies its `factor` only when it saves. One that equals the unit says the same."""
    if math.isclose(factor, unit, rel_tol=1e-9):
        return unit, ()
    warning = (
        f'{source.file.name} sets Mesh.ScalingFactor = {factor:g}, and mesh.unit is "{source.unit}'
        f'". Both were applied, so a length of 1 in the file is {factor * unit:g} m.'
    )
    return factor * unit, (Diagnostic("scaled-twice", WARNING, warning),) * (
        factor != 1 and unit != 1
    )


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
