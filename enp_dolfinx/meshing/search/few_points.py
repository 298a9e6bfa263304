"""Finds the cells that hold a few points, at any scale. DOLFINx's search has an absolute
tolerance, which is too wide for micrometres."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh

from ...parallel import global_sum
from ..arrays import Floats, Integers
from ..mapping import (
    basis_values_at,
    cell_nodes,
    count_owned_cells,
    geometry_element,
    pull_back,
    shared_space,
)

_INSIDE_TOLERANCE = 1e-5  # of a cell
_BULGE_ALLOWANCE = 0.25  # of the box around a cell's nodes, beyond which a curved cell may reach


@dataclass(frozen=True)
class LocatedPoints:
    """Where some points lie in a mesh. The first three arrays have a row for each pair of a point
    and an owned cell that holds it.

    Attributes:
        point_rows: The point's row among those that were sought.
        cells: The cell.
        local: The point's reference coordinates in that cell.
        counts: By point, how many cells hold it on all ranks together.
    """

    point_rows: Integers
    cells: Integers
    local: Floats
    counts: Floats

    def read(self, fields: Sequence[fem.Function]) -> Floats:
        """Return the values of fields in one space, by point and field; NaN outside the mesh.
        Collective.

        On a facet a field has several values. Their mean does not depend on the partition.
        """
        return self.read_nodal(shared_space(fields), [field.x.array for field in fields])

    def read_nodal(self, space: fem.FunctionSpace, fields: Sequence[Floats] | Floats) -> Floats:
        """Do as `read`, for the nodal values of each field."""
        sums = np.zeros((len(self.counts), len(fields)))
        if len(self.cells):
            basis = basis_values_at(space.element.basix_element, self.local)
            dofs = space.dofmap.list[self.cells]
            values = [(field[dofs] * basis).sum(axis=1) for field in fields]
            np.add.at(sums, self.point_rows, np.transpose(values))
        counts = np.where(self.counts > 0, self.counts, np.nan)
        return global_sum(space.mesh.comm, sums) / counts[:, None]


def locate_points(mesh: Mesh, points: Floats) -> LocatedPoints:
    """Find the cells that hold `points`, which are by point and axis, and the same on every rank.
    Collective."""
    cells, point_rows = _candidate_pairs(mesh, points)
    pulled = pull_back(geometry_element(mesh), cell_nodes(mesh, cells), points[point_rows, None])
    is_inside = pulled.distances_outside[:, 0] <= _INSIDE_TOLERANCE
    counts = global_sum(mesh.comm, np.bincount(point_rows[is_inside], minlength=len(points)))
    reference_points = pulled.reference_points[is_inside, 0]
    return LocatedPoints(point_rows[is_inside], cells[is_inside], reference_points, counts)


def _candidate_pairs(mesh: Mesh, points: Floats) -> tuple[Integers, Integers]:
    """Return an owned cell and a point's row, for each pair in which the cell may hold the
    point."""
    if not len(points):
        return np.zeros(0, np.int64), np.zeros(0, np.int64)
    # The box around all points rules out most cells cheaply.
    lowest = points.min(axis=0, keepdims=True)
    highest = points.max(axis=0, keepdims=True)
    cells, _ = _cells_meeting_boxes(mesh, np.arange(count_owned_cells(mesh)), lowest, highest)
    cells, may_hold = _cells_meeting_boxes(mesh, cells, points, points)
    cell_rows, point_rows = np.nonzero(may_hold)
    return cells[cell_rows], point_rows


def _cells_meeting_boxes(
    mesh: Mesh, cells: Integers, low: Floats, high: Floats
) -> tuple[Integers, np.ndarray]:
    """Return those of the `cells` that may meet any of some boxes, and a mask by such cell and box.
    `low` and `high` are the boxes' corners, by box and axis."""
    may_meet = np.ones((len(cells), 1), bool)
    for axis in range(low.shape[1]):
        coordinates = mesh.geometry.x[mesh.geometry.dofmaps[0][cells], axis]
        cell_low = coordinates.min(axis=1, keepdims=True)
        cell_high = coordinates.max(axis=1, keepdims=True)
        bulge = _BULGE_ALLOWANCE * (cell_high - cell_low)
        overlaps = (cell_low - bulge <= high[:, axis]) & (low[:, axis] <= cell_high + bulge)
        may_meet = may_meet & overlaps
        is_kept = may_meet.any(axis=1)
        cells = cells[is_kept]
        may_meet = may_meet[is_kept]
    return cells, may_meet
