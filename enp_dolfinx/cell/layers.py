"""The thin layers that a mesh has to resolve."""

import bisect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ..values.timetable import SAME_TIME


class Thickness(NamedTuple):
    """The range of a layer's thickness in m, over the species and over time."""

    least: float
    greatest: float

    def including(self, other: "Thickness") -> "Thickness":
        return Thickness(min(self.least, other.least), max(self.greatest, other.greatest))


Thicknesses = Mapping[str, Thickness]


def faces_of(region: str) -> str:
    """The name of the outer side of a region's faces, as a place beside the boundaries."""
    return f"regions.{region}"


# The name of the regions' own side of their faces.
INSIDE_FACES = faces_of("")


@dataclass(frozen=True)
class Layers:
    """Attributes:
    diffusion: By the name of a boundary or of some faces, the layer that lies on them.
    shells: By a zone's tag, the layer within its neighbours in which they use what it supplies.
    """

    diffusion: Thicknesses = field(default_factory=dict)
    shells: Mapping[int, Thickness] = field(default_factory=dict)


def are_within(thicknesses: Thicknesses, resolved: Thicknesses) -> bool:
    """Whether each layer's range is inside the one that is `resolved` there, to a factor of 2."""
    for place, thickness in thicknesses.items():
        if place not in resolved:
            return False
        if thickness.least <= resolved[place].least / 2:
            return False
        if thickness.greatest >= 2 * resolved[place].greatest:
            return False
    return True


def age_at(time: float, breakpoints: Sequence[float]) -> float:
    """The time since the start, or since a given value last jumped or turned."""
    passed = bisect.bisect_left(breakpoints, time * (1 - 1e3 * SAME_TIME))
    return time - breakpoints[passed - 1] if passed else time
