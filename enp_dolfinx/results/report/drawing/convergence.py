"""The plot of the residuals of Newton's method."""

from collections.abc import Sequence

import numpy as np
from matplotlib.ticker import MaxNLocator

from ...point import Point
from .figures import Figure


def draw_convergence(points: Sequence[Point]) -> Figure:
    """Draw the residuals of the points one after another, in red for one that did not converge."""
    figure = Figure(figsize=(6.4 if len(points) == 1 else 11, 3))
    figure.subplots_adjust(left=0.1, bottom=0.17, right=0.98, top=0.95)
    panel = figure.add_subplot()

    # A line is slow to draw, so the points of one colour share a line, which NaN breaks.
    pieces_by_colour: dict[str, list[np.ndarray]] = {}
    line_break = [np.nan, np.nan]
    first_step = 0
    for point in points:
        with np.errstate(all="ignore"):
            log_residuals = np.log10(point.residuals)
        steps = first_step + np.arange(len(log_residuals))
        piece = np.column_stack([[steps, log_residuals], line_break])
        colour = "C0" if point.converged else "C3"
        pieces_by_colour.setdefault(colour, []).append(piece)
        first_step += max(len(log_residuals) - 1, 0)
    for colour, pieces in pieces_by_colour.items():
        steps, log_residuals = np.hstack(pieces)
        panel.plot(steps, log_residuals, "o-", color=colour, markersize=3)

    x_label = "Newton step, with a line for each point" if len(points) > 1 else "Newton step"
    panel.set(xlabel=x_label, ylabel="log₁₀ of the scaled residual")
    panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    panel.grid(alpha=0.3)
    return figure
