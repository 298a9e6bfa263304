"""Finds where a mesh has to be graded: at singular edges, on electrodes and along their wakes."""

import copy
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ..arrays import Floats, Integers
from .cutting import SEAM
from .surface import Mask, Surface

_REENTRANT = np.radians(220)  # a faceted cylinder's angles are less
_OBTUSE = np.radians(110)  # up to a right angle, an electrode's edge at a wall is regular


@dataclass(frozen=True)
class Roles:
    """Boundaries' tags. Nothing crosses `walls`. Those that are `held` fix a field, as electrodes
    and reservoirs do. The regions that are `bare` want no layers inside them."""

    electrodes: Collection[int]
    held: Collection[int]
    walls: Collection[int]
    bare: Collection[int] = ()


def singular_ridges(surface: Surface, roles: Roles) -> Integers:
    """The vertices of each ridge at which a flux can grow without bound."""
    ridges = surface.ridges
    tags = surface.tags[ridges.facets]
    is_held = np.isin(tags, list(roles.held))
    is_edge = (tags[:, 0] != tags[:, 1]) & is_held.any(axis=1) & (ridges.angles > _OBTUSE)
    is_clash = (tags[:, 0] != tags[:, 1]) & is_held.all(axis=1)
    is_clash &= np.isin(tags, list(roles.electrodes)).any(axis=1)
    return ridges.vertices[is_edge | is_clash | (ridges.angles > _REENTRANT)]


def reentrant_ridges(surface: Surface) -> Integers:
    """The vertices of those at which a flow's shear grows without bound too."""
    return surface.ridges.vertices[surface.ridges.angles > _REENTRANT]


class Wanted:
    """The least and the greatest thickness of the diffusion layers on each wall.

    `thicknesses` has these by tag. `velocities` are by cell of the mesh, and None with no flow. A
    flow that `swirls` may carry a wake across the way that they point.
    """

    def __init__(
        self,
        surface: Surface,
        roles: Roles,
        thicknesses: Mapping[int, tuple[float, float]],
        velocities: Floats | None,
        swirls: bool,
    ) -> None:
        self._thicknesses, self._walls = thicknesses, list(roles.walls)
        wakes, is_wall = none_wanted(surface), np.isin(surface.tags, self._walls)
        passable = np.isin(surface.tags, [*roles.walls, *roles.electrodes]) | (surface.tags >= SEAM)
        present = [tag for tag in thicknesses if tag in surface.tags]
        for tag in present if velocities is not None else ():
            least, most = thicknesses[tag]
            assert velocities is not None
            along = velocities[surface.cells]
            wake = surface.downstream(
                surface.tags == tag, passable, along, 0.2 if swirls else -0.05
            )
            wakes[wake] = _widest(wakes[wake], least, most)
        self._places, self._wakes = KDTree(_middles(surface)[is_wall]), wakes[is_wall]

    def thinner(self, tag: int, least: float, most: float) -> "Wanted":
        """The same, but that one boundary's layers reach down to `least`. If it had none, they
        reach up to `most`."""
        known = self._thicknesses.get(tag, (least, most))
        other = copy.copy(self)
        other._thicknesses = {**self._thicknesses, tag: (min(least, known[0]), known[1])}
        return other

    def on(self, surface: Surface) -> tuple[Floats, Mask]:
        """The two thicknesses by facet, on any mesh of the same cell, and which are of wakes."""
        found, is_wall = none_wanted(surface), np.isin(surface.tags, self._walls)
        found[is_wall] = self._wakes[self._places.query(_middles(surface)[is_wall])[1]]
        for tag, thicknesses in self._thicknesses.items():
            found[surface.tags == tag] = thicknesses
        return found, is_wall


def none_wanted(surface: Surface) -> Floats:
    return np.tile([np.inf, 0.0], (len(surface.tags), 1))


def _widest(pairs: Floats, least: float, most: float) -> Floats:
    return np.column_stack([np.minimum(pairs[:, 0], least), np.maximum(pairs[:, 1], most)])


def _middles(surface: Surface) -> Floats:
    return np.asarray(surface.mesh.nodes[surface.vertices].mean(axis=1))
