"""Remembers what the folders of one study hold, so that saving a point need not read them."""

import contextlib
import os
import weakref
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from .checkpoints.layout import ArrayLocations
from .folder import ELECTRODES, FIELDS, SUMMARY, check_folder
from .listings import Extent

_STAMP_BYTES = 4096
_ANY_STAMP = object()  # matches whatever the folder holds


@dataclass
class Holdings:
    """What one folder holds of a study. Only rank 0's are filled in.

    Attributes:
        numbers: The numbers of the points that have fields there, in order.
        files: All of the result's files, relative to the folder.
        short_lived: The files among those that the next point outdates.
        extents: The extent of each file that lists the points, by its name.
        headings: The headings of the curve's table, as an ordered set.
        meshes: Where each DOLFINx mesh is in the checkpoint.
    """

    numbers: list[int] = field(default_factory=list)
    files: set[str] = field(default_factory=set)
    short_lived: set[str] = field(default_factory=set)
    extents: dict[str, Extent] = field(default_factory=dict)
    headings: dict[str, None] = field(default_factory=dict)
    meshes: weakref.WeakKeyDictionary[object, ArrayLocations] = field(
        default_factory=weakref.WeakKeyDictionary
    )

    def add(self, files: set[str]) -> None:
        self.files |= files
        self.short_lived |= set(filter(is_short_lived, files))


def is_short_lived(name: str) -> bool:
    """Return whether the next point outdates a file."""
    is_plot = name.startswith(f"{ELECTRODES}/") and name.endswith(".png")
    return is_plot or name.startswith(f"{FIELDS}/unconverged")


class _Record(NamedTuple):
    """A folder's holdings, which are true for as long as its summary has this stamp."""

    stamp: object
    holdings: Holdings


class SavedFolders:
    """The folders in which a study has been saved, and what each holds.

    A study that is restarted or loaded begins with the points of these `numbers` in `source`.
    """

    def __init__(self, source: Path | None = None, numbers: list[int] | None = None) -> None:
        self.source = source.resolve() if source else None
        self._records: dict[Path, _Record] = {}
        if self.source:
            self.record(self.source, Holdings(list(numbers or [])))

    def record(self, folder: Path, holdings: Holdings) -> None:
        """Remember what a folder holds at this moment."""
        self._records[folder.resolve()] = _Record(_summary_stamp(folder), holdings)

    def expect_change(self, folder: Path) -> None:
        """Keep a folder this study's, even if the next commit is cut short and completed later."""
        if numbers := self.numbers_in(folder):
            self._records[folder.resolve()] = _Record(_ANY_STAMP, Holdings(numbers))

    def numbers_in(self, folder: Path | None) -> list[int]:
        """Return the numbers of this study's points in a folder, or none if another run has
        written there since."""
        if folder is None or folder.resolve() not in self._records:
            return []
        stamp, holdings = self._records[folder.resolve()]
        is_unchanged = stamp is _ANY_STAMP or stamp == _summary_stamp(folder)
        return holdings.numbers if is_unchanged else []

    def holdings(self, folder: Path) -> Holdings:
        """Return what a folder holds, with no `numbers` if the result there is another study's."""
        if self.numbers_in(folder):
            holdings = self._records[folder.resolve()].holdings
        else:
            holdings = Holdings()
        if not holdings.files:
            holdings.add(check_folder(folder))
        return holdings


def _summary_stamp(folder: Path) -> object:
    """Return the size and both ends of a folder's summary, or None if it has none.

    That tells runs apart, as a summary has its run's seconds near one end. Times of change would
    differ between nodes.
    """
    with contextlib.suppress(OSError), (folder / SUMMARY).open("rb") as file:
        start = file.read(_STAMP_BYTES)
        size = file.seek(0, os.SEEK_END)
        file.seek(max(size - _STAMP_BYTES, 0))
        end = file.read()
        return start, size, end
    return None
