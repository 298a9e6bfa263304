"""The files that list every point of a study. Saving a point adds only its own entry to each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .staging import stage_new_end


@dataclass(frozen=True)
class Listing:
    """A file's text: the `head`, the `entry` of each of the `items`, and the `tail`."""

    head: Callable[[], str]
    items: Sequence[Any]
    entry: Callable[[Any], str]
    tail: str = ""
    separator: str = ""


@dataclass(frozen=True)
class Extent:
    """A file has `count` entries, which end at byte `end` of its `size`."""

    count: int
    end: int
    size: int


def stage_listing(folder: Path, name: str, listing: Listing, known: Extent | None) -> Extent:
    """`known` is what this returned for the same study and folder last time."""
    path = folder / name
    is_intact = known and path.is_file() and path.stat().st_size == known.size
    if known and is_intact and known.count <= len(listing.items):
        first, kept, text = known.count, known.end, ""
    else:
        first, kept, text = 0, 0, listing.head()
    entries = [listing.entry(item) for item in listing.items[first:]]
    text += listing.separator * bool(first and entries) + listing.separator.join(entries)
    body, tail = text.encode(), listing.tail.encode()
    stage_new_end(folder, name, kept, body + tail)
    return Extent(len(listing.items), kept + len(body), kept + len(body) + len(tail))
