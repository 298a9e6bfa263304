"""A picture of a CAD file's solids. Each has a panel, as one may be hidden inside another."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection

from ....meshing.arrays import Floats
from ...postprocess.outlines import View
from .figures import Figure, grid_figure, plain

_COLOUR = np.array([0.2, 0.55, 0.85])
_COLUMNS, _ROW_HEIGHT = 4, 2.8  # inches
_LONGEST_TITLE = 36


def draw_solids(titles: Sequence[str], views: Sequence[View | None], edges: Floats) -> Figure:
    """Each solid is seen among the `edges` of them all."""
    axes = next((view.axes for view in views if view), np.eye(3, 2))
    figure = _figure(len(titles), "The solids")
    # A round solid reaches beyond its edges.
    reaches = [np.reshape(view.raster.extent, (2, 2)).T for view in views if view]
    panels = _panels(figure, titles, edges @ axes, axes, reaches)
    for panel, view in zip(panels, views, strict=True):
        if view:
            light = view.raster.values[1]
            colours = (0.45 + 0.55 * np.nan_to_num(light))[..., None] * _COLOUR
            image = np.dstack([colours, np.isfinite(light)])
            panel.imshow(image, origin="lower", extent=view.raster.extent)
    return figure


def draw_flat_solids(titles: Sequence[str], triangles: Sequence[Floats], edges: Floats) -> Figure:
    """The same for the faces of a flat drawing."""
    flat = np.ptp(edges, axis=(0, 1)).argmin()
    axes = np.delete(np.eye(3), flat, axis=1)
    figure = _figure(len(titles), "The faces of the drawing")
    for panel, own in zip(_panels(figure, titles, edges @ axes, axes), triangles, strict=True):
        panel.add_collection(PolyCollection(list(own @ axes), color=tuple(_COLOUR)))
    return figure


def _figure(count: int, title: str) -> Figure:
    figure = grid_figure(-(-count // _COLUMNS), title, _ROW_HEIGHT)
    figure.subplots_adjust(left=0.04, right=0.98, wspace=0.1, hspace=0.25)
    return figure


def _panels(
    figure: Figure,
    titles: Sequence[str],
    edges: Floats,
    axes: Floats,
    reaches: Sequence[Floats] = (),
) -> Iterator[Any]:
    """`axes` has x, y and z as they are seen. The panels also show the points in `reaches`."""
    columns = min(len(titles), _COLUMNS)
    shown = np.vstack([edges.reshape(-1, 2), *reaches])
    low, high = shown.min(axis=0), shown.max(axis=0)
    margin = 0.05 * np.max(high - low)
    for index, title in enumerate(titles, start=1):
        panel = figure.add_subplot(-(-len(titles) // columns), columns, index, aspect=1)
        panel.add_collection(LineCollection(list(edges), colors="0.45", linewidths=0.5, zorder=2))
        panel.set_xlim(low[0] - margin, high[0] + margin)
        panel.set_ylim(low[1] - margin, high[1] + margin)
        panel.set_axis_off()
        if (
            len(title) > _LONGEST_TITLE
        ):  # the number is at the start, and the part's name at the end
            title = f"{title[:10]}…{title[11 - _LONGEST_TITLE :]}"
        panel.set_title(plain(title), fontsize="medium")
        if index == 1:
            _draw_axes(panel, axes)
        yield panel


def _draw_axes(panel: Any, axes: Floats) -> None:
    style = {"xycoords": "axes fraction", "textcoords": "offset points", "va": "center"}
    arrow = {"arrowstyle": "<-", "shrinkA": 0, "shrinkB": 0}
    for name, direction in zip("xyz", axes, strict=True):
        if direction.any():
            panel.annotate(
                name, (-0.05, -0.05), 26 * direction, arrowprops=arrow, ha="center", **style
            )
