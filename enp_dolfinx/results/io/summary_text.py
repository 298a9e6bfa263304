"""A summary as strict JSON."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any, overload

from ..point import Point, once_per_point, summary_entry
from .listings import Listing

# What a study never changes. It comes before the points, and the rest after them.
_CONSTANT = ("format", "program", "version", "study", "case", "mesh_sha256", "versions")


def as_strict_json(value: Any) -> Any:
    """A copy in plain containers, with None for a number that is not finite."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, dict | Mapping):  # the first is much quicker to test for
        return {key: as_strict_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple | Entries):
        return [as_strict_json(item) for item in value]
    return value


@once_per_point
def _entry(point: Point) -> dict[str, Any]:
    return dict(as_strict_json(summary_entry(point)))


class Entries(Sequence[dict[str, Any]]):
    """The points as a summary has them, each made when first needed. They are shared, and are
    not to be changed or handed to a user."""

    def __init__(self, points: Sequence[Point]) -> None:
        self._points = points

    def __len__(self) -> int:
        return len(self._points)

    @overload
    def __getitem__(self, index: int) -> dict[str, Any]: ...

    @overload
    def __getitem__(self, index: slice) -> "Entries": ...

    def __getitem__(self, index: int | slice) -> "dict[str, Any] | Entries":
        if isinstance(index, slice):
            return Entries(self._points[index])
        return _entry(self._points[index])


def summary_listing(summary: Mapping[str, Any]) -> Listing:
    keys = list(summary)
    first = _CONSTANT if summary["study"] else keys[: keys.index("points")]

    def member(key: str) -> str:
        return f'  "{key}": {_encoded(summary[key], depth=1)}'

    rest = [member(key) for key in keys if key not in (*first, "points")]
    return Listing(
        head=lambda: "{\n" + ",\n".join([*map(member, first), '  "points": [']),
        items=summary["points"],
        entry=lambda entry: "\n    " + _encoded(entry, depth=2),
        separator=",",
        tail=",\n".join(["\n  ]", *rest]) + "\n}\n",
    )


def _encoded(value: object, depth: int) -> str:
    text = json.dumps(value, indent=2, allow_nan=False, ensure_ascii=False)
    return text.replace("\n", "\n" + "  " * depth)
