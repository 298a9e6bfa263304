"""Meshes a gmsh .geo file."""

import re
from pathlib import Path
from typing import Any

from ..errors import InputError, suggest
from ..model.meshes import MeshFile
from ..values.text import decode
from .arrays import MeshArrays
from .extraction import extract
from .gmsh_models import new_model

_EXIT = re.compile(r"\bExit\b\s*\d*\s*;")  # it would end this process
_NAMED_FILE = re.compile(r'\b(Include|Merge|ShapeFromFile\s*\()\s*"([^"]+)"')


def read_geo(source: MeshFile, scratch: Path) -> MeshArrays:
    script = _runnable(source.file, scratch)
    try:
        with new_model() as gmsh:
            _reset_parser(gmsh, scratch)
            for name, value in source.parameters.items():
                gmsh.parser.setNumber(name, [value])
            gmsh.merge(str(script))
            _check_parameters(gmsh, source)
            dimension = gmsh.model.getDimension()
            if dimension > 0 and not len(gmsh.model.mesh.getElementTypes(dimension)):
                gmsh.model.mesh.generate(dimension)
            return extract(gmsh, source.metres_per_unit)
    except InputError as error:
        raise InputError(error.message.replace(str(script), str(source.file)), error.key) from None


def _runnable(path: Path, scratch: Path) -> Path:
    """The file itself, or where gmsh would stumble over it, a copy in UTF-8."""
    content = path.read_bytes()
    text = _EXIT.sub("", decode(content))
    if text.encode() == content and text.endswith("\n") and "\\" not in text:
        return path

    def absolute(found: re.Match[str]) -> str:
        named = path.parent.absolute() / found[2].replace("\\", "/")
        return f'{found[1]} "{named}"'

    copy = scratch / "copy.geo"
    copy.write_text(_NAMED_FILE.sub(absolute, text) + "\n", encoding="utf-8")
    return copy


def _reset_parser(gmsh: Any, scratch: Path) -> None:
    """gmsh keeps macros even past `finalize`, and refuses to redefine one until it opens a file."""
    blank = scratch / "blank.geo"
    blank.write_text("// nothing\n")
    gmsh.open(str(blank))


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
    text = re.sub(r"//.*", "", decode(path.read_bytes()))
    included = re.findall(r'(?:Include|Merge)\s+"([^"]+\.geo)"', text)
    return "\n".join([text, *(_text_with_includes(path.parent / name, seen) for name in included)])
