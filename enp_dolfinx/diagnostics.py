"""What a run tells the user beside its numbers."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass

# The severities, which `Diagnostic` explains.
NOTE = "note"
WARNING = "warning"
DOUBT = "doubt"
FAILURE = "failure"

# The advice that goes with a doubt about the mesh.
ADD_A_TOLERANCE = 'Remove the line `tolerance = "none"`, so that the run refines the mesh.'


@dataclass(frozen=True)
class Diagnostic:
    """One message about a run. ``str()`` gives its text and its advice as they are printed.

    Attributes:
        kind: A fixed name for messages of this sort, such as ``"unresolved-layer"``. A program
            should test this, and not the wording.
        severity: ``"note"`` says what the program chose by itself. ``"warning"`` points out
            something unusual, although the result is right for the case as it is written.
            ``"doubt"`` says that the mesh is too coarse, so it never stands beside a tolerance
            that is met. ``"failure"`` says why there is no solution, or why the tolerance is not
            met.
        text: What was found.
        advice: What to do about it. It is empty if there is nothing to do.
        subject: The name of the species, boundary or key that it is about, if there is one.
    """

    kind: str
    severity: str
    text: str
    advice: str = ""
    subject: str = ""

    def __str__(self) -> str:
        return f"{self.text} {self.advice}".strip()


def labelled(diagnostic: Diagnostic, label: str) -> Diagnostic:
    """Return the same message, with a label in front that names a point of a study."""
    return dataclasses.replace(diagnostic, text=label + diagnostic.text)


def notes_in(diagnostics: Iterable[Diagnostic]) -> tuple[str, ...]:
    """Return the notes, as sentences."""
    return tuple(str(diagnostic) for diagnostic in diagnostics if diagnostic.severity == NOTE)


def warnings_in(diagnostics: Iterable[Diagnostic]) -> tuple[str, ...]:
    """Return the warnings, doubts and failures, as sentences."""
    return tuple(str(diagnostic) for diagnostic in diagnostics if diagnostic.severity != NOTE)
