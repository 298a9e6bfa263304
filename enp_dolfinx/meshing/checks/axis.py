"""The axis of a round cell, of which the mesh is half of a section."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from dolfinx.mesh import Mesh

from ...errors import InputError
from ...model.boundaries import Boundary, Wall
from ..arrays import Floats, Integers
from ..domain import AXIS, Domain
from ..frame import Frame, bounds
from ..mapping import facet_corners

_ROUND_OFF = 1e-9  # of the largest radius


def revolved(frame: Frame, mesh: Mesh) -> Frame:
    if (dimension := mesh.topology.dim) != 2:
        raise InputError(
            f"this needs a 2D mesh, and this one is {dimension}D. Draw half of the cell's section, "
            "with x as the radius and y along the axis.",
            "axisymmetric",
        )
    low, high = (float(end[0]) for end in bounds(mesh.geometry.x, mesh.comm))
    if low < -_ROUND_OFF * abs(high):
        radius = frame.names[0]
        raise InputError(
            f"the mesh crosses the axis: it reaches {radius} = {low:.6g} m, and {radius} is the "
            f"radius. Draw only the half in which {radius} is 0 or more.",
            "axisymmetric",
        )
    return dataclasses.replace(frame, is_axisymmetric=True)


def is_on_axis(domain: Domain, corners: Floats) -> np.ndarray:
    """For the facets that have these corners. Collective."""
    largest = bounds(domain.mesh.geometry.x, domain.mesh.comm)[1][0]
    radii = corners[..., 0].max(axis=1, initial=0)
    return np.asarray((radii <= _ROUND_OFF * largest) & domain.frame.is_axisymmetric)


def with_axis(domain: Domain, boundaries: Sequence[Boundary]) -> Domain:
    """The facets on the axis get a tag of their own, as they are no surface."""
    mesh, tags = domain.mesh, domain.facet_tags
    on_axis = is_on_axis(domain, facet_corners(mesh, tags.indices))
    if not mesh.comm.allreduce(int(on_axis.sum())):
        return domain
    values: Integers = np.where(on_axis, tag := len(domain.tags) + 1, tags.values)
    for boundary in (b for b in boundaries if not isinstance(b, Wall)):
        if not mesh.comm.allreduce(int(np.sum(values == domain.tags[boundary.name]))):
            raise InputError(
                "it lies on the axis, where it has no area. The axis needs no boundary. Draw a "
                "wire with its true radius.",
                f"boundaries.{boundary.name}",
            )
    return domain.retagged(values, {**domain.tags, AXIS: tag})
