"""Says how far a result can be trusted, for the last lines of a run and the report's banner."""

import math
from dataclasses import dataclass

from ...values.text import percent
from ..point import MET, NOT_MET, UNCHECKED, UNRESOLVED
from .overview import Summary, current_unit, flux_unit

_HOW = (
    "add the line `tolerance = 0.01` under [discretization], or run with "
    "--set discretization.tolerance=0.01"
)


@dataclass(frozen=True)
class Verdict:
    """`accuracy` is that of the worst point. `lines` has one for each electrode, or with none, for
    each flux whose error is known."""

    accuracy: str
    headline: str
    lines: list[str]


def verdict_of(summary: Summary) -> Verdict:
    """Of the converged points, of which there must be one."""
    points = [point for point in summary["points"] if point["converged"]]
    found = [point.get("accuracy", UNCHECKED) for point in points]
    accuracy = min(found, key=(NOT_MET, UNRESOLVED, UNCHECKED, MET).index)
    where = f" at {found.count(accuracy)} of {len(found)} points" * (len(set(found)) > 1)
    tolerance = f"{100 * (summary['case']['discretization'].get('tolerance') or 0):g}%"
    if not (points[0]["electrodes"] or points[0].get("fluxes")):
        return Verdict(UNCHECKED, "Accuracy: unchecked, as there is no current to judge it by.", [])
    reasons = {
        MET: f"The error is within the tolerance of {tolerance}.",
        NOT_MET: f"The tolerance is {tolerance}, and this is the best result that was reached.",
        UNRESOLVED: "The mesh misses a diffusion layer, so the currents may be wrong many times "
        f"over. For currents that are right to 1%, {_HOW}",
        UNCHECKED: f"The mesh was used as given. For currents that are right to 1%, {_HOW}",
    }
    word = accuracy.upper() if accuracy in (NOT_MET, UNRESOLVED) else accuracy
    lines = [_line(summary, points, name) for name in points[0]["electrodes"]]
    lines = lines or _flux_lines(summary, points[-1])
    return Verdict(accuracy, f"Accuracy: {word}{where}. {reasons[accuracy]}", lines)


def _line(summary: Summary, points: list[Summary], name: str) -> str:
    """A study shows the point at which the electrode's current is largest."""
    point = max(reversed(points), key=lambda point: abs(point["electrodes"][name]["current"]))
    own, unit = point["electrodes"][name], current_unit(summary)
    current, error = own["current"], own["current_error"]
    is_lead = any(b.get("connected_to") == name for b in summary["case"]["boundaries"].values())
    doubt = own.get("potential_error")
    if doubt is not None and not is_lead:
        line = f"{_rounded(own['potential'], doubt)} V at {current:+.6g} {unit}"
    elif error is None:
        doubt = "unresolved" if point.get("accuracy") == UNRESOLVED else "error not estimated"
        line = f"{current:+.4g} {unit} ({doubt})"
    else:
        share = f" ({percent(error / abs(current))})" if abs(current) > error / 10 else ""
        line = f"{_rounded(current, error)} {unit}{share}"
    if doubt is not None and is_lead and own["potential"]:
        line += f" at {_rounded(own['potential'], doubt)} V"
    if study := summary["study"]:
        line += f", the largest current, at {study['parameter']} = {point['value']:g}"
    return f"{name}: {line}"


def _flux_lines(summary: Summary, point: Summary) -> list[str]:
    unit, study = flux_unit(summary), summary["study"]
    at = f", at {study['parameter']} = {point['value']:g}" if study else ""
    return [
        f"{name}, {k}: {_rounded(point['fluxes'][name][k], error)} {unit}{at}"
        for name, errors in point.get("flux_errors", {}).items()
        for k, error in errors.items()
    ]


def _rounded(value: float, error: float) -> str:
    """The error has two digits, and the value as many decimals."""
    if not 0 < error < math.inf:
        return f"{value:+.7g} ± {error:g}"
    power = math.floor(math.log10(max(abs(value), error)))
    power *= not -3 <= power < 5
    decimals = max(1 + power - math.floor(math.log10(error)), 0)
    value, error, suffix = value / 10**power, error / 10**power, f"e{power}" * bool(power)
    return f"{value:+.{decimals}f}{suffix} ± {error:.{decimals}f}{suffix}"
