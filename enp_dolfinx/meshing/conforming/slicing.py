"""Makes intervals, quadrilaterals and hexahedra follow edges that run along their sheets."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from ...values.conditions import ROUND_OFF
from ..arrays import Floats, Integers, numbered_rows
from ..generating.conversion import with_inner_nodes
from ..grading.simplices import Simplices
from ..grading.tensor.dicing import Slices, axis_edges
from ..mapping import values_at
from ..whole import WholeMesh
from .edge_curves import EdgeCurves
from .levels import Level
from .selections import Selection

_SAMPLES = 256  # along an edge, which may cross a curved level several times
_ALIKE = 1e-6  # of the way, by which the crossings of a cell's parallel edges may differ
_GROWTH = 3.0  # from a thin slice to those beside it
_MOST_NEW_CELLS = 500_000


def sliced(mesh: WholeMesh, selections: Sequence[Selection]) -> WholeMesh:
    """Cuts each sheet of cells that an edge runs along. Other edges are left as they are."""
    drawn_lengths = mesh.lengths(axis_edges(mesh)).mean(axis=2)
    most_cells = len(mesh.cells) + _MOST_NEW_CELLS
    for selection, level in ((each, level) for each in selections for level in each.levels):
        if marks := list(_marks(mesh, selection, level)):
            uncut = np.ones((len(mesh.cells), mesh.dimension, 2))
            slices = Slices(mesh, uncut, _GROWTH, np.ones(len(uncut), int), marks)
            if slices.cell_count > most_cells:
                return mesh
            mesh, parents = slices.diced()
            drawn_lengths = drawn_lengths[parents]
    thinnest = _beside_thin_slices(mesh, drawn_lengths)
    return Slices(mesh, thinnest, _GROWTH, np.ones(len(thinnest), int)).diced()[0]


def _marks(mesh: WholeMesh, selection: Selection, level: Level) -> Iterator[tuple[int, int, float]]:
    """Each cell, axis and fraction at which the level runs right across an element."""
    elements, vertices = selection.elements_of(mesh)
    crossed = selection.crossed_by(level, elements)
    cells = mesh.outer_facets()[0][crossed] if selection.is_on_boundary else crossed
    edges = axis_edges(mesh)[cells]
    is_own = (edges[..., None] == vertices[crossed, None, None, None]).any(axis=-1).all(axis=-1)
    for axis in range(mesh.dimension):
        if len(rows := np.flatnonzero(is_own[:, axis].any(axis=1))):
            parallel = edges[rows, axis][is_own[rows, axis]].reshape(len(rows), -1, 2)
            found, fractions = _shared_roots(mesh, parallel, level, selection.slack)
            yield from zip(cells[rows[found]], itertools.repeat(axis), fractions)


def _shared_roots(
    mesh: WholeMesh, parallel: Integers, level: Level, slack: float
) -> tuple[Integers, Floats]:
    """Each fraction at which the level crosses all of some `parallel` edges, and their row."""
    first = EdgeCurves.of(mesh, parallel[:, 0])
    is_straight = not level.over(first.nodes)[1].any()
    samples = np.linspace(0, 1, 2 if is_straight and mesh.degree == 1 else _SAMPLES)
    is_negative = level.values(first(samples[:, None])) < 0
    steps, rows = np.nonzero(np.diff(is_negative, axis=0))
    fractions = level.roots(EdgeCurves(first.nodes[rows]), samples[steps], samples[steps + 1])
    lengths = mesh.lengths(parallel[rows, 0])
    is_shared = np.minimum(fractions, 1 - fractions) * lengths > max(slack, ROUND_OFF * level.size)
    for edges in parallel[rows].transpose(1, 0, 2):
        is_shared &= level.signs(EdgeCurves.of(mesh, edges)(fractions), _ALIKE * lengths) == 0
    return rows[is_shared], fractions[is_shared]


def _beside_thin_slices(mesh: WholeMesh, drawn_lengths: Floats) -> Floats:
    """By cell, axis and end, the fraction that a slice there may take, so that sizes do not leap.
    A large cell would not resolve what happens just beyond its thin neighbour."""
    edges = axis_edges(mesh)
    lengths = mesh.lengths(edges).mean(axis=2)
    facets = numbered_rows(edges.transpose(0, 1, 3, 2).reshape(-1, edges.shape[2]))
    facets = facets.reshape(*lengths.shape, 2)
    new_lengths = np.where(lengths < drawn_lengths / _GROWTH, lengths, np.inf)
    beside = np.full(facets.max() + 1, np.inf)
    np.minimum.at(beside, facets, new_lengths[..., None])
    return np.minimum(_GROWTH * beside[facets] / lengths[..., None], 1)


def split_into_simplices(mesh: WholeMesh) -> WholeMesh:
    """Each cell and each facet is split from its lowest vertex, so that neighbours agree."""
    dimension = mesh.dimension
    # On a grid, the lowest vertices are then all at the same corner, which gives the best shapes.
    heights = mesh.vertices @ np.sqrt([2, 3, 5])[:dimension]
    ranks = np.argsort(np.argsort(heights, kind="stable"))
    local = _pulled(np.tile(np.arange(2**dimension), (len(mesh.cells), 1)), ranks[mesh.corners])
    corners = mesh.corners[local.origins[:, None], local.vertices]
    cells, sides, vertices = mesh.outer_facets()
    facets = _pulled(vertices, ranks[vertices])

    kind = "triangle" if dimension == 2 else "tetrahedron"
    shape = WholeMesh(kind, mesh.degree, mesh.nodes, corners, mesh.sides, mesh.regions)
    nodes, weights = mesh.vertices, shape.straight_weights
    if mesh.degree > 1:
        places = weights @ mesh.element.points[local.vertices]
        basis = values_at(mesh.element, places.reshape(-1, dimension))
        positions = basis.reshape(*places.shape[:2], -1) @ mesh.nodes[mesh.cells[local.origins]]
        nodes, corners = with_inner_nodes(nodes, corners, positions, weights)
    tags = mesh.sides[cells, sides][facets.origins]
    regions = mesh.regions[local.origins]
    return WholeMesh.with_facets(kind, mesh.degree, nodes, corners, facets.vertices, tags, regions)


def _pulled(boxes: Integers, ranks: Integers) -> Simplices:
    """Joins each box's lowest vertex to the simplices of the sides that lie opposite to it."""
    rows, count = np.arange(len(boxes)), boxes.shape[1]
    if count <= 2:
        return Simplices(boxes, rows)
    lowest, corners = ranks.argmin(axis=1), np.arange(count)
    made = []
    for bit in 2 ** np.arange(count.bit_length() - 1):
        opposite = corners[corners & bit == 0] + (~lowest & bit)[:, None]
        side = _pulled(boxes[rows[:, None], opposite], ranks[rows[:, None], opposite])
        tips = boxes[rows, lowest][side.origins]
        made.append(Simplices(np.column_stack([tips, side.vertices]), side.origins))
    return sum(made[1:], made[0])
