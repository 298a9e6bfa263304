"""A summary as strict JSON. It is rewritten after every point, so each point is encoded once."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

from .point import Point, once_per_point, summary_entry


def as_strict_json(value: Any) -> Any:
    """A copy in plain containers, with None for a number that is not finite."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, dict | Mapping):  # the first is much quicker to test for
        return {key: as_strict_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_strict_json(item) for item in value]
    return value


@once_per_point
def shared_entry(point: Point) -> dict[str, Any]:
    """Not to be changed, or handed to a user."""
    return dict(as_strict_json(summary_entry(point)))


def summary_text(summary: Mapping[str, Any], points: Sequence[Point]) -> str:
    listed = "[\n    " + ",\n    ".join(map(_entry_text, points)) + "\n  ]"
    members = [
        f'  "{key}": {listed if key == "points" else _encoded(value, depth=1)}'
        for key, value in summary.items()
    ]
    return "{\n" + ",\n".join(members) + "\n}\n"


@once_per_point
def _entry_text(point: Point) -> str:
    return _encoded(shared_entry(point), depth=2)


def _encoded(value: object, depth: int) -> str:
    text = json.dumps(value, indent=2, allow_nan=False, ensure_ascii=False)
    return text.replace("\n", "\n" + "  " * depth)
