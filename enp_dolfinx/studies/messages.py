"""What a study tells the user as it goes, and keeps for its results."""

import copy
import logging
import re
from collections.abc import Callable, Iterable

from mpi4py import MPI

from ..progress import Step

_log = logging.getLogger("enp_dolfinx")


class Messages:
    """Call it on every rank. Rank 0 speaks. One that `is_quiet` only keeps warnings and notes."""

    def __init__(
        self, comm: MPI.Comm, progress: Callable[[str], None] | None = None, is_quiet: bool = False
    ) -> None:
        self._is_first, self._is_quiet = comm.rank == 0, is_quiet
        self._whole: Messages | None = None
        self.reset(progress)

    def reset(self, progress: Callable[[str], None] | None) -> None:
        self._progress = progress
        self._warnings: dict[str, str] = {}  # by their text without its numbers
        self.notes: list[str] = []
        self.label = ""  # of the point that is being solved

    @property
    def warnings(self) -> list[str]:
        return list(self._warnings.values())

    def part(self) -> "Messages":
        """One that passes all on to this, and also keeps its own warnings and notes."""
        part = copy.copy(self)
        part.reset(self._progress)
        part._whole = self
        return part

    def say(self, line: str) -> None:
        if self._progress and self._is_first:
            self._progress(line)

    def detail(self, line: str) -> None:
        self.say(line if isinstance(line, Step) else Step(line))

    def warn(self, messages: Iterable[str], label: str = "") -> None:
        """A sweep gives each kind of warning once, at the first point that earns it."""
        for message in messages:
            if (kind := _kind(message)) not in self._warnings:
                self._warnings[kind] = label + message
                if self._whole:
                    self._whole.warn([message], label)
                elif self._is_first and not self._is_quiet:
                    _log.warning(label + message)

    def note(self, notes: Iterable[str]) -> None:
        for note in notes:
            if note not in self.notes:
                self.notes.append(note)
                if self._whole:
                    self._whole.note([note])
                elif not self._is_quiet:
                    self.say(note)


def _kind(message: str) -> str:
    return re.sub(r"(?<![\w'])-?\d[\d.e+-]*( [mun]?m\b)?", "", message)
