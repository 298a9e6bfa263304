"""Lines walls with thin layers of simplices. The mesh is pushed back to make room for them.

Layers keep their thickness along a wall, or they would smear a diffusion layer in a flow. A
vertex's "room" is the distance by which its wall is pushed back, and so the height of its layers.
"""

import itertools
from typing import NamedTuple

import numpy as np
import scipy

from ...arrays import Floats, Integers
from ...distortion import determinant_ratios
from ...whole import WholeMesh
from ..curving import curve_skeleton
from ..cutting import SEAM
from ..simplices import volumes
from ..strips import Strips
from ..surface import Mask, Surface
from .directions import CORNER_ANGLE, push_directions
from .filling import MIN_VOLUME_RATIO, fill_gap
from .stack import LayerStack

_MAX_ROOM_OVER_SIZE = 0.8
_MAX_FIRST_HEIGHT_OVER_SIZE = 0.3  # a thicker first layer would be no better than the cells
_MIN_HEIGHT_OVER_FIRST = 0.7  # of the wanted first layer; no lower layer is built
_MAX_HEIGHT_OVER_ROOM = 0.8  # a surface above it would leave too thin a last layer
_MIN_JACOBIAN_RATIO = 0.05  # between the Jacobian's determinants in a curved cell
_SPREADING_SWEEPS = 10  # which spread the move of the walls over the cells behind them

# Where cells would tangle, the room shrinks by a factor in each attempt, and in the end to 0.
_RETREAT_FACTOR = 0.7
_MAX_RETREATS = 40
_RETREATS_PER_RING = 3  # after so many, the retreat reaches one ring of vertices further


class LinedMesh(NamedTuple):
    """A mesh with layers.

    Attributes:
        parents: For each cell, the cell of the base that it comes from.
        vertices_without_layers: How many lost their layers so that no cell would tangle.
    """

    mesh: WholeMesh
    parents: Integers
    vertices_without_layers: int


def line_walls(
    surface: Surface, strips: Strips, stack: LayerStack, sizes: Floats, strip_widths: Floats
) -> LinedMesh:
    """Build layers on the walls of a base, and give them less room wherever cells would tangle.

    Args:
        surface: The surface of the base.
        strips: The base with its strips cut.
        sizes: By vertex of the base, the size of its cells.
        strip_widths: By vertex of the base, the width of the first strip, or infinity.
    """
    base = surface.mesh
    is_lined = _with_tapering_margin(surface, stack.total_heights > 0)
    is_lined |= surface.tags >= SEAM  # layers that ended on a cut would divide only one side of it
    directions = push_directions(surface, is_lined)
    room, first_heights = _initial_room_and_first_heights(surface, stack, sizes, directions)
    min_room = _MIN_HEIGHT_OVER_FIRST * first_heights
    vertices_wanting_layers = np.count_nonzero(room >= min_room)
    averaging = _neighbour_averaging(surface)
    base_volumes = volumes(base.vertices, base.corners)

    for attempt in itertools.count():
        room[room < min_room] = 0
        moves = _spread_inward(directions * room[:, None], averaging)
        volume_ratios = volumes(base.vertices + moves, base.corners) / base_volumes
        is_bad_cell = volume_ratios < MIN_VOLUME_RATIO
        if not is_bad_cell.any():
            levels = _level_fractions(stack.heights, np.minimum(first_heights, strip_widths), room)
            skeleton, is_folded = fill_gap(strips, is_lined, surface.cells, moves, levels)
            mesh = curve_skeleton(skeleton, base)
            is_folded |= (
                determinant_ratios(mesh.element, mesh.nodes[mesh.cells]) < _MIN_JACOBIAN_RATIO
            )
            is_bad_cell[skeleton.cells.origins[is_folded]] = True
        is_bad_vertex = np.zeros(len(room), bool)
        is_bad_vertex[base.corners[is_bad_cell]] = True
        if not moves[is_bad_vertex].any():  # what is left is as distorted as it was drawn
            break
        _reduce_room(room, is_bad_vertex, averaging, attempt)

    vertices_without_layers = int(vertices_wanting_layers - np.count_nonzero(room))
    return LinedMesh(mesh, skeleton.cells.origins, vertices_without_layers)


def _with_tapering_margin(surface: Surface, wants_layers: Mask) -> Mask:
    """Return the facets that want layers, and those over which the layers taper off.

    Layers can end on a boundary at a corner. Elsewhere they need one more row of facets.
    """
    ridges = surface.ridges
    neighbours = ridges.facets[ridges.angles > CORNER_ANGLE]  # pairs with no corner between them
    vertex_wants_layers = surface.max_at_vertices(wants_layers.astype(float)) > 0
    is_in_next_row = vertex_wants_layers[surface.vertices].any(axis=1)
    is_lined = wants_layers.copy()
    while True:
        has_lined_partner = is_lined[neighbours[:, ::-1]]
        is_added = has_lined_partner & ~is_lined[neighbours] & is_in_next_row[neighbours]
        if not is_added.any():
            return is_lined
        is_lined[neighbours[is_added]] = True


def _initial_room_and_first_heights(
    surface: Surface, stack: LayerStack, sizes: Floats, directions: Floats
) -> tuple[Floats, Floats]:
    """Return, by vertex, the room that the layers would like and the height of the first one.

    A vertex gets no room if it has no direction to move in, or if its cells are thin enough.
    """
    first_heights = surface.min_at_vertices(stack.first_heights)
    useful_heights = _MAX_FIRST_HEIGHT_OVER_SIZE * sizes
    room = np.minimum(surface.max_at_vertices(stack.total_heights), _MAX_ROOM_OVER_SIZE * sizes)
    room[~directions.any(axis=1) | (first_heights > useful_heights)] = 0
    relaxed_heights = np.minimum(surface.min_at_vertices(stack.max_first_heights), useful_heights)
    return room, np.maximum(first_heights, relaxed_heights)


def _neighbour_averaging(surface: Surface) -> "scipy.sparse.csr_array":
    """Return the matrix that gives each inner vertex the mean of its neighbours' values.

    The weights are the inverse squares of the distances. The rows of the surface's vertices are 0.
    """
    mesh = surface.mesh
    edges = np.vstack([mesh.edges, mesh.edges[:, ::-1]])
    edges = edges[~np.isin(edges[:, 0], surface.vertices)]
    inner_vertices = edges[:, 0]
    weights = mesh.lengths(edges) ** -2
    weights /= np.bincount(inner_vertices, weights=weights)[inner_vertices]
    vertex_count = len(mesh.vertices)
    return scipy.sparse.csr_array((weights, edges.T), shape=(vertex_count, vertex_count))


def _spread_inward(wall_moves: Floats, averaging: "scipy.sparse.csr_array") -> Floats:
    """Return the moves of all vertices. Jacobi's sweeps make the inner ones follow the walls."""
    moves = wall_moves
    for _ in range(_SPREADING_SWEEPS):
        moves = wall_moves + averaging @ moves
    return moves


def _reduce_room(
    room: Floats, is_bad_vertex: Mask, averaging: "scipy.sparse.csr_array", attempt: int
) -> None:
    """Shrink the `room`, in place, at the vertices of bad cells and at those that push them."""
    gives_way = is_bad_vertex.copy()
    # An inner vertex only follows those on the walls, and at first only the nearest give way.
    for _ in range(1 + attempt // _RETREATS_PER_RING):
        is_follower = gives_way & (room == 0)
        gives_way |= (is_follower @ averaging) > 0
    room[gives_way] *= _RETREAT_FACTOR if attempt < _MAX_RETREATS else 0


def _level_fractions(heights: Floats, first_heights: Floats, room: Floats) -> Floats:
    """Return the share of each vertex's room that lies below the wall, each height, and the top.

    The shape is (vertices, heights + 2). A height that is too low for a vertex merges with the wall
    at 0, and one that is too high with the top at 1.
    """
    nonzero_room = np.maximum(room, np.finfo(float).eps * heights[-1])
    fractions = heights / nonzero_room[:, None]
    fractions[heights < _MIN_HEIGHT_OVER_FIRST * first_heights[:, None]] = 0
    fractions[heights > _MAX_HEIGHT_OVER_ROOM * room[:, None]] = 1
    return np.pad(fractions, [(0, 0), (1, 1)], constant_values=(0, 1))
