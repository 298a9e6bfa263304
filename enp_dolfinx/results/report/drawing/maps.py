"""The panels of a map: the whole to scale, and beside it a close-up of each electrode."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from ....meshing.arrays import Floats
from ...postprocess.rasters import SLIVER_ASPECT_RATIO, Raster
from .figures import Figure, length_unit, plain_label

_OUTSIDE_GREY = "0.85"
_WHOLE_WIDTH = 3.3  # of the whole's panel, in widths of a close-up
_NARROW_ASPECT = 0.5  # a map's width over its height, below which tick labels would overprint
_LOW_MAP_ROWS = 120  # of pixels, below which a map has room for only two tick labels


@dataclass(frozen=True)
class Panel:
    """The matplotlib axes of one raster.

    Attributes:
        axes: The axes.
        extent: The raster's left, right, bottom and top, in m.
        scale: The axes' unit of length, in m.
    """

    axes: Any
    extent: Floats
    scale: float

    @property
    def is_to_scale(self) -> bool:
        width, height = np.ptp(self.extent.reshape(2, 2), axis=1)
        return bool(1 / SLIVER_ASPECT_RATIO <= width / height <= SLIVER_ASPECT_RATIO)

    def show(self, image: Floats, **style: Any) -> Any:
        """Fill the panel with an image, and return matplotlib's object for it."""
        aspect = 1 if self.is_to_scale else "auto"
        extent = self.extent / self.scale
        return self.axes.imshow(image, extent=extent, aspect=aspect, origin="lower", **style)

    def outline_regions(self, tags: Floats) -> None:
        """Draw the borders between regions, from each pixel's tag, which is NaN off the mesh."""
        rounded = np.rint(tags)
        extent = self.extent / self.scale
        for tag in np.unique(rounded[rounded > 0]):
            indicator = np.where(np.isnan(tags), np.nan, rounded == tag)
            if np.any(indicator == 0):
                self.axes.contour(
                    indicator, [0.5], origin="lower", colors="white", linewidths=0.6, extent=extent
                )


def row_height(whole: Raster, close_ups: Mapping[str, Raster]) -> float:
    """Return the height in inches of a row of maps, with an inch for its labels."""
    rows, columns = whole.cells.shape
    height_to_scale = 7 * rows / columns
    least_height = 1.8 if close_ups else 1.2
    return 1 + float(np.clip(height_to_scale, least_height, 3))


def add_map_row(
    figure: Figure,
    slot: Any,
    title: str,
    axis_names: Sequence[str],
    whole: Raster,
    close_ups: Mapping[str, Raster],
) -> list[Panel]:
    """Add labelled, empty panels to a `slot` of a grid: the whole's, and then each close-up's."""
    widths = [_WHOLE_WIDTH] + [1] * len(close_ups)
    grid = slot.subgridspec(1, len(widths), width_ratios=widths)
    scale, unit = length_unit(np.ptp(whole.extent.reshape(2, 2), axis=1))

    def add_panel(column: int, raster: Raster) -> Panel:
        axes = figure.add_subplot(grid[column], facecolor=_OUTSIDE_GREY)
        return Panel(axes, raster.extent, scale)

    whole_panel = add_panel(0, whole)
    if not whole_panel.is_to_scale:
        title += ", not to scale"
    whole_panel.axes.set_title(plain_label(title), fontsize="medium", y=1)
    _label_axes(whole_panel, whole, axis_names, unit)
    panels = [whole_panel]
    for number, (electrode, raster) in enumerate(close_ups.items(), start=1):
        panel = add_panel(number, raster)
        panel.axes.set_title(plain_label(f"{number}: {electrode}"), fontsize="medium", y=1)
        _label_width(panel)
        _mark_place(whole_panel, panel, number)
        panels.append(panel)
    return panels


def _label_axes(panel: Panel, raster: Raster, axis_names: Sequence[str], unit: str) -> None:
    """Give the whole's panel its axis labels, and as many ticks as it has room for."""
    x_label, y_label = (f"{name} ({unit})" for name in axis_names)
    rows, columns = raster.cells.shape
    panel.axes.set(xlabel=x_label, ylabel=y_label)
    panel.axes.ticklabel_format(useOffset=False)
    panel.axes.yaxis.set_major_locator(MaxNLocator(1 if rows < _LOW_MAP_ROWS else 4))
    if panel.is_to_scale and columns < _NARROW_ASPECT * rows:
        left, right = (panel.extent[:2] / panel.scale).round(9)
        panel.axes.set(xticks=[], xlabel=f"{x_label}\n{left:z.4g} to {right:z.4g}")


def _label_width(close_up: Panel) -> None:
    """Give a close-up its width, to two digits, in place of ticks."""
    width = np.ptp(close_up.extent[:2])
    scale, unit = length_unit(np.array([width]))
    rounded = float(f"{width / scale:.2g}")
    close_up.axes.set(xticks=[], yticks=[], xlabel=f"← {rounded:g} {unit} →")


def _mark_place(whole: Panel, close_up: Panel, number: int) -> None:
    """Mark the middle of a close-up in the whole, with a red square and its number."""
    x, y = close_up.extent.reshape(2, 2).mean(axis=1) / whole.scale
    is_in_upper_half = y * whole.scale > whole.extent[2:].mean()
    square = {"marker": "s", "mfc": "none", "mec": "red", "clip_on": False}
    whole.axes.plot(x, y, scalex=False, scaley=False, **square)
    whole.axes.annotate(
        number,
        (x, y),
        (10, -8 if is_in_upper_half else 8),
        textcoords="offset points",
        va="center",
        color="red",
        bbox={"fc": "white", "ec": "none", "pad": 1},
        annotation_clip=False,
    )
