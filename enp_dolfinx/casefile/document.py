"""Reads a TOML file, and edits it by dotted keys."""

import copy
import tomllib
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..values.keys import split_key


def read_document(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_bytes().decode("utf-8-sig"))
    except OSError as error:
        raise InputError(f"cannot read the case file {path}: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text. Save the case file as UTF-8.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None


def parse_assignment(text: str) -> tuple[str, Any]:
    """Split KEY=VALUE. The value is TOML if it reads as such, and a string otherwise."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set takes KEY=VALUE, such as mesh.refine=1, not '{text}'.")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        return key.strip(), value.strip()


def assign(document: dict[str, Any], key: str, value: Any) -> None:
    """Replace the whole value at a dotted key, and create missing tables on the way."""
    *parents, last = split_key(key)
    table = document
    for parent in parents:
        table = table.setdefault(parent, {})
        if not isinstance(table, dict):
            raise InputError(f"'{parent}' is a value, not a table, so it has no keys.", key)
    table[last] = copy.deepcopy(value) if isinstance(value, dict) else value
