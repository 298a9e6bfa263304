"""Ranks the parameters by how much each output depends on them."""

import math
from collections.abc import Mapping

from .figures import Figure, plain

_MOST_OUTPUTS, _MOST_BARS = 6, 15
_BAR_HEIGHT = 0.27  # inches


def draw_sensitivities(table: Mapping[str, Mapping[str, float]]) -> Figure:
    """`table` has d ln(output) / d ln(parameter), by output and parameter."""
    ranked = {output: _ranked(table[output]) for output in list(table)[:_MOST_OUTPUTS]}
    heights = [_BAR_HEIGHT * len(bars) + 0.9 for bars in ranked.values()]
    figure = Figure(figsize=(9, sum(heights)), layout="constrained")
    panels = figure.subplots(len(ranked), 1, squeeze=False, height_ratios=heights)[:, 0]
    for panel, (output, bars) in zip(panels, ranked.items(), strict=True):
        values = list(bars.values())
        colours = ["C0" if value > 0 else "C3" for value in values]
        drawn = panel.barh(range(len(bars)), values, color=colours)
        panel.bar_label(drawn, [f"{value:+z.3f}" for value in values], padding=3)
        panel.set_yticks(range(len(bars)), map(plain, bars))
        panel.set(title=plain(output), xlabel="d ln(output) / d ln(parameter)")
        panel.invert_yaxis()
        panel.axvline(0, color="black", linewidth=0.8)
        panel.use_sticky_edges = False
        panel.margins(x=0.15, y=0.02)
    return figure


def _ranked(values: Mapping[str, float]) -> dict[str, float]:
    keys = [key for key in values if math.isfinite(values[key])]
    keys.sort(key=lambda key: -abs(values[key]))
    return {key: values[key] for key in keys[:_MOST_BARS]}
