"""What gmsh does not pass on of an IGES file: the names of its entities, and a variant from which
OpenCASCADE tells its unit. The layout of the records is that of IGES 5.3, section 2.2.

An entity has two lines in the directory section (D), and its values in the parameter section (P).
A "pointer" to an entity is the number of its first line in the directory.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from .solids import Name

# The types of entity.
_POINT = 116
_SOLID = 186
_SUBFIGURE = 308
_GROUP = 402
_PROPERTY = 406
_INSTANCE = 408
_SHELL = 514
_FACE_TYPES = (108, 114, 118, 120, 122, 128, 140, 143, 144, 510)
_NAME_FORM = 15  # of a property

_LINE_LENGTH = 80
# The columns of every line.
_CONTENT_COLUMNS = slice(0, 72)
_SECTION_COLUMN = slice(72, 73)
# The columns of an entity's first line in the directory.
_TYPE_COLUMNS = slice(0, 8)
_SUBORDINATE_COLUMNS = slice(66, 68)  # odd if the entity is a physical part of another
# The columns of its second line.
_FORM_COLUMNS = slice(32, 40)
_LABEL_COLUMNS = slice(56, 64)
# The columns of a line of parameters.
_PARAMETER_COLUMNS = slice(0, 64)
_OWNER_COLUMNS = slice(64, 72)

_STRING_START = re.compile(r" *(\d+)H")  # a string has its length in front, as in 4HFelt
_NAME_PARAMETER = 2  # the index of the name, in a subfigure and in a name property
_MAX_PROPERTIES = 9  # of one entity, among which its name is looked for


@dataclass(frozen=True)
class _DirectoryEntry:
    entity_type: int
    form: int
    is_dependent: bool
    label: str


class _Leaf(NamedTuple):
    """A solid or a face. Its `path` has the names of the groups around it, and then its own."""

    dimension: int
    path: tuple[str, ...]


class IgesText:
    """The entities of an IGES file, by their pointers."""

    def __init__(self, content: bytes) -> None:
        lines = _split_lines(content)
        self._global_lines = _lines_of_section(lines, "G")
        self._separator, self._terminator = _delimiters(self._global_lines)
        self._entries = _read_directory(_lines_of_section(lines, "D"))
        self._parameter_lines: dict[int, list[str]] = {}
        for line in _lines_of_section(lines, "P"):
            pointer = _integer_or_zero(line[_OWNER_COLUMNS])
            self._parameter_lines.setdefault(pointer, []).append(line[_PARAMETER_COLUMNS])

    def with_unit_points(self) -> bytes:
        """The content of a file with the same units, that has only the point (1, 0, 0)."""
        parameters = self._separator.join([str(_POINT), "1.", "0.", "0.", "0"]) + self._terminator
        six_zero_fields = f"{0:8}" * 6
        line_counts = f"S{1:7}G{len(self._global_lines):7}D{2:7}P{1:7}"
        # Each line ends with the letter of its section, and its number in that.
        lines = [
            f"{'':72}S{1:7}",
            *self._global_lines,
            f"{_POINT:8}{1:8}{six_zero_fields}{0:08}D{1:7}",
            f"{_POINT:8}{0:8}{0:8}{1:8}{0:8}{'':24}{0:8}D{2:7}",
            f"{parameters:64}{1:8}P{1:7}",
            f"{line_counts:72}T{1:7}",
        ]
        return "".join(f"{line}\n" for line in lines).encode("latin-1")

    def names(self, dimension: int) -> list[Name]:
        """The names of the solids (3), or of the faces that are in none (2), in the file's
        order."""
        paths = []
        for root in self._roots():
            leaves = self._leaves(root, path=(), ancestors=())
            paths += [leaf.path for leaf in leaves if leaf.dimension == dimension]
        # The name of a group around them all tells none from another.
        outermost_names = {path[:1] for path in paths}
        is_in_one_group = len(outermost_names) == 1 and all(len(path) > 1 for path in paths)
        first_shown = 1 if is_in_one_group else 0
        return [
            Name(path=path, innermost=path[-1:], shown="/".join(path[first_shown:]))
            for path in paths
        ]

    def _roots(self) -> list[int]:
        """The pointers of the entities that are neither a part nor a member of another."""
        members = {member for pointer in self._entries for member in self._members(pointer)}
        return [
            pointer
            for pointer, entry in self._entries.items()
            if not entry.is_dependent and pointer not in members
        ]

    def _leaves(
        self, pointer: int, path: tuple[str, ...], ancestors: tuple[int, ...]
    ) -> Iterator[_Leaf]:
        """Yield each solid and each face in an entity. `ancestors` has the pointers of the entities
        around it, and `path` their names."""
        entity_type = self._entries[pointer].entity_type
        name = self._entity_name(pointer)
        if name and name not in path[-1:]:
            path = (*path, name)
        if entity_type == _SOLID:
            yield _Leaf(3, path)
        elif entity_type in _FACE_TYPES:
            yield _Leaf(2, path)
        elif pointer not in ancestors:  # a damaged file may have a circle
            for member in self._members(pointer):
                yield from self._leaves(member, path, (*ancestors, pointer))

    def _members(self, pointer: int) -> list[int]:
        """The pointers of what a group, a subfigure, an instance or a shell holds. Other entities
        have no members."""
        entity_type = self._entries[pointer].entity_type
        if entity_type not in (_GROUP, _SUBFIGURE, _INSTANCE, _SHELL):
            return []
        values = [_integer_or_zero(parameter) for parameter in self._parameters(pointer)]
        values += [0, 0, 0, 0]  # for a record that is cut short
        if entity_type == _GROUP:
            _type, count, *pointers = values
            members = pointers[:count]
        elif entity_type == _SUBFIGURE:
            _type, _depth, _name, count, *pointers = values
            members = pointers[:count]
        elif entity_type == _INSTANCE:
            _type, subfigure, *_placement = values
            members = [subfigure]
        else:
            _type, count, *faces_and_orientations = values
            members = faces_and_orientations[: 2 * count : 2]
        return [member for member in members if member in self._entries]

    def _entity_name(self, pointer: int) -> str:
        """A subfigure's own name, or another entity's name property, or else its short label."""
        entry = self._entries[pointer]
        parameters = self._parameters(pointer)
        if entry.entity_type == _SUBFIGURE:
            return _name_among(parameters)
        # An entity's parameters end with the number of its properties, and a pointer to each. Where
        # that list starts depends on the type, so each length is tried.
        max_count = min(len(parameters) - 2, _MAX_PROPERTIES)
        for count in range(1, max_count + 1):
            if parameters[-count - 1].strip() != str(count):
                continue
            for property_pointer in map(_integer_or_zero, parameters[-count:]):
                if self._is_name_property(property_pointer):
                    return _name_among(self._parameters(property_pointer))
        return entry.label

    def _is_name_property(self, pointer: int) -> bool:
        entry = self._entries.get(pointer)
        return entry is not None and entry.entity_type == _PROPERTY and entry.form == _NAME_FORM

    def _parameters(self, pointer: int) -> list[str]:
        """An entity's parameters, of which the first is its type. A string may hold delimiters."""
        text = "".join(self._parameter_lines.get(pointer, ()))
        delimiters = re.escape(self._separator + self._terminator)
        up_to_delimiter = re.compile(f"[^{delimiters}]*")
        parameters = []
        position = 0
        while position < len(text):
            string_start = _STRING_START.match(text, position)
            if string_start:
                position = string_start.end() + int(string_start[1])
                parameters.append(_as_utf8_if_valid(text[string_start.end() : position]))
            remainder = up_to_delimiter.match(text, position)
            assert remainder is not None  # the pattern matches an empty string too
            if not string_start:
                parameters.append(remainder[0])
            position = remainder.end() + 1
            delimiter = text[remainder.end() : position]
            if delimiter == self._terminator:
                break
        return parameters


def _split_lines(content: bytes) -> list[str]:
    """The file's lines of 80 columns, whether or not there are line ends between them."""
    text = content.decode("latin-1").replace("\r", "")
    return [
        line[start : start + _LINE_LENGTH]
        for line in text.split("\n")
        for start in range(0, len(line), _LINE_LENGTH)
    ]


def _lines_of_section(lines: Sequence[str], letter: str) -> list[str]:
    return [line for line in lines if line[_SECTION_COLUMN] == letter]


def _delimiters(global_lines: Sequence[str]) -> tuple[str, str]:
    """The character between two parameters, and the one after the last.

    They are the first two values of the global section. Each is either a string of one character,
    such as `1H;`, or left empty for the default.
    """
    text = "".join(line[_CONTENT_COLUMNS] for line in global_lines).lstrip()
    if text.startswith("1H"):
        separator = text[2:3]
        text = text[len("1H,,") :]
    else:
        separator = ","
        text = text[len(",") :]
    terminator = text[2:3] if text.startswith("1H") else ";"
    return separator, terminator


def _read_directory(lines: Sequence[str]) -> dict[int, _DirectoryEntry]:
    """The entry of each entity, by its pointer."""
    entries = {}
    for pointer in range(1, len(lines), 2):
        first_line = lines[pointer - 1]
        second_line = lines[pointer]
        entries[pointer] = _DirectoryEntry(
            entity_type=_integer_or_zero(first_line[_TYPE_COLUMNS]),
            form=_integer_or_zero(second_line[_FORM_COLUMNS]),
            is_dependent=_integer_or_zero(first_line[_SUBORDINATE_COLUMNS]) % 2 == 1,
            label=second_line[_LABEL_COLUMNS].strip(),
        )
    return entries


def _name_among(parameters: Sequence[str]) -> str:
    """The name in the parameters of a subfigure or a name property, or "" if they are cut short."""
    if len(parameters) <= _NAME_PARAMETER:
        return ""
    return parameters[_NAME_PARAMETER].strip()


def _integer_or_zero(text: str) -> int:
    return int(text) if re.fullmatch(r" *[0-9]{1,9} *", text) else 0


def _as_utf8_if_valid(latin_text: str) -> str:
    """Read a string again as UTF-8. The standard has ASCII alone, but programs write UTF-8 too."""
    try:
        return latin_text.encode("latin-1").decode()
    except UnicodeDecodeError:
        return latin_text
