"""Splits a Nastran file, and those that it includes, into the cards of its bulk data.

A line has a first field, eight fields of data, and a last field with the label of the line that
continues it. Those of data are twice as wide, and only four, if the first field has a *. The fields
either keep to fixed columns, or have commas between them.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ....errors import InputError
from ....values.text import decode

LAYOUT_ADVICE = (
    "Its fields must keep to columns of 8 or 16 characters, or have commas between them."
)
_MAX_INCLUDE_DEPTH = 20

_FIELD_WIDTH = 8
_WIDE_FIELD_WIDTH = 16
_FIELDS_PER_LINE = 8
_WIDE_FIELDS_PER_LINE = 4
_END_OF_DATA_COLUMN = 72
_LINE_LENGTH = 80

_BEGIN = re.compile(r"\s*BEGIN\b\s*(?P<section>.*)", re.IGNORECASE)
_ENDDATA = re.compile(r"\s*ENDDATA", re.IGNORECASE)
_INCLUDE = re.compile(r"\s*INCLUDE\b\s*(?P<file_name>.*)", re.IGNORECASE)
_OUT_OF_COLUMN = re.compile(r"(GRID|C\w+)\*?\s+\d")  # a number in the place of the name
_BARE_EXPONENT = re.compile(r"(?<=[\d.])(?=[+-])")  # where the E is missing, as in 1.5-3
_LETTERED_LABEL = re.compile(r"[+*].*[A-Z]")


class _Line(NamedTuple):
    text: str
    path: Path
    number: int


class _Fields(NamedTuple):
    """The fields of one line. The `first` is a card's name, or the label of a continuation."""

    first: str
    data: list[str]
    next_label: str


@dataclass
class Card:
    """One entry. `fields` are those after its name, over all its lines, and may be blank."""

    name: str
    fields: list[str]
    path: Path
    line_number: int

    @property
    def place(self) -> str:
        """The card's name, line and file, for a message."""
        return f"{self.name} at line {self.line_number} of {self.path.name}"

    def integer(self, index: int) -> int:
        """The field with this index as an integer. One that is blank or missing is 0."""
        return int(self._field(index) or 0)

    def real(self, index: int) -> float:
        """The field with this index as a number, which may be written as 1.5D-3 or 1.5-3. One that
        is blank or missing is 0."""
        text = self._field(index) or "0"
        try:
            return float(text)
        except ValueError:
            return float(_BARE_EXPONENT.sub("E", text.replace("D", "E")))

    def _field(self, index: int) -> str:
        return self.fields[index] if index < len(self.fields) else ""


def read_cards(path: Path) -> Iterator[Card]:
    """Yield the cards of the bulk data in upper case, each with the lines that continue it."""
    card = None
    awaited_label = ""  # by which the last line names the one that continues it
    for line in _bulk_lines(path):
        first, data, next_label = _split_fields(line.text.upper())
        if _OUT_OF_COLUMN.match(first):
            raise InputError(
                f"line {line.number} of {line.path.name} cannot be read. {LAYOUT_ADVICE}"
            )
        if first[:1].isalpha():
            if card:
                yield card
            card = Card(first.rstrip("* "), data, line.path, line.number)
        elif first.startswith("="):
            raise InputError(
                f"line {line.number} of {line.path.name} repeats a card with '=', which is not "
                "supported. Export the mesh with every card written out."
            )
        elif card and _labels_agree(awaited_label, first):
            card.fields += data
        else:
            raise InputError(
                f"line {line.number} of {line.path.name} does not continue the card above it. "
                "Export the mesh again, with the lines of each card together."
            )
        awaited_label = next_label
    if card:
        yield card


def _labels_agree(awaited_label: str, label: str) -> bool:
    """Whether a line with this `label` may continue one that ends with `awaited_label`. Their first
    character, + or *, does not count. A label with nothing after that agrees with any."""
    awaited_name = awaited_label[1:]
    name = label[1:]
    return not awaited_name or not name or name == awaited_name


def _split_fields(line: str) -> _Fields:
    if "," in line[:_END_OF_DATA_COLUMN]:
        return _split_at_commas(line)
    return _split_at_columns(line)


def _split_at_columns(line: str) -> _Fields:
    line = line.expandtabs(_FIELD_WIDTH)
    first = line[:_FIELD_WIDTH].strip()
    width = _WIDE_FIELD_WIDTH if "*" in first else _FIELD_WIDTH
    starts = range(_FIELD_WIDTH, _END_OF_DATA_COLUMN, width)
    data = [line[start : start + width].strip() for start in starts]
    return _Fields(first, data, line[_END_OF_DATA_COLUMN:_LINE_LENGTH].strip())


def _split_at_commas(line: str) -> _Fields:
    """Split a line in free format. Its data are filled up with blanks to a whole line's."""
    first, *data = [item.strip() for item in line.split(",")]
    if first.isdecimal():  # it goes on straight from the last line, with no label
        data = [first, *data]
        first = ""
    full_count = _WIDE_FIELDS_PER_LINE if "*" in first else _FIELDS_PER_LINE
    next_label = data.pop() if _ends_with_label(data, full_count) else ""
    blanks = [""] * (full_count - len(data))
    return _Fields(first, data + blanks, next_label)


def _ends_with_label(fields: list[str], full_count: int) -> bool:
    """Whether the last of these fields is a label and not data. A whole line has `full_count`
    fields of data, but in free format a label may come earlier."""
    last = fields[-1]
    is_in_place_of_label = len(fields) == full_count + 1
    if is_in_place_of_label and not last.isdecimal():
        return True
    if "." in last:  # a number such as +1.E3
        return False
    return last in ("+", "*") or bool(_LETTERED_LABEL.match(last))


def _bulk_lines(path: Path) -> list[_Line]:
    """The lines from BEGIN BULK, or else from the start, up to ENDDATA."""
    lines: list[_Line] = []
    has_begun = False
    has_ended = False
    for line in _read_lines(path, depth=0):
        if _ENDDATA.match(line.text):
            has_ended = True
            if line.path == path:  # an included file may have been exported with its own
                break
        elif begin := _BEGIN.match(line.text):
            if begin["section"].strip().upper() != "BULK":
                raise InputError(
                    f"line {line.number} of {line.path.name} begins a superelement or a module, "
                    "which has its own numbers and placement. Export the mesh as a single part."
                )
            if not has_begun:
                lines.clear()  # the instructions for the solver
                has_begun = True
        else:
            lines.append(line)
    if not has_ended:
        raise InputError(
            f"{path.name} does not end with ENDDATA, so it may be truncated, with cells missing. "
            "Copy or export it again. If you know that it is whole, add ENDDATA as its last line."
        )
    return lines


def _read_lines(path: Path, depth: int) -> Iterator[_Line]:
    """Yield a file's lines without comments, and with the lines of each included file in its place.
    `depth` is the number of includes that have led to the file."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}, which is included: {error.strerror}.") from None
    numbered_lines = enumerate(decode(content).split("\n"), start=1)
    for number, line in numbered_lines:
        before_comment, _, _ = line.partition("$")
        text = before_comment.rstrip()
        if include := _INCLUDE.match(text):
            file_name = _complete_file_name(include["file_name"], numbered_lines)
            if depth == _MAX_INCLUDE_DEPTH:
                raise InputError(f"{path.name} includes itself. Remove line {number}.")
            yield from _read_lines(path.parent / file_name, depth + 1)
        elif text and not text.startswith(("#", "//")):
            yield _Line(text, path, number)


def _complete_file_name(start: str, following_lines: Iterator[tuple[int, str]]) -> str:
    """The name of an included file, without quotes and with forward slashes. A long name goes on
    over several lines, which are taken from `following_lines` until its quote closes."""
    name = start
    while name.count("'") == 1:
        _, line = next(following_lines, (0, "'"))  # the file's end closes it too
        name += line.strip()
    return name.strip("'\" ").replace("\\", "/")
