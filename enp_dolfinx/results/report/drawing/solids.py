"""A picture of a CAD file's solids. Each has a panel, as one may be hidden inside another."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection

from ....meshing.arrays import Floats
from ...postprocess.outlines import View
from .figures import Figure, count_rows, draw_axis_arrow, grid_figure, plain_label

_COLOUR = np.array([0.2, 0.55, 0.85])
_COLUMNS = 4
_ROW_HEIGHT = 2.8  # inches
_ARROW_LENGTH = 26  # points
_MAX_TITLE_LENGTH = 36
_TITLE_START_LENGTH = 10


def draw_solids(titles: Sequence[str], views: Sequence[View | None], edges: Floats) -> Figure:
    """Draw each solid among the `edges` of them all, which have the shape (edges, points, 3)."""
    projection = next((view.axes for view in views if view), np.eye(3, 2))
    figure = _empty_figure(len(titles), "The solids")
    # A round solid reaches beyond its edges, so the panels must also hold each view's corners.
    view_corners = [np.reshape(view.raster.extent, (2, 2)).T for view in views if view]
    panels = _wireframe_panels(figure, titles, edges @ projection, projection, view_corners)
    for panel, view in zip(panels, views, strict=True):
        if view:
            brightness = view.raster.values[1]
            colours = (0.45 + 0.55 * np.nan_to_num(brightness))[..., None] * _COLOUR
            opacity = np.isfinite(brightness)
            panel.imshow(np.dstack([colours, opacity]), origin="lower", extent=view.raster.extent)
    return figure


def draw_flat_solids(titles: Sequence[str], triangles: Sequence[Floats], edges: Floats) -> Figure:
    """Draw each face of a flat drawing, from its `triangles`, among the `edges` of them all."""
    normal_axis = np.ptp(edges, axis=(0, 1)).argmin()
    projection = np.delete(np.eye(3), normal_axis, axis=1)
    figure = _empty_figure(len(titles), "The faces of the drawing")
    panels = _wireframe_panels(figure, titles, edges @ projection, projection)
    for panel, face in zip(panels, triangles, strict=True):
        panel.add_collection(PolyCollection(list(face @ projection), color=tuple(_COLOUR)))
    return figure


def _empty_figure(panel_count: int, title: str) -> Figure:
    figure = grid_figure(count_rows(panel_count, _COLUMNS), title, _ROW_HEIGHT)
    figure.subplots_adjust(left=0.04, right=0.98, wspace=0.1, hspace=0.25)
    return figure


def _wireframe_panels(
    figure: Figure,
    titles: Sequence[str],
    edges: Floats,
    projection: Floats,
    extra_points: Sequence[Floats] = (),
) -> Iterator[Any]:
    """Yield a panel for each title, with the projected `edges` drawn in it.

    The rows of `projection` are the directions of x, y and z in the picture. The panels are large
    enough to hold the `extra_points` too.
    """
    columns = min(len(titles), _COLUMNS)
    rows = count_rows(len(titles), columns)
    points = np.vstack([edges.reshape(-1, 2), *extra_points])
    low = points.min(axis=0)
    high = points.max(axis=0)
    margin = 0.05 * np.max(high - low)
    for number, title in enumerate(titles, start=1):
        panel = figure.add_subplot(rows, columns, number, aspect=1)
        panel.add_collection(LineCollection(list(edges), colors="0.45", linewidths=0.5, zorder=2))
        panel.set_xlim(low[0] - margin, high[0] + margin)
        panel.set_ylim(low[1] - margin, high[1] + margin)
        panel.set_axis_off()
        panel.set_title(plain_label(_shortened(title)), fontsize="medium")
        if number == 1:
            _draw_axes(panel, projection)
        yield panel


def _shortened(title: str) -> str:
    """Cut the middle out of a long title: the number is at its start, and the name at its end."""
    if len(title) <= _MAX_TITLE_LENGTH:
        return title
    end_length = _MAX_TITLE_LENGTH - _TITLE_START_LENGTH - 1
    return f"{title[:_TITLE_START_LENGTH]}…{title[-end_length:]}"


def _draw_axes(panel: Any, projection: Floats) -> None:
    for name, direction in zip("xyz", projection, strict=True):
        if direction.any():
            draw_axis_arrow(panel, name, (-0.05, -0.05), _ARROW_LENGTH * direction)
