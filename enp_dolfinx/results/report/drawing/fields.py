"""Maps and line plots of the fields."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from ....meshing.arrays import Floats
from ....values.field_units import CONCENTRATION_UNIT, VOLTS
from ...postprocess.rasters import Raster
from ...postprocess.samples import Section
from .figures import (
    Figure,
    count_rows,
    grid_figure,
    length_unit,
    plain_label,
    value_limits,
    with_superscripts,
)
from .maps import add_map_row, row_height

_MAX_COLUMNS = 5


def draw_maps(section: Section) -> Figure:
    """Draw a row of maps for each field of a section of a 2D or 3D cell.

    A concentration's colours span its values outside the regions that have the `outlying_tags`.
    """
    whole = section.data
    assert isinstance(whole, Raster)
    rasters = [whole, *section.close_ups.values()]
    field_count = len(section.units)
    height = row_height(whole, section.close_ups)
    title = f"Section at {section.place}" if section.place else ""
    figure = grid_figure(field_count, title, height)
    grid = figure.add_gridspec(field_count, 1, right=0.92, hspace=1 / (height - 0.9))
    # With regions, a raster has a last layer after the fields, with their tags.
    is_outlying = np.isin(np.rint(_pixels_of_layer(rasters, -1)), section.outlying_tags)

    for layer, (name, unit) in enumerate(section.units.items()):
        values = _pixels_of_layer(rasters, layer)
        is_concentration = unit == CONCENTRATION_UNIT
        omits_outliers = is_concentration and not is_outlying.all()
        low, high = value_limits(values[~is_outlying] if omits_outliers else values)
        palette = "viridis" if is_concentration else "magma"
        slot = grid[layer]
        heading = _field_title(name, unit)
        panels = add_map_row(figure, slot, heading, section.axes, whole, section.close_ups)
        for panel, raster in zip(panels, rasters, strict=True):
            image = panel.show(raster.values[layer], vmin=low, vmax=high, cmap=palette)
            if section.regions:
                panel.outline_regions(raster.values[-1])
        _add_colour_bar(figure, slot, image, _exceeded_ends(values, low, high))
    return figure


def _pixels_of_layer(rasters: list[Raster], layer: int) -> Floats:
    return np.concatenate([raster.values[layer].ravel() for raster in rasters])


def _exceeded_ends(values: Floats, low: float, high: float) -> str:
    """Return matplotlib's word for the ends of a colour scale beyond which there are values."""
    has_lower = np.any(values < low)
    has_higher = np.any(values > high)
    if has_lower:
        return "both" if has_higher else "min"
    return "max" if has_higher else "neither"


def _add_colour_bar(figure: Figure, slot: Any, image: Any, exceeded_ends: str) -> None:
    """Add an image's colour bar at the figure's right edge, level with a `slot` of its grid."""
    box = slot.get_position(figure)
    axes = figure.add_axes((0.93, box.y0, 0.01, box.height))
    bar = figure.colorbar(image, cax=axes, ticks=MaxNLocator(4), extend=exceeded_ends)
    bar.formatter.set_useOffset(False)  # type: ignore[attr-defined]


def draw_lines(
    units: Mapping[str, str], x_label: str, lines: Mapping[str, Floats], is_logarithmic: bool
) -> Figure:
    """Draw a panel for each field, with a curve for each line through the cell.

    Args:
        units: The unit of each field, by its name.
        x_label: The name of the position along a line.
        lines: By its name in the legend, an array with columns for the position and each field.
        is_logarithmic: Whether the position has a logarithmic axis.
    """
    rows = count_rows(len(units), _MAX_COLUMNS)
    columns = count_rows(len(units), rows)  # the fewest that hold them, so that the rows are even
    figure = grid_figure(rows)
    figure.subplots_adjust(right=0.99, wspace=0.45)
    scale, position_unit = length_unit(np.concatenate([line[:, 0] for line in lines.values()]))
    for number, (name, si_unit) in enumerate(units.items(), start=1):
        panel = figure.add_subplot(rows, columns, number)
        factor, unit = (1e3, "mV") if si_unit == VOLTS else (1, si_unit)
        for line_name, line in lines.items():
            panel.plot(line[:, 0] / scale, factor * line[:, number], label=plain_label(line_name))
        values = np.concatenate([line[:, number] for line in lines.values()])
        low, high = value_limits(factor * values)
        margin = (high - low) / 20
        panel.set(xlabel=f"{x_label} ({position_unit})", ylim=(low - margin, high + margin))
        panel.ticklabel_format(axis="y", useOffset=False)
        panel.locator_params(nbins=5)
        if is_logarithmic:
            _use_logarithmic_x(panel)
        panel.set_title(plain_label(_field_title(name, unit)), fontsize="medium", y=1.02)
        panel.grid(alpha=0.3)
    has_named_lines = any(lines)
    if has_named_lines:
        figure.axes[0].legend()
    return figure


def _use_logarithmic_x(panel: Any) -> None:
    panel.set_xscale("log")
    panel.xaxis.set_major_locator(LogLocator(numticks=4))
    panel.xaxis.set_minor_locator(NullLocator())
    panel.xaxis.set_major_formatter("{x:g}")  # powers of ten take long to typeset


def _field_title(name: str, unit: str) -> str:
    """Return a field's title. A species, or a field with no unit, keeps its name as written."""
    if not unit:
        return name
    if unit != CONCENTRATION_UNIT:
        name = name.replace("_", " ").capitalize()
    return f"{name} ({with_superscripts(unit)})"
