"""The axis of a round cell, of which the mesh is half of a section. The first coordinate is the
radius."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from dolfinx.mesh import Mesh

from ...errors import InputError
from ...model.boundaries import Boundary, Wall
from ..arrays import Floats
from ..domain import AXIS, Domain
from ..frame import Frame, global_bounding_box
from ..mapping import facet_corners

_ON_AXIS_TOLERANCE = 1e-9  # of the largest radius


def axisymmetric_frame(frame: Frame, mesh: Mesh) -> Frame:
    """Return the frame, marked as axisymmetric. Refuses a mesh that is not 2D, or that crosses the
    axis. Collective."""
    dimension = mesh.topology.dim
    if dimension != 2:
        raise InputError(
            f"this needs a 2D mesh, and this one is {dimension}D. Draw half of the cell's section, "
            "with x as the radius and y along the axis.",
            "axisymmetric",
        )
    box = global_bounding_box(mesh.geometry.x, mesh.comm)
    min_radius = float(box.low[0])
    max_radius = float(box.high[0])
    if min_radius < -_ON_AXIS_TOLERANCE * abs(max_radius):
        name = frame.names[0]
        raise InputError(
            f"the mesh crosses the axis: it reaches {name} = {min_radius:.6g} m, and {name} is the "
            f"radius. Draw only the half in which {name} is 0 or more.",
            "axisymmetric",
        )
    return dataclasses.replace(frame, is_axisymmetric=True)


def is_on_axis(domain: Domain, corners: Floats) -> np.ndarray:
    """Return whether each facet lies on the axis, which none does unless the domain is
    axisymmetric. `corners` is by facet, vertex and coordinate. Collective."""
    max_radius = global_bounding_box(domain.mesh.geometry.x, domain.mesh.comm).high[0]
    facet_radii = corners[..., 0].max(axis=1, initial=0)
    has_no_radius = facet_radii <= _ON_AXIS_TOLERANCE * max_radius
    return np.asarray(has_no_radius & domain.frame.is_axisymmetric)


def tag_axis(domain: Domain, boundaries: Sequence[Boundary]) -> Domain:
    """Give the facets on the axis a tag of their own, as they are no surface. Refuses a boundary
    that this leaves with no facets, unless it is a wall. Collective."""
    comm = domain.mesh.comm
    on_axis = is_on_axis(domain, facet_corners(domain.mesh, domain.facet_tags.indices))
    if not comm.allreduce(int(on_axis.sum())):
        return domain
    axis_tag = len(domain.tags) + 1
    values = np.where(on_axis, axis_tag, domain.facet_tags.values)
    for boundary in boundaries:
        if isinstance(boundary, Wall):
            continue
        facet_count = comm.allreduce(int(np.sum(values == domain.tags[boundary.name])))
        if facet_count == 0:
            raise InputError(
                "it lies on the axis, where it has no area. The axis needs no boundary. Draw a "
                "wire with its true radius.",
                f"boundaries.{boundary.name}",
            )
    return domain.retagged(values, {**domain.tags, AXIS: axis_tag})
