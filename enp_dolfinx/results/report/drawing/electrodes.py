"""Plots of what varies along an electrode."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from ....meshing.arrays import Floats
from ....values.expressions import COORDINATES
from ...postprocess.samples import Profile
from .figures import Figure, colour_limits, grid_figure, length_unit, plain
from .surfaces import SurfaceView, draw_surface, unit_normals, view_surface

_UNITS = {"current_density": "A/m²", "overpotential": "V", "concentration": "mol/m³", "pH": ""}
_UNITS |= {"growth_rate": "µm/h", "thickness": "µm", "current_efficiency": "%"}
_FACTORS = {"growth_rate": 3.6e9, "thickness": 1e6, "current_efficiency": 100}  # from SI
_SLENDEREST = 4  # a map is to scale, unless one side would be shorter than the other by more


def draw_profile(title: str, profile: Profile) -> Figure:
    names = [name for name in profile.columns if name.partition(".")[0] in _UNITS]
    if sum(name.startswith("current_density.") for name in names) == 1:
        names = [name for name in names if not name.startswith(("current_density.", "current_eff"))]
    rows = -(-len(names) // 3)
    figure = grid_figure(rows, title)
    draw = _Map(profile).draw if profile.corners.shape[-1] == 3 else partial(_draw_line, profile)
    for index, name in enumerate(names, start=1):
        kind, _, owner = name.partition(".")
        label = f"{kind.replace('_', ' ').capitalize()}{f' of {owner}' * bool(owner)}"
        panel = figure.add_subplot(rows, 3, index)
        draw(panel, _FACTORS.get(kind, 1) * profile.columns[name])
        panel.set_title(
            plain(f"{label} ({_UNITS[kind]})" if _UNITS[kind] else kind), fontsize="medium", y=1.02
        )
    return figure


def _draw_line(profile: Profile, panel: Any, values: Floats) -> None:
    corners = profile.corners
    extents = np.ptp(corners, axis=(0, 1))
    is_straight = extents.min() < 1e-6 * extents.max()
    drawn = [name for name in COORDINATES if name in profile.columns]
    axis = drawn[int(extents.argmax())] if is_straight else "distance"
    scale, unit = length_unit(profile.columns[axis])
    gaps = np.abs(corners[1:, 0] - corners[:-1, 1]).max(axis=1) > 1e-9 * extents.max()
    for piece in np.split(np.arange(len(corners)), 1 + np.flatnonzero(gaps)):
        panel.plot(profile.columns[axis][piece].ravel() / scale, values[piece].ravel(), "C0")
    panel.set_xlabel(f"{axis if is_straight else 'Distance along the electrode'} ({unit})")
    panel.ticklabel_format(useOffset=False)
    panel.grid(alpha=0.3)


class _Map:
    """Shows a 3D electrode: in the plane if it lies across an axis, and otherwise in space."""

    def __init__(self, profile: Profile) -> None:
        scale, self._unit = length_unit(profile.corners)
        round_a_facet = [0, 1, 3, 2] if profile.corners.shape[1] == 4 else [0, 1, 2]
        self._outlines = profile.corners[:, round_a_facet] / scale
        self._areas = profile.columns["area"]
        self._points = np.dstack([profile.columns[axis] for axis in COORDINATES]) / scale
        extents = np.ptp(self._outlines, axis=(0, 1))
        self._widest_axes = np.delete(np.arange(3), extents.argmin())
        is_flat = extents.min() <= 1e-6 * extents.max()
        self._view = None if is_flat else view_surface(self._outlines)

    def draw(self, panel: Any, values: Floats) -> None:
        means = (values * self._areas).sum(axis=1) / self._areas.sum(axis=1)
        palette = ScalarMappable(Normalize(*colour_limits(values if self._view else means)))
        if self._view:
            colours = palette.to_rgba(self._at_pixels(self._view, values))
            draw_surface(panel, self._view, colours, self._unit)
        else:
            self._draw_in_plane(panel, palette.to_rgba(means))
        numbers = ScalarFormatter(useOffset=False)
        panel.figure.colorbar(palette, ax=panel, pad=0.03, ticks=MaxNLocator(3), format=numbers)

    def _at_pixels(self, view: SurfaceView, values: Floats) -> Floats:
        """By a linear fit on each facet. Long facets in even colours would look like teeth."""
        middles = self._points.mean(axis=1)
        means = values.mean(axis=1)
        normals = unit_normals(self._outlines)[:, None]
        offsets = self._points - middles[:, None]
        offsets -= normals * (offsets * normals).sum(axis=-1, keepdims=True)  # if it is curved
        slopes = np.einsum("fap,fp->fa", np.linalg.pinv(offsets, 1e-8), values - means[:, None])
        rises = slopes[view.facets] * (view.places - middles[view.facets])
        return np.asarray(means[view.facets] + rises.sum(axis=-1))

    def _draw_in_plane(self, panel: Any, colours: Floats) -> None:
        outlines = self._outlines[:, :, self._widest_axes]
        panel.add_collection(PolyCollection(list(outlines), color=colours, linewidths=0.2))
        limits = np.column_stack([outlines.min(axis=(0, 1)), outlines.max(axis=(0, 1))])
        panel.set(xlim=limits[0], ylim=limits[1])
        sides = np.ptp(limits, axis=1)
        panel.set_box_aspect(np.clip(sides[1] / sides[0], 1 / _SLENDEREST, _SLENDEREST))
        for ruler, axis in zip((panel.xaxis, panel.yaxis), self._widest_axes, strict=True):
            ruler.set_label_text(f"{COORDINATES[axis]} ({self._unit})")
            ruler.set_major_locator(MaxNLocator(2))
