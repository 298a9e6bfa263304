"""What a finer mesh is to achieve."""

from dataclasses import dataclass

from ..arrays import Floats


@dataclass(frozen=True)
class CellErrors:
    """The errors that a mesh has left, by its cells.

    Attributes:
        directed: Also by axis, or in a triangle or a tetrahedron, by edge.
        undirected: Those that only cells which are smaller in every direction can cut.
    """

    directed: Floats
    undirected: Floats

    @property
    def total(self) -> float:
        return float(self.directed.sum() + self.undirected.sum())


@dataclass(frozen=True)
class Aim:
    """Attributes:
    allowed: The sum of the cells' errors that the finer mesh may leave.
    order: A smooth error falls as the size to this power.
    smooth_left, singular_left: The shares of the two kinds of error that remain on the same
        mesh. They are below 1 if the degree rises.
    flow_left: The same for the undirected errors.
    shape_left: The share of the error in the curved surfaces that may remain.
    largest_ratio: Every size shrinks at least by this factor.
    """

    allowed: float
    order: float
    smooth_left: float = 1.0
    singular_left: float = 1.0
    flow_left: float = 1.0
    shape_left: float = 1.0
    largest_ratio: float = 1.0
