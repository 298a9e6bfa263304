"""Where a 1D or 2D mesh was drawn in space.

A mesh has only as many coordinates as dimensions: its mesh coordinates. The user sees x, y and z,
the drawn coordinates.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from ..errors import InputError
from ..values.expressions import COORDINATES
from .arrays import Floats, dropped_cells_advice

_PRINTED_AS_ZERO = 1e-12  # of a point's largest coordinate
# A mesh is flat along an axis if its extent there is within the sum of these two tolerances.
_FLATNESS_TOLERANCE = 1e-9  # of its largest extent
_COORDINATE_ROUND_OFF = 1e-14  # of its largest coordinate


@dataclass(frozen=True)
class Frame:
    """The relation between the mesh coordinates and the drawn ones.

    Attributes:
        axes: For each mesh coordinate, the drawn axis that it is: 0 for x, 1 for y, 2 for z.
        level: The constant x, y or z of the other axes, in m. It is 0 along the `axes`.
        is_axisymmetric: Whether the electrochemical cell is the mesh turned about its second axis.
    """

    axes: tuple[int, ...]
    level: tuple[float, ...] = (0.0, 0.0, 0.0)
    is_axisymmetric: bool = False

    @staticmethod
    def standard(dimension: int) -> "Frame":
        """Return the frame whose mesh coordinates are the first of x, y and z."""
        return Frame(tuple(range(dimension)))

    @property
    def names(self) -> list[str]:
        """The drawn name of each mesh coordinate."""
        return [COORDINATES[axis] for axis in self.axes]

    @property
    def cell_dimension(self) -> int:
        """The dimension of the electrochemical cell, which decides the unit of a current."""
        if self.is_axisymmetric:
            return len(self.axes) + 1
        return len(self.axes)

    def describe(self, point: Sequence[float]) -> str:
        """Write a point in mesh coordinates as text, such as "(x, z) = (0.01, 0) m"."""
        noise = _PRINTED_AS_ZERO * max(map(abs, point))
        values = ", ".join(f"{x:.6g}" if abs(x) > noise else "0" for x in point)
        return f"({', '.join(self.names)}) = ({values}) m"

    def describe_ranges(self, low: Floats, high: Floats) -> str:
        """Write a box as text, such as "x from 0 to 1, z from 0 to 2". Its corners `low` and `high`
        are in drawn coordinates."""
        return ", ".join(
            f"{name} from {low[axis]:.6g} to {high[axis]:.6g}"
            for axis, name in zip(self.axes, self.names, strict=True)
        )

    def describe_first(self, points: Floats, comm: MPI.Comm) -> str:
        """Write the lexicographically first of all ranks' `points` as text, which is the same on
        any number of ranks. The text is empty if no rank has a point. Collective."""
        first_here = sorted(points.tolist())[:1]
        first_of_each_rank = comm.allreduce(first_here)  # the sum of lists joins them
        if not first_of_each_rank:
            return ""
        return self.describe(min(first_of_each_rank))

    def vectors(self, mesh_vectors: Floats) -> Floats:
        """Convert vectors, along an array's last axis, from mesh coordinates to drawn ones."""
        drawn = np.zeros((*mesh_vectors.shape[:-1], 3))
        drawn[..., self.axes] = mesh_vectors[..., : len(self.axes)]
        return drawn

    def points(self, mesh_points: Floats) -> Floats:
        """Convert points, along an array's last axis, from mesh coordinates to drawn ones."""
        return self.vectors(mesh_points) + self.level


class Box(NamedTuple):
    """The lowest and the highest corner of a box that follows the axes."""

    low: Floats
    high: Floats


def global_bounding_box(points: Floats, comm: MPI.Comm) -> Box:
    """Return the box around the points of all ranks. `points` is by point and axis. Collective."""
    # With the minima negated, one reduction finds both corners.
    extremes = np.array([-points.min(axis=0, initial=np.inf), points.max(axis=0, initial=-np.inf)])
    comm.Allreduce(MPI.IN_PLACE, extremes, MPI.MAX)
    negated_low, high = extremes
    return Box(-negated_low, high)


def find_frame(nodes: Floats, dimension: int, comm: MPI.Comm) -> Frame:
    """Return the frame of a mesh of this `dimension`, from the drawn coordinates of its `nodes`.
    Refuses a mesh that lies oblique to the axes. Collective."""
    if comm.allreduce(not np.isfinite(nodes).all(), MPI.LOR):
        raise InputError("a node's coordinates are not finite. Save the mesh again.")
    low, high = global_bounding_box(nodes, comm)
    extents = high - low
    longest_first = np.argsort(-extents, kind="stable")
    flat_axes = longest_first[dimension:]
    largest_coordinate = np.abs([low, high]).max()
    tolerance = _FLATNESS_TOLERANCE * extents.max() + _COORDINATE_ROUND_OFF * largest_coordinate
    if np.any(extents[flat_axes] > tolerance):
        place = "along a coordinate axis" if dimension == 1 else "in a coordinate plane"
        raise InputError(
            f"the cells are {dimension}D, but do not lie {place}. Draw them there. "
            + dropped_cells_advice(dimension)
        )
    axes = tuple(axis for axis in range(3) if axis not in flat_axes)
    level = tuple(float(low[axis]) if axis in flat_axes else 0.0 for axis in range(3))
    return Frame(axes, level)
