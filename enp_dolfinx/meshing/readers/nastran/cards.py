"""Splits a Nastran file, and those that it includes, into the cards of its bulk data."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ....errors import InputError
from ....values.text import decode

LAYOUT = "Its fields must keep to columns of 8 or 16 characters, or have commas between them."
_DEEPEST = 20  # of includes
_BEGIN = re.compile(r"\s*BEGIN\b\s*(.*)", re.IGNORECASE)
_END = re.compile(r"\s*ENDDATA", re.IGNORECASE)
_INCLUDE = re.compile(r"\s*INCLUDE\b\s*(.*)", re.IGNORECASE)
_OUT_OF_COLUMN = re.compile(r"(GRID|C\w+)\*?\s+\d")  # a number in the place of the name
_BARE_EXPONENT = re.compile(r"(?<=[\d.])(?=[+-])")  # as in 1.5-3

_Line = tuple[str, Path, int]  # its text, its file and its number there


@dataclass
class Card:
    """One entry. `fields` are those after its name, over all its lines, and may be blank."""

    name: str
    fields: list[str]
    path: Path
    line: int

    @property
    def place(self) -> str:
        return f"{self.name} at line {self.line} of {self.path.name}"

    def integer(self, index: int, default: int = 0) -> int:
        return int(self._text(index) or default)

    def real(self, index: int) -> float:
        text = self._text(index) or "0"
        try:
            return float(text)
        except ValueError:
            return float(_BARE_EXPONENT.sub("E", text.replace("D", "E")))

    def _text(self, index: int) -> str:
        return self.fields[index] if index < len(self.fields) else ""


def read_cards(path: Path) -> Iterator[Card]:
    card = None
    awaited = ""  # the label by which the last line names the one that continues it
    for text, file, number in _bulk_lines(path):
        head, fields, tail = _split(text.upper())
        if _OUT_OF_COLUMN.match(head):
            raise InputError(f"line {number} of {file.name} cannot be read. {LAYOUT}")
        if head[:1].isalpha():
            if card:
                yield card
            card = Card(head.rstrip("* "), fields, file, number)
        elif head.startswith("="):
            raise InputError(
                f"line {number} of {file.name} repeats a card with '=', which is not supported. "
                "Export the mesh with every card written out."
            )
        elif not card or (awaited and head[1:] and head[1:] != awaited):
            raise InputError(
                f"line {number} of {file.name} does not continue the card above it. Export the "
                "mesh again, with the lines of each card together."
            )
        else:
            card.fields += fields
        awaited = tail[1:]
    if card:
        yield card


def _split(line: str) -> tuple[str, list[str], str]:
    """A line's first field, its data, and the label of its continuation."""
    if "," not in line[:72]:
        line = line.expandtabs(8)
        width = 16 if "*" in line[:8] else 8
        fields = [line[start : start + width].strip() for start in range(8, 72, width)]
        return line[:8].strip(), fields, line[72:80].strip()
    head, *fields = (item.strip() for item in line.split(","))
    if head.isdecimal():  # it goes on straight from the last line
        head, fields = "", [head, *fields]
    count = 4 if "*" in head else 8
    has_label = fields[-1] in ("+", "*") or re.match(r"[+*].*[A-Z]", fields[-1])
    is_last_a_label = len(fields) == count + 1 and not fields[-1].isdecimal()
    tail = fields.pop() if is_last_a_label or (has_label and "." not in fields[-1]) else ""
    return head, fields + [""] * (count - len(fields)), tail


def _bulk_lines(path: Path) -> list[_Line]:
    """Those from BEGIN BULK, or else from the start, up to ENDDATA."""
    lines: list[_Line] = []
    has_begun = has_ended = False
    for text, file, number in _lines(path, depth=0):
        if _END.match(text):
            has_ended = True
            if file == path:  # an included file may have been exported with its own
                break
        elif not (begin := _BEGIN.match(text)):
            lines.append((text, file, number))
        elif begin[1].strip().upper() != "BULK":
            raise InputError(
                f"line {number} of {file.name} begins a superelement or a module, which has its "
                "own numbers and placement. Export the mesh as a single part."
            )
        elif not has_begun:
            lines.clear()  # the instructions for the solver
            has_begun = True
    if not has_ended:
        raise InputError(
            f"{path.name} does not end with ENDDATA, so it may be truncated, with cells missing. "
            "Copy or export it again. If you know that it is whole, add ENDDATA as its last line."
        )
    return lines


def _lines(path: Path, depth: int) -> Iterator[_Line]:
    """Without comments, and with the lines of each included file in its place."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}, which is included: {error.strerror}.") from None
    numbered = enumerate(decode(content).split("\n"), start=1)
    for number, line in numbered:
        text = line.partition("$")[0].rstrip()
        if include := _INCLUDE.match(text):
            name = include[1]
            while name.count("'") == 1:  # a long name goes on over several lines
                name += next(numbered, (0, "'"))[1].strip()
            if depth == _DEEPEST:
                raise InputError(f"{path.name} includes itself. Remove line {number}.")
            yield from _lines(path.parent / name.strip("'\" ").replace("\\", "/"), depth + 1)
        elif text and not text.startswith(("#", "//")):
            yield text, path, number
