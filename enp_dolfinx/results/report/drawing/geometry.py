"""Pictures of a cell's shape: its boundaries and its mesh, or its faces by number."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.patches import Patch

from ....meshing.arrays import Floats, Integers
from ...postprocess.rasters import Raster, borders
from ...postprocess.samples import Section, View
from .figures import Figure, count_rows, draw_axis_arrow, grid_figure, length_unit, plain_label
from .maps import Panel, add_map_row, row_height

# A 2D outline: the ends of its segments, of shape (segments, 2, 2), and each one's label.
Segments = tuple[Floats, Integers]

# The palette is without its grey, which is for walls.
_BOUNDARY_COLOURS = np.delete(np.asarray(colormaps["tab10"](range(10)))[:, :3], 7, axis=0)
_REGION_TINTS = np.asarray(colormaps["Pastel1"](range(8)))[:, :3]
_WALL_GREY = 0.8  # for the label 0
_WHITE = 1.0
_VIEW_HEIGHT = 4  # inches
_REGION_LEGEND_HEIGHT = 0.3  # inches
_LEGEND_COLUMNS = 8
_BOUNDARY_LEGEND_ROWS = 3
_ARROW_LENGTH = 32  # points
_NUMBER_STYLE: dict[str, Any] = {
    "fontsize": "small",
    "ha": "center",
    "va": "center",
    "bbox": {"fc": "white", "ec": "0.4", "pad": 2},
}


def draw_mesh(
    outside: Sequence[View] | Segments, boundary_names: Mapping[int, str], section: Section
) -> Figure:
    """Draw a cell's boundaries and its mesh. In 3D, views come first and then a section.

    Args:
        outside: Views of a 3D cell, or the outline of a 2D one.
        boundary_names: The name of each boundary, by its label.
        section: The rasters of the mesh. With regions, their last layer has the regions' tags.
    """
    whole = section.data
    assert isinstance(whole, Raster)
    views = [] if isinstance(outside, tuple) else outside
    heights = [row_height(whole, section.close_ups)]
    if views:
        heights.insert(0, _VIEW_HEIGHT)
    legend_height = _REGION_LEGEND_HEIGHT if section.regions else 0
    figure = grid_figure(1, "", sum(heights) + 0.4 + legend_height)
    top = 1 - 0.8 / figure.get_figheight()
    bottom = figure.subplotpars.bottom + legend_height / figure.get_figheight()
    grid = figure.add_gridspec(
        len(heights), 1, height_ratios=heights, top=top, bottom=bottom, hspace=0.15
    )

    title = f"The mesh at {section.place}" if section.place else "The mesh"
    panels = add_map_row(figure, grid[-1], title, section.axes, whole, section.close_ups)
    for panel, raster in zip(panels, [whole, *section.close_ups.values()], strict=True):
        _draw_cells(panel, raster, has_regions=bool(section.regions))
        if isinstance(outside, tuple):
            _draw_segments(panel.axes, outside, panel.scale, is_clipped=raster is not whole)
    for index, view in enumerate(views):
        slot = grid[0].subgridspec(1, len(views), wspace=0.05)[index]
        _draw_view(figure.add_subplot(slot), view, view.raster.is_edge)
    _add_legends(figure, boundary_names, section.regions)
    return figure


def draw_faces(views: Sequence[View]) -> Figure:
    """Draw views of a 3D drawing. Each face has its number where most of it can be seen."""
    from scipy.ndimage import distance_transform_cdt  # slow to load, and a report has no need of it

    rows = count_rows(len(views), 2)
    figure = grid_figure(rows, "The faces", _VIEW_HEIGHT + 0.5)
    figure.subplots_adjust(left=0.03, wspace=0.05, hspace=0.15)
    for number, view in enumerate(views, start=1):
        panel = figure.add_subplot(rows, 2, number)
        face_at_pixel = np.nan_to_num(view.raster.values[0])
        is_border = borders(face_at_pixel)
        _draw_view(panel, view, is_border)
        clearance = distance_transform_cdt(~is_border)  # pixels to the nearest border
        for face in np.unique(face_at_pixel[face_at_pixel > 0]):
            is_face = face_at_pixel == face
            clearest_pixels = np.argwhere(is_face & (clearance == clearance[is_face].max()))
            row, column = clearest_pixels[len(clearest_pixels) // 2]
            panel.text(column, row, f"{face:.0f}", **_NUMBER_STYLE)
    return figure


def draw_sides(segments: Segments, axes: Sequence[str]) -> Figure:
    """Draw the outline of a 2D drawing, with the number of each face near its middle."""
    ends, labels = segments
    figure = grid_figure(1, "The faces", 6)
    panel = figure.add_subplot(aspect=1)
    scale, unit = length_unit(np.ptp(ends, axis=(0, 1)))
    _draw_segments(panel, segments, scale, is_clipped=False)
    panel.update_datalim(ends.reshape(-1, 2) / scale)
    panel.autoscale_view()
    for label in np.unique(labels):
        middles = ends[labels == label].mean(axis=1) / scale
        distances_from_centre = np.linalg.norm(middles - middles.mean(axis=0), axis=1)
        x, y = middles[distances_from_centre.argmin()]
        panel.text(x, y, str(label), **_NUMBER_STYLE)
    panel.set(xlabel=f"{axes[0]} ({unit})", ylabel=f"{axes[1]} ({unit})")
    return figure


def _draw_cells(panel: Panel, raster: Raster, has_regions: bool) -> None:
    """Draw the cells' edges dark, on white or on the tint of their region."""
    brightness = np.where(np.isnan(raster.cells), np.nan, 1 - 0.6 * raster.is_edge)
    if has_regions:
        tags = np.rint(np.nan_to_num(raster.values[-1])).astype(int)
        colours = _region_tints(tags) * np.nan_to_num(brightness)[..., None]
        opacity = brightness > 0
        panel.show(np.dstack([colours, opacity]))
    else:
        panel.show(brightness, cmap="gray", vmin=0, vmax=1)


def _add_legends(
    figure: Figure, boundary_names: Mapping[int, str], region_names: Mapping[int, str]
) -> None:
    """Name the boundaries' colours above the panels, and the regions' tints below them."""
    boundary_keys = [
        Patch(color=tuple(_boundary_colours(label)), label=plain_label(name))
        for label, name in boundary_names.items()
    ]
    boundary_keys = boundary_keys[: _BOUNDARY_LEGEND_ROWS * _LEGEND_COLUMNS]
    figure.legend(handles=boundary_keys, loc="upper center", ncols=_LEGEND_COLUMNS, frameon=False)
    if region_names:
        region_keys = [
            Patch(color=tuple(_region_tints(tag)), label=plain_label(name))
            for tag, name in region_names.items()
        ]
        region_keys = region_keys[:_LEGEND_COLUMNS]
        figure.legend(handles=region_keys, loc="lower center", ncols=_LEGEND_COLUMNS, frameon=False)


def _boundary_colours(labels: Integers | int) -> Floats:
    return _from_palette(_BOUNDARY_COLOURS, labels, _WALL_GREY)


def _region_tints(tags: Integers | int) -> Floats:
    return _from_palette(_REGION_TINTS, tags, _WHITE)


def _from_palette(palette: Floats, numbers: Integers | int, grey: float) -> Floats:
    """Return a colour for each number: the palette's in turn from 1 on, and otherwise `grey`."""
    numbers = np.asarray(numbers)
    colours = palette[(numbers - 1) % len(palette)]
    return np.asarray(np.where(numbers[..., None] > 0, colours, grey))


def _draw_segments(panel: Any, segments: Segments, scale: float, is_clipped: bool) -> None:
    """Draw an outline in its boundaries' colours. `scale` is the axes' unit of length, in m."""
    ends, labels = segments
    colours = _boundary_colours(labels)
    lines = LineCollection(
        list(ends / scale), colors=colours, linewidths=3, clip_on=is_clipped, zorder=3
    )
    panel.add_collection(lines, autolim=False)


def _draw_view(panel: Any, view: View, is_line: np.ndarray) -> None:
    """Draw a shaded view in its boundaries' colours, darker at the pixels where `is_line`."""
    labels, brightness = view.raster.values
    colours = _boundary_colours(np.nan_to_num(labels).astype(int))
    colours *= ((0.55 + 0.45 * brightness) * (1 - 0.5 * is_line))[..., None]
    panel.imshow(np.nan_to_num(colours, nan=_WHITE), origin="lower")
    panel.set_axis_off()
    panel.set_title("With the near walls taken away" if view.is_open else "", fontsize="medium")
    for name, direction in zip("xyz", view.axes, strict=True):
        draw_axis_arrow(panel, name, (0.02, 0.05), _ARROW_LENGTH * direction)
