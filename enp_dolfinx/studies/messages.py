"""What a study tells the user as it goes, and keeps for its results."""

import copy
import logging
from collections.abc import Callable, Hashable, Iterable
from typing import NamedTuple

from mpi4py import MPI

from ..diagnostics import NOTE, Diagnostic, labelled
from ..progress import ProgressLine

_log = logging.getLogger("enp_dolfinx")


class _FirstReport(NamedTuple):
    """A diagnostic as it was first reported, and the label of the point that earned it."""

    diagnostic: Diagnostic
    label: str


class Messages:
    """Passes the lines of the log to `progress`, and shows and keeps the diagnostics.

    Call it on every rank. Only rank 0 speaks. One that `is_quiet` keeps its diagnostics without
    showing them.

    Attributes:
        label: What names the point that is being solved, such as "At t = 1 s: ".
    """

    def __init__(
        self, comm: MPI.Comm, progress: Callable[[str], None] | None = None, is_quiet: bool = False
    ) -> None:
        self._is_rank_zero = comm.rank == 0
        self._is_quiet = is_quiet
        self._parent: Messages | None = None
        self.reset(progress)

    def reset(self, progress: Callable[[str], None] | None) -> None:
        """Forget all diagnostics, and send further lines to this `progress`."""
        self._progress = progress
        self._reported: dict[Hashable, Diagnostic] = {}
        self._first_reports: dict[Hashable, _FirstReport] = {}
        self.label = ""

    @property
    def diagnostics(self) -> list[Diagnostic]:
        """A new list of those reported so far, in order."""
        return list(self._reported.values())

    @property
    def is_heard(self) -> bool:
        """Whether anyone gets the lines that are said on this rank."""
        return bool(self._progress) and self._is_rank_zero

    def child_messages(self) -> "Messages":
        """Return messages that pass all on to these, and also keep their own diagnostics."""
        child = copy.copy(self)
        child.reset(self._progress)
        child._parent = self
        return child

    def say(self, line: str) -> None:
        if self._progress and self._is_rank_zero:
            self._progress(line)

    def detail(self, line: str) -> None:
        """Say a line, and mark it as a detail of the log."""
        self.say(line if isinstance(line, ProgressLine) else ProgressLine(line))

    def report(self, diagnostics: Iterable[Diagnostic], label: str = "") -> None:
        """Keep and show the diagnostics that are new, each with the `label` of its point.

        A study gives each kind of message once for each subject, at the first point that earns it.
        """
        for diagnostic in diagnostics:
            identity = _identity_of(diagnostic)
            first = self._first_reports.get(identity)
            if first is None:
                self._reported[identity] = labelled(diagnostic, label)
                self._first_reports[identity] = _FirstReport(diagnostic, label or self.label)
                if not (self._parent or self._is_quiet):
                    self._show(self._reported[identity])
            elif diagnostic.severity == NOTE and diagnostic != first.diagnostic:
                # It changes from point to point, so say which one it was about.
                self._reported[identity] = labelled(first.diagnostic, first.label)
            if self._parent:
                self._parent.report([diagnostic], label)

    def _show(self, diagnostic: Diagnostic) -> None:
        if diagnostic.severity == NOTE:
            self.say(str(diagnostic))
        elif self._is_rank_zero:
            _log.warning(str(diagnostic))


def _identity_of(diagnostic: Diagnostic) -> Hashable:
    """Return what a diagnostic shares with its repeats. Notes that have no subject are told apart
    by their text."""
    if diagnostic.severity == NOTE and not diagnostic.subject:
        return diagnostic
    return diagnostic.kind, diagnostic.subject
