"""report.html: one page that needs no other file, no network and no script.

This module gathers what the page says, and templates/report.html lays it out.
"""

import base64
import functools
import json
import math
from collections.abc import Sequence
from dataclasses import dataclass

import jinja2

from ..point import MET, NOT_MET, UNCHECKED, UNRESOLVED
from .overview import Rows, Summary, curve_table, effort_table, passes_table, point_tables
from .pictures import Picture
from .verdict import verdict_of

_MAX_ROWS = 200
_BANNER_KINDS = {MET: "good", UNCHECKED: "unchecked", UNRESOLVED: "bad", NOT_MET: "bad"}


@dataclass(frozen=True)
class _Banner:
    """The verdict at the top of the page. `kind` is its class in the style sheet."""

    kind: str
    lines: Sequence[str]


def report_page(summary: Summary, pictures: Sequence[Picture]) -> str:
    """Return the HTML of the report. A long study's tables show only one point in `stride`."""
    stride = math.ceil(len(summary["points"]) / _MAX_ROWS)
    return _template().render(
        summary=summary,
        pictures=pictures,
        banner=_banner(summary),
        tables=point_tables(summary),
        stride=stride,
        curve=curve_table(summary, stride) if summary["study"] else [],
        passes=passes_table(summary),
        effort=effort_table(summary, stride),
        facts=_run_facts(summary),
        case=_case_text(summary),
        versions=[("Library", "Version"), *summary["versions"].items()],
    )


@functools.cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    return environment.get_template("report.html")


def _banner(summary: Summary) -> _Banner:
    """Return the verdict on accuracy, with a last line on how far the run has got."""
    if not summary["converged"]:
        return _Banner("bad", ["Not converged. The last point's numbers are not a solution."])
    verdict = verdict_of(summary)
    kind = _BANNER_KINDS[verdict.accuracy]
    if not summary["complete"]:
        progress = f"{len(summary['points'])} of {len(summary['study']['values'])}"
        state = f"Unfinished: {progress} points have converged so far."
        if kind != "bad":
            kind = "doubt"
    elif kind == "bad":
        state = "The equations were solved, but not accurately enough."
    elif summary["warnings"]:
        state = f"Converged, with {len(summary['warnings'])} warning(s)."
    else:
        state = "Converged, with no warnings."
    return _Banner(kind, [verdict.headline, *verdict.lines, state])


def _run_facts(summary: Summary) -> Rows:
    return [
        ["Mesh", f"{summary['cells']:,} cells in {summary['dimension']}D"],
        ["Unknowns", f"{summary['dofs']:,} at degree {summary['degree']}"],
        ["Linear solver", summary["linear_solver"]],
        ["Time", f"{summary['seconds']['solve']:.1f} s to solve, on {summary['ranks']} rank(s)"],
        ["Memory", f"{summary['peak_memory_mb']:,.0f} MiB"],
    ]


def _case_text(summary: Summary) -> str:
    case = dict(summary["case"])
    if not summary["complete"]:
        # A study's values would make each of its reports longer than the last.
        case.pop("study", None)
    return json.dumps(case, indent=2, ensure_ascii=False)
