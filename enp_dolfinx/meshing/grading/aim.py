"""The errors of a mesh, and what a finer mesh is to achieve."""

from dataclasses import dataclass

from ..arrays import Floats


@dataclass(frozen=True)
class CellErrors:
    """The estimated error of a solution, split among the cells of its mesh.

    Attributes:
        directed: The errors that have a direction. The shape is (cells, axes), or for triangles
            and tetrahedra (cells, edges).
        undirected: By cell, the errors that fall only if the cell shrinks in every direction, as
            that of a computed flow does.
    """

    directed: Floats
    undirected: Floats

    @property
    def total(self) -> float:
        return float(self.directed.sum() + self.undirected.sum())


@dataclass(frozen=True)
class RefinementTarget:
    """The error that the next mesh may have, and how the errors are expected to fall.

    Attributes:
        allowed: The sum of the cells' errors that the finer mesh may leave.
        order: A smooth error falls as the cells' size to this power.
        smooth_error_factor: The share of a smooth error that would remain on the same mesh. It is
            below 1 if the polynomial degree rises, or the cells are to be divided afterwards.
        singular_error_factor: The same share for the errors at singular edges and across the first
            cells on a wall.
        flow_error_factor: The same share for the undirected errors.
        shape_error_factor: The share of the error in the curved surfaces that may remain.
        max_size_ratio: The upper limit on the ratio of a cell's new size to its old one.
    """

    allowed: float
    order: float
    smooth_error_factor: float = 1.0
    singular_error_factor: float = 1.0
    flow_error_factor: float = 1.0
    shape_error_factor: float = 1.0
    max_size_ratio: float = 1.0

    @property
    def shrinks_every_cell(self) -> bool:
        return self.max_size_ratio < 1
