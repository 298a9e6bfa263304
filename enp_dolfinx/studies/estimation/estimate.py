"""The errors of one point's outputs, and where they come from."""

import enum
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...control import CONTROL
from ...meshing.arrays import Floats

_FASTEST = 0.2  # the least of an error that the next degree is trusted to leave


class Source(enum.Enum):
    MESH = "the mesh and the degree"
    FLOW = "the computed flow"
    SHAPE = "the shape of the curved surfaces"
    TIME = "the time steps"


@dataclass(frozen=True)
class Estimate:
    """Arrays are by output.

    Attributes:
        parts: The absolute errors from each source.
        scales: What they are relative to.
    """

    paths: Sequence[str]
    values: Floats
    parts: Mapping[Source, Floats]
    scales: Floats

    @property
    def errors(self) -> Floats:
        """With what the solver leaves."""
        return np.asarray(sum(self.parts.values()) + CONTROL.target * self.scales)

    @property
    def worst_output(self) -> str:
        return self.paths[int(np.argmax(relative(self.errors, self.scales)))]

    @property
    def relative_error(self) -> float:
        """That of the worst output."""
        return float(relative(self.errors, self.scales).max())

    def relative_error_from(self, source: Source) -> float:
        return float(relative(self.parts.get(source, 0 * self.scales), self.scales).max())


def relative(errors: Floats, scales: Floats) -> Floats:
    """An output that is exactly 0 on any mesh has no size, and no error."""
    return np.divide(errors, scales, out=np.zeros_like(errors), where=scales > 0)


def left_by_next_degree(degree: int, decay: Floats | float = 1.0) -> Floats:
    """The error that remains at the next degree, over the change that it brings.

    It falls about as the solution's Legendre modes `decay` from one degree to the next. The slowest
    errors are those at an electrode's edge, which fall as the square of the degree.
    """
    contraction = np.clip(decay, _FASTEST, (degree / (degree + 1)) ** 2)
    return np.asarray(contraction / (1 - contraction))
