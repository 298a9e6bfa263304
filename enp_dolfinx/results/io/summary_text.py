"""A summary as strict JSON."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any, overload

from ..point import Point, once_per_point
from .listings import Listing
from .point_entries import summary_entry

# What a study never changes. It comes before the points, and the rest after them.
_CONSTANT_KEYS = ("format", "program", "version", "study", "case", "mesh_sha256", "versions")


def as_strict_json(value: Any) -> Any:
    """Return a copy in plain containers, with None for a number that is not finite."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, dict | Mapping):  # the first is much quicker to test for
        return {key: as_strict_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple | PointEntries):
        return [as_strict_json(item) for item in value]
    return value


@once_per_point
def _strict_entry(point: Point) -> dict[str, Any]:
    return dict(as_strict_json(summary_entry(point)))


class PointEntries(Sequence[dict[str, Any]]):
    """The points as a summary has them, each made when first needed. They are shared, and are
    not to be changed or handed to a user."""

    def __init__(self, points: Sequence[Point]) -> None:
        self._points = points

    def __len__(self) -> int:
        return len(self._points)

    @overload
    def __getitem__(self, index: int) -> dict[str, Any]: ...

    @overload
    def __getitem__(self, index: slice) -> "PointEntries": ...

    def __getitem__(self, index: int | slice) -> "dict[str, Any] | PointEntries":
        if isinstance(index, slice):
            return PointEntries(self._points[index])
        return _strict_entry(self._points[index])


def summary_listing(summary: Mapping[str, Any]) -> Listing:
    """Return summary.json, laid out so that a further point changes only its end."""
    keys = list(summary)
    keys_before = _CONSTANT_KEYS if summary["study"] else keys[: keys.index("points")]
    keys_after = [key for key in keys if key not in keys_before and key != "points"]

    def member(key: str) -> str:
        return f'  "{key}": {_indented_json(summary[key], depth=1)}'

    return Listing(
        head=lambda: "{\n" + ",\n".join([*map(member, keys_before), '  "points": [']),
        items=summary["points"],
        entry=lambda entry: "\n    " + _indented_json(entry, depth=2),
        separator=",",
        tail=",\n".join(["\n  ]", *map(member, keys_after)]) + "\n}\n",
    )


def _indented_json(value: object, depth: int) -> str:
    """Return a value as JSON, indented to stand `depth` levels deep in a file."""
    text = json.dumps(value, indent=2, allow_nan=False, ensure_ascii=False)
    return text.replace("\n", "\n" + "  " * depth)
