"""Puts the nodes of a Nastran file in its basic, Cartesian coordinates.

A node may be given in another system. That is defined by three points, which may in turn be given
in another: its origin, a point on its z axis, and a point in its xz plane.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ....errors import InputError
from ...arrays import Floats
from .cards import Card

# The last letter says whether a system is rectangular, cylindrical or spherical.
_SYSTEMS_BY_NODES = ("CORD1R", "CORD1C", "CORD1S")
_SYSTEMS_BY_POINTS = ("CORD2R", "CORD2C", "CORD2S")
_BASIC_SYSTEM = 0

# The fields of the cards.
_NUMBER_FIELD = 0  # of the node or the system that the card defines
_SYSTEM_FIELD = 1  # of GRID, GRDSET and CORD2: the system that coordinates are given in
_GRID_COORDINATE_FIELDS = (2, 3, 4)
_CORD2_COORDINATE_FIELDS = range(2, 11)
_CORD1_NODE_FIELDS = (1, 2, 3)
_CORD1_FIELD_COUNT = 4  # for one system; a card may hold two


@dataclass(frozen=True)
class _CoordinateSystem:
    """A system that is rectangular ("R"), cylindrical ("C") or spherical ("S"), by its `letter`.
    Its `origin`, and its unit vectors in the rows of `axes`, are in the basic system."""

    letter: str
    origin: Floats
    axes: Floats

    def to_basic(self, coordinates: Floats) -> Floats:
        """Convert points of shape (points, 3) to the basic system. Their angles are in degrees."""
        if self.letter == "C":
            coordinates = _cylindrical_to_cartesian(coordinates)
        elif self.letter == "S":
            coordinates = _spherical_to_cartesian(coordinates)
        return np.asarray(self.origin + coordinates @ self.axes)


def _cylindrical_to_cartesian(coordinates: Floats) -> Floats:
    radius, azimuth_degrees, z = coordinates.T
    azimuth = np.radians(azimuth_degrees)
    return np.column_stack([radius * np.cos(azimuth), radius * np.sin(azimuth), z])


def _spherical_to_cartesian(coordinates: Floats) -> Floats:
    radius, polar_degrees, azimuth_degrees = coordinates.T
    polar, azimuth = np.radians([polar_degrees, azimuth_degrees])
    distance_from_axis = radius * np.sin(polar)
    x = distance_from_axis * np.cos(azimuth)
    y = distance_from_axis * np.sin(azimuth)
    z = radius * np.cos(polar)
    return np.column_stack([x, y, z])


class NodeTable:
    """Collects a file's nodes and its coordinate systems, which may come in any order.

    `index_by_number` has the row of `basic_coordinates()` for each node's number.
    """

    def __init__(self) -> None:
        self.index_by_number: dict[int, int] = {}
        # By index, a node's coordinates and the number of their system, or None for the default.
        self._coordinates: list[tuple[float, ...]] = []
        self._system_numbers: list[int | None] = []
        self._default_system = _BASIC_SYSTEM
        self._system_cards: dict[int, Card] = {}
        self._resolved_systems = {_BASIC_SYSTEM: _CoordinateSystem("R", np.zeros(3), np.eye(3))}

    def take(self, card: Card) -> None:
        """Note a node or a system. Cards that say nothing about nodes are passed over."""
        if card.name == "GRID":
            self._add_node(card)
        elif card.name == "GRDSET":
            self._default_system = card.integer(_SYSTEM_FIELD)
        elif card.name in _SYSTEMS_BY_POINTS:
            self._system_cards[card.integer(_NUMBER_FIELD)] = card
        elif card.name in _SYSTEMS_BY_NODES:
            for start in (0, _CORD1_FIELD_COUNT):
                half = replace(card, fields=card.fields[start : start + _CORD1_FIELD_COUNT])
                self._system_cards[half.integer(_NUMBER_FIELD)] = half

    def basic_coordinates(self) -> Floats:
        """The coordinates of all the nodes in the basic system, with shape (nodes, 3)."""
        points = np.reshape(self._coordinates, (-1, 3))
        system_numbers = np.array([self._system_number_of(index) for index in range(len(points))])
        for number in np.unique(system_numbers[system_numbers != _BASIC_SYSTEM]):
            is_in_system = system_numbers == number
            system = self._resolve_system(int(number), dependents=())
            points[is_in_system] = system.to_basic(points[is_in_system])
        return points

    def _add_node(self, card: Card) -> None:
        """Add the node of a GRID card. Its number may come again only with the same place."""
        coordinates = tuple(map(card.real, _GRID_COORDINATE_FIELDS))
        system_number = card.integer(_SYSTEM_FIELD) if card.fields[_SYSTEM_FIELD] else None
        number = card.integer(_NUMBER_FIELD)
        if number not in self.index_by_number:
            self.index_by_number[number] = len(self._coordinates)
            self._coordinates.append(coordinates)
            self._system_numbers.append(system_number)
            return
        index = self.index_by_number[number]
        if self._coordinates[index] != coordinates or self._system_numbers[index] != system_number:
            raise InputError(
                f"the {card.place} has the number of another node. Renumber the mesh, and export "
                "it again."
            )

    def _system_number_of(self, node_index: int) -> int:
        number = self._system_numbers[node_index]
        return self._default_system if number is None else number

    def _resolve_system(self, number: int, dependents: Sequence[int]) -> _CoordinateSystem:
        """The system with this number, tied to the basic one. The `dependents` are the systems that
        are being defined by way of this one, so among them it would close a circle."""
        if number in self._resolved_systems:
            return self._resolved_systems[number]
        if number not in self._system_cards or number in dependents:
            raise InputError(
                f"nodes are given in the coordinate system {number}, which no CORD1 or CORD2 card "
                "ties to the basic one. Export the mesh in global coordinates."
            )
        card = self._system_cards[number]
        try:
            origin, on_z_axis, in_xz_plane = self._defining_points(card, (*dependents, number))
        except InputError:
            raise
        except (ValueError, LookupError):
            raise InputError(f"the {card.place} is incomplete. Export the file again.") from None
        z_axis = on_z_axis - origin
        y_axis = np.cross(z_axis, in_xz_plane - origin)
        x_axis = np.cross(y_axis, z_axis)
        axes = np.array([x_axis, y_axis, z_axis])
        lengths = np.linalg.norm(axes, axis=1, keepdims=True)
        if not lengths.all():
            raise InputError(f"the three points of the {card.place} lie on one line. Correct it.")
        system = _CoordinateSystem(letter=card.name[-1], origin=origin, axes=axes / lengths)
        self._resolved_systems[number] = system
        return system

    def _defining_points(self, card: Card, dependents: Sequence[int]) -> Floats:
        """The three points on a system's card, in basic coordinates, with shape (3, 3).
        `dependents` are the systems that are being defined by way of them."""
        if card.name in _SYSTEMS_BY_POINTS:
            values = [card.real(field) for field in _CORD2_COORDINATE_FIELDS]
            system = self._resolve_system(card.integer(_SYSTEM_FIELD), dependents)
            return system.to_basic(np.reshape(values, (3, 3)))
        points = []
        for field in _CORD1_NODE_FIELDS:
            index = self.index_by_number[card.integer(field)]
            system = self._resolve_system(self._system_number_of(index), dependents)
            points.append(system.to_basic(np.array([self._coordinates[index]])))
        return np.vstack(points)
