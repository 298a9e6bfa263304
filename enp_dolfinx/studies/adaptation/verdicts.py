"""Says of a point whether it meets its tolerance, and if not, why."""

import dataclasses
from collections.abc import Iterable

from ...diagnostics import ADD_A_TOLERANCE, DOUBT, FAILURE, NOTE, Diagnostic
from ...results.point import MET, NOT_MET, UNCHECKED, Point
from ...values.text import format_percent
from ..estimation.estimate import ErrorSource, Estimate
from .passes import AssessedPoint, Pass


def with_verdict(
    last_pass: Pass, assessed: AssessedPoint, tolerance: float, obstacle: str
) -> Point:
    """Return the point with its `accuracy` set, and with the diagnostics that go with that.

    `obstacle` says why there is no better pass than the `last_pass`, which solved the point.
    """
    point = assessed.point
    diagnostics = review_doubts(point.diagnostics, last_pass, assessed, tolerance)
    if assessed.meets(tolerance):
        accuracy = MET if assessed.has_held_outputs else UNCHECKED
        diagnostics += _near_zero_notes(assessed.estimate, last_pass.named_outputs, tolerance)
    else:
        accuracy = NOT_MET
        if point.converged:
            reason = _why_not_met(assessed, tolerance)
            text = f"The tolerance of {100 * tolerance:g}% is not met: {reason}"
            diagnostics.insert(0, Diagnostic("tolerance-not-met", FAILURE, text, obstacle))
    return dataclasses.replace(point, accuracy=accuracy, diagnostics=tuple(diagnostics))


def review_doubts(
    diagnostics: Iterable[Diagnostic], last_pass: Pass, assessed: AssessedPoint, tolerance: float
) -> list[Diagnostic]:
    """Return the diagnostics, with each doubt reworded for a run that has a tolerance.

    If the point meets the tolerance, a harmless doubt becomes its note. Any other doubt loses the
    advice to give a tolerance.
    """
    is_met = assessed.meets(tolerance)

    def review(diagnostic: Diagnostic) -> Diagnostic:
        if diagnostic.severity != DOUBT:
            return diagnostic
        note = last_pass.note_if_harmless(diagnostic, assessed.point) if is_met else None
        if note:
            return note
        advice = diagnostic.advice.replace(ADD_A_TOLERANCE, "")
        return dataclasses.replace(diagnostic, advice=advice)

    return [review(diagnostic) for diagnostic in diagnostics]


def _near_zero_notes(
    estimate: Estimate | None, named_paths: list[str], tolerance: float
) -> list[Diagnostic]:
    """Return a note for each named output whose error is over the tolerance of its own value."""
    if estimate is None:
        return []
    advice = "Go by its ± error. Where that is as large as the value, read the value as 0."
    notes = []
    for path, value, error in zip(estimate.paths, estimate.values, estimate.errors, strict=True):
        if path in named_paths and error > tolerance * abs(value):
            text = f"{path} comes too close to 0 to be held to a percentage of itself."
            notes.append(Diagnostic("near-zero", NOTE, text, advice, path))
    return notes


def _why_not_met(assessed: AssessedPoint, tolerance: float) -> str:
    """Describe the worst output's error or, if that is not the reason, the first doubt."""
    estimate = assessed.estimate
    if estimate is None or assessed.error <= tolerance:
        reason = "the error cannot be told."
        return f"{reason} {assessed.doubts[0].text}" if assessed.doubts else reason
    main_source = max(ErrorSource, key=estimate.relative_error_from)
    return (
        f"the error of {estimate.worst_output} is about {format_percent(assessed.error)}, "
        f"and comes mostly from {main_source.value}."
    )
