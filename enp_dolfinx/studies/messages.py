"""What a study tells the user as it goes, and keeps for its results."""

import copy
import logging
from collections.abc import Callable, Hashable, Iterable

from mpi4py import MPI

from ..diagnostics import NOTE, Diagnostic, labelled
from ..progress import Step

_log = logging.getLogger("enp_dolfinx")


class Messages:
    """Call it on every rank. Rank 0 speaks. One that `is_quiet` only keeps its diagnostics."""

    def __init__(
        self, comm: MPI.Comm, progress: Callable[[str], None] | None = None, is_quiet: bool = False
    ) -> None:
        self._is_first = comm.rank == 0
        self._is_quiet = is_quiet
        self._whole: Messages | None = None
        self.reset(progress)

    def reset(self, progress: Callable[[str], None] | None) -> None:
        self._progress = progress
        self._reported: dict[Hashable, Diagnostic] = {}
        self.label = ""  # of the point that is being solved

    @property
    def diagnostics(self) -> list[Diagnostic]:
        return list(self._reported.values())

    def part(self) -> "Messages":
        """One that passes all on to this, and also keeps its own diagnostics."""
        part = copy.copy(self)
        part.reset(self._progress)
        part._whole = self
        return part

    def say(self, line: str) -> None:
        if self._progress and self._is_first:
            self._progress(line)

    def detail(self, line: str) -> None:
        self.say(line if isinstance(line, Step) else Step(line))

    def report(self, diagnostics: Iterable[Diagnostic], label: str = "") -> None:
        """A study gives each note once. It gives each kind of warning once for each subject, at
        the first point that earns it."""
        for diagnostic in diagnostics:
            is_note = diagnostic.severity == NOTE
            identity = diagnostic if is_note else (diagnostic.kind, diagnostic.subject)
            if identity in self._reported:
                continue
            self._reported[identity] = labelled(diagnostic, label)
            if self._whole:
                self._whole.report([diagnostic], label)
            elif not self._is_quiet:
                self._show(self._reported[identity])

    def _show(self, diagnostic: Diagnostic) -> None:
        if diagnostic.severity == NOTE:
            self.say(str(diagnostic))
        elif self._is_first:
            _log.warning(str(diagnostic))
