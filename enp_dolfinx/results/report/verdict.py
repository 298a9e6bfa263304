"""Says how far a result can be trusted, for the last lines of a run and the report's banner."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ...values.keys import join_key, split_key
from ...values.text import format_percent
from ..point import MET, NOT_MET, UNCHECKED, UNRESOLVED
from .overview import Summary
from .units import current_unit, flux_unit, output_unit

_ADVICE = 'remove the line `tolerance = "none"`, or run with --set discretization.tolerance=0.01'
_EQUAL_RATIO = 1 - 1e-5  # values in this ratio differ by the solver's error alone
_WORST_FIRST = (NOT_MET, UNRESOLVED, UNCHECKED, MET)


@dataclass(frozen=True)
class Verdict:
    """What a run says of its accuracy.

    Attributes:
        accuracy: The accuracy of the worst point.
        headline: A sentence or two that state it.
        lines: A line for each electrode, or with none, for each flux whose error is known. Lines
            for any other outputs follow, and then why a large relative error meets the tolerance.
    """

    accuracy: str
    headline: str
    lines: list[str]


class _Quote(NamedTuple):
    """A line of the verdict, with the value and the error (if any) that it quotes of a point."""

    label: str
    text: str
    point: Summary
    value: float
    error: float | None


def verdict_of(summary: Summary) -> Verdict:
    """Return the verdict on the converged points, of which there must be at least one."""
    points = [point for point in summary["points"] if point["converged"]]
    if not (points[0]["electrodes"] or points[0].get("fluxes") or points[0].get("errors")):
        return Verdict(UNCHECKED, "Accuracy: unchecked, as there is no current to judge it by.", [])

    accuracies = [point.get("accuracy", UNCHECKED) for point in points]
    worst = min(accuracies, key=_WORST_FIRST.index)
    status = worst.upper() if worst in (NOT_MET, UNRESOLVED) else worst
    if len(set(accuracies)) > 1:
        status += f" at {accuracies.count(worst)} of {len(accuracies)} points"
    tolerance = summary["case"]["discretization"].get("tolerance")
    headline = f"Accuracy: {status}. {_meaning(worst, tolerance)}"

    quotes = _quotes(summary, points)
    lines = [f"{quote.label}: {quote.text}" for quote in quotes]
    if isinstance(tolerance, float):
        lines += _explain_large_errors(summary, quotes, tolerance)
    return Verdict(worst, headline, lines)


def _meaning(accuracy: str, tolerance: float | str | None) -> str:
    """Return the sentence that says what an accuracy means for the user."""
    percent = f"{100 * tolerance:g}%" if isinstance(tolerance, float) else ""
    meanings = {
        MET: f"The error is within the tolerance of {percent}.",
        NOT_MET: f"The tolerance is {percent}, and this is the best result that was reached.",
        UNRESOLVED: "The mesh misses a diffusion layer, so the currents may be wrong many times "
        f"over. For currents that are right to 1%, {_ADVICE}",
        UNCHECKED: f"The mesh was used as given. For currents that are right to 1%, {_ADVICE}",
    }
    return meanings[accuracy]


def _quotes(summary: Summary, points: Sequence[Summary]) -> list[_Quote]:
    """Quote the electrodes, or else the fluxes, and then the outputs that the case names.

    With neither electrodes nor fluxes, every output that has an error is quoted.
    """
    quotes = [_quote_electrode(summary, points, name) for name in points[0]["electrodes"]]
    if not quotes:
        quotes = _quote_fluxes(summary, points)
    if quotes:
        outputs = summary["case"]["discretization"].get("outputs", ())
    else:
        outputs = points[-1].get("errors", {})
    return quotes + _quote_outputs(summary, points, outputs)


def _explain_large_errors(
    summary: Summary, quotes: Sequence[_Quote], tolerance: float
) -> list[str]:
    """Return a line on why errors above `tolerance` times their values are met, if any are."""
    labels = []
    for quote in quotes:
        is_met = quote.point.get("accuracy") == MET
        if is_met and quote.error is not None and quote.error > tolerance * abs(quote.value):
            labels.append(quote.label)
    if not labels:
        return []
    sizes = "the largest of its kind, or for a potential the cell's voltage or RT/F"
    if _is_transient(summary):
        sizes = f"its earlier peak, {sizes}"
    return [
        f"The error is over {100 * tolerance:g}% of the value for {'; '.join(labels)}. That still "
        f"meets the tolerance, as a value near 0 is judged against a larger size: {sizes}."
    ]


def _quote_electrode(summary: Summary, points: Sequence[Summary], name: str) -> _Quote:
    """Quote an electrode at the last of the points at which its current is largest."""
    peaks = _peak_points(points, ["electrodes", name, "current"])
    point = peaks[-1]
    electrode = point["electrodes"][name]
    unit = current_unit(summary)
    potential = electrode["potential"]
    potential_error = electrode.get("potential_error")
    # A given current that connected electrodes share leaves the current of each to be found.
    boundaries = summary["case"]["boundaries"].values()
    shares_current = any(boundary.get("connected_to") == name for boundary in boundaries)

    if potential_error is not None and not shares_current:
        value = potential
        error = potential_error
        text = f"{_plus_minus(value, error)} V at {electrode['current']:+.6g} {unit}"
    else:
        value = electrode["current"]
        error = electrode["current_error"]
        text = _describe_current(value, error, unit, point.get("accuracy"))
        if potential_error is not None and potential:
            text += f" at {_plus_minus(potential, potential_error)} V"

    is_constant = len(peaks) == len(points) > 1
    if summary["study"] and not is_constant:
        text += ", the largest current"
    return _Quote(name, text + _at_point(summary, point), point, value, error)


def _describe_current(current: float, error: float | None, unit: str, accuracy: str | None) -> str:
    if error is None:
        reason = "unresolved" if accuracy == UNRESOLVED else "error not estimated"
        return f"{current:+.4g} {unit} ({reason})"
    text = f"{_plus_minus(current, error)} {unit}"
    if abs(current) > error / 10:  # a percentage of next to nothing would say nothing
        text += f" ({format_percent(error / abs(current))})"
    return text


def _quote_fluxes(summary: Summary, points: Sequence[Summary]) -> list[_Quote]:
    quotes = []
    for boundary, errors in points[-1].get("flux_errors", {}).items():
        for species in errors:
            value_path = ["fluxes", boundary, species]
            error_path = ["flux_errors", boundary, species]
            label = f"{boundary}, {species}"
            quotes += _quote(summary, points, label, value_path, error_path, flux_unit(summary))
    return quotes


def _quote_outputs(
    summary: Summary, points: Sequence[Summary], outputs: Iterable[str]
) -> list[_Quote]:
    quotes = []
    for path in map(split_key, outputs):
        key = join_key(*path)
        quotes += _quote(summary, points, key, path, ["errors", key], output_unit(summary, path))
    return quotes


def _quote(
    summary: Summary,
    points: Sequence[Summary],
    label: str,
    value_path: Sequence[str],
    error_path: Sequence[str],
    unit: str,
) -> list[_Quote]:
    """Quote one number at a transient's time of its largest magnitude, or else at the last point.

    The list is empty if the number or its error is unknown. The paths lead to them in a point.
    """
    if not _is_transient(summary):
        points = points[-1:]
    candidates = [
        point
        for point in points
        if isinstance(_look_up(point, value_path), float)
        and _look_up(point, error_path) is not None
    ]
    if not candidates:
        return []
    peaks = _peak_points(candidates, value_path)
    point = peaks[-1]
    value = _look_up(point, value_path)
    error = _look_up(point, error_path)
    text = f"{_plus_minus(value, error)} {unit}".strip()
    if len(peaks) < len(candidates):
        text += ", the largest"
    return [_Quote(label, text + _at_point(summary, point), point, value, error)]


def _peak_points(points: Sequence[Summary], path: Sequence[str]) -> list[Summary]:
    """Return the points at which the number at `path` has its largest magnitude."""
    sizes = [abs(_look_up(point, path)) for point in points]
    threshold = _EQUAL_RATIO * max(sizes)
    return [point for point, size in zip(points, sizes, strict=True) if size >= threshold]


def _look_up(point: Summary, path: Sequence[str]) -> Any:
    """Return what nested tables hold at `path`, or None."""
    entry: Any = point
    for key in path:
        if entry is None:
            return None
        entry = entry.get(key)
    return entry


def _is_transient(summary: Summary) -> bool:
    return bool(summary["study"]) and summary["study"]["type"] == "transient"


def _at_point(summary: Summary, point: Summary) -> str:
    """Return words such as ", at time = 2" that name a study's point, or "" with no study."""
    study = summary["study"]
    return f", at {study['parameter']} = {point['value']:g}" if study else ""


def _plus_minus(value: float, error: float) -> str:
    """Return "value ± error", with two digits of the error and as many decimals of the value."""
    if not 0 < error < math.inf:
        return f"{value:+.7g} ± {error:g}"
    power = math.floor(math.log10(max(abs(value), error)))
    if -3 <= power < 5:  # short enough without an exponent
        power = 0
    decimals = max(1 + power - math.floor(math.log10(error)), 0)
    exponent = f"e{power}" if power else ""
    scale = 10**power
    return f"{value / scale:+.{decimals}f}{exponent} ± {error / scale:.{decimals}f}{exponent}"
