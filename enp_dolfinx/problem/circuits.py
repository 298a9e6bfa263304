"""How terminals are connected, and the linear conditions that their currents and potentials
meet."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from ..meshing.arrays import Floats
from .contributions import Terminal


def connected(terminal: Terminal, terminals: Collection[Terminal]) -> list[Terminal]:
    """The terminals that share a terminal's potential, itself among them."""
    return [other for other in terminals if other.variable is terminal.variable]


@dataclass(frozen=True)
class Circuit:
    """The conditions on the currents I and the potentials V of the terminals whose potential is
    unknown: by_current I + by_potential V = goal."""

    by_current: Floats
    by_potential: Floats
    goal: Floats

    @staticmethod
    def of_currents(currents: Floats) -> "Circuit":
        """Each terminal carries a given current."""
        identity = np.eye(len(currents))
        return Circuit(identity, 0 * identity, currents)

    @staticmethod
    def of_potentials(potentials: Floats) -> "Circuit":
        """Each terminal is held at a given potential."""
        identity = np.eye(len(potentials))
        return Circuit(0 * identity, identity, potentials)

    @staticmethod
    def of_ray(start: Floats, direction: Floats, push: float) -> "Circuit":
        """The currents lie on the line from `start` along `direction`. How far along is set by
        `push`: the sum of the potentials, each with the sign of its current's direction."""
        count = len(start)
        leader = int(np.argmax(np.abs(direction)))
        # Each current moves in proportion to the leader's. That leaves the leader's own row empty.
        by_current = np.eye(count)
        by_current[:, leader] -= direction / direction[leader]
        goal = by_current @ start
        by_potential = np.zeros((count, count))
        by_potential[leader] = np.sign(direction)
        goal[leader] = push
        return Circuit(by_current, by_potential, goal)
