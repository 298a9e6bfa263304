"""Finds the cell that holds each of many points, on any rank. DOLFINx's own search can fail on
thin curved cells."""

from typing import Any, NamedTuple

import basix
import numpy as np
from dolfinx.mesh import Mesh

from ..arrays import Floats, Integers
from ..mapping import cell_nodes, count_owned_cells, geometry_element, pull_back, side_middles
from .boxes import boxes_of_ranks, candidate_pairs, owned_cell_tree, rows_in_boxes

_POINTS_PER_CHUNK = 20_000
_ROUND_OFF = 1e-9  # of a cell
_BULGE_SAFETY_FACTOR = 2  # a cell may bulge more between its nodes than at them
_NEWTON_STEPS = 5


class _Matches(NamedTuple):
    """The name of the cell that holds each point best, and how far outside that the point lies."""

    names: Integers
    distances_outside: Floats

    @staticmethod
    def none(point_count: int) -> "_Matches":
        return _Matches(np.full(point_count, -1), np.full(point_count, np.inf))


def find_holding_cells(mesh: Mesh, names: Integers, points: Floats) -> Integers:
    """Return, for each of this rank's points, the name of the cell that holds it, or -1.
    Collective.

    Args:
        names: For each owned cell, the number by which the caller wants to know it.
        points: By point and axis. They may lie in the cells of any rank.
    """
    comm = mesh.comm
    rows_by_rank = rows_in_boxes(points, boxes_of_ranks(mesh))
    queries = comm.alltoall([points[rows] for rows in rows_by_rank])
    search = _OwnedCellSearch(mesh, names)
    answers = comm.alltoall([search.best_matches(query) for query in queries])
    best = _Matches.none(len(points))
    for rows, answer in zip(rows_by_rank, answers, strict=True):
        is_better = answer.distances_outside < best.distances_outside[rows]
        best.names[rows[is_better]] = answer.names[is_better]
        best.distances_outside[rows[is_better]] = answer.distances_outside[is_better]
    return best.names


class _OwnedCellSearch:
    """Searches this rank's own cells. Boxes give the candidates, and planes around each cell rule
    out most of those."""

    def __init__(self, mesh: Mesh, names: Integers) -> None:
        self._names = names
        self._element = geometry_element(mesh)
        self._nodes = cell_nodes(mesh, slice(count_owned_cells(mesh)))
        if len(self._nodes):
            self._tree = owned_cell_tree(mesh)
            self._normals, self._max_heights = _enclosing_planes(self._element, self._nodes)

    def best_matches(self, points: Floats) -> _Matches:
        """Return the cell that each point lies in, or lies least far outside."""
        best = _Matches.none(len(points))
        if not len(self._nodes):
            return best
        for start in range(0, len(points), _POINTS_PER_CHUNK):
            chunk = points[start : start + _POINTS_PER_CHUNK]
            rows, cells = candidate_pairs(self._tree, chunk)
            heights = np.einsum("csx,cx->cs", self._normals[cells], chunk[rows])
            is_enclosed = (heights <= self._max_heights[cells]).all(axis=1)
            rows = rows[is_enclosed]
            cells = cells[is_enclosed]
            pulled = pull_back(self._element, self._nodes[cells], chunk[rows, None], _NEWTON_STEPS)
            distances = pulled.distances_outside[:, 0]
            worst_first = np.argsort(-distances)  # so each point's best is written last
            best.names[start + rows[worst_first]] = self._names[cells[worst_first]]
            best.distances_outside[start + rows[worst_first]] = distances[worst_first]
        return best


def _enclosing_planes(element: Any, nodes: Floats) -> tuple[Floats, Floats]:
    """Return the planes of each cell's sides, moved out by as much as the cell bulges.

    `nodes` is by cell, node and axis. The planes are given by unit normals n, by cell, side and
    axis, and heights h, by cell and side. Every point x of the cell has n . x <= h.
    """
    # The affine map that fits each cell best: x = reference point @ linear_part + translation.
    homogeneous_nodes = np.column_stack([element.points, np.ones(element.dim)])
    affine_maps = np.linalg.pinv(homogeneous_nodes) @ nodes
    linear_parts = affine_maps[:, :-1]
    translations = affine_maps[:, -1:]

    reference_normals = basix.cell.facet_outward_normals(element.cell_type)
    normals = reference_normals @ np.linalg.inv(linear_parts).swapaxes(1, 2)
    normals /= np.linalg.norm(normals, axis=-1, keepdims=True)
    middles = side_middles(element.cell_type) @ linear_parts + translations

    deviations = nodes - homogeneous_nodes @ affine_maps
    bulges = np.abs(normals @ deviations.swapaxes(1, 2)).max(axis=-1)
    cell_sizes = np.ptp(nodes, axis=1).max(axis=1, keepdims=True)
    slack = _BULGE_SAFETY_FACTOR * bulges + _ROUND_OFF * cell_sizes
    return normals, (normals * middles).sum(axis=-1) + slack
