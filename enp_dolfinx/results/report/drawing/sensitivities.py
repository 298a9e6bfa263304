"""Ranks the parameters by how much each output depends on them."""

import math
from collections.abc import Mapping

from .figures import Figure, plain

_MOST_OUTPUTS, _MOST_BARS = 6, 15
_LEAST_SHOWN = 5e-4  # a weaker one would be labelled 0.000
_LEAST_REACH = 0.01  # of the axis to either side, so that noise does not fill it
_BAR_HEIGHT = 0.27  # inches


def draw_sensitivities(table: Mapping[str, Mapping[str, float]], title: str = "") -> Figure:
    """`table` has d ln(output) / d ln(parameter), by output and parameter."""
    ranked = {output: _ranked(table[output]) for output in list(table)[:_MOST_OUTPUTS]}
    heights = [_BAR_HEIGHT * len(bars) + 0.9 for bars in ranked.values()]
    figure = Figure(figsize=(9, sum(heights) + (0.3 if title else 0)), layout="constrained")
    if title:
        figure.suptitle(plain(title))
    panels = figure.subplots(len(ranked), 1, squeeze=False, height_ratios=heights)[:, 0]
    for panel, (output, bars) in zip(panels, ranked.items(), strict=True):
        values = list(bars.values())
        colours = ["C0" if value > 0 else "C3" for value in values]
        drawn = panel.barh(range(len(bars)), values, color=colours)
        panel.bar_label(drawn, list(map(_label, values)), padding=3)
        panel.set_yticks(range(len(bars)), map(plain, bars))
        panel.set(title=plain(output), xlabel="d ln(output) / d ln(parameter)")
        panel.invert_yaxis()
        panel.axvline(0, color="black", linewidth=0.8)
        panel.use_sticky_edges = False
        panel.margins(x=0.2, y=0.02)
        if max(map(abs, values), default=0) < _LEAST_REACH:
            panel.set_xlim(-1.4 * _LEAST_REACH, 1.4 * _LEAST_REACH)  # with room for the labels
    return figure


def _ranked(values: Mapping[str, float]) -> dict[str, float]:
    keys = [key for key in values if math.isfinite(values[key])]
    keys.sort(key=lambda key: -abs(values[key]))
    visible = [key for key in keys if abs(values[key]) >= _LEAST_SHOWN] or keys
    return {key: values[key] for key in visible[:_MOST_BARS]}


def _label(sensitivity: float) -> str:
    return f"{sensitivity:+z.3f}" if abs(sensitivity) < 10 else f"{sensitivity:+.4g}"
