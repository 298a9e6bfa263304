"""Rewrites what people type into standard TOML, line for line.

The rewriter quotes keys such as Cu2+, straightens quotes and minus signs, and keeps the backslashes
of a path. Text that it cannot make sense of stays as it is, for tomllib to refuse.
"""

import contextlib
import json
import re
import tomllib

from ..errors import InputError
from ..values.text import INVISIBLE, as_typed_text

MAX_NESTING = 20
# Marks a value that is not valid TOML, so that the error can be raised later, with the value's key.
UNQUOTED = "\ue000"
_PATH_KEYS = ("file", "facet_file")
_OPENING_QUOTES = "\"'“”„\u2018\u2019"
_MAX_BARE_VALUE_LENGTH = 500  # a longer value without quotes is not tried on tomllib

# A string that has a word processor's quote at one end or at both.
_CURLY = '[“”„][^“”"\n]*[“”"]|"[^“”"\n]*[“”]|[\u2018\u2019][^\u2018\u2019\'\n]*[\u2018\u2019\']'
# A string on one line, in double, single or curly quotes.
_ONE_LINE = rf""""(?:[^"\\\n]|\\.)*+"|'[^'\n]*'|{_CURLY}"""
# Any string: in triple quotes, or on one line.
_STRING = re.compile(rf'(?s:"""(?:[^\\]|\\.)*?"{{3,5}}|\'\'\'.*?\'{{3,5}})|{_ONE_LINE}')
# White space and comments, over any number of lines.
_GAP = re.compile(rf"(?:[\s{INVISIBLE}]|#.*)*+")
# White space within a line.
_SPACES = re.compile(rf"(?:[^\S\n]|[{INVISIBLE}])*+")
# [key], but not [[key]]. The key is group 1, and may have brackets of its own.
_HEADER = re.compile(rf"\[(?!\[.*\]\])((?:{_ONE_LINE}|[^\n#\]]|\](?![^\S\n]*(?:#|$)))++)\]", re.M)
# A dotted key, which is group 1, and its equals sign.
_KEY = re.compile(rf"((?:{_ONE_LINE}|[^\n#=,{{}}\[\]])++)=")
# One name of a dotted key: group 1 if it is in quotes, and otherwise group 2.
_KEY_PART = re.compile(rf"(?:^|\.)\s*+(?:({_ONE_LINE})\s*+(?=\.|$)|([^.]*))")
# A value without quotes, by the bracket that closes the list or inline table around it, if any. In
# an inline table, a comma between digits is a decimal comma unless a key follows.
_BARE_VALUE_BY_CLOSER = {
    "": re.compile(r"[^#\n]+"),
    "]": re.compile(r"[^#\n,\]]+"),
    "}": re.compile(r"[^#\n,}]++(?:(?<=\d),\d[^#\n,}=]*+(?=[,}]))?"),
}
# A list with no strings, comments, lists or tables in it. Its contents are group 1.
_FLAT_LIST = re.compile(r"\[([^\[\]{}\"'#]*)\]")
_SIMPLE_NUMBER = re.compile(r"[+-]?(?:0|[1-9][0-9]{0,30})(?:\.[0-9]+)?(?:[eE][+-]?[0-9]+)?")


class _UnreadableError(Exception):
    """The rewriter cannot follow the text from here on."""


def standard_toml(text: str) -> str:
    """Return the text as standard TOML, with every value on the line where it was."""
    rewriter = _Rewriter(text)
    with contextlib.suppress(_UnreadableError):
        while rewriter.skip(_GAP):
            rewriter.rewrite_statement()
    return "".join(rewriter.output) + text[rewriter.position :]


class _Rewriter:
    """A recursive-descent reader, which appends standard TOML to `output` as it advances.

    In its methods, `closer` is the bracket that ends the list or inline table being read, or ""
    outside any, and `depth` is the number of lists and inline tables that are open.
    """

    def __init__(self, text: str) -> None:
        self._text = text
        self.position = 0
        self.output: list[str] = []

    def skip(self, gap: re.Pattern[str]) -> str:
        """Move past white space that matches `gap`. Return the next character, or "" at the end."""
        line_breaks = self._consume(gap).group().count("\n")
        self.output.append("\n" * line_breaks if line_breaks else " ")
        return self._text[self.position : self.position + 1]

    def rewrite_statement(self) -> None:
        """Rewrite one [header], or one key = value."""
        if self._text.startswith("[", self.position):
            key = self._consume(_HEADER).group(1)
            dotted_key = ".".join(_standard_key_names(key))
            self.output.append(f"[{dotted_key}]")
        else:
            self._rewrite_assignment(closer="", depth=0)

    def _consume(self, pattern: re.Pattern[str]) -> re.Match[str]:
        """Match the pattern at the current position, and move past the match."""
        match = pattern.match(self._text, self.position)
        if match is None:
            raise _UnreadableError
        self.position = match.end()
        return match

    def _rewrite_assignment(self, closer: str, depth: int) -> None:
        key = self._consume(_KEY).group(1)
        names = _standard_key_names(key)
        self.output.append(".".join(names) + " =")
        self._rewrite_value(closer, depth, is_path=names[-1] in _PATH_KEYS)

    def _rewrite_value(self, closer: str, depth: int, is_path: bool = False) -> None:
        first_character = self.skip(_SPACES)
        flat_list = _FLAT_LIST.match(self._text, self.position)
        if flat_list and _has_decimal_commas(as_typed_text(flat_list.group(1))):
            written = self._consume(_FLAT_LIST).group()
            line_breaks = "\n" * written.count("\n")  # so that later lines keep their numbers
            self.output.append(_quoted(UNQUOTED + as_typed_text(written)) + line_breaks)
        elif first_character in ("[", "{"):
            self._rewrite_container(first_character, depth + 1)
        elif first_character and first_character in _OPENING_QUOTES:
            written = self._consume(_STRING).group()
            self.output.append(_standard_string(written, is_path))
        else:
            written = self._consume(_BARE_VALUE_BY_CLOSER[closer]).group()
            self.output.append(_standard_bare_value(written.strip()))

    def _rewrite_container(self, opener: str, depth: int) -> None:
        """Rewrite a list if the `opener` is [, or an inline table if it is {."""
        _check_nesting(depth)
        is_list = opener == "["
        closer = "]" if is_list else "}"
        self._copy_character()
        while self.skip(_GAP) != closer:
            if is_list:
                self._rewrite_value(closer, depth)
            else:
                self._rewrite_assignment(closer, depth)
            separator = self.skip(_GAP)
            if separator == closer:
                break
            if separator != ",":
                raise _UnreadableError
            self._copy_character()
        self._copy_character()

    def _copy_character(self) -> None:
        self.output.append(self._text[self.position])
        self.position += 1


def _check_nesting(depth: int) -> None:
    if depth > MAX_NESTING:
        raise InputError(f"keys, lists and tables nest at most {MAX_NESTING} deep. Flatten them.")


def _standard_key_names(key: str) -> list[str]:
    """Split a dotted key into its names, and put quotes around those that TOML needs them for."""
    names = []
    for match in _KEY_PART.finditer(key.strip()):
        quoted_name, bare_name = match.groups()
        if quoted_name:
            names.append(_standard_string(quoted_name))
        else:
            name = bare_name.strip().strip(INVISIBLE)
            # A name that is empty or has a stray quote stays too, for tomllib to refuse.
            stays_bare = re.fullmatch(r"[A-Za-z0-9_-]*|.*[\"'].*", name)
            names.append(name if stays_bare else _quoted(name))
        _check_nesting(len(names))
    return names


def _standard_string(written: str, is_path: bool = False) -> str:
    """Return a string, quotes and all, with straight quotes and a path's backslashes escaped."""
    has_curly_quote = written[0] not in "\"'" or written[-1] not in "\"'"
    has_lone_backslash = False
    if is_path and written[0] == '"' and not written.startswith('"""'):
        without_escapes = re.sub(r"\\\\|\\u[0-9a-fA-F]{4}", "", written)
        has_lone_backslash = "\\" in without_escapes
    if has_curly_quote or has_lone_backslash:
        return _quoted(written[1:-1])
    return written


def _standard_bare_value(written: str) -> str:
    """Return a value that has no quotes as TOML, or if it is none, as a string marked UNQUOTED."""
    typed = as_typed_text(written)
    if _SIMPLE_NUMBER.fullmatch(typed):
        return typed
    if len(typed) < _MAX_BARE_VALUE_LENGTH:
        with contextlib.suppress(ValueError):
            tomllib.loads(f"value = {typed}")
            return typed
    return _quoted(UNQUOTED + written)


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _has_decimal_commas(items: str) -> bool:
    """Whether a list has decimal commas. [-0,1, -0,2] is valid TOML, but for four numbers.

    `items` is the text between the list's brackets.
    """
    if not re.search(r"\d,\d", items):
        return False
    # Nobody who means a comma as a separator writes a semicolon, or 1,05 or -0,5.
    if re.search(r";|\d,0\d|(?<![\w.])-0,\d", items):
        return True
    groups = items.rstrip(", ").split(", ")
    if len(groups) == 1 or "." in items:
        return False
    # The list has commas with and without a space, as in [1,5, 2,5].
    comma_numbers = [
        group for group in groups if re.fullmatch(r"[+-]?\d+,\d+(?:[eE][+-]?\d+)?", group)
    ]
    # One such as 0,5 or 1,5e-3 is enough.
    has_fraction = any(re.match(r"[+-]?0,0*[1-9]|.*[eE]", number) for number in comma_numbers)
    return has_fraction or len(comma_numbers) == len(groups)
