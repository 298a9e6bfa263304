"""The diffusion layers that a mesh has to resolve: on electrodes, and along their wakes."""

import copy
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import scipy

from ...arrays import Floats
from ..cutting import SEAM
from ..features import BoundaryRoles
from ..surface import Mask, Surface

# A wake crosses a ridge if the flow's cosine with the way across is above this. A flow that swirls
# may carry a wake across the way that the known velocities point.
_MIN_CROSSING_COSINE = 0.05
_MIN_CROSSING_COSINE_WITH_SWIRL = -0.2


class DiffusionLayers(NamedTuple):
    """The diffusion layers by outer facet.

    Attributes:
        min_thickness: In m. It is infinite where there is no layer.
        max_thickness: In m. It is 0 where there is no layer.
        is_wake: Whether the facet is on a wall that nothing crosses, where a layer is a wake.
    """

    min_thickness: Floats
    max_thickness: Floats
    is_wake: Mask

    @staticmethod
    def nowhere(surface: Surface) -> "DiffusionLayers":
        count = len(surface.tags)
        return DiffusionLayers(np.full(count, np.inf), np.zeros(count), np.zeros(count, bool))


class LayerDemand:
    """The range of the diffusion layers' thickness on each wall, for any mesh of one domain.

    Args:
        thicknesses: The least and the greatest thickness by tag, in m.
        velocities: By cell of the surface's mesh, or None with no flow.
        swirls: Whether the flow may carry a wake across the way that the `velocities` point.
    """

    def __init__(
        self,
        surface: Surface,
        roles: BoundaryRoles,
        thicknesses: Mapping[int, tuple[float, float]],
        velocities: Floats | None,
        swirls: bool,
    ) -> None:
        self._thicknesses = thicknesses
        self._wall_tags = list(roles.walls)
        if velocities is None:
            wakes = DiffusionLayers.nowhere(surface)
        else:
            wakes = _trace_wakes(surface, roles, thicknesses, velocities[surface.cells], swirls)
        # The wakes are kept by position, so that they can be carried over to another mesh.
        is_wall = np.isin(surface.tags, self._wall_tags)
        self._wall_middles = scipy.spatial.KDTree(_facet_middles(surface)[is_wall])
        self._min_wake_thickness = wakes.min_thickness[is_wall]
        self._max_wake_thickness = wakes.max_thickness[is_wall]

    def with_thinner_layer(
        self, tag: int, min_thickness: float, max_thickness_if_new: float
    ) -> "LayerDemand":
        """Return a copy in which one boundary's range reaches down to `min_thickness`.

        If the boundary had no layers, its range reaches up to `max_thickness_if_new`.
        """
        old_min, max_thickness = self._thicknesses.get(tag, (min_thickness, max_thickness_if_new))
        new_range = (min(min_thickness, old_min), max_thickness)
        thinner = copy.copy(self)
        thinner._thicknesses = {**self._thicknesses, tag: new_range}
        return thinner

    def by_facet(self, surface: Surface) -> DiffusionLayers:
        """Return the diffusion layers on the surface of any mesh of the same domain."""
        min_thickness = np.full(len(surface.tags), np.inf)
        max_thickness = np.zeros(len(surface.tags))
        is_wall = np.isin(surface.tags, self._wall_tags)
        _, nearest = self._wall_middles.query(_facet_middles(surface)[is_wall])
        min_thickness[is_wall] = self._min_wake_thickness[nearest]
        max_thickness[is_wall] = self._max_wake_thickness[nearest]
        for tag, (thinnest, thickest) in self._thicknesses.items():
            has_tag = surface.tags == tag
            min_thickness[has_tag] = thinnest
            max_thickness[has_tag] = thickest
        return DiffusionLayers(min_thickness, max_thickness, is_wake=is_wall)


def _trace_wakes(
    surface: Surface,
    roles: BoundaryRoles,
    thicknesses: Mapping[int, tuple[float, float]],
    facet_velocities: Floats,
    swirls: bool,
) -> DiffusionLayers:
    """Give each facet a range of thickness that spans those of all boundaries upstream of it."""
    wakes = DiffusionLayers.nowhere(surface)
    is_seam = surface.tags >= SEAM
    is_passable = np.isin(surface.tags, [*roles.walls, *roles.electrodes]) | is_seam
    min_cosine = _MIN_CROSSING_COSINE_WITH_SWIRL if swirls else _MIN_CROSSING_COSINE
    for tag, (thinnest, thickest) in thicknesses.items():
        is_source = surface.tags == tag
        if not is_source.any():
            continue
        is_reached = surface.is_downstream(is_source, is_passable, facet_velocities, min_cosine)
        wakes.min_thickness[is_reached] = np.minimum(wakes.min_thickness[is_reached], thinnest)
        wakes.max_thickness[is_reached] = np.maximum(wakes.max_thickness[is_reached], thickest)
    return wakes


def _facet_middles(surface: Surface) -> Floats:
    return np.asarray(surface.mesh.nodes[surface.vertices].mean(axis=1))
