"""Says of a point whether it meets its tolerance, and if not, why."""

import dataclasses
from collections.abc import Iterable

from ...diagnostics import ADD_A_TOLERANCE, DOUBT, FAILURE, NOTE, Diagnostic
from ...results.point import MET, NOT_MET, UNCHECKED, Point
from ...values.text import format_percent
from ..estimation.estimate import Estimate, Source
from .passes import Pass, Trial


def judged(own: Pass, trial: Trial, tolerance: float, obstacle: str) -> Point:
    """`obstacle` says why there is no better pass."""
    point = trial.point
    diagnostics = reviewed(point.diagnostics, own, trial, tolerance)
    accuracy = MET if trial.is_judged else UNCHECKED
    if trial.meets(tolerance):
        diagnostics += _near_zero(trial.estimate, own.named_outputs, tolerance)
    else:
        accuracy = NOT_MET
        if point.converged:
            text = (
                f"The tolerance of {100 * tolerance:g}% is not met: {_shortfall(trial, tolerance)}"
            )
            diagnostics.insert(0, Diagnostic("tolerance-not-met", FAILURE, text, obstacle))
    return dataclasses.replace(point, accuracy=accuracy, diagnostics=tuple(diagnostics))


def reviewed(
    diagnostics: Iterable[Diagnostic], own: Pass, trial: Trial, tolerance: float
) -> list[Diagnostic]:
    """Beside a tolerance that is met, a doubt becomes its note. None advises a tolerance."""
    is_met = trial.meets(tolerance)

    def review(diagnostic: Diagnostic) -> Diagnostic:
        if diagnostic.severity != DOUBT:
            return diagnostic
        if note := is_met and own.as_harmless(diagnostic, trial.point):
            return note
        return dataclasses.replace(
            diagnostic, advice=diagnostic.advice.replace(ADD_A_TOLERANCE, "")
        )

    return list(map(review, diagnostics))


def _near_zero(estimate: Estimate | None, named: list[str], tolerance: float) -> list[Diagnostic]:
    """A note for each named output whose error is over the tolerance, as a share of its value."""
    if estimate is None:
        return []
    advice = "Go by its ± error. Where that is as large as the value, read the value as 0."
    notes = []
    for path, value, error in zip(estimate.paths, estimate.values, estimate.errors, strict=True):
        if path in named and error > tolerance * abs(value):
            text = f"{path} comes too close to 0 to be held to a percentage of itself."
            notes.append(Diagnostic("near-zero", NOTE, text, advice, path))
    return notes


def _shortfall(trial: Trial, tolerance: float) -> str:
    estimate = trial.estimate
    if estimate is None or trial.error <= tolerance:
        return " ".join(["the error cannot be told.", *(doubt.text for doubt in trial.doubts[:1])])
    source = max(Source, key=estimate.relative_error_from)
    return (
        f"the error of {estimate.worst_output} is about {format_percent(trial.error)}, and comes "
        "mostly "
        f"from {source.value}."
    )
