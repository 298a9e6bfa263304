"""Splits an Abaqus input file, and those that it includes, into keywords with their data."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ....errors import InputError
from ....values.text import decode

_MAX_INCLUDE_DEPTH = 20
_ITEM = re.compile(r'(?:"[^"]*"|[^,])+')  # a comma between quotes does not end it
_FURTHER_OPTIONS = re.compile(r"[^*].*=")


@dataclass
class Keyword:
    """A line such as `*Element, type=C3D8`, and the lines of data after it.

    Attributes:
        name, options: The name, and those of the options, are in lower case and without spaces.
        place: Its line and file, for a message.
        lines: The items of each line of data.
    """

    name: str
    options: dict[str, str]
    place: str
    lines: list[list[str]] = field(default_factory=list)


def read_keywords(path: Path) -> list[Keyword]:
    """All the file's keywords. The first has no name, and holds any data before the others."""
    keywords = [Keyword("", {}, path.name)]
    _append_keywords(path, keywords, depth=0)
    return keywords


def _append_keywords(path: Path, keywords: list[Keyword], depth: int) -> None:
    """Add a file's keywords to the list, and each line of data to the last keyword so far. `depth`
    is the number of includes that have led to the file."""
    for number, line in _read_lines(path):
        if not line.startswith("*"):
            keywords[-1].lines.append(_split_items(line))
            continue
        keyword = _parse_keyword(line, place=f"line {number} of {path.name}")
        if keyword.name != "include":
            keywords.append(keyword)
        if "input" in keyword.options:  # any keyword may have its data in another file
            if depth == _MAX_INCLUDE_DEPTH:
                raise InputError(
                    f"{path.name} includes itself. Remove the *Include at {keyword.place}."
                )
            included = path.parent / keyword.options["input"].replace("\\", "/")
            _append_keywords(included, keywords, depth + 1)


def _read_lines(path: Path) -> Iterator[tuple[int, str]]:
    """Yield the number and the text of each line that is neither blank nor a comment. A keyword's
    options may go on after a comma, and are then joined to its line."""
    try:
        text = decode(path.read_bytes())
    except OSError as error:
        raise InputError(f"cannot read {path}, which is included: {error.strerror}.") from None
    lines = [line.strip() for line in text.split("\n")]
    next_index = 0
    while next_index < len(lines):
        line = lines[next_index]
        line_number = next_index + 1
        next_index += 1
        if not line or line.startswith("**"):
            continue
        while (
            line.startswith("*")
            and line.endswith(",")
            and next_index < len(lines)
            and _FURTHER_OPTIONS.match(lines[next_index])
        ):
            line += lines[next_index]
            next_index += 1
        yield line_number, line


def _parse_keyword(line: str, place: str) -> Keyword:
    """The keyword on a line that starts with *, with no data yet. A bare option's value is ""."""
    name, *option_items = _split_items(line[1:]) or [""]
    options = {}
    for item in option_items:
        key, _, value = item.partition("=")
        options[_lower_without_spaces(key)] = value.strip().strip('"')
    return Keyword(_lower_without_spaces(name), options, place)


def _split_items(line: str) -> list[str]:
    """The stripped items between a line's commas."""
    items = _ITEM.findall(line) if '"' in line else line.rstrip(", ").split(",")
    return [item.strip() for item in items]


def _lower_without_spaces(word: str) -> str:
    return "".join(word.lower().split())
