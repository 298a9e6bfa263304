"""The panels of a map: the whole to scale, and beside it a close-up of each electrode."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from ....meshing.arrays import Floats
from ...postprocess.rasters import SLIVER, Raster
from .figures import Figure, length_unit, plain

_OUTSIDE = "0.85"  # grey
_NARROW = 0.5  # a map's width over its height, below which tick labels would overprint
_WIDE = 3.3  # the whole's panel, in close-ups


@dataclass(frozen=True)
class Panel:
    """`scale` is the length of the axes' unit, in m."""

    axes: Any
    extent: Floats
    scale: float

    @property
    def is_to_scale(self) -> bool:
        width, height = np.ptp(self.extent.reshape(2, 2), axis=1)
        return bool(1 / SLIVER <= width / height <= SLIVER)

    def show(self, image: Floats, **style: Any) -> Any:
        aspect, extent = 1 if self.is_to_scale else "auto", self.extent / self.scale
        return self.axes.imshow(image, extent=extent, aspect=aspect, origin="lower", **style)

    def outline(self, tags: Floats) -> None:
        """Draws the faces between regions."""
        rounded = np.rint(tags)
        for tag in np.unique(rounded[rounded > 0]):
            inside = np.where(np.isnan(tags), np.nan, rounded == tag)
            if np.any(inside == 0):
                style = {"colors": "white", "linewidths": 0.6, "extent": self.extent / self.scale}
                self.axes.contour(inside, [0.5], origin="lower", **style)


def row_height(whole: Raster, close_ups: Mapping[str, Raster]) -> float:
    """In inches, with the labels."""
    rows, columns = whole.cells.shape
    return 1 + float(np.clip(7 * rows / columns, 1.8 if close_ups else 1.2, 3))


def map_row(
    figure: Figure,
    place: Any,
    title: str,
    axes: Sequence[str],
    whole: Raster,
    close_ups: Mapping[str, Raster],
) -> list[Panel]:
    grid = place.subgridspec(1, 1 + len(close_ups), width_ratios=[_WIDE, *[1] * len(close_ups)])
    scale, unit = length_unit(np.ptp(whole.extent.reshape(2, 2), axis=1))
    panels = []
    for index, (name, raster) in enumerate([("", whole), *close_ups.items()]):
        panel = Panel(figure.add_subplot(grid[index], facecolor=_OUTSIDE), raster.extent, scale)
        panels.append(panel)
        if index:
            panel.axes.set_title(plain(f"{index}: {name}"), fontsize="medium", y=1)
            _mark(panels[0], panel, index)
            continue
        heading = title + ", not to scale" * (not panel.is_to_scale)
        panel.axes.set_title(plain(heading), fontsize="medium", y=1)
        panel.axes.set(xlabel=f"{axes[0]} ({unit})", ylabel=f"{axes[1]} ({unit})")
        panel.axes.ticklabel_format(useOffset=False)
        panel.axes.yaxis.set_major_locator(MaxNLocator(1 if whole.cells.shape[0] < 120 else 4))
        rows, columns = whole.cells.shape
        if panel.is_to_scale and columns < _NARROW * rows:
            left, right = (whole.extent[:2] / scale).round(9)
            panel.axes.set(xticks=[], xlabel=f"{axes[0]} ({unit})\n{left:z.4g} to {right:z.4g}")
    return panels


def _mark(whole: Panel, part: Panel, number: int) -> None:
    """Gives a close-up its width in place of ticks, and numbers its place in the whole."""
    width = np.ptp(part.extent[:2])
    scale, unit = length_unit(np.array([width]))
    part.axes.set(xticks=[], yticks=[], xlabel=f"← {float(f'{width / scale:.2g}'):g} {unit} →")
    x, y = part.extent.reshape(2, 2).mean(axis=1) / whole.scale
    side = 1 if y * whole.scale > whole.extent[2:].mean() else -1
    style = {"marker": "s", "mfc": "none", "mec": "red", "clip_on": False}
    whole.axes.plot(x, y, scalex=False, scaley=False, **style)
    whole.axes.annotate(
        number,
        (x, y),
        (10, -8 * side),
        textcoords="offset points",
        va="center",
        color="red",
        bbox={"fc": "white", "ec": "none", "pad": 1},
        annotation_clip=False,
    )
