"""Gives gmsh a .geo file, and those that it includes, in a form that it can run."""

import contextlib
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path

from ....errors import InputError
from ....values.text import decode

_EXIT_COMMAND = re.compile(r"\bExit\b\s*\d*\s*;")
_STRING = re.compile(r'"([^"\n]*)"')
_QUOTED_FILE_NAME = re.compile(r'"[^"\n]*\.[A-Za-z_]\w{1,11}"')


def read_scripts(path: Path) -> dict[Path, str]:
    """The cleaned text of this file, and of each other .geo file that a string in these names. They
    are by absolute path, and this file comes first."""
    scripts: dict[Path, str] = {}
    unread = [Path(os.path.normpath(_in_resolved_folder(path)))]
    while unread:
        script = unread.pop()
        if script not in scripts:
            scripts[script] = _read_cleaned_text(script)
            unread.extend(_scripts_named_in(scripts[script], script.parent))
    return scripts


def _read_cleaned_text(script: Path) -> str:
    """A script's text without Exit commands, and with forward slashes in the names of files."""
    try:
        text = decode(script.read_bytes())
    except InputError as error:
        raise InputError(f"cannot read {script.name}: {error.message}", "file") from None
    text = _EXIT_COMMAND.sub("", text)
    return _QUOTED_FILE_NAME.sub(lambda name: name[0].replace("\\", "/"), text)


def _scripts_named_in(text: str, folder: Path) -> Iterator[Path]:
    """Yield the readable .geo files that the strings of a script in this folder name."""
    for name in _STRING.findall(text):
        if not name.lower().endswith(".geo"):
            continue
        # A name may be the end of a path that starts with CurrentDirectory.
        for candidate in (folder / name, folder / name.lstrip("/")):
            if os.access(candidate, os.R_OK):
                yield _in_resolved_folder(candidate)
                break


def _in_resolved_folder(path: Path) -> Path:
    """The absolute path with no link among its folders. The file itself may still be a link."""
    return path.parent.resolve() / path.name


def runnable_script(scripts: Mapping[Path, str], mirror: Path) -> Path:
    """The path that gmsh should run: the first script itself, or where gmsh would stumble over any
    of them, a copy in UTF-8. `scripts` has the cleaned text of each, by its absolute path.

    A script can compute the names of other files. So the copies lie in a mirror of their folders,
    which is made in `mirror`, and in which all else is a link to the original.
    """
    main_script = next(iter(scripts))
    if all(_is_runnable_as_it_is(script, text) for script, text in scripts.items()):
        return main_script
    for script, text in scripts.items():
        for folder in reversed(script.parents):
            _mirror_folder(folder, mirror / folder.relative_to("/"))
        copy = mirror / script.relative_to("/")
        copy.unlink(missing_ok=True)  # it is a link, through which we would write to the original
        copy.write_text(text + "\n", encoding="utf-8")
    return mirror / main_script.relative_to("/")


def _is_runnable_as_it_is(script: Path, cleaned_text: str) -> bool:
    return script.read_bytes() == cleaned_text.encode() and cleaned_text.endswith("\n")


def _mirror_folder(original: Path, image: Path) -> None:
    """Make `image` a real folder with a link to each entry of `original`, unless it is one."""
    if image.is_symlink():
        image.unlink()
    if not image.exists():
        image.mkdir()
        with contextlib.suppress(PermissionError):  # a folder on the way may hide its list
            for entry in original.iterdir():
                (image / entry.name).symlink_to(entry)
