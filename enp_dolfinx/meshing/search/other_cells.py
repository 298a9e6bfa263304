"""Finds out whether points that belong to one cell also lie in another, on any rank."""

from typing import NamedTuple

import basix
import numpy as np

from ..arrays import Floats, Integers
from ..domain import UNLISTED, Domain
from ..mapping import (
    cell_nodes,
    cells_behind,
    facets_of_cells,
    geometry_element,
    pull_back,
    side_middles,
)
from .boxes import boxes_of_ranks, candidate_pairs, owned_cell_tree, rows_in_boxes

_INSIDE_TOLERANCE = 1e-8  # of a cell, for round-off
_PAIRS_PER_CHUNK = 100_000  # pairs of a point and a cell
_NO_CELL = -1


class Hits(NamedTuple):
    """What a search found at each of its points.

    Attributes:
        is_in_a_cell: Whether another cell holds the point.
        is_at_named_boundary: Whether that cell's nearest side is a boundary that the case names.
    """

    is_in_a_cell: np.ndarray
    is_at_named_boundary: np.ndarray

    @staticmethod
    def none(point_count: int) -> "Hits":
        return Hits(np.zeros(point_count, bool), np.zeros(point_count, bool))

    @property
    def is_across_seam(self) -> np.ndarray:
        """Whether the point is in another cell, and no named boundary there accounts for it."""
        return np.asarray(self.is_in_a_cell & ~self.is_at_named_boundary)


class OtherCellSearch:
    """Searches the cells of all ranks for many points. Making one is collective."""

    def __init__(self, domain: Domain) -> None:
        mesh = domain.mesh
        self._mesh = mesh
        self._element = geometry_element(mesh)
        self._tree = owned_cell_tree(mesh)
        self._rank_boxes = boxes_of_ranks(mesh)
        self._is_named_side = np.zeros(facets_of_cells(mesh).shape, bool)  # by cell and side
        named_facets = domain.facet_tags.indices[domain.facet_tags.values != UNLISTED]
        cells, sides = cells_behind(mesh, named_facets)
        self._is_named_side[cells, sides] = True

    def find(self, points: Floats, home_cells: Integers) -> Hits:
        """Search for each point in all cells but its home cell, which is on this rank.
        Collective."""
        comm = self._mesh.comm
        rows_by_rank = rows_in_boxes(points, self._rank_boxes)
        queries = comm.alltoall([points[rows] for rows in rows_by_rank])
        skipped_cells = [np.full(len(query), _NO_CELL) for query in queries]
        skipped_cells[comm.rank] = home_cells[rows_by_rank[comm.rank]]
        answers = comm.alltoall(list(map(self._find_on_this_rank, queries, skipped_cells)))
        hits = Hits.none(len(points))
        for rows, answer in zip(rows_by_rank, answers, strict=True):
            hits.is_in_a_cell[rows] |= answer.is_in_a_cell
            hits.is_at_named_boundary[rows] |= answer.is_at_named_boundary
        return hits

    def _find_on_this_rank(self, points: Floats, skipped_cells: Integers) -> Hits:
        """Search for each point in this rank's own cells, but not in its skipped cell."""
        hits = Hits.none(len(points))
        if not len(points):
            return hits
        rows, cells = candidate_pairs(self._tree, points)
        pairs = np.column_stack([rows, cells])[cells != skipped_cells[rows]]
        for start in range(0, len(pairs), _PAIRS_PER_CHUNK):
            rows, cells = pairs[start : start + _PAIRS_PER_CHUNK].T
            pulled = pull_back(self._element, cell_nodes(self._mesh, cells), points[rows, None])
            is_inside = pulled.distances_outside[:, 0] <= _INSIDE_TOLERANCE
            nearest_sides = self._nearest_sides(pulled.reference_points[is_inside])
            is_named = self._is_named_side[cells[is_inside], nearest_sides]
            hits.is_in_a_cell[rows[is_inside]] = True
            hits.is_at_named_boundary[rows[is_inside][is_named]] = True
        return hits

    def _nearest_sides(self, reference_points: Floats) -> Integers:
        """Return the side of the reference cell that each point is nearest to. The points have the
        shape (points, 1, axes)."""
        cell = self._element.cell_type
        offsets = side_middles(cell) - reference_points
        depths = (offsets * basix.cell.facet_outward_normals(cell)).sum(axis=-1)
        return np.asarray(depths.argmin(axis=1))
