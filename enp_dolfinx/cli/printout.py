"""What `enp run` prints at the end."""

from ..results.report.overview import Summary, curve_table, point_tables
from ..results.report.verdict import verdict_of
from .console import table


def printout(summary: Summary) -> str:
    tables = [curve_table(summary)] if summary["study"] else point_tables(summary).values()
    seconds, steps = summary["seconds"], sum(p["iterations"]["newton"] for p in summary["points"])
    if "steps" in summary["points"][0]["iterations"]:
        steps = f"{sum(p['iterations']['steps'] for p in summary['points'])} time steps and {steps}"
    estimate = f"{seconds['estimate']:.1f} s to estimate, " if "estimate" in seconds else ""
    closing = (
        f"Converged in {steps} Newton step(s): {seconds['solve']:.1f} s to solve, {estimate}"
        f"{seconds['compile']:.1f} s to compile, {summary['peak_memory_mb']:,.0f} MiB."
    )
    return "\n" + "\n\n".join([*map(table, tables), closing])


def last_lines(summary: Summary) -> str:
    """The warnings once more, as they may have scrolled away, and the verdict on accuracy."""
    verdict, warnings = verdict_of(summary), [f"  {text}" for text in summary["warnings"]]
    lines = ["", "Warnings:", *warnings] * bool(warnings)
    return "\n".join([*lines, "", verdict.headline, *(f"  {line}" for line in verdict.lines)])
