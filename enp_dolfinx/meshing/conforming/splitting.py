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
from .snapping import Features, snapped

# By dimension: the most that an edge may bend in a cell. A circle gets about 30 or 13 segments.
_MOST_BEND = {2: 0.4, 3: 1.0}
_SMALLEST = 1e-3  # of the selection's width: at a cusp, the bend does not fall with the size
_MOST_NEW_CELLS = 200_000
_SLIVER = 0.1  # of an edge, which a split should leave on both sides
_MOST_SLIVERS = 150  # that smaller cells should avoid. A thin layer keeps its thin cells.


def split(mesh: WholeMesh, selections: Sequence[Selection], features: Features) -> WholeMesh:
    """The mesh's tags are the numbers of the drawn elements, and so are the result's. Edges with
    too much detail are left as they are."""
    most_cells = len(mesh.cells) + _MOST_NEW_CELLS
    while len(edges := _too_long(mesh, selections)):
        if len(mesh.cells) + len(edges) > most_cells:
            return mesh
        mesh = _refined(mesh, edges)
    for selection in sorted(selections, key=lambda each: each.is_on_boundary):
        for level in selection.levels:
            mesh = _followed(mesh, selection, level, features)
    return mesh


def _too_long(mesh: WholeMesh, selections: Sequence[Selection]) -> Integers:
    """The longest edge of each element in which a selection's edge bends too much."""
    found = [np.zeros((0, 2), np.int64)]
    for selection in selections:
        elements, vertices = selection.elements_of(mesh)
        for crossing in selection.survey(elements)[1]:
            is_bent = crossing.bends > _MOST_BEND[mesh.dimension]
            edges = _longest(mesh, vertices[crossing.rows[is_bent]])
            found.append(edges[mesh.lengths(edges) > _SMALLEST * selection.width])
    return np.vstack(found)


def _refined(mesh: WholeMesh, edges: Integers) -> WholeMesh:
    """Halves these edges. Each cell on one has its longest halved too, which keeps its shape."""
    longest, of_cells = _longest(mesh, mesh.corners), _edges_of(mesh.corners)
    count = 0
    while len(edges := _distinct(edges)) > count:
        count = len(edges)
        edges = np.vstack([edges, longest[is_among(of_cells, edges).any(axis=1)]])
    return halved(mesh, edges)


def _followed(mesh: WholeMesh, selection: Selection, level: Level, features: Features) -> WholeMesh:
    allowance = _MOST_SLIVERS
    while True:
        edges, fractions = _crossed_edges(mesh, selection, level)
        moved = mesh
        if len(edges):
            moved = snapped(mesh, edges, fractions, level, features)
            edges, fractions = _crossed_edges(moved, selection, level)
        slivers = edges[np.minimum(fractions, 1 - fractions) < _SLIVER]
        allowance -= len(slivers)
        if not len(slivers) or allowance < 0:
            break
        mesh = _refined(mesh, slivers)
    if len(edges):
        whole = Skeleton.of(moved)
        starts, ends = whole.points[edges.T]
        points = np.vstack([whole.points, starts + fractions[:, None] * (ends - starts)])
        cut = edges, len(whole.points) + np.arange(len(edges))
        moved = curved(Skeleton(points, whole.cells.split(*cut), whole.facets.split(*cut)), moved)
    return bent(moved, _edges_on(moved, selection, level), level, features)


def _crossed_edges(mesh: WholeMesh, selection: Selection, level: Level) -> tuple[Integers, Floats]:
    """The edges that the level crosses where it matters, and the fraction of each at which. They
    are in the order in which to split them: the most even first, which keeps the best shapes."""
    elements, vertices = selection.elements_of(mesh)
    edges = _distinct(_edges_of(vertices[selection.crossed_by(level, elements)]).reshape(-1, 2))
    edges = edges[level.signs(mesh.nodes[edges], selection.slack).prod(axis=1) < 0]
    fractions = level.roots(EdgeCurves.of(mesh, edges), np.zeros(len(edges)), np.ones(len(edges)))
    order = np.argsort(-np.minimum(fractions, 1 - fractions) * mesh.lengths(edges), kind="stable")
    return edges[order], fractions[order]


def _edges_on(mesh: WholeMesh, selection: Selection, level: Level) -> Integers:
    """The edges between elements on opposite sides of the level, whose ends are on it."""
    elements, vertices = selection.elements_of(mesh)
    signs = level.signs(mesh.vertices, selection.slack)
    near = np.flatnonzero((signs[vertices] == 0).sum(axis=1) > 1)
    edges = _edges_of(vertices[near])
    is_on = ~signs[edges].any(axis=-1)
    sides = signs[vertices[near]].sum(axis=1)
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
