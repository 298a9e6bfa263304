"""Rewrites what people type into standard TOML, line for line.

The rewriter quotes keys such as Cu2+, straightens quotes and minus signs, and keeps the backslashes
of a path. Text that it cannot make sense of stays as it is, for tomllib to refuse.
"""

import json
import re
import tomllib

from ..errors import InputError
from ..values.text import INVISIBLE, as_typed_text

MAX_NESTING = 20
# Marks a value that is not valid TOML, so that the error can be raised later, with the value's key.
UNQUOTED = "\ue000"
_PATH_KEYS = ("file", "facet_file")

_CURLY = '[“”„][^“”"\n]*[“”"]|"[^“”"\n]*[“”]|[\u2018\u2019][^\u2018\u2019\'\n]*[\u2018\u2019\']'
_ONE_LINE = rf""""(?:[^"\\\n]|\\.)*+"|'[^'\n]*'|{_CURLY}"""
_STRING = re.compile(rf'(?s:"""(?:[^\\]|\\.)*?"{{3,5}}|\'\'\'.*?\'{{3,5}})|{_ONE_LINE}')
_GAP = re.compile(rf"(?:[\s{INVISIBLE}]|#.*)*+")
_SPACES = re.compile(rf"(?:[^\S\n]|[{INVISIBLE}])*+")
_HEADER = re.compile(rf"\[(?!\[.*\]\])((?:{_ONE_LINE}|[^\n#\]]|\](?![^\S\n]*(?:#|$)))++)\]", re.M)
_KEY = re.compile(rf"((?:{_ONE_LINE}|[^\n#=,{{}}\[\]])++)=")
_KEY_PART = re.compile(rf"(?:^|\.)\s*+(?:({_ONE_LINE})\s*+(?=\.|$)|([^.]*))")
_BARE = {
    "": re.compile(r"[^#\n]+"),
    "]": re.compile(r"[^#\n,\]]+"),
    "}": re.compile(r"[^#\n,}]++(?:(?<=\d),\d[^#\n,}=]*+(?=[,}]))?"),
}
_NUMBERS = re.compile(r"\[([^\[\]{}\"'#]*)\]")
_SIMPLE_NUMBER = re.compile(r"[+-]?(?:0|[1-9][0-9]{0,30})(?:\.[0-9]+)?(?:[eE][+-]?[0-9]+)?")


class _LostError(Exception):
    """The rewriter cannot follow the text from here on."""

    pass


def standard_toml(text: str) -> str:
    rewriter = _Rewriter(text)
    try:
        while rewriter.skip(_GAP):
            rewriter.statement()
    except _LostError:
        pass
    return "".join(rewriter.written) + text[rewriter.position :]


class _Rewriter:
    def __init__(self, text: str) -> None:
        self._text, self.position = text, 0
        self.written: list[str] = []

    def skip(self, gap: re.Pattern[str]) -> str:
        """Move past white space that matches `gap`. Return the next character, or "" at the end."""
        found = self._take(gap)
        self.written.append("\n" * found[0].count("\n") or " ")
        return self._text[self.position : self.position + 1]

    def statement(self) -> None:
        if self._text.startswith("[", self.position):
            self.written.append(f"[{'.'.join(_key_parts(self._take(_HEADER)[1]))}]")
        else:
            self._pair("", 0)

    def _take(self, pattern: re.Pattern[str]) -> re.Match[str]:
        if not (found := pattern.match(self._text, self.position)):
            raise _LostError
        self.position = found.end()
        return found

    def _pair(self, closer: str, depth: int) -> None:
        parts = _key_parts(self._take(_KEY)[1])
        self.written.append(".".join(parts) + " =")
        self._value(closer, depth, is_path=parts[-1] in _PATH_KEYS)

    def _value(self, closer: str, depth: int, is_path: bool = False) -> None:
        first = self.skip(_SPACES)
        numbers = _NUMBERS.match(self._text, self.position)
        if numbers and _has_decimal_commas(as_typed_text(numbers[1])):
            found = self._take(_NUMBERS)[0]
            self.written.append(_quoted(UNQUOTED + as_typed_text(found)) + "\n" * found.count("\n"))
        elif first in ("[", "{"):
            self._container(first, depth + 1)
        elif first and first in "\"'“”„\u2018\u2019":
            self.written.append(_string(self._take(_STRING)[0], is_path))
        else:
            self.written.append(_bare(self._take(_BARE[closer])[0].strip()))

    def _container(self, opener: str, depth: int) -> None:
        _check_nesting(depth)
        closer, mark = "]" if opener == "[" else "}", opener
        while mark != closer:
            self.written.append(mark)
            self.position += 1
            if (mark := self.skip(_GAP)) != closer:
                (self._value if opener == "[" else self._pair)(closer, depth)
                if (mark := self.skip(_GAP)) not in (",", closer):
                    raise _LostError
        self.written.append(closer)
        self.position += 1


def _check_nesting(depth: int) -> None:
    if depth > MAX_NESTING:
        raise InputError(f"keys, lists and tables nest at most {MAX_NESTING} deep. Flatten them.")


def _key_parts(key: str) -> list[str]:
    parts = []
    for found in _KEY_PART.finditer(key.strip()):
        bare = (found[2] or "").strip().strip(INVISIBLE)
        is_standard = re.fullmatch(r"[A-Za-z0-9_-]*|.*[\"'].*", bare)
        parts.append(_string(found[1]) if found[1] else bare if is_standard else _quoted(bare))
        _check_nesting(len(parts))
    return parts


def _string(written: str, is_path: bool = False) -> str:
    is_curly = written[0] not in "\"'" or written[-1] not in "\"'"
    if is_path and written[0] == '"' and not written.startswith('"""'):
        is_curly |= "\\" in re.sub(r"\\\\|\\u[0-9a-fA-F]{4}", "", written)
    return _quoted(written[1:-1]) if is_curly else written


def _bare(written: str) -> str:
    typed = as_typed_text(written)
    if _SIMPLE_NUMBER.fullmatch(typed):
        return typed
    try:
        if len(typed) < 500 and tomllib.loads(f"value = {typed}"):
            return typed
    except ValueError:
        pass
    return _quoted(UNQUOTED + written)


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _has_decimal_commas(items: str) -> bool:
    """Whether a list has decimal commas. [-0,1, -0,2] is valid TOML, but for four numbers."""
    if not re.search(r"\d,\d", items):
        return False
    if re.search(r";|\d,0\d|(?<![\w.])-0,\d", items):
        return True
    groups = items.rstrip(", ").split(", ")
    pairs = [g for g in groups if re.fullmatch(r"[+-]?\d+,\d+(?:[eE][+-]?\d+)?", g)]
    has_fraction = any(re.match(r"[+-]?0,0*[1-9]|.*[eE]", pair) for pair in pairs)
    return len(groups) > 1 and "." not in items and (has_fraction or len(pairs) == len(groups))
