"""What a study tells the user as it goes, and keeps for its results."""

import copy
import logging
from collections.abc import Callable, Hashable, Iterable

from mpi4py import MPI

from ..diagnostics import NOTE, Diagnostic, labelled
from ..progress import ProgressLine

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
        self._first: dict[Hashable, tuple[Diagnostic, str]] = {}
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
        self.say(line if isinstance(line, ProgressLine) else ProgressLine(line))

    def report(self, diagnostics: Iterable[Diagnostic], label: str = "") -> None:
        """A study gives each kind of message once for each subject, at the first point that earns
        it. Notes that have no subject are told apart by their text."""
        for diagnostic in diagnostics:
            is_general = diagnostic.severity == NOTE and not diagnostic.subject
            identity = diagnostic if is_general else (diagnostic.kind, diagnostic.subject)
            if identity not in self._reported:
                self._reported[identity] = labelled(diagnostic, label)
                self._first[identity] = diagnostic, label or self.label
                if not (self._whole or self._is_quiet):
                    self._show(self._reported[identity])
            elif diagnostic.severity == NOTE and diagnostic != self._first[identity][0]:
                # It changes from point to point, so say which one it was about.
                self._reported[identity] = labelled(*self._first[identity])
            if self._whole:
                self._whole.report([diagnostic], label)

    def _show(self, diagnostic: Diagnostic) -> None:
        if diagnostic.severity == NOTE:
            self.say(str(diagnostic))
        elif self._is_first:
            _log.warning(str(diagnostic))
