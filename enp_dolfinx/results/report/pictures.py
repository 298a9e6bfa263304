"""Samples what each picture of a result shows. That is collective, and drawing is not."""

import functools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from dolfinx import fem

from ...fem.geometry import by_node
from ...meshing.domain import AXIS, UNLISTED, Domain
from ...values.field_units import CONCENTRATION_UNIT
from ..io.folder import CURVE_PLOT, ELECTRODES, file_stem
from ..postprocess.acidity import PH, ph_field
from ..postprocess.normals import along_normal, central_foot
from ..postprocess.outlines import EYE, Outline, view
from ..postprocess.rasters import Raster
from ..postprocess.samples import Normals, Section
from ..postprocess.sections import (
    along_line,
    choose_plane,
    close_up,
    layer_thickness,
    whole,
    with_mirror_image,
)
from . import plots
from .plots import convergence as convergence
from .plots import curve as curve
from .plots import electrode as electrode
from .plots import fields as fields
from .plots import layers as layers

if TYPE_CHECKING:
    from ..result import Result
    from .drawing.figures import Figure

_MOST_CLOSE_UPS = 3


@dataclass(frozen=True)
class Picture:
    """`file` is where it is also kept on its own. With no `png`, the caption says why."""

    section: str
    caption: str
    png: bytes
    file: str | None = None


@dataclass(frozen=True)
class Plan:
    """The plan of a Picture. `sample` is collective, and returns what draws it on rank 0.
    That can be sent to another process."""

    section: str
    caption: str
    sample: Callable[[], Callable[[], "Figure"]]
    file: str | None = None


def default_fields(result: "Result", with_flow: bool = True) -> dict[str, fem.Function]:
    """Return the fields that are drawn unasked: all but a potential that is 0 everywhere."""
    functions = drawable_fields(result, with_flow)
    potential = result.statistics["potential"]
    if potential["min"] == potential["max"] == 0 and len(functions) > 1:
        del functions["potential"]
    return functions


def drawable_fields(result: "Result", with_flow: bool = True) -> dict[str, fem.Function]:
    shown, potential = dict(result.fields), result.fields["potential"]
    if result.ph:
        shown[PH] = ph_field(shown[result.ph["species"]])
    flow = result._solution.flow_like(potential) if with_flow else {}
    if (velocity := flow.pop("velocity", None)) is not None:
        dofs, shown["speed"] = velocity.function_space.dofmap, potential.copy()
        speeds = np.linalg.norm(velocity.x.array.reshape(-1, dofs.bs), axis=1)
        shown["speed"].x.array[potential.function_space.dofmap.list] = speeds[dofs.list]
        if "pressure" in flow and result.regions:  # it has no meaning where no liquid can move
            nodes = potential.function_space.dofmap.list[~speeds[dofs.list].any(axis=1)]
            flow["pressure"].x.array[nodes] = np.nan
    return shown | flow


def section(result: "Result", chosen: Mapping[str, fem.Function]) -> Section:
    domain, shown = result._solution.domain, list(chosen.values())
    units = _units_of(result, chosen)
    axes = domain.frame.names
    if domain.dimension == 1:
        return Section(units, axes, along_line(shown))
    plane, place = None, ""
    of_all = _units_of(result, result.fields)
    species = [result.fields[name] for name in of_all if of_all[name] == CONCENTRATION_UNIT]
    if domain.dimension == 3:
        permeable = [name for name in result.fluxes if name in domain.tags]
        plane = choose_plane(
            domain, [*result.electrodes, *permeable], [*species, result.fields["potential"]]
        )
        place = f"{axes.pop(plane[0])} = {plane[1]:.4g} m"
    if domain.regions:
        shown.append(tags := result.fields["potential"].copy())
        tags.x.array[:] = by_node(domain.cell_regions, tags.function_space)
    overall, outline = whole(shown, plane, domain.frame.is_axisymmetric), _outline(domain)
    close_ups: dict[str, Raster] = {}
    for name in flat_electrodes(result):
        layer = layer_thickness(domain, name, species)
        if len(close_ups) < _MOST_CLOSE_UPS and (
            found := close_up(shown, plane, overall, outline, domain.tags[name], layer)
        ):
            close_ups[name] = found
    regions = {tag: name for name, tag in domain.regions.items()}
    # A region that reports the current through it selects among the ions.
    outlying = [tag for tag, name in regions.items() if result.regions[name].current is not None]
    return Section(units, axes, overall, close_ups, place, regions, outlying)


def _units_of(result: "Result", names: Iterable[str]) -> dict[str, str]:
    """The unit of each field that can be drawn. The result's own fields come before derived
    ones."""
    units = {PH: "", "speed": "m/s", "pressure": "Pa"} | result._about["field_units"]
    return {name: units.get(name, CONCENTRATION_UNIT) for name in names}


def flat_electrodes(result: "Result") -> list[str]:
    boundaries = result._about["case"]["boundaries"]
    return [k for k in result.electrodes if boundaries.get(k, {}).get("type") != "collector"]


def mesh(result: "Result", sampled: Section) -> Callable[[], "Figure"]:
    """In 2D and 3D. Collective."""
    domain = result._solution.domain
    outline, names = (
        _outline(domain),
        {tag: name for name, tag in domain.tags.items() if name != AXIS},
    )
    if domain.mesh.comm.allreduce(int(np.sum(outline.labels == UNLISTED))):
        names[UNLISTED] = "other walls"
    views = [view(outline, EYE, each) for each in (False, True) if domain.dimension == 3]
    outside: Any = views or outline.segments()
    if domain.frame.is_axisymmetric:
        ends, labels = outside
        is_surface = labels != domain.tags.get(AXIS)
        outside = with_mirror_image(ends[is_surface]), np.tile(labels[is_surface], 2)
    return functools.partial(plots.mesh, outside, names, sampled)


def _outline(domain: Domain) -> Outline:
    return Outline.of(domain.mesh, domain.facet_tags.indices, domain.facet_tags.values)


def normals(result: "Result") -> Normals:
    domain, chosen = result._solution.domain, default_fields(result, with_flow=False)
    shown = list(chosen.values())
    lines = {name: along_normal(central_foot(domain, name), shown) for name in result.electrodes}
    return Normals(_units_of(result, chosen), lines)


def electrode_title(result: "Result", name: str) -> str:
    title, study = f"{name} at {result.electrodes[name].potential:.6g} V", result._about["study"]
    return title + (f", {study['parameter']} = {result.value:g}" if study else "")


def point_title(result: "Result") -> str:
    """Return a title that names the result's point of its study, or "" with no study."""
    study = result._about["study"]
    return f"At {study['parameter']} = {result.value:g}" if study else ""


def plans(result: "Result") -> list[Plan]:
    """The plans of the report's pictures."""
    partial, is_line = functools.partial, result.mesh.topology.dim == 1

    def along(name: str) -> Callable[[], "Figure"]:
        profile: Any = result._solution.profile(name)
        return partial(electrode, electrode_title(result, name), profile)

    sampled = functools.cache(lambda: section(result, default_fields(result)))
    found = [Plan("fields", "The fields", lambda: partial(fields, sampled()))]
    if not is_line:
        found.append(Plan("mesh", "The boundaries and the mesh", lambda: mesh(result, sampled())))
    if result.electrodes:
        caption = "The fields on a line from the middle of each electrode"
        found.append(Plan("fields", caption, lambda: partial(layers, normals(result))))
    for name in (
        flat_electrodes(result) if result.converged and not is_line else ()
    ):  # in 1D, a point
        file = f"{ELECTRODES}/{file_stem(name)}{result._suffix}.png"
        found.append(Plan("electrodes", f"Along {name}", partial(along, name), file))
    if result._about["study"] and result.points[0].converged:
        caption = "The converged points"
        draw = partial(curve, result._about, result.points, result._cell_dimension)
        found.append(Plan("curve", caption, lambda: draw, CURVE_PLOT))
    if result.sensitivities:
        caption = "What each output depends on most, and by how many per cent for each per cent"
        ranked = partial(plots.sensitivities, result.sensitivities, point_title(result))
        found.append(Plan("derivatives", caption, lambda: ranked))
    return [
        *found,
        Plan("convergence", "Newton's method", lambda: partial(convergence, result.points)),
    ]
