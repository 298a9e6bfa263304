"""Draws what has been sampled. It needs neither DOLFINx nor MPI, so a worker can do it.

matplotlib takes half a second to load, so the modules that draw are imported on use.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ..point import Point
from ..postprocess.rasters import Raster
from ..postprocess.samples import NormalLines, Profile, Section, View

if TYPE_CHECKING:
    from .drawing.figures import Figure
    from .drawing.geometry import Segments


def mesh(
    outside: "Sequence[View] | Segments", boundary_names: Mapping[int, str], section: Section
) -> "Figure":
    """Draw the mesh, and the boundaries from views in 3D or from the outline in 2D."""
    from .drawing.geometry import draw_mesh

    return draw_mesh(outside, boundary_names, section)


def fields(section: Section) -> "Figure":
    """Draw the fields: as maps, or in 1D as curves."""
    from .drawing.fields import draw_lines, draw_maps

    if isinstance(section.data, Raster):
        return draw_maps(section)
    return draw_lines(section.units, section.axes[0], {"": section.data}, is_logarithmic=False)


def layers(normals: NormalLines) -> "Figure":
    """Draw the fields against the distance from each electrode."""
    from .drawing.fields import draw_lines

    return draw_lines(normals.units, "Distance", normals.lines, is_logarithmic=True)


def electrode(title: str, profile: Profile) -> "Figure":
    from .drawing.electrodes import draw_profile

    return draw_profile(title, profile)


def curve(about: Mapping[str, Any], points: Sequence[Point], dimension: int) -> "Figure":
    """Draw a sweep or a transient. `about` is what the summary says of the whole study."""
    from .drawing.curves import draw_curve, draw_history

    if about["study"]["type"] == "transient":
        return draw_history(points, dimension, about["field_units"])
    boundaries = about["case"]["boundaries"].values()
    has_given_current = any("current" in boundary for boundary in boundaries)
    return draw_curve(about["study"], points, dimension, has_given_current, about["field_units"])


def sensitivities(table: Mapping[str, Mapping[str, float]], title: str) -> "Figure":
    from .drawing.sensitivities import draw_sensitivities

    return draw_sensitivities(table, title)


def convergence(points: Sequence[Point]) -> "Figure":
    from .drawing.convergence import draw_convergence

    return draw_convergence(points)
