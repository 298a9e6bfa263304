"""Puts the nodes of a Nastran file in its basic, Cartesian coordinates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ....errors import InputError
from ...arrays import Floats
from .cards import Card

# The last letter says whether a system is rectangular, cylindrical or spherical.
_BY_NODES = ("CORD1R", "CORD1C", "CORD1S")
_BY_POINTS = ("CORD2R", "CORD2C", "CORD2S")


@dataclass(frozen=True)
class _System:
    """The rows of `axes` are its unit vectors, in the basic system. Its angles are in degrees."""

    kind: str
    origin: Floats
    axes: Floats

    def to_basic(self, coordinates: Floats) -> Floats:
        first, second, third = coordinates.T
        if self.kind == "C":
            angle = np.radians(second)
            coordinates = np.column_stack([first * np.cos(angle), first * np.sin(angle), third])
        elif self.kind == "S":
            polar, azimuth = np.radians([second, third])
            radius = first * np.sin(polar)
            across = radius * np.cos(azimuth), radius * np.sin(azimuth)
            coordinates = np.column_stack([*across, first * np.cos(polar)])
        return np.asarray(self.origin + coordinates @ self.axes)


class Grids:
    """A file's nodes. `rows` gives the row of `points()` for each node's number."""

    def __init__(self) -> None:
        self.rows: dict[int, int] = {}
        self._coordinates: list[tuple[float, ...]] = []
        self._system_numbers: list[int | None] = []  # None stands for the default
        self._default_system = 0
        self._definitions: dict[int, Card] = {}
        self._systems = {0: _System("R", np.zeros(3), np.eye(3))}

    def take(self, card: Card) -> None:
        """Cards that say nothing about nodes are passed over."""
        if card.name == "GRID":
            self._add_node(card)
        elif card.name == "GRDSET":
            self._default_system = card.integer(1)
        elif card.name in _BY_POINTS:
            self._definitions[card.integer(0)] = card
        elif card.name in _BY_NODES:  # one card may hold two
            for fields in (card.fields[:4], card.fields[4:8]):
                half = Card(card.name, fields, card.path, card.line)
                self._definitions[half.integer(0)] = half

    def points(self) -> Floats:
        points = np.reshape(self._coordinates, (-1, 3))
        numbers = np.array([self._system_of(row) for row in range(len(points))])
        for number in np.unique(numbers[numbers != 0]):
            chosen = numbers == number
            points[chosen] = self._system(int(number), ()).to_basic(points[chosen])
        return points

    def _add_node(self, card: Card) -> None:
        coordinates = card.real(2), card.real(3), card.real(4)
        system = card.integer(1) if card.fields[1] else None
        row = self.rows.setdefault(card.integer(0), len(self._coordinates))
        if row == len(self._coordinates):
            self._coordinates.append(coordinates)
            self._system_numbers.append(system)
        elif (self._coordinates[row], self._system_numbers[row]) != (coordinates, system):
            raise InputError(
                f"the {card.place} has the number of another node. Renumber the mesh, and export "
                "it again."
            )

    def _system_of(self, row: int) -> int:
        number = self._system_numbers[row]
        return self._default_system if number is None else number

    def _system(self, number: int, dependents: Sequence[int]) -> _System:
        """The `dependents` are the systems that are being defined by way of this one."""
        if number in self._systems:
            return self._systems[number]
        if number not in self._definitions or number in dependents:
            raise InputError(
                f"nodes are given in the coordinate system {number}, which no CORD1 or CORD2 card "
                "ties to the basic one. Export the mesh in global coordinates."
            )
        card = self._definitions[number]
        try:
            origin, on_z_axis, in_xz_plane = self._three_points(card, (*dependents, number))
        except InputError:
            raise
        except (ValueError, LookupError):
            raise InputError(f"the {card.place} is incomplete. Export the file again.") from None
        z_axis = on_z_axis - origin
        y_axis = np.cross(z_axis, in_xz_plane - origin)
        axes = np.array([np.cross(y_axis, z_axis), y_axis, z_axis])
        lengths = np.linalg.norm(axes, axis=1, keepdims=True)
        if not lengths.all():
            raise InputError(f"the three points of the {card.place} lie on one line. Correct it.")
        self._systems[number] = _System(card.name[-1], origin, axes / lengths)
        return self._systems[number]

    def _three_points(self, card: Card, dependents: Sequence[int]) -> Floats:
        """Those that define a system, in basic coordinates."""
        if card.name in _BY_POINTS:
            given = np.reshape([card.real(index) for index in range(2, 11)], (3, 3))
            return self._system(card.integer(1), dependents).to_basic(given)
        points = []
        for row in (self.rows[card.integer(index)] for index in (1, 2, 3)):
            system = self._system(self._system_of(row), dependents)
            points.append(system.to_basic(np.array([self._coordinates[row]])))
        return np.vstack(points)
