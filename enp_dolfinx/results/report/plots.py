"""Draws what has been sampled. It needs neither DOLFINx nor MPI, so a worker can do it.

matplotlib takes half a second to load, so the modules that draw are imported on use.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ..point import Point
from ..postprocess.rasters import Raster
from ..postprocess.samples import Normals, Profile, Section

if TYPE_CHECKING:
    from .drawing.figures import Figure


def mesh(outside: Any, names: Mapping[int, str], sampled: Section) -> "Figure":
    from .drawing.geometry import draw_mesh

    assert isinstance(sampled.data, Raster)
    maps = sampled.axes, sampled.data, sampled.close_ups, sampled.place
    return draw_mesh(outside, names, *maps, sampled.regions)


def fields(sampled: Section) -> "Figure":
    from .drawing.fields import draw_lines, draw_maps

    if isinstance(sampled.data, Raster):
        maps = sampled.axes, sampled.data, sampled.close_ups, sampled.place
        return draw_maps(sampled.units, *maps, sampled.outlying_tags)
    return draw_lines(sampled.units, sampled.axes[0], {"": sampled.data}, is_logarithmic=False)


def layers(sampled: Normals) -> "Figure":
    from .drawing.fields import draw_lines

    label = "Distance"
    return draw_lines(sampled.units, label, sampled.lines, is_logarithmic=True)


def electrode(title: str, profile: Profile) -> "Figure":
    from .drawing.electrodes import draw_profile

    return draw_profile(title, profile)


def curve(about: Mapping[str, Any], points: Sequence[Point], dimension: int) -> "Figure":
    from .drawing.curves import draw_curve, draw_history

    if about["study"]["type"] == "transient":
        return draw_history(points, dimension, about["field_units"])
    controlled = any("current" in boundary for boundary in about["case"]["boundaries"].values())
    return draw_curve(about["study"], points, dimension, controlled)


def sensitivities(table: Mapping[str, Mapping[str, float]], title: str) -> "Figure":
    from .drawing.sensitivities import draw_sensitivities

    return draw_sensitivities(table, title)


def convergence(points: Sequence[Point]) -> "Figure":
    from .drawing.curves import draw_convergence

    return draw_convergence(points)
