"""Remembers what the folders of one study hold, so that saving a point need not read them."""

import contextlib
import weakref
from dataclasses import dataclass, field
from pathlib import Path

from .checkpoints.checkpoint import Places
from .folder import ELECTRODES, FIELDS, SUMMARY, check_folder
from .listings import Extent

_STAMP_BYTES = 4096
_ANY = object()  # a stamp


@dataclass
class Holdings:
    """What one folder holds of a study. Only rank 0's are filled in.

    Attributes:
        numbers: In order, of the points that have fields there.
        files: All of the result's, relative to the folder.
        passing: Those of them that the next point outdates.
        extents: Of the files that list the points.
        headings: Of the curve's table.
        meshes: Where each is in the checkpoint.
    """

    numbers: list[int] = field(default_factory=list)
    files: set[str] = field(default_factory=set)
    passing: set[str] = field(default_factory=set)
    extents: dict[str, Extent] = field(default_factory=dict)
    headings: dict[str, None] = field(default_factory=dict)
    meshes: weakref.WeakKeyDictionary[object, Places] = field(
        default_factory=weakref.WeakKeyDictionary
    )

    def add(self, files: set[str]) -> None:
        self.files |= files
        self.passing |= set(filter(is_passing, files))


def is_passing(name: str) -> bool:
    """Whether a file is outdated by the next point."""
    is_plot = name.startswith(f"{ELECTRODES}/") and name.endswith(".png")
    return is_plot or name.startswith(f"{FIELDS}/unconverged")


class Saved:
    """The study may start with the points of these `numbers` stored in `source`."""

    def __init__(self, source: Path | None = None, numbers: list[int] | None = None) -> None:
        self.source = source and source.resolve()
        self._known: dict[Path, tuple[object, Holdings]] = {}
        if self.source:
            self._known[self.source] = _stamp(self.source), Holdings(list(numbers or []))

    def record(self, folder: Path, holdings: Holdings) -> None:
        self._known[folder.resolve()] = _stamp(folder), holdings

    def expect_change(self, folder: Path) -> None:
        """If that change is cut short and completed later, the folder is still this study's."""
        if self.numbers_in(folder):
            numbers = self._known[folder.resolve()][1].numbers
            self._known[folder.resolve()] = _ANY, Holdings(numbers)

    def numbers_in(self, folder: Path | None) -> list[int]:
        """Empty if another run has written there since."""
        if folder is None or folder.resolve() not in self._known:
            return []
        stamp, holdings = self._known[folder.resolve()]
        return holdings.numbers if stamp is _ANY or stamp == _stamp(folder) else []

    def holdings(self, folder: Path) -> Holdings:
        """What a folder holds. It has no `numbers` if the result there is another study's."""
        holdings = self._known[folder.resolve()][1] if self.numbers_in(folder) else Holdings()
        if not holdings.files:
            holdings.add(check_folder(folder))
        return holdings


def _stamp(folder: Path) -> object:
    """A summary has its run's seconds near one end. Times of change would differ between nodes."""
    with contextlib.suppress(OSError), (folder / SUMMARY).open("rb") as file:
        start, size = file.read(_STAMP_BYTES), file.seek(0, 2)
        file.seek(max(size - _STAMP_BYTES, 0))
        return start, size, file.read()
    return None
