"""Samples a result's fields and mesh for its pictures. That is collective, and drawing is not."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from dolfinx import fem

from ...fem.geometry import by_node
from ...meshing.arrays import Floats, Integers
from ...meshing.domain import AXIS, UNLISTED, Domain
from ...values.field_units import CONCENTRATION_UNIT
from ..postprocess.acidity import PH, ph_field
from ..postprocess.normals import along_normal, central_foot
from ..postprocess.outlines import EYE, Outline, view
from ..postprocess.rasters import Raster
from ..postprocess.samples import NormalLines, Section, View
from ..postprocess.sections import (
    along_line,
    choose_plane,
    close_up,
    layer_thickness,
    whole_section,
    with_mirror_image,
)

if TYPE_CHECKING:
    from ..result import Result

_MAX_CLOSE_UPS = 3
_DERIVED_UNITS = {PH: "", "speed": "m/s", "pressure": "Pa"}


def default_fields(result: "Result", with_flow: bool = True) -> dict[str, fem.Function]:
    """Return the fields that are drawn unasked: all but a potential that is 0 everywhere."""
    fields = drawable_fields(result, with_flow)
    potential = result.statistics["potential"]
    if potential["min"] == potential["max"] == 0 and len(fields) > 1:
        del fields["potential"]
    return fields


def drawable_fields(result: "Result", with_flow: bool = True) -> dict[str, fem.Function]:
    """Return the result's fields, with any pH, speed and pressure, all in one space."""
    fields = dict(result.fields)
    if result.ph:
        fields[PH] = ph_field(fields[result.ph["species"]])
    if with_flow:
        fields |= _speed_and_pressure(result)
    return fields


def _speed_and_pressure(result: "Result") -> dict[str, fem.Function]:
    """Return whichever of the two the result has, in the space of the potential."""
    potential = result.fields["potential"]
    flow = result._solution.flow_at_nodes_of(potential)
    velocity = flow.pop("velocity", None)
    if velocity is None:
        return flow
    velocity_dofs = velocity.function_space.dofmap
    speed_at_node = np.linalg.norm(velocity.x.array.reshape(-1, velocity_dofs.bs), axis=1)
    speeds_by_cell = speed_at_node[velocity_dofs.list]
    cell_dofs = potential.function_space.dofmap.list
    speed = potential.copy()
    speed.x.array[cell_dofs] = speeds_by_cell
    if "pressure" in flow and result.regions:  # it has no meaning where no liquid can move
        is_still = ~speeds_by_cell.any(axis=1)
        flow["pressure"].x.array[cell_dofs[is_still]] = np.nan
    return {"speed": speed, **flow}


def sample_section(
    result: "Result", fields: Mapping[str, fem.Function], close_up_electrodes: Sequence[str]
) -> Section:
    """Sample `fields` along a 1D cell, over a 2D cell, or on a plane through a 3D cell.

    The first few of the `close_up_electrodes` whose layers are thin also get a close-up.
    """
    domain = result._solution.domain
    layers = list(fields.values())
    units = _units_of(result, fields)
    axes = domain.frame.names
    if domain.dimension == 1:
        return Section(units, axes, along_line(layers))

    concentrations = _concentrations(result)
    plane = None
    place = ""
    if domain.dimension == 3:
        permeable = [name for name in result.fluxes if name in domain.tags]
        solved_fields = [*concentrations, result.fields["potential"]]
        plane = choose_plane(domain, [*result.electrodes, *permeable], solved_fields)
        normal_axis, level = plane
        normal_name = axes.pop(normal_axis)
        place = f"{normal_name} = {level:.4g} m"
    if domain.regions:
        region_tags = result.fields["potential"].copy()
        region_tags.x.array[:] = by_node(domain.cell_regions, region_tags.function_space)
        layers.append(region_tags)

    overall = whole_section(layers, plane, domain.frame.is_axisymmetric)
    outline = outline_of(domain)
    close_ups: dict[str, Raster] = {}
    for name in close_up_electrodes:
        thickness = layer_thickness(domain, name, concentrations)
        if len(close_ups) < _MAX_CLOSE_UPS:
            raster = close_up(layers, plane, overall, outline, domain.tags[name], thickness)
            if raster:
                close_ups[name] = raster

    regions = {tag: name for name, tag in domain.regions.items()}
    # A region that reports the current through it selects among the ions.
    outlying = [tag for tag, name in regions.items() if result.regions[name].current is not None]
    return Section(units, axes, overall, close_ups, place, regions, outlying)


def sample_normals(result: "Result") -> NormalLines:
    """Sample the fields along the normal from the middle of each electrode."""
    domain = result._solution.domain
    fields = default_fields(result, with_flow=False)
    functions = list(fields.values())
    lines = {
        name: along_normal(central_foot(domain, name), functions) for name in result.electrodes
    }
    return NormalLines(_units_of(result, fields), lines)


def boundary_names(domain: Domain, outline: Outline) -> dict[int, str]:
    """Return the name of each boundary that is drawn, by its tag."""
    names = {tag: name for name, tag in domain.tags.items() if name != AXIS}
    if domain.mesh.comm.allreduce(int(np.sum(outline.labels == UNLISTED))):
        names[UNLISTED] = "other walls"
    return names


def sample_outside(domain: Domain, outline: Outline) -> list[View] | tuple[Floats, Integers]:
    """Return a closed and an open view of a 3D cell, or a 2D cell's segments and their tags."""
    if domain.dimension == 3:
        return [view(outline, EYE, is_open) for is_open in (False, True)]
    ends, tags = outline.segments()
    if domain.frame.is_axisymmetric:
        is_surface = tags != domain.tags.get(AXIS)
        return with_mirror_image(ends[is_surface]), np.tile(tags[is_surface], 2)
    return ends, tags


def _concentrations(result: "Result") -> list[fem.Function]:
    units = _units_of(result, result.fields)
    return [result.fields[name] for name, unit in units.items() if unit == CONCENTRATION_UNIT]


def _units_of(result: "Result", names: Iterable[str]) -> dict[str, str]:
    """Return the unit of each field. A result's own field wins over a derived one of its name."""
    units = _DERIVED_UNITS | result._about["field_units"]
    return {name: units.get(name, CONCENTRATION_UNIT) for name in names}


def outline_of(domain: Domain) -> Outline:
    return Outline.of(domain.mesh, domain.facet_tags.indices, domain.facet_tags.values)
