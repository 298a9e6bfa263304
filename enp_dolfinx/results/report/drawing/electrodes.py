"""Plots of what varies along an electrode."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from ....meshing.arrays import Floats
from ....values.expressions import COORDINATES
from ...postprocess.samples import Profile
from .figures import Figure, count_rows, grid_figure, length_unit, plain_label, value_limits
from .surfaces import SurfaceView, draw_surface, unit_normals, view_surface


class _Unit(NamedTuple):
    symbol: str
    per_si_unit: float = 1


_UNITS = {
    "current_density": _Unit("A/m²"),
    "overpotential": _Unit("V"),
    "concentration": _Unit("mol/m³"),
    "pH": _Unit(""),
    "growth_rate": _Unit("µm/h", 3.6e9),
    "thickness": _Unit("µm", 1e6),
    "current_efficiency": _Unit("%", 100),
}
_COLUMNS = 3
_MAX_ASPECT = 4  # a map is to scale, unless one side would be shorter than the other by more
_FLAT_THICKNESS = 1e-6  # relative to its length, below which an electrode is straight or flat
_LEAST_GAP = 1e-9  # relative to its length, between two separate pieces of an electrode


def draw_profile(title: str, profile: Profile) -> Figure:
    """Draw a panel for each quantity on an electrode: a curve in 2D, and a map in 3D."""
    names = _drawn_columns(profile)
    rows = count_rows(len(names), _COLUMNS)
    figure = grid_figure(rows, title)
    is_3d = profile.corners.shape[-1] == 3
    draw = _ElectrodeMap(profile).draw if is_3d else partial(_draw_line, profile)
    for number, name in enumerate(names, start=1):
        quantity, _, subject = name.partition(".")
        panel = figure.add_subplot(rows, _COLUMNS, number)
        draw(panel, _UNITS[quantity].per_si_unit * profile.columns[name])
        panel.set_title(plain_label(_panel_title(quantity, subject)), fontsize="medium", y=1.02)
    return figure


def _drawn_columns(profile: Profile) -> list[str]:
    """Return the names of the columns that get a panel."""
    names = [name for name in profile.columns if name.partition(".")[0] in _UNITS]
    reaction_count = sum(name.startswith("current_density.") for name in names)
    if reaction_count == 1:  # its current is the total, and its efficiency says nothing
        redundant = ("current_density.", "current_efficiency")
        names = [name for name in names if not name.startswith(redundant)]
    return names


def _panel_title(quantity: str, subject: str) -> str:
    """Return a title such as "Concentration of Cu (mol/m³)". `subject` may be empty."""
    unit = _UNITS[quantity].symbol
    if not unit:
        return quantity
    title = quantity.replace("_", " ").capitalize()
    if subject:
        title += f" of {subject}"
    return f"{title} ({unit})"


def _draw_line(profile: Profile, panel: Any, values: Floats) -> None:
    """Plot values along a 2D electrode: against the axis that it follows, or else its length."""
    corners = profile.corners
    extents = np.ptp(corners, axis=(0, 1))
    if extents.min() < _FLAT_THICKNESS * extents.max():
        axis_names = [name for name in COORDINATES if name in profile.columns]
        label = axis_names[int(extents.argmax())]
        positions = profile.columns[label]
    else:
        label = "Distance along the electrode"
        positions = profile.columns["distance"]
    scale, unit = length_unit(positions)

    # The curve is broken where a facet does not start at the end of the one before it.
    gaps = np.abs(corners[1:, 0] - corners[:-1, 1]).max(axis=1)
    piece_starts = 1 + np.flatnonzero(gaps > _LEAST_GAP * extents.max())
    for facets in np.split(np.arange(len(corners)), piece_starts):
        panel.plot(positions[facets].ravel() / scale, values[facets].ravel(), "C0")
    panel.set_xlabel(f"{label} ({unit})")
    panel.ticklabel_format(useOffset=False)
    panel.grid(alpha=0.3)


class _ElectrodeMap:
    """Shows a 3D electrode: in the plane if it lies across an axis, and otherwise in space."""

    def __init__(self, profile: Profile) -> None:
        scale, self._unit = length_unit(profile.corners)
        is_quadrilateral = profile.corners.shape[1] == 4
        cyclic_order = [0, 1, 3, 2] if is_quadrilateral else [0, 1, 2]
        self._outlines = profile.corners[:, cyclic_order] / scale
        self._areas = profile.columns["area"]
        self._points = np.dstack([profile.columns[axis] for axis in COORDINATES]) / scale
        extents = np.ptp(self._outlines, axis=(0, 1))
        self._widest_axes = np.delete(np.arange(3), extents.argmin())
        is_flat = extents.min() <= _FLAT_THICKNESS * extents.max()
        self._view = None if is_flat else view_surface(self._outlines)

    def draw(self, panel: Any, values: Floats) -> None:
        """Draw a map of `values`, of shape (facets, points), with its colour bar."""
        if self._view:
            palette = ScalarMappable(Normalize(*value_limits(values)))
            colours = palette.to_rgba(self._values_at_pixels(self._view, values))
            draw_surface(panel, self._view, colours, self._unit)
        else:
            means = (values * self._areas).sum(axis=1) / self._areas.sum(axis=1)
            palette = ScalarMappable(Normalize(*value_limits(means)))
            self._draw_in_plane(panel, palette.to_rgba(means))
        formatter = ScalarFormatter(useOffset=False)
        panel.figure.colorbar(palette, ax=panel, pad=0.03, ticks=MaxNLocator(3), format=formatter)

    def _values_at_pixels(self, view: SurfaceView, values: Floats) -> Floats:
        """Return the value at each pixel, from a linear fit on each facet.

        Long facets in even colours would look like teeth.
        """
        middles = self._points.mean(axis=1)
        means = values.mean(axis=1)
        normals = unit_normals(self._outlines)[:, None]
        offsets = self._points - middles[:, None]
        # The points of a curved facet are projected onto its plane.
        offsets -= normals * (offsets * normals).sum(axis=-1, keepdims=True)
        # Least squares. The indices are the facet, the axis and the point.
        gradients = np.einsum("fap,fp->fa", np.linalg.pinv(offsets, 1e-8), values - means[:, None])
        rises = gradients[view.facets] * (view.places - middles[view.facets])
        return np.asarray(means[view.facets] + rises.sum(axis=-1))

    def _draw_in_plane(self, panel: Any, facet_colours: Floats) -> None:
        outlines = self._outlines[:, :, self._widest_axes]
        panel.add_collection(PolyCollection(list(outlines), color=facet_colours, linewidths=0.2))
        limits = np.column_stack([outlines.min(axis=(0, 1)), outlines.max(axis=(0, 1))])
        panel.set(xlim=limits[0], ylim=limits[1])
        width, height = np.ptp(limits, axis=1)
        panel.set_box_aspect(np.clip(height / width, 1 / _MAX_ASPECT, _MAX_ASPECT))
        for ruler, axis in zip((panel.xaxis, panel.yaxis), self._widest_axes, strict=True):
            ruler.set_label_text(f"{COORDINATES[axis]} ({self._unit})")
            ruler.set_major_locator(MaxNLocator(2))
