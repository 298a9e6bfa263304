"""What gmsh does not pass on of an IGES file: the names of its entities, and a variant from which
OpenCASCADE tells its unit. The layout of the records is that of IGES 5.3, section 2.2."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from .solids import Name

_SOLID, _SHELL, _SUBFIGURE, _GROUP, _PROPERTY, _INSTANCE = 186, 514, 308, 402, 406, 408
_FACES = (108, 114, 118, 120, 122, 128, 140, 143, 144, 510)
_NAME_FORM = 15  # of a property
_STRING = re.compile(r" *(\d+)H")


@dataclass(frozen=True)
class _Entry:
    kind: int
    form: int
    is_dependent: bool
    label: str


class IgesText:
    def __init__(self, content: bytes) -> None:
        text = content.decode("latin-1").replace("\r", "")
        lines = [line[i : i + 80] for line in text.split("\n") for i in range(0, len(line), 80)]
        self._global = [line for line in lines if line[72:73] == "G"]
        start = "".join(line[:72] for line in self._global).lstrip()
        self._comma = start[2:3] if start.startswith("1H") else ","
        start = start[4:] if start.startswith("1H") else start[1:]
        self._end = start[2:3] if start.startswith("1H") else ";"

        directory = [line for line in lines if line[72:73] == "D"]
        self._entries: dict[int, _Entry] = {}
        for index in range(1, len(directory), 2):
            first, second = directory[index - 1 : index + 1]
            is_dependent = _integer(first[66:68]) % 2 == 1
            kind, form = _integer(first[:8]), _integer(second[32:40])
            self._entries[index] = _Entry(kind, form, is_dependent, second[56:64].strip())
        self._data: dict[int, list[str]] = {}
        for line in (line for line in lines if line[72:73] == "P"):
            self._data.setdefault(_integer(line[64:72]), []).append(line[:64])

    def with_unit_points(self) -> bytes:
        """A file with the same units, that has only the point (1, 0, 0)."""
        point = self._comma.join(["116", "1.", "0.", "0.", "0"]) + self._end
        lines = [
            f"{'':72}S{1:7}",
            *self._global,
            f"{116:8}{1:8}{f'{0:8}' * 6}{0:08}D{1:7}",
            f"{116:8}{0:8}{0:8}{1:8}{0:8}{'':24}{0:8}D{2:7}",
            f"{point:64}{1:8}P{1:7}",
            f"{f'S{1:7}G{len(self._global):7}D{2:7}P{1:7}':72}T{1:7}",
        ]
        return "".join(f"{line}\n" for line in lines).encode("latin-1")

    def names(self, dimension: int) -> list[Name]:
        """Those of the solids, or of the faces that are in none, in the order of the file."""
        members = {member for number in self._entries for member in self._members(number)}
        roots = [n for n, e in self._entries.items() if not e.is_dependent and n not in members]
        found = [leaf for root in roots for leaf in self._leaves(root, (), ())]
        paths = [path for of_dimension, path in found if of_dimension == dimension]
        # The name of a group around them all tells none from another.
        is_shared = len({path[:1] for path in paths}) == 1 and all(path[1:] for path in paths)
        return [Name(path, path[-1:], "/".join(path[is_shared:])) for path in paths]

    def _leaves(
        self, number: int, path: tuple[str, ...], around: tuple[int, ...]
    ) -> Iterator[tuple[int, tuple[str, ...]]]:
        """The dimension and the path of each solid and face in an entity, which is inside those
        `around` it."""
        kind = self._entries[number].kind
        if (name := self._name(number)) and name not in path[-1:]:
            path = (*path, name)
        if kind == _SOLID:
            yield 3, path
        elif kind in _FACES:
            yield 2, path
        elif number not in around:  # a damaged file may have a circle
            for member in self._members(number):
                yield from self._leaves(member, path, (*around, number))

    def _members(self, number: int) -> list[int]:
        kind = self._entries[number].kind
        if kind not in (_GROUP, _SUBFIGURE, _INSTANCE, _SHELL):
            return []
        values = list(map(_integer, self._parameters(number))) + [0] * 4
        pointers = {
            _GROUP: values[2 : 2 + values[1]],
            _SUBFIGURE: values[4 : 4 + values[3]],
            _INSTANCE: values[1:2],
            _SHELL: values[2 : 2 + 2 * values[1] : 2],
        }
        return [pointer for pointer in pointers[kind] if pointer in self._entries]

    def _name(self, number: int) -> str:
        entry, values = self._entries[number], self._parameters(number)
        if entry.kind == _SUBFIGURE:
            return "".join(values[2:3]).strip()
        # An entity's parameters end with the number of its properties, and a pointer to each.
        for count in range(1, min(len(values) - 1, 10)):
            if values[-count - 1].strip() != str(count):
                continue
            for pointer in map(_integer, values[-count:]):
                other = self._entries.get(pointer)
                if other and (other.kind, other.form) == (_PROPERTY, _NAME_FORM):
                    return "".join(self._parameters(pointer)[2:3]).strip()
        return entry.label

    def _parameters(self, number: int) -> list[str]:
        text = "".join(self._data.get(number, ()))
        plain = re.compile(f"[^{re.escape(self._comma + self._end)}]*")
        values, start = [], 0
        while start < len(text):
            if string := _STRING.match(text, start):
                start = string.end() + int(string[1])
                values.append(_decoded(text[string.end() : start]))
            rest = plain.match(text, start)
            if not rest:
                break
            values += [] if string else [rest[0]]
            start = rest.end() + 1
            if text[rest.end() : start] == self._end:
                break
        return values


def _integer(text: str) -> int:
    return int(text) if re.fullmatch(r" *[0-9]{1,9} *", text) else 0


def _decoded(text: str) -> str:
    """The standard has ASCII alone, but programs write UTF-8 too."""
    try:
        return text.encode("latin-1").decode()
    except UnicodeDecodeError:
        return text
