"""Fills the gap between a wall and the mesh that was pushed back from it with layers of cells."""

import itertools

import numpy as np

from ...arrays import Floats, Integers, number_equal_rows
from ..simplices import Simplices, Skeleton, Sweep
from ..strips import Strips
from ..surface import Mask

MIN_VOLUME_RATIO = 0.2  # each cell must keep this share of its volume


def fill_gap(
    strips: Strips, is_lined: Mask, facet_cells: Integers, moves: Floats, level_fractions: Floats
) -> tuple[Skeleton, Mask]:
    """Move the vertices of the strips' skeleton, and fill the gap that opens at the lined facets.

    Args:
        is_lined: By outer facet of the base, whether it gets layers.
        facet_cells: By outer facet of the base, the cell behind it. The layers count as its parts.
        moves: How far each vertex of the base moves, with the shape (vertices, dimension).
        level_fractions: The share of a base vertex's move that lies below each surface between the
            layers, with the shape (vertices, levels). Each row rises from 0 to 1.

    Returns:
        The new skeleton, and for each of its cells whether it is folded.
    """
    skeleton = strips.skeleton
    anchors = strips.positions.anchors
    vertex_count = len(anchors)
    moves = strips.positions.interpolate(moves)
    is_lined_facet = is_lined[skeleton.facets.origins]
    lined_facets = skeleton.facets[is_lined_facet]
    unlined_facets = skeleton.facets[~is_lined_facet]

    has_layers = np.isin(np.arange(vertex_count), lined_facets.vertices) & moves.any(axis=1)
    level_fractions = level_fractions[anchors]
    level_fractions[~has_layers] = 1
    points, columns = _vertex_columns(skeleton.points, moves, level_fractions)

    # Close vertices, which share an anchor, step right after each other. Otherwise the thin cells
    # between them would fold.
    ranks = anchors * vertex_count + np.arange(vertex_count)
    sweep = lined_facets.sweep(columns, ranks)
    is_folded_layer = _is_folded(sweep, points, skeleton.points, moves)
    is_folded = np.concatenate([np.zeros(len(skeleton.cells.origins), bool), is_folded_layer])

    wall_facets = lined_facets.renumbered(columns[:, 0])
    # Where the layers end on another boundary, their ends become facets of it.
    end_facets = _shared_ridges(lined_facets, unlined_facets).sweep(columns, ranks).simplices
    facets = unlined_facets + wall_facets + end_facets
    layer_cells = Simplices(sweep.simplices.vertices, facet_cells[sweep.simplices.origins])
    return Skeleton(points, skeleton.cells + layer_cells, facets), is_folded


def _vertex_columns(
    points: Floats, moves: Floats, level_fractions: Floats
) -> tuple[Floats, Integers]:
    """Move the points, and add new ones on the way of each, at its `level_fractions` below 1.

    Returns all points, and each old vertex's column, with the shape (vertices, levels). That lists
    the vertex at each level, from the wall to the moved vertex itself. Levels with the same
    fraction share their vertex.
    """
    count = len(points)
    is_below_top = level_fractions < 1
    is_new = (np.diff(level_fractions, axis=1, prepend=-1) > 0) & is_below_top
    # At each level, the running count gives the new vertex that was last added.
    new_numbers = count - 1 + np.cumsum(is_new).reshape(level_fractions.shape)
    columns = np.where(is_below_top, new_numbers, np.arange(count)[:, None])
    old_vertices, _ = np.nonzero(is_new)
    new_points = points[old_vertices] + level_fractions[is_new][:, None] * moves[old_vertices]
    return np.vstack([points + moves, new_points]), columns


def _is_folded(sweep: Sweep, points: Floats, unmoved_points: Floats, moves: Floats) -> Mask:
    """Return whether each cell of the layers is squeezed too much, or turned over.

    Seen along the step that made the cell, its lower face is compared with the facet on the wall.
    """
    step_directions = moves[sweep.stepping_corners, None]

    def projected_areas(corners: Floats) -> Floats:
        edges = corners[:, 1:] - corners[:, :1]
        return np.asarray(np.linalg.det(np.hstack([edges, step_directions])))

    lower_face_areas = projected_areas(points[sweep.simplices.vertices[:, :-1]])
    wall_facet_areas = projected_areas(unmoved_points[sweep.facet_corners])
    return lower_face_areas / wall_facet_areas < MIN_VOLUME_RATIO


def _shared_ridges(lined_facets: Simplices, unlined_facets: Simplices) -> Simplices:
    """Return the ridges between the two kinds of facet, with the origins of the unlined ones."""
    corner_count = lined_facets.vertices.shape[1]
    ridge_width = corner_count - 1
    local_ridges = list(itertools.combinations(range(corner_count), ridge_width))
    lined_ridges = lined_facets.vertices[:, local_ridges].reshape(-1, ridge_width)
    unlined_ridges = unlined_facets.vertices[:, local_ridges].reshape(-1, ridge_width)
    numbers = number_equal_rows(np.vstack([lined_ridges, unlined_ridges]))
    lined_numbers, unlined_numbers = np.split(numbers, [len(lined_ridges)])
    is_shared = np.isin(unlined_numbers, lined_numbers)
    return Simplices(unlined_ridges, unlined_facets.origins.repeat(corner_count))[is_shared]
