"""Says how far a result can be trusted, for the last lines of a run and the report's banner."""

import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass

from ...values.keys import join_key, split_key
from ...values.text import format_percent
from ..point import MET, NOT_MET, UNCHECKED, UNRESOLVED
from .overview import Summary, current_unit, flux_unit, output_unit

_HOW = 'remove the line `tolerance = "none"`, or run with --set discretization.tolerance=0.01'
_SAME = 1 - 1e-5  # currents in this ratio differ by the solver's error alone


@dataclass(frozen=True)
class Verdict:
    """`accuracy` is that of the worst point. `lines` has one for each electrode, or with none, for
    each flux whose error is known. Those of any other outputs follow."""

    accuracy: str
    headline: str
    lines: list[str]


def verdict_of(summary: Summary) -> Verdict:
    """Of the converged points, of which there must be one."""
    points = [point for point in summary["points"] if point["converged"]]
    found = [point.get("accuracy", UNCHECKED) for point in points]
    accuracy = min(found, key=(NOT_MET, UNRESOLVED, UNCHECKED, MET).index)
    where = f" at {found.count(accuracy)} of {len(found)} points" * (len(set(found)) > 1)
    stated = summary["case"]["discretization"].get("tolerance")
    tolerance = f"{100 * stated:g}%" if isinstance(stated, float) else ""
    if not (points[0]["electrodes"] or points[0].get("fluxes") or points[0].get("errors")):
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
    named = summary["case"]["discretization"].get("outputs", ())
    lines += _output_lines(summary, points[-1], named if lines else points[-1].get("errors", {}))
    return Verdict(accuracy, f"Accuracy: {word}{where}. {reasons[accuracy]}", lines)


def _line(summary: Summary, points: list[Summary], name: str) -> str:
    """A study shows the last of the points at which the electrode's current is largest."""
    sizes = [abs(point["electrodes"][name]["current"]) for point in points]
    largest = [
        point for point, size in zip(points, sizes, strict=True) if size >= _SAME * max(sizes)
    ]
    point = largest[-1]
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
        share = f" ({format_percent(error / abs(current))})" if abs(current) > error / 10 else ""
        line = f"{_rounded(current, error)} {unit}{share}"
    if doubt is not None and is_lead and own["potential"]:
        line += f" at {_rounded(own['potential'], doubt)} V"
    if study := summary["study"]:
        is_constant = len(largest) == len(points) > 1
        line += ", the largest current" * (not is_constant)
        line += f", at {study['parameter']} = {point['value']:g}"
    return f"{name}: {line}"


def _flux_lines(summary: Summary, point: Summary) -> list[str]:
    unit, study = flux_unit(summary), summary["study"]
    at = f", at {study['parameter']} = {point['value']:g}" if study else ""
    return [
        f"{name}, {k}: {_rounded(point['fluxes'][name][k], error)} {unit}{at}"
        for name, errors in point.get("flux_errors", {}).items()
        for k, error in errors.items()
    ]


def _output_lines(summary: Summary, point: Summary, paths: Iterable[str]) -> list[str]:
    study = summary["study"]
    at = f", at {study['parameter']} = {point['value']:g}" if study else ""
    lines = []
    for parts in map(split_key, paths):
        error = point.get("errors", {}).get(join_key(*parts))
        value = functools.reduce(lambda table, part: table.get(part) or {}, parts, point)
        if error is not None and isinstance(value, float):
            shown = f"{_rounded(value, error)} {output_unit(summary, parts)}".strip()
            lines.append(f"{join_key(*parts)}: {shown}{at}")
    return lines


def _rounded(value: float, error: float) -> str:
    """The error has two digits, and the value as many decimals."""
    if not 0 < error < math.inf:
        return f"{value:+.7g} ± {error:g}"
    power = math.floor(math.log10(max(abs(value), error)))
    power *= not -3 <= power < 5
    decimals = max(1 + power - math.floor(math.log10(error)), 0)
    value, error, suffix = value / 10**power, error / 10**power, f"e{power}" * bool(power)
    return f"{value:+.{decimals}f}{suffix} ± {error:.{decimals}f}{suffix}"
