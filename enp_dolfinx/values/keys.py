"""Dotted keys, such as species.Cu.diffusivity."""

import json
import tomllib

_MAX_KEY_LENGTH = 1000  # a longer key is not parsed, but taken as a single name


def split_key(key: str) -> list[str]:
    """Split a dotted key into its names, as TOML would. A name in quotes may contain dots."""
    if len(key) >= _MAX_KEY_LENGTH:
        return [key]
    try:
        nested = tomllib.loads(f"{key} = 0")  # a.b gives {"a": {"b": 0}}
    except (ValueError, RecursionError):
        return key.split(".")  # names such as Cu2+, whose quotes the shell has eaten
    names = []
    while isinstance(nested, dict) and nested:
        name = next(iter(nested))
        names.append(name)
        nested = nested[name]
    return names or [key]


def join_key(*parts: str) -> str:
    """Return the key that `split_key` takes apart into these, with quotes only if needed."""
    unquoted = ".".join(parts)
    if split_key(unquoted) == list(parts):
        return unquoted
    return ".".join(json.dumps(name, ensure_ascii=False) for name in parts)
