"""Maps and line plots of the fields."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from ....meshing.arrays import Floats
from ....values.field_units import CONCENTRATION_UNIT, VOLTS
from ...postprocess.rasters import Raster
from .figures import Figure, colour_limits, grid_figure, length_unit, plain
from .maps import map_row, row_height

_BEYOND = {
    (False, False): "neither",
    (True, False): "min",
    (False, True): "max",
    (True, True): "both",
}


def draw_maps(
    units: Mapping[str, str],
    axes: Sequence[str],
    whole: Raster,
    close_ups: Mapping[str, Raster],
    place: str,
    outlying_tags: Sequence[int],
) -> Figure:
    """A row for each field. Any further layer of a raster has the regions' tags. A concentration's
    colours are for the liquid outside the regions that have the `outlying_tags`."""
    names = list(units)
    height = row_height(whole, close_ups)
    figure = grid_figure(len(names), f"Section at {place}" * bool(place), height)
    grid = figure.add_gridspec(len(names), 1, right=0.92, hspace=1 / (height - 0.9))
    rasters = [whole, *close_ups.values()]
    is_within = np.concatenate(
        [np.isin(np.rint(r.values[-1]), outlying_tags).ravel() for r in rasters]
    )
    for field, name in enumerate(names):
        values = np.concatenate([r.values[field].ravel() for r in rasters])
        is_concentration = units[name] == CONCENTRATION_UNIT
        has_outliers = is_concentration and not is_within.all()
        low, high = colour_limits(values[~is_within] if has_outliers else values)
        style = {"vmin": low, "vmax": high, "cmap": "viridis" if is_concentration else "magma"}
        beyond = _BEYOND[bool(np.any(values < low)), bool(np.any(values > high))]
        panels = map_row(figure, grid[field], _title(name, units[name]), axes, whole, close_ups)
        for panel, raster in zip(panels, rasters, strict=True):
            image = panel.show(raster.values[field], **style)
            for tags in raster.values[len(names) :]:
                panel.outline(tags)
        box = grid[field].get_position(figure)
        bar = figure.colorbar(
            image,
            cax=figure.add_axes((0.93, box.y0, 0.01, box.height)),
            ticks=MaxNLocator(4),
            extend=beyond,
        )
        bar.formatter.set_useOffset(False)  # type: ignore[attr-defined]
    return figure


def draw_lines(
    units: Mapping[str, str], label: str, lines: Mapping[str, Floats], is_logarithmic: bool
) -> Figure:
    """Each line has rows of a length and each field."""
    names = list(units)
    rows = -(-len(names) // 5)
    columns = -(-len(names) // rows)
    figure = grid_figure(rows)
    figure.subplots_adjust(right=0.99, wspace=0.45)
    scale, unit = length_unit(np.concatenate([line[:, 0] for line in lines.values()]))
    for index, name in enumerate(names, start=1):
        panel = figure.add_subplot(rows, columns, index)
        factor = 1e3 if units[name] == VOLTS else 1
        for owner, line in lines.items():
            panel.plot(line[:, 0] / scale, factor * line[:, index], label=plain(owner))
        low, high = colour_limits(
            factor * np.concatenate([line[:, index] for line in lines.values()])
        )
        panel.set(
            xlabel=f"{label} ({unit})", ylim=(low - (high - low) / 20, high + (high - low) / 20)
        )
        panel.ticklabel_format(axis="y", useOffset=False)
        panel.locator_params(nbins=5)
        if is_logarithmic:
            panel.set_xscale("log")
            panel.xaxis.set_major_locator(LogLocator(numticks=4))
            panel.xaxis.set_minor_locator(NullLocator())
            panel.xaxis.set_major_formatter("{x:g}")  # powers of ten take long to typeset
        panel.set_title(
            plain(_title(name, "mV" if units[name] == VOLTS else units[name])),
            fontsize="medium",
            y=1.02,
        )
        panel.grid(alpha=0.3)
    if any(lines):
        figure.axes[0].legend()
    return figure


def _title(name: str, unit: str) -> str:
    """A species keeps its name as the user wrote it, and so does a field that has no unit."""
    if not unit:
        return name
    if unit != CONCENTRATION_UNIT:
        name = name.replace("_", " ").capitalize()
    return f"{name} ({unit.replace('^3', '³').replace('^2', '²')})"
