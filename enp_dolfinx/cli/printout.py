"""What `enp run` prints at the end."""

import math

from ..progress import MAX_LISTED_POINTS
from ..results.io.folder import CURVE_TABLE
from ..results.report.overview import Summary, curve_table, point_tables
from ..results.report.verdict import verdict_of
from .console import table


def format_results(summary: Summary) -> str:
    """Return a study's curve or a single point's tables, and a line on what the run cost."""
    stride = math.ceil(len(summary["points"]) / MAX_LISTED_POINTS)
    tables = [curve_table(summary, stride)] if summary["study"] else point_tables(summary).values()
    paragraphs = [table(rows) for rows in tables]
    if stride > 1:
        paragraphs.append(f"The table shows one point in {stride}. {CURVE_TABLE} has them all.")
    paragraphs.append(_describe_cost(summary))
    return "\n" + "\n\n".join(paragraphs)


def _describe_cost(summary: Summary) -> str:
    """Return a sentence with the steps, seconds and memory that the run took."""
    iterations = [point["iterations"] for point in summary["points"]]
    newton_steps = sum(counts["newton"] for counts in iterations)
    steps = f"{newton_steps} Newton step(s)"
    is_transient = "steps" in iterations[0]
    if is_transient:
        time_steps = sum(counts["steps"] for counts in iterations)
        steps = f"{time_steps} time steps and {steps}"

    seconds = summary["seconds"]
    costs = [f"{seconds['solve']:.1f} s to solve"]
    if "estimate" in seconds:
        costs.append(f"{seconds['estimate']:.1f} s to estimate")
    costs.append(f"{seconds['compile']:.1f} s to compile")
    costs.append(f"{summary['peak_memory_mb']:,.0f} MiB")
    return f"Converged in {steps}: {', '.join(costs)}."


def format_warnings_and_verdict(summary: Summary) -> str:
    """Return the warnings again, as they may have scrolled away, and the verdict on accuracy."""
    verdict = verdict_of(summary)
    lines = []
    if summary["warnings"]:
        lines += ["", "Warnings:"]
        lines += [f"  {warning}" for warning in summary["warnings"]]
    lines += ["", verdict.headline]
    lines += [f"  {line}" for line in verdict.lines]
    return "\n".join(lines)
