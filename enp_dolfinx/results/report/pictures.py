"""What each picture of a result shows. Sampling is collective, and drawing is not.

matplotlib takes half a second to load, so the modules that draw are imported on use.
"""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from dolfinx import fem

from ...meshing.arrays import Floats
from ..io.folder import CURVE_PLOT, ELECTRODES, file_stem
from ..postprocess.acidity import PH, ph_field
from ..postprocess.normals import along_normal, central_foot
from ..postprocess.profiles import Profile
from ..postprocess.sections import Raster, along_line, choose_plane, rasters

if TYPE_CHECKING:
    from ..result import Result
    from .drawing.figures import Figure


@dataclass(frozen=True)
class Picture:
    """`file` is where it is also kept on its own. With no `png`, the caption says why."""

    section: str
    caption: str
    png: bytes
    file: str | None = None


@dataclass(frozen=True)
class Plan:
    """The plan of a Picture. `sample` is collective, and returns what draws it on rank 0."""

    section: str
    caption: str
    sample: Callable[[], Callable[[], "Figure"]]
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


def shown_fields(result: "Result", with_flow: bool = True) -> dict[str, fem.Function]:
    shown, potential = dict(result.fields), result.fields["potential"]
    if result.ph:
        shown[PH] = ph_field(shown[result.ph["species"]])
    flow = result._solution.flow_like(potential) if with_flow else {}
    if (velocity := flow.pop("velocity", None)) is not None:
        dofs, shown["speed"] = velocity.function_space.dofmap, potential.copy()
        speeds = np.linalg.norm(velocity.x.array.reshape(-1, dofs.bs), axis=1)
        shown["speed"].x.array[potential.function_space.dofmap.list] = speeds[dofs.list]
    return shown | flow


def section(result: "Result", chosen: Mapping[str, fem.Function]) -> Section:
    domain, names, shown = result._solution.domain, list(chosen), list(chosen.values())
    axes = domain.frame.names
    if domain.dimension == 1:
        return Section(names, axes, along_line(shown))
    # The flow is steep around every obstacle, and would take the pixels that the layers need.
    flow = [index for index, name in enumerate(names) if name in ("speed", "pressure")]
    if domain.dimension == 2:
        return Section(names, axes, rasters(shown, None, flow))
    axis, level = choose_plane(domain, list(result.electrodes), list(result.fields.values()))
    place = f"{axes.pop(axis)} = {level:.4g} m"
    return Section(names, axes, rasters(shown, (axis, level), flow), place)


def normals(result: "Result") -> Normals:
    domain, chosen = result._solution.domain, shown_fields(result, with_flow=False)
    shown = list(chosen.values())
    lines = {name: along_normal(central_foot(domain, name), shown) for name in result.electrodes}
    return Normals(list(chosen), lines)


def fields(sampled: Section) -> "Figure":
    from .drawing.fields import draw_lines, draw_maps

    if isinstance(sampled.data, tuple):
        return draw_maps(sampled.names, sampled.axes, *sampled.data, sampled.place)
    return draw_lines(sampled.names, sampled.axes[0], {"": sampled.data}, is_logarithmic=False)


def layers(sampled: Normals) -> "Figure":
    from .drawing.fields import draw_lines

    label = "Distance"
    return draw_lines(sampled.names, label, sampled.lines, is_logarithmic=True)


def electrode(result: "Result", name: str, profile: Profile) -> "Figure":
    from .drawing.electrodes import draw_profile

    title, study = f"{name} at {result.electrodes[name].potential:.6g} V", result._about["study"]
    return draw_profile(
        title + (f", {study['parameter']} = {result.value:g}" if study else ""), profile
    )


def curve(result: "Result") -> "Figure":
    from .drawing.curves import draw_curve, draw_history

    parameter, boundaries = result._about["study"]["parameter"], result._about["case"]["boundaries"]
    if result._about["study"]["type"] == "transient":
        return draw_history(result.points, result.mesh.topology.dim)
    controlled = any("current" in boundary for boundary in boundaries.values())
    return draw_curve(parameter, result.points, result.mesh.topology.dim, controlled)


def convergence(result: "Result") -> "Figure":
    from .drawing.curves import draw_convergence

    return draw_convergence(result.points)


def plans(result: "Result") -> list[Plan]:
    """The plans of the report's pictures."""
    partial, is_line = functools.partial, result.mesh.topology.dim == 1

    def along(name: str) -> Callable[[], "Figure"]:
        profiles = result._solution.profiles([name])
        return lambda: electrode(result, name, profiles[name])

    caption = "The fields" if is_line else "The fields, with thin layers stretched: read the ticks"
    found = [
        Plan("fields", caption, lambda: partial(fields, section(result, shown_fields(result))))
    ]
    if result.electrodes:
        caption = "The fields on a line from the middle of each electrode"
        found.append(Plan("fields", caption, lambda: partial(layers, normals(result))))
    for name in result.electrodes if result.converged and not is_line else ():  # in 1D, a point
        file = f"{ELECTRODES}/{file_stem(name)}{result._suffix}.png"
        found.append(Plan("electrodes", f"Along {name}", partial(along, name), file))
    if result._about["study"] and result.points[0].converged:
        caption = "The converged points"
        found.append(Plan("curve", caption, lambda: partial(curve, result), CURVE_PLOT))
    return [*found, Plan("convergence", "Newton's method", lambda: partial(convergence, result))]
