"""Makes triangles and tetrahedra follow any outline.

Cells are first halved until the outline is nearly straight in each. Then, one level set at a time,
the vertices near it move onto it, the edges that still cross it are split, and the new ones are
bent to it.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Integers
from ..grading.bases import halve_edges
from ..grading.curving import curve_skeleton
from ..grading.simplices import Skeleton, is_edge_among
from ..whole import WholeMesh
from .bending import bend_edges
from .constraints import ON_LEVEL_SET_TOLERANCE, Constraints
from .edge_curves import EdgeCurves
from .level_sets import LevelSet
from .selections import Selection
from .snapping import snap_vertices

# By dimension: the most that an outline may bend in a cell at first. A circle gets 30 or 15
# segments.
_INITIAL_MAX_BEND = {2: 0.4, 3: 1.0}
# At a cusp, the bend does not fall with the size. So halving ends at a least length of an edge,
# which is shorter while the halving is confined to a few places, such as pinholes.
_MIN_EDGE_LENGTH = 1e-3  # of the selection's width
_MIN_EDGE_LENGTH_IF_FEW = 1e-5  # of the selection's width
_FEW_EDGES = 3000
_MAX_NEW_CELLS = 200_000
# By dimension: the fraction of an edge that a split should leave on both sides. Less is a sliver.
_SLIVER_FRACTION = {2: 0.15, 3: 0.05}
_MAX_SLIVERS_TO_AVOID = 150  # by smaller cells. A thin layer keeps its thin cells.
# Of an element's longest edge: a vertex this near to a level set may end an edge that is bent.
_BENT_EDGE_TOLERANCE = 10 * ON_LEVEL_SET_TOLERANCE
_MISFIT_SAMPLES = np.array([[0.25], [0.5], [0.75]])  # of the way along an edge


class CutMesh(NamedTuple):
    """A mesh that follows some selections, and the share of each that its bent edges misplace."""

    mesh: WholeMesh
    misfits: list[float]


def split_along_outlines(
    mesh: WholeMesh, selections: Sequence[Selection], constraints: Constraints, target_misfit: float
) -> CutMesh:
    """Cut a mesh of simplices along the selections' outlines.

    It tries again with half the bend in each cell, until the misfits are under `target_misfit` or
    stop falling by half. A mesh that has no room for the outlines' detail is left as it is.
    """
    max_cells = len(mesh.cells) + _MAX_NEW_CELLS
    best = CutMesh(mesh, misfits=[0.0] * len(selections))
    for attempt in itertools.count():
        max_bend = _INITIAL_MAX_BEND[mesh.dimension] / 2**attempt
        refined = _refine_until_straight(mesh, selections, max_bend, max_cells)
        if refined is None:
            break
        mesh = refined
        cut = _split_and_bend(mesh, selections, constraints)
        has_paid_off = attempt == 0 or max(cut.misfits) < max(best.misfits) / 2
        if not has_paid_off:
            break
        best = cut
        if max(best.misfits) <= target_misfit:
            break
    return best


def _refine_until_straight(
    mesh: WholeMesh, selections: Sequence[Selection], max_bend: float, max_cells: int
) -> WholeMesh | None:
    """Halve elements until no outline bends by more than `max_bend` in any. Returns None if that
    takes more than `max_cells`."""
    while True:
        edges = _edges_to_halve(mesh, selections, max_bend)
        if not len(edges):
            return mesh
        if len(mesh.cells) + len(edges) > max_cells:
            return None
        mesh = _halve_keeping_shapes(mesh, edges)


def _edges_to_halve(mesh: WholeMesh, selections: Sequence[Selection], max_bend: float) -> Integers:
    """Return the longest edge of each element in which an outline bends too much, unless that edge
    is very short already."""
    batches = [np.zeros((0, 2), np.int64)]
    for selection in selections:
        elements, vertices = selection.elements_of(mesh)
        for crossing in selection.survey(elements).crossings:
            bent_rows = crossing.rows[crossing.bends > max_bend]
            edges = _longest_edges(mesh, vertices[bent_rows])
            min_length = _MIN_EDGE_LENGTH_IF_FEW if len(edges) < _FEW_EDGES else _MIN_EDGE_LENGTH
            batches.append(edges[mesh.lengths(edges) > selection.width * min_length])
    return np.vstack(batches)


def _halve_keeping_shapes(mesh: WholeMesh, edges: Integers) -> WholeMesh:
    """Halve these edges. Each cell on one has its longest halved too, which keeps its shape."""
    longest_of_cells = _longest_edges(mesh, mesh.corners)
    edges_of_cells = _pairs_along_edges(mesh.corners)
    edges = _distinct_edges(edges)
    previous_count = 0
    while len(edges) > previous_count:  # each added edge may affect further cells
        previous_count = len(edges)
        is_affected = is_edge_among(edges_of_cells, edges).any(axis=1)
        edges = _distinct_edges(np.vstack([edges, longest_of_cells[is_affected]]))
    return halve_edges(mesh, edges)


def _split_and_bend(
    mesh: WholeMesh, selections: Sequence[Selection], constraints: Constraints
) -> CutMesh:
    """Make the mesh follow one level set after another. The selections of cells are followed
    before those of facets, but the misfits are in the order of `selections`."""
    misfits = [0.0] * len(selections)
    rows_with_cells_first = sorted(
        range(len(selections)), key=lambda row: selections[row].is_on_boundary
    )
    for row in rows_with_cells_first:
        selection = selections[row]
        misplaced = 0.0
        for level_set in selection.level_sets:
            mesh = _split_along(mesh, selection, level_set, constraints)
            edges = _edges_on(mesh, selection, level_set)
            mesh = bend_edges(mesh, edges, level_set, constraints)
            misplaced += _misplaced_measure(mesh, edges, selection, level_set)
        misfits[row] = misplaced / selection.measure
    return CutMesh(mesh, misfits)


def _misplaced_measure(
    mesh: WholeMesh, edges: Integers, selection: Selection, level_set: LevelSet
) -> float:
    """Estimate the area or the volume between a level set and the edges that stand for it."""
    points = EdgeCurves.of(mesh, edges).points_at(_MISFIT_SAMPLES)
    mean_distances = np.abs(level_set.distances(points)).mean(axis=0)
    weights = mesh.lengths(edges)
    if selection.element_dimension(mesh) == 3:
        weights = weights**2 / 3  # the area of the triangles, shared among their edges
    return float(mean_distances @ weights)


def _split_along(
    mesh: WholeMesh, selection: Selection, level_set: LevelSet, constraints: Constraints
) -> WholeMesh:
    """Snap vertices to the level set, and split the edges that still cross it.

    Where that would leave a few slivers, their edges are halved first, and the snapping is redone.
    """
    slivers_to_spare = _MAX_SLIVERS_TO_AVOID
    rounds_to_spare = np.inf
    while True:
        snapped = mesh
        edges, fractions = _crossed_edges(mesh, selection, level_set)
        if len(edges):
            snapped = snap_vertices(mesh, edges, fractions, level_set, constraints)
            edges, fractions = _crossed_edges(snapped, selection, level_set)
        # The shorter part of each edge, in units of the least that it should be.
        shorter_parts = np.minimum(fractions, 1 - fractions) / _SLIVER_FRACTION[mesh.dimension]
        is_sliver = shorter_parts < 1
        slivers_to_spare -= int(np.sum(is_sliver))
        # Halving an edge doubles the sliver's share, except in a corner that is sharp by itself.
        rounds_needed = np.ceil(-np.log2(shorter_parts.min(initial=1)))
        rounds_to_spare = min(rounds_to_spare - 1, rounds_needed)
        if slivers_to_spare < 0 or rounds_to_spare < 1:
            return _split_edges(snapped, edges, fractions)
        mesh = _halve_keeping_shapes(mesh, edges[is_sliver])


def _split_edges(mesh: WholeMesh, edges: Integers, fractions: Floats) -> WholeMesh:
    """Split the cells at a new vertex on each edge, at its fraction, in the order of the edges."""
    if not len(edges):
        return mesh
    skeleton = Skeleton.of(mesh)
    starts, ends = skeleton.points[edges.T]
    points = np.vstack([skeleton.points, starts + fractions[:, None] * (ends - starts)])
    new_vertices = len(skeleton.points) + np.arange(len(edges))
    cells = skeleton.cells.split(edges, new_vertices)
    facets = skeleton.facets.split(edges, new_vertices)
    return curve_skeleton(Skeleton(points, cells, facets), mesh)


def _crossed_edges(
    mesh: WholeMesh, selection: Selection, level_set: LevelSet
) -> tuple[Integers, Floats]:
    """Return the edges that the level set crosses where it is the selection's outline, and the
    fraction of each at which it does.

    They are in the order in which to split them: the most even first, which keeps the best shapes.
    """
    elements, vertices = selection.elements_of(mesh)
    crossed_vertices = vertices[selection.rows_crossed_by(level_set, elements)]
    edges = _distinct_edges(_pairs_along_edges(crossed_vertices).reshape(-1, 2))
    # The tolerance shrinks with the edge, as a pinhole's edges are short.
    tolerances = np.minimum(selection.tolerance, ON_LEVEL_SET_TOLERANCE * mesh.lengths(edges))
    end_signs = level_set.signs(mesh.nodes[edges], tolerances[:, None])
    edges = edges[end_signs.prod(axis=1) < 0]

    curves = EdgeCurves.of(mesh, edges)
    fractions = level_set.roots(curves.points_at, np.zeros(len(edges)), np.ones(len(edges)))
    shorter_parts = np.minimum(fractions, 1 - fractions) * mesh.lengths(edges)
    order = np.argsort(-shorter_parts, kind="stable")
    return edges[order], fractions[order]


def _edges_on(mesh: WholeMesh, selection: Selection, level_set: LevelSet) -> Integers:
    """Return the edges whose ends are on the level set, and that have elements on both sides of
    it."""
    elements, vertices = selection.elements_of(mesh)
    may_meet = level_set.bound_in_boxes(elements.corners, selection.tolerance).may_meet
    corners = elements.corners[may_meet]
    edges = _pairs_along_edges(vertices[may_meet])  # by element, edge and end
    longest = mesh.lengths(edges).max(axis=1)
    tolerances = np.minimum(selection.tolerance, _BENT_EDGE_TOLERANCE * longest)
    corner_signs = level_set.signs(corners, tolerances[:, None])
    has_both_ends_on = (_pairs_along_edges(corner_signs) == 0).all(axis=-1)

    # An element lies on the side that most of its corners do, or else on that of its centre.
    sign_sums = corner_signs.sum(axis=1)
    element_signs = np.where(sign_sums != 0, sign_sums, level_set.signs(corners.mean(axis=1)))
    from_inside = edges[has_both_ends_on & (element_signs < 0)[:, None]]
    from_outside = edges[has_both_ends_on & (element_signs > 0)[:, None]]
    return _distinct_edges(from_inside[is_edge_among(from_inside, from_outside)])


def _pairs_along_edges(corner_values: Integers) -> Integers:
    """Take values by simplex and corner, such as the vertices, and return them by simplex, edge and
    end."""
    edge_corners = list(itertools.combinations(range(corner_values.shape[1]), 2))
    return corner_values[:, edge_corners]


def _longest_edges(mesh: WholeMesh, vertices: Integers) -> Integers:
    """Return the two ends of the longest edge of each simplex that has these `vertices`."""
    edges = _pairs_along_edges(vertices)
    return np.asarray(edges[np.arange(len(edges)), mesh.lengths(edges).argmax(axis=1)])


def _distinct_edges(edges: Integers) -> Integers:
    """Return each edge once, with its lower vertex first."""
    return np.unique(np.sort(edges, axis=1), axis=0)
