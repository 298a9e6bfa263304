"""Makes triangles and tetrahedra follow any edge.

Cells are first halved until the edge is nearly straight in each. Then, one smooth surface at a
time, the vertices near it move onto it, the edges that still cross it are split, and the new ones
are bent to it.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from ..arrays import Floats, Integers
from ..grading.bases import halved
from ..grading.curving import curved
from ..grading.simplices import Skeleton, is_among
from ..whole import WholeMesh
from .bending import bent
from .edge_curves import EdgeCurves
from .levels import Level
from .selections import Selection
from .snapping import NEAR, Features, snapped

# By dimension: the most that an edge may bend in a cell at first. A circle gets 30 or 15 segments.
_MOST_BEND = {2: 0.4, 3: 1.0}
# At a cusp, the bend does not fall with the size. So halving ends at the first share of the
# selection's width, or at the second while it is confined to a few places, such as pinholes.
_SMALL, _SMALLEST, _FEW = 1e-3, 1e-5, 3000
_MOST_NEW_CELLS = 200_000
_SLIVER = {2: 0.15, 3: 0.05}  # of an edge, which a split should leave on both sides
_MOST_SLIVERS = 150  # that smaller cells should avoid. A thin layer keeps its thin cells.


def split(
    mesh: WholeMesh, selections: Sequence[Selection], features: Features, aim: float
) -> tuple[WholeMesh, list[float]]:
    """The new mesh, and the share of each selection that its bent edges misplace, which it tries
    to keep under `aim`. A mesh that has no room for the edges' detail is left as it is."""
    most_cells = len(mesh.cells) + _MOST_NEW_CELLS
    most_bend = _MOST_BEND[mesh.dimension]
    best, least = mesh, [0.0] * len(selections)
    for attempt in itertools.count():
        while len(edges := _too_long(mesh, selections, most_bend / 2**attempt)):
            if len(mesh.cells) + len(edges) > most_cells:
                return best, least
            mesh = _refined(mesh, edges)
        cut, misfits = _cut(mesh, selections, features)
        has_paid = not attempt or max(misfits) < max(least) / 2
        if has_paid:
            best, least = cut, misfits
        if max(least) <= aim or not has_paid:
            break
    return best, least


def _cut(
    mesh: WholeMesh, selections: Sequence[Selection], features: Features
) -> tuple[WholeMesh, list[float]]:
    misfits = []
    for selection in sorted(selections, key=lambda each: each.is_on_boundary):
        misplaced = 0.0
        for level in selection.levels:
            mesh = _split_along(mesh, selection, level, features)
            edges = _edges_on(mesh, selection, level)
            mesh = bent(mesh, edges, level, features)
            points = EdgeCurves.of(mesh, edges)(np.array([[0.25], [0.5], [0.75]]))
            reaches = mesh.lengths(edges)
            if mesh.dimension - selection.is_on_boundary == 3:
                reaches = reaches**2 / 3  # the area of the triangles, shared among their edges
            misplaced += float(np.abs(level.distances(points)).mean(axis=0) @ reaches)
        misfits.append(misplaced / selection.size)
    return mesh, misfits


def _too_long(mesh: WholeMesh, selections: Sequence[Selection], most_bend: float) -> Integers:
    """The longest edge of each element in which a selection's edge bends too much."""
    found = [np.zeros((0, 2), np.int64)]
    for selection in selections:
        elements, vertices = selection.elements_of(mesh)
        for crossing in selection.survey(elements)[1]:
            is_bent = crossing.bends > most_bend
            edges = _longest(mesh, vertices[crossing.rows[is_bent]])
            least = selection.width * (_SMALLEST if len(edges) < _FEW else _SMALL)
            found.append(edges[mesh.lengths(edges) > least])
    return np.vstack(found)


def _refined(mesh: WholeMesh, edges: Integers) -> WholeMesh:
    """Halves these edges. Each cell on one has its longest halved too, which keeps its shape."""
    longest, of_cells = _longest(mesh, mesh.corners), _edges_of(mesh.corners)
    count = 0
    while len(edges := _distinct(edges)) > count:
        count = len(edges)
        edges = np.vstack([edges, longest[is_among(of_cells, edges).any(axis=1)]])
    return halved(mesh, edges)


def _split_along(
    mesh: WholeMesh, selection: Selection, level: Level, features: Features
) -> WholeMesh:
    spare_slivers, spare_rounds = _MOST_SLIVERS, np.inf
    while True:
        edges, fractions = _crossed_edges(mesh, selection, level)
        moved = mesh
        if len(edges):
            moved = snapped(mesh, edges, fractions, level, features)
            edges, fractions = _crossed_edges(moved, selection, level)
        shorter = np.minimum(fractions, 1 - fractions) / _SLIVER[mesh.dimension]
        spare_slivers -= int(np.sum(shorter < 1))
        # Halving an edge doubles the sliver's share, except in a corner that is sharp by itself.
        spare_rounds = min(spare_rounds - 1, np.ceil(-np.log2(shorter.min(initial=1))))
        if spare_slivers < 0 or spare_rounds < 1:
            break
        mesh = _refined(mesh, edges[shorter < 1])
    if not len(edges):
        return moved
    whole = Skeleton.of(moved)
    starts, ends = whole.points[edges.T]
    points = np.vstack([whole.points, starts + fractions[:, None] * (ends - starts)])
    cut = edges, len(whole.points) + np.arange(len(edges))
    return curved(Skeleton(points, whole.cells.split(*cut), whole.facets.split(*cut)), moved)


def _crossed_edges(mesh: WholeMesh, selection: Selection, level: Level) -> tuple[Integers, Floats]:
    """The edges that the level crosses where it matters, and the fraction of each at which. They
    are in the order in which to split them: the most even first, which keeps the best shapes."""
    elements, vertices = selection.elements_of(mesh)
    edges = _distinct(_edges_of(vertices[selection.crossed_by(level, elements)]).reshape(-1, 2))
    slack = np.minimum(selection.slack, NEAR * mesh.lengths(edges))  # a pinhole's edges are short
    edges = edges[level.signs(mesh.nodes[edges], slack[:, None]).prod(axis=1) < 0]
    fractions = level.roots(EdgeCurves.of(mesh, edges), np.zeros(len(edges)), np.ones(len(edges)))
    order = np.argsort(-np.minimum(fractions, 1 - fractions) * mesh.lengths(edges), kind="stable")
    return edges[order], fractions[order]


def _edges_on(mesh: WholeMesh, selection: Selection, level: Level) -> Integers:
    """The edges between elements on opposite sides of the level, whose ends are on it."""
    elements, vertices = selection.elements_of(mesh)
    near = np.flatnonzero(level.over(elements.corners, selection.slack)[0])
    edges = _edges_of(vertices[near])
    slack = np.minimum(selection.slack, 10 * NEAR * mesh.lengths(edges).max(axis=1))
    signs = level.signs(elements.corners[near], slack[:, None])
    is_on = ~_edges_of(signs).any(axis=-1)
    sides = signs.sum(axis=1)
    sides = np.where(sides, sides, level.signs(elements.corners[near].mean(axis=1)))
    inner = edges[is_on & (sides < 0)[:, None]]
    return _distinct(inner[is_among(inner, edges[is_on & (sides > 0)[:, None]])])


def _edges_of(vertices: Integers) -> Integers:
    """By simplex, edge and end."""
    return vertices[:, list(itertools.combinations(range(vertices.shape[1]), 2))]


def _longest(mesh: WholeMesh, vertices: Integers) -> Integers:
    edges = _edges_of(vertices)
    return np.asarray(edges[np.arange(len(edges)), mesh.lengths(edges).argmax(axis=1)])


def _distinct(edges: Integers) -> Integers:
    return np.unique(np.sort(edges, axis=1), axis=0)
