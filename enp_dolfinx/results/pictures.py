"""What each picture of a result shows. Sampling is collective, and drawing is not.

matplotlib takes half a second to load, so the modules that draw are imported on use.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..meshing.arrays import Floats
from ..meshing.domain import Domain
from ..meshing.frame import bounds
from .folder import CURVE_PLOT, ELECTRODES, file_stem
from .normals import along_normal, central_foot
from .profiles import Profile
from .sections import Raster, along_line, quietest_axis, rasters

if TYPE_CHECKING:
    from .drawing.figures import Figure
    from .result import Result


@dataclass(frozen=True)
class Picture:
    """`file` is where it is also kept on its own."""

    section: str
    caption: str
    png: bytes
    file: str | None = None


@dataclass(frozen=True)
class Section:
    names: Sequence[str]
    axes: Sequence[str]
    data: Floats | tuple[Raster, Raster]
    place: str = ""


@dataclass(frozen=True)
class Normals:
    names: Sequence[str]
    lines: Mapping[str, Floats]


def section(result: "Result", domain: Domain, names: Sequence[str]) -> Section:
    shown, axes = [result.fields[name] for name in names], domain.frame.names
    if domain.dimension == 1:
        return Section(names, axes, along_line(shown))
    if domain.dimension == 2:
        return Section(names, axes, rasters(shown, None))
    axis = quietest_axis(list(result.fields.values()))
    low, high = (end[axis] for end in bounds(domain.mesh.geometry.x, domain.mesh.comm))
    feet = [central_foot(domain, name) for name in result.electrodes]
    levels = [foot.place[axis] for foot in feet if abs(foot.direction[axis]) < 0.5]
    level = float(levels[0] if levels else (low + high) / 2)
    return Section(names, axes, rasters(shown, (axis, level)), f"{axes.pop(axis)} = {level:.4g} m")


def normals(result: "Result", domain: Domain) -> Normals:
    shown = list(result.fields.values())
    lines = {name: along_normal(central_foot(domain, name), shown) for name in result.electrodes}
    return Normals(list(result.fields), lines)


def sample(result: "Result", domain: Domain) -> tuple[Section, Normals]:
    return section(result, domain, list(result.fields)), normals(result, domain)


def fields(sampled: Section) -> "Figure":
    from .drawing.fields import draw_lines, draw_maps

    if isinstance(sampled.data, tuple):
        return draw_maps(sampled.names, sampled.axes, *sampled.data, sampled.place)
    return draw_lines(sampled.names, sampled.axes[0], {"": sampled.data}, is_logarithmic=False)


def layers(sampled: Normals) -> "Figure":
    from .drawing.fields import draw_lines

    label = "Distance from the electrode"
    return draw_lines(sampled.names, label, sampled.lines, is_logarithmic=True)


def electrode(result: "Result", name: str, profile: Profile) -> "Figure":
    from .drawing.electrodes import draw_profile

    title, study = f"{name} at {result.electrodes[name].potential:.6g} V", result._about["study"]
    return draw_profile(
        title + (f", {study['parameter']} = {result.value:g}" if study else ""), profile
    )


def curve(result: "Result") -> "Figure":
    from .drawing.curves import draw_curve

    parameter, boundaries = result._about["study"]["parameter"], result._about["case"]["boundaries"]
    controlled = any("current" in boundary for boundary in boundaries.values())
    return draw_curve(parameter, result.points, result.mesh.topology.dim, controlled)


def convergence(result: "Result") -> "Figure":
    from .drawing.curves import draw_convergence

    return draw_convergence(result.points)


def draw_all(
    result: "Result", samples: tuple[Section, Normals], profiles: Mapping[str, Profile], suffix: str
) -> list[Picture]:
    cut, lines = samples
    is_line = result.mesh.topology.dim == 1
    caption = "The fields" if is_line else "The fields, with thin layers stretched: read the ticks"
    drawn = [Picture("fields", caption, fields(cut).png())]
    if lines.lines:
        caption = "The fields on a line from the middle of each electrode"
        drawn.append(Picture("fields", caption, layers(lines).png()))
    for name, profile in () if is_line else profiles.items():  # in 1D an electrode is a point
        file = f"{ELECTRODES}/{file_stem(name)}{suffix}.png"
        drawn.append(
            Picture("electrodes", f"Along {name}", electrode(result, name, profile).png(), file)
        )
    if result._about["study"] and result.points[0].converged:
        drawn.append(Picture("curve", "The converged points", curve(result).png(), CURVE_PLOT))
    return [*drawn, Picture("convergence", "Newton's method", convergence(result).png())]
