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


def stage_listing(folder: Path, name: str, listing: Listing, previous: Extent | None) -> Extent:
    """Stage a file's new entries, or all of it if what is there cannot be continued.

    `previous` is what this returned for the same study and file last time.
    """
    if previous and _can_continue(folder / name, listing, previous):
        kept_entries = previous.count
        kept_bytes = previous.end
        text = ""
    else:
        kept_entries = 0
        kept_bytes = 0
        text = listing.head()
    entries = [listing.entry(item) for item in listing.items[kept_entries:]]
    if kept_entries and entries:
        text += listing.separator
    text += listing.separator.join(entries)
    body = text.encode()
    tail = listing.tail.encode()
    stage_new_end(folder, name, kept_bytes, body + tail)
    end = kept_bytes + len(body)
    return Extent(len(listing.items), end, end + len(tail))


def _can_continue(path: Path, listing: Listing, previous: Extent) -> bool:
    is_intact = path.is_file() and path.stat().st_size == previous.size
    return is_intact and previous.count <= len(listing.items)
