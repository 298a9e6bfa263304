"""Reads a case file into tables and lists, and edits them by dotted keys."""

import copy
import re
import tomllib
from pathlib import Path
from typing import Any

from ..errors import InputError, Mistakes
from ..values.keys import split_key
from ..values.text import decode, refuse_decimal_comma
from .dialect import MAX_NESTING, UNQUOTED, standard_toml

MAX_BYTES = 2**20


def read_document(path: Path) -> dict[str, Any]:
    """Return the tables of a case file, as nested dicts and lists."""
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
        if len(content) > MAX_BYTES:
            raise InputError("it is larger than the limit of 1 MiB. Is it the mesh, not the case?")
        return parse_document(decode(content))
    except OSError as error:
        raise InputError(f"cannot read the case file {path}: {error.strerror}.") from None
    except InputError as error:
        raise InputError(f"cannot read the case file {path}: {error}") from None


def parse_document(text: str) -> dict[str, Any]:
    """Return the tables in the text of a case file, which need not be strictly TOML."""
    standard = standard_toml(text)
    try:
        return tomllib.loads(standard)
    except (ValueError, RecursionError) as error:
        raise InputError(_describe_syntax_error(str(error), text)) from None


def _describe_syntax_error(toml_message: str, text: str) -> str:
    """Reword tomllib's message, and quote the line of the user's `text` that it is about."""
    cause = re.sub(r" \(at .*", "", toml_message)
    if re.search("overwrite|twice|Duplicate", cause):
        cause = "this key or table is given twice. Remove one"
    lines = text.rstrip().split("\n")
    location = re.search(r"\(at line (\d+)", toml_message)
    line_number = min(int(location.group(1)), len(lines)) if location else len(lines)
    line = lines[line_number - 1].strip()
    return f"line {line_number} is not valid TOML: {cause}.\n    {line:.200}"


def parse_assignment(text: str) -> tuple[str, Any]:
    """Split KEY=VALUE. The value is TOML if it reads as such, and a string otherwise."""
    key, equals, written = text.partition("=")
    key = key.strip()
    if not equals or not key:
        raise InputError(f"--set takes KEY=VALUE, such as mesh.refine=1, not '{text}'.")
    stand_in_key = "file" if key.endswith("file") else "value"  # a path keeps its backslashes
    try:
        value = parse_document(f"{stand_in_key} = {written}")[stand_in_key]
    except InputError:
        return key, written.strip()
    is_unquoted = isinstance(value, str) and value.startswith(UNQUOTED)
    # A list with decimal commas keeps its mark, so that it is refused later.
    if is_unquoted and not value.startswith(UNQUOTED + "["):
        return key, written.strip()
    return key, value


def assign(document: dict[str, Any], key: str, value: Any) -> None:
    """Replace the whole value at a dotted key, and create missing tables on the way."""
    *parents, last = split_key(key)
    if len(parents) >= MAX_NESTING:
        raise InputError(f"a key has at most {MAX_NESTING} parts, and '{key:.50}...' has more.")
    table = document
    for parent in parents:
        table = table.setdefault(parent, {})
        if not isinstance(table, dict):
            raise InputError(f"'{parent}' is a value, not a table, so it has no keys.", key)
    table[last] = copy.deepcopy(value) if isinstance(value, dict) else value


def note_unquoted_values(value: Any, mistakes: Mistakes) -> Any:
    """Note each value that is not valid TOML as a mistake, and return it as if it were quoted."""
    if isinstance(value, dict):
        return {
            key: note_unquoted_values(item, mistakes.at(str(key))) for key, item in value.items()
        }
    if isinstance(value, list):
        return [note_unquoted_values(item, mistakes) for item in value]
    if not (isinstance(value, str) and value.startswith(UNQUOTED)):
        return value
    text = value.removeprefix(UNQUOTED)
    with mistakes.collecting():
        refuse_decimal_comma(text)
        if text.lower() in ("true", "false"):
            raise InputError(f"write {text.lower()} in lower case.")
        raise InputError(f'this is not a TOML number. Put it in quotes: "{text:.80}".')
    return text
