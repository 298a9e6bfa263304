"""Reads gmsh's .geo and .msh files."""

import re
import tempfile
from pathlib import Path
from typing import Any

from ..errors import InputError, suggest
from ..model.meshes import MeshFile
from .arrays import MeshArrays
from .gmsh_models import extract, new_model


def read_file(source: MeshFile) -> MeshArrays:
    path, suffix = source.file, source.file.suffix.lower()
    if suffix not in (".geo", ".msh"):
        raise InputError(f"{path.name} is not a gmsh .geo or .msh file. Save it as one.", "file")
    try:
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.", "file") from None
    if source.parameters and suffix != ".geo":
        raise InputError("only a .geo file has parameters. Remove them.", "parameters")
    with new_model() as gmsh:
        _reset_parser(gmsh)
        for name, value in source.parameters.items():
            gmsh.parser.setNumber(name, [value])
        gmsh.merge(str(path))
        _check_parameters(gmsh, source)
        dimension = gmsh.model.getDimension()
        if (
            suffix == ".geo"
            and dimension > 0
            and not len(gmsh.model.mesh.getElementTypes(dimension))
        ):
            gmsh.model.mesh.generate(dimension)
        return extract(source.metres_per_unit)


def _reset_parser(gmsh: Any) -> None:
    """gmsh keeps macros even past `finalize`, and refuses to redefine one until it opens a file."""
    with tempfile.NamedTemporaryFile("w", suffix=".geo") as blank:
        print("// nothing", file=blank, flush=True)
        gmsh.open(blank.name)


def _check_parameters(gmsh: Any, source: MeshFile) -> None:
    """Refuse an override that the file ignores, which would otherwise pass unnoticed."""
    if not source.parameters:
        return
    words = set(re.findall(r"\w+", _text_with_includes(source.file, set())))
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


def _text_with_includes(path: Path, seen: set[Path]) -> str:
    if path.resolve() in seen or not path.is_file():
        return ""
    seen.add(path.resolve())
    text = re.sub(r"//.*", "", path.read_text(errors="replace"))
    included = re.findall(r'(?:Include|Merge)\s+"([^"]+\.geo)"', text)
    return "\n".join([text, *(_text_with_includes(path.parent / name, seen) for name in included)])
