"""The roles of a mesh's boundaries, and the singular edges that follow from them."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from ..arrays import Integers
from .surface import Surface

_REENTRANT_ANGLE = np.radians(220)  # a faceted cylinder's angles are less
_OBTUSE_ANGLE = np.radians(110)  # up to a right angle, an electrode's edge at a wall is regular


@dataclass(frozen=True)
class BoundaryRoles:
    """What the boundaries and the regions are to grading, by their tags.

    Attributes:
        held: The boundaries that fix a field, as electrodes and reservoirs do.
        walls: The boundaries that nothing crosses.
        bare: The regions that want no layers inside them.
    """

    electrodes: Collection[int]
    held: Collection[int]
    walls: Collection[int]
    bare: Collection[int] = ()


def singular_ridges(surface: Surface, roles: BoundaryRoles) -> Integers:
    """Return the vertices of each ridge at which a flux can grow without bound.

    The shape is (ridges, 2) in 3D, and otherwise (ridges, 1).
    """
    ridges = surface.ridges
    tags = surface.tags[ridges.facets]
    is_border = tags[:, 0] != tags[:, 1]
    is_held = np.isin(tags, list(roles.held))
    has_electrode = np.isin(tags, list(roles.electrodes)).any(axis=1)

    is_obtuse_held_edge = is_border & is_held.any(axis=1) & (ridges.angles > _OBTUSE_ANGLE)
    # An electrode and another boundary that both fix a field make it jump, at any angle.
    is_jump = is_border & is_held.all(axis=1) & has_electrode
    is_reentrant = ridges.angles > _REENTRANT_ANGLE
    return ridges.vertices[is_obtuse_held_edge | is_jump | is_reentrant]


def reentrant_ridges(surface: Surface) -> Integers:
    """Return the vertices of each ridge at which a flow's shear grows without bound too."""
    return surface.ridges.vertices[surface.ridges.angles > _REENTRANT_ANGLE]
