"""Dotted keys, such as species.Cu.diffusivity."""

import json
import tomllib


def split_key(key: str) -> list[str]:
    try:
        nested = tomllib.loads(f"{key} = 0") if len(key) < 1000 else {}
    except (ValueError, RecursionError):
        return key.split(".")  # names such as Cu2+, whose quotes the shell has eaten
    parts = []
    while isinstance(nested, dict) and nested:
        part, nested = next(iter(nested.items()))
        parts.append(part)
    return parts or [key]


def join_key(*parts: str) -> str:
    """The key that `split_key` takes apart into these. Only a name that needs them gets quotes."""
    plain = ".".join(parts)
    if split_key(plain) == list(parts):
        return plain
    return ".".join(json.dumps(part, ensure_ascii=False) for part in parts)
