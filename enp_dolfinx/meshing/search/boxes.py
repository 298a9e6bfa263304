"""Narrows the search for a point down to the ranks, and the cells, whose boxes hold it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from dolfinx import geometry
from dolfinx.mesh import Mesh

from ..arrays import Floats, Integers
from ..frame import Box
from ..mapping import count_owned_cells


def boxes_of_ranks(mesh: Mesh) -> list[Box]:
    """Return the box around each rank's nodes. Collective."""
    nodes = mesh.geometry.x[:, : mesh.topology.dim]
    box = Box(nodes.min(axis=0, initial=np.inf), nodes.max(axis=0, initial=-np.inf))
    return mesh.comm.allgather(box)


def rows_in_boxes(points: Floats, boxes: Sequence[Box]) -> list[Integers]:
    """Return, for each box, the rows of the `points` that lie in it."""
    return [np.flatnonzero(((low <= points) & (points <= high)).all(axis=1)) for low, high in boxes]


def owned_cell_tree(mesh: Mesh) -> Any:
    """Return DOLFINx's tree of the boxes around the cells that this rank owns."""
    cells = np.arange(count_owned_cells(mesh), dtype=np.int32)
    return geometry.bb_tree(mesh, mesh.topology.dim, entities=cells)


def candidate_pairs(tree: Any, points: Floats) -> tuple[Integers, Integers]:
    """Return a point's row and a cell, for each pair in which the cell's box holds the point."""
    missing_axes = 3 - points.shape[1]
    points_in_3d = np.ascontiguousarray(np.pad(points, [(0, 0), (0, missing_axes)]))
    cells_of_points = geometry.compute_collisions_points(tree, points_in_3d)
    rows = np.repeat(np.arange(len(points)), np.diff(cells_of_points.offsets))
    return rows, cells_of_points.array
