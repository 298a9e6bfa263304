"""Pictures of a cell's shape: its boundaries and its mesh, or its faces by number."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.patches import Patch

from ....meshing.arrays import Floats, Integers
from ...postprocess.rasters import Raster, borders
from ...postprocess.samples import View
from .figures import Figure, grid_figure, length_unit, plain
from .maps import map_row, row_height

Segments = tuple[Floats, Integers]  # of a 2D outline, and their labels

_PALETTE = np.delete(np.asarray(colormaps["tab10"](range(10)))[:, :3], 7, axis=0)  # less its grey
_TINTS = np.asarray(colormaps["Pastel1"](range(8)))[:, :3]
_WALL = 0.8  # grey, for the label 0
_VIEW_HEIGHT = 4  # inches
_TAG: dict[str, Any] = {
    "ha": "center",
    "va": "center",
    "bbox": {"fc": "white", "ec": "0.4", "pad": 2},
}


def draw_mesh(
    outside: Sequence[View] | Segments,
    names: Mapping[int, str],
    axes: Sequence[str],
    whole: Raster,
    close_ups: Mapping[str, Raster],
    place: str,
    regions: Mapping[int, str],
) -> Figure:
    """`names` has each boundary's by its label, and `regions` each region's by its tag, which is
    the last layer of a raster. In 3D, views come first and then a section."""
    heights = [_VIEW_HEIGHT] * (not isinstance(outside, tuple)) + [row_height(whole, close_ups)]
    figure = grid_figure(1, "", sum(heights) + 0.4 + 0.3 * bool(regions))
    top = 1 - 0.8 / figure.get_figheight()
    bottom = figure.subplotpars.bottom + 0.3 * bool(regions) / figure.get_figheight()
    grid = figure.add_gridspec(
        len(heights), 1, height_ratios=heights, top=top, bottom=bottom, hspace=0.15
    )
    title = f"The mesh{f' at {place}' * bool(place)}"
    panels = map_row(figure, grid[-1], title, axes, whole, close_ups)
    for panel, raster in zip(panels, [whole, *close_ups.values()], strict=True):
        shades = np.where(np.isnan(raster.cells), np.nan, 1 - 0.6 * raster.is_edge)
        if regions:
            tints = _tints(np.rint(np.nan_to_num(raster.values[-1])).astype(int))
            panel.show(np.dstack([tints * np.nan_to_num(shades)[..., None], shades > 0]))
        else:
            panel.show(shades, cmap="gray", vmin=0, vmax=1)
        if isinstance(outside, tuple):
            _draw_segments(panel.axes, outside, panel.scale, panel is not panels[0])
    for index, view in enumerate(() if isinstance(outside, tuple) else outside):
        slot = grid[0].subgridspec(1, len(outside), wspace=0.05)[index]
        _draw_view(figure.add_subplot(slot), view, view.raster.is_edge)
    keys = [Patch(color=tuple(_colours(label)), label=plain(name)) for label, name in names.items()]
    figure.legend(handles=keys[:24], loc="upper center", ncols=8, frameon=False)
    if keys := [Patch(color=tuple(_tints(tag)), label=plain(k)) for tag, k in regions.items()]:
        figure.legend(handles=keys[:8], loc="lower center", ncols=8, frameon=False)
    return figure


def draw_faces(views: Sequence[View]) -> Figure:
    """Each face has its number where most of it can be seen."""
    from scipy.ndimage import distance_transform_cdt  # slow to load, and a report has no need of it

    rows = -(-len(views) // 2)
    figure = grid_figure(rows, "The faces", _VIEW_HEIGHT + 0.5)
    figure.subplots_adjust(left=0.03, wspace=0.05, hspace=0.15)
    for index, view in enumerate(views, start=1):
        panel, faces = figure.add_subplot(rows, 2, index), np.nan_to_num(view.raster.values[0])
        _draw_view(panel, view, borders(faces))
        room = distance_transform_cdt(~borders(faces))
        for face in np.unique(faces[faces > 0]):
            rows_and_columns = np.argwhere((faces == face) & (room == room[faces == face].max()))
            y, x = rows_and_columns[len(rows_and_columns) // 2]
            panel.text(x, y, f"{face:.0f}", fontsize="small", **_TAG)
    return figure


def draw_sides(segments: Segments, axes: Sequence[str]) -> Figure:
    """The faces of a 2D drawing."""
    figure, (ends, labels) = grid_figure(1, "The faces", 6), segments
    panel, (scale, unit) = figure.add_subplot(aspect=1), length_unit(np.ptp(ends, axis=(0, 1)))
    _draw_segments(panel, segments, scale, False)
    panel.update_datalim(ends.reshape(-1, 2) / scale)
    panel.autoscale_view()
    for label in np.unique(labels):
        middles = ends[labels == label].mean(axis=1) / scale
        x, y = middles[np.linalg.norm(middles - middles.mean(axis=0), axis=1).argmin()]
        panel.text(x, y, str(label), fontsize="small", **_TAG)
    panel.set(xlabel=f"{axes[0]} ({unit})", ylabel=f"{axes[1]} ({unit})")
    return figure


def _colours(labels: Integers | int) -> Floats:
    own = _PALETTE[(np.asarray(labels) - 1) % len(_PALETTE)]
    return np.asarray(np.where(np.asarray(labels)[..., None] > 0, own, _WALL))


def _tints(tags: Integers | int) -> Floats:
    own = _TINTS[(np.asarray(tags) - 1) % len(_TINTS)]
    return np.asarray(np.where(np.asarray(tags)[..., None] > 0, own, 1.0))


def _draw_segments(panel: Any, segments: Segments, scale: float, is_clipped: bool) -> None:
    ends, labels = segments
    style: dict[str, Any] = {"linewidths": 3, "clip_on": is_clipped, "zorder": 3}
    lines = LineCollection(list(ends / scale), colors=_colours(labels), **style)
    panel.add_collection(lines, autolim=False)


def _draw_view(panel: Any, view: View, is_line: np.ndarray) -> None:
    labels, light = view.raster.values
    colours = _colours(np.nan_to_num(labels).astype(int))
    colours *= ((0.55 + 0.45 * light) * (1 - 0.5 * is_line))[..., None]
    panel.imshow(np.nan_to_num(colours, nan=1), origin="lower")
    panel.set_axis_off()
    panel.set_title("With the near walls taken away" * view.is_open, fontsize="medium")
    for name, direction in zip("xyz", view.axes, strict=True):
        style = {"xycoords": "axes fraction", "textcoords": "offset points", "va": "center"}
        arrow = {"arrowstyle": "<-", "shrinkA": 0, "shrinkB": 0}
        panel.annotate(name, (0.02, 0.05), 32 * direction, arrowprops=arrow, ha="center", **style)
