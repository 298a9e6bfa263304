"""Gives gmsh a .geo file, and those that it includes, in a form that it can run."""

import contextlib
import os
import re
from collections.abc import Mapping
from pathlib import Path

from ....errors import InputError
from ....values.text import decode

_EXIT = re.compile(r"\bExit\b\s*\d*\s*;")
_STRING = re.compile(r'"([^"\n]*)"')
_FILE_NAME = re.compile(r'"[^"\n]*\.[A-Za-z_]\w{1,11}"')


def scripts_of(path: Path) -> dict[Path, str]:
    """The text of this file, and of each other .geo file that a string in these names."""
    scripts, waiting = (
        dict[Path, str](),
        [Path(os.path.normpath(path.parent.resolve() / path.name))],
    )
    while waiting:
        if (script := waiting.pop()) in scripts:
            continue
        try:
            text = _EXIT.sub("", decode(script.read_bytes()))
        except InputError as error:
            raise InputError(f"cannot read {script.name}: {error.message}", "file") from None
        scripts[script] = text = _FILE_NAME.sub(lambda name: name[0].replace("\\", "/"), text)
        for name in (name for name in _STRING.findall(text) if name.lower().endswith(".geo")):
            # A name may be the end of a path that starts with CurrentDirectory.
            places = script.parent / name, script.parent / name.lstrip("/")
            waiting += [p.parent.resolve() / p.name for p in places if os.access(p, os.R_OK)][:1]
    return scripts


def runnable(scripts: Mapping[Path, str], scratch: Path) -> Path:
    """The first script itself, or where gmsh would stumble over any of them, a copy in UTF-8.

    A script can compute the names of other files. So the copies lie in a mirror of their folders,
    in which all else is a link to the original.
    """
    main, mirror = next(iter(scripts)), scratch / "mirror"
    if all(p.read_bytes() == text.encode() and text.endswith("\n") for p, text in scripts.items()):
        return main
    for script, text in scripts.items():
        for folder in reversed(script.parents):
            _mirror_folder(folder, mirror / folder.relative_to("/"))
        copy = mirror / script.relative_to("/")
        copy.unlink(missing_ok=True)
        copy.write_text(text + "\n", encoding="utf-8")
    return mirror / main.relative_to("/")


def _mirror_folder(original: Path, image: Path) -> None:
    if image.is_symlink():
        image.unlink()
    if not image.exists():
        image.mkdir()
        with contextlib.suppress(PermissionError):  # a folder on the way may hide its list
            for entry in original.iterdir():
                (image / entry.name).symlink_to(entry)
