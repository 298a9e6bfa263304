"""Splits an Abaqus input file, and those that it includes, into keywords with their data."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from ....errors import InputError
from ....values.text import decode

_DEEPEST = 20  # of includes
_ITEM = re.compile(r'(?:"[^"]*"|[^,])+')


@dataclass
class Keyword:
    """The `name` and the names of its `options` are in lower case, without spaces."""

    name: str
    options: dict[str, str]
    place: str
    lines: list[list[str]] = field(default_factory=list)


def read_keywords(path: Path) -> list[Keyword]:
    keywords = [Keyword("", {}, path.name)]
    _read(path, keywords, depth=0)
    return keywords


def _read(path: Path, keywords: list[Keyword], depth: int) -> None:
    try:
        text = decode(path.read_bytes())
    except OSError as error:
        raise InputError(f"cannot read {path}, which is included: {error.strerror}.") from None
    lines = [line.strip() for line in text.split("\n")]
    for index, line in enumerate(lines):
        if line.startswith("*") and not line.startswith("**"):
            following = index + 1  # a keyword's options may go on after a comma
            while line.endswith(",") and re.match(
                r"[^*].*=", "".join(lines[following : following + 1])
            ):
                line, lines[following], following = line + lines[following], "", following + 1
            _begin(line, f"line {index + 1} of {path.name}", path, keywords, depth)
        elif line and not line.startswith("**"):
            keywords[-1].lines.append(_items(line))


def _begin(line: str, place: str, path: Path, keywords: list[Keyword], depth: int) -> None:
    name, *rest = _items(line[1:]) or [""]
    pairs = (item.partition("=") for item in rest)
    options = {_folded(key): value.strip().strip('"') for key, _, value in pairs}
    if _folded(name) != "include":
        keywords.append(Keyword(_folded(name), options, place))
    if "input" in options:
        if depth == _DEEPEST:
            raise InputError(f"{path.name} includes itself. Remove the *Include at {place}.")
        _read(path.parent / options["input"].replace("\\", "/"), keywords, depth + 1)


def _items(line: str) -> list[str]:
    items = _ITEM.findall(line) if '"' in line else line.rstrip(", ").split(",")
    return [item.strip() for item in items]


def _folded(word: str) -> str:
    return "".join(word.lower().split())
