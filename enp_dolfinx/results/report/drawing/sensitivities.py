"""Ranks the parameters by how much each output depends on them."""

import math
from collections.abc import Mapping
from typing import Any

from .figures import Figure, plain_label

_MAX_OUTPUTS = 6
_MAX_BARS = 15
_LEAST_SHOWN = 5e-4  # a weaker sensitivity would be labelled 0.000
_LEAST_REACH = 0.01  # of the axis to either side, so that noise does not fill it
_BAR_HEIGHT = 0.27  # inches, as are the next two
_LABELS_HEIGHT = 0.9
_TITLE_HEIGHT = 0.3


def draw_sensitivities(table: Mapping[str, Mapping[str, float]], title: str = "") -> Figure:
    """Draw a bar chart for each output. `table[output][parameter]` is their sensitivity."""
    charts = {output: _strongest(table[output]) for output in list(table)[:_MAX_OUTPUTS]}
    heights = [_BAR_HEIGHT * len(bars) + _LABELS_HEIGHT for bars in charts.values()]
    title_height = _TITLE_HEIGHT if title else 0
    figure = Figure(figsize=(9, sum(heights) + title_height), layout="constrained")
    if title:
        figure.suptitle(plain_label(title))
    panels = figure.subplots(len(charts), 1, squeeze=False, height_ratios=heights)[:, 0]
    for panel, (output, bars) in zip(panels, charts.items(), strict=True):
        _draw_bars(panel, output, bars)
    return figure


def _strongest(sensitivities: Mapping[str, float]) -> dict[str, float]:
    """Return the sensitivities that get a bar, strongest first. If all are weak, those do."""
    parameters = [name for name, value in sensitivities.items() if math.isfinite(value)]
    parameters.sort(key=lambda name: -abs(sensitivities[name]))
    visible = [name for name in parameters if abs(sensitivities[name]) >= _LEAST_SHOWN]
    chosen = (visible or parameters)[:_MAX_BARS]
    return {name: sensitivities[name] for name in chosen}


def _draw_bars(panel: Any, output: str, sensitivities: Mapping[str, float]) -> None:
    values = list(sensitivities.values())
    positions = range(len(values))
    colours = ["C0" if value > 0 else "C3" for value in values]
    bars = panel.barh(positions, values, color=colours)
    panel.bar_label(bars, [_bar_label(value) for value in values], padding=3)
    panel.set_yticks(positions, [plain_label(parameter) for parameter in sensitivities])
    panel.set(title=plain_label(output), xlabel="d ln(output) / d ln(parameter)")
    panel.invert_yaxis()
    panel.axvline(0, color="black", linewidth=0.8)
    panel.use_sticky_edges = False
    panel.margins(x=0.2, y=0.02)
    if max(map(abs, values), default=0) < _LEAST_REACH:
        panel.set_xlim(-1.4 * _LEAST_REACH, 1.4 * _LEAST_REACH)  # with room for the labels


def _bar_label(sensitivity: float) -> str:
    return f"{sensitivity:+z.3f}" if abs(sensitivity) < 10 else f"{sensitivity:+.4g}"
