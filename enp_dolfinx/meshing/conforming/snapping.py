"""Moves the vertices that lie near a level set onto it, so that splitting leaves no slivers.

A move is given by an edge: its first vertex slides toward its second.
"""

from dataclasses import replace

import numpy as np
import scipy

from ..arrays import Floats, Integers
from ..distortion import determinant_ratios
from ..grading.curving import curve_skeleton
from ..grading.simplices import Skeleton, is_edge_among, volumes
from ..grading.surface import Mask, Surface, unit
from ..whole import WholeMesh
from .constraints import ON_LEVEL_SET_TOLERANCE, Constraints, projections_onto
from .level_sets import LevelSet
from .selections import normals_of

_MAX_MOVE = 0.35  # of an edge, along which a vertex may move
_MIN_KEPT_QUALITY = 0.3  # of its volume, and of its ratio of determinants, which a cell must keep
_PARALLEL_ANGLE = 1e-6  # radians
# The radians by which a wall may turn from facet to facet, without having a sharp edge there.
_MAX_TURN_OF_STRAIGHT_FACETS = 1e-6
_MAX_TURN_OF_CURVED_FACETS = 0.1


def snap_vertices(
    mesh: WholeMesh,
    edges: Integers,
    fractions: Floats,
    level_set: LevelSet,
    constraints: Constraints,
) -> WholeMesh:
    """Return the mesh with vertices moved onto the level set, where that is near and does no harm.

    The level set crosses the `edges` at these `fractions` of their length. A vertex moves along one
    of them.
    """
    moves = np.vstack([edges, edges[:, ::-1]])  # either end of an edge may move
    fractions = np.concatenate([fractions, 1 - fractions])
    starts, ends = mesh.nodes[moves.T]
    targets = starts + fractions[:, None] * (ends - starts)
    is_allowed = (fractions < _MAX_MOVE) & _keeps_walls_and_borders(mesh, moves, constraints)
    is_allowed &= _keeps_other_level_sets(mesh, moves, level_set, constraints)

    shortest_first = np.argsort(fractions * mesh.lengths(moves), kind="stable")
    moving_vertices = moves[:, 0]
    affected_cells = np.flatnonzero(np.isin(mesh.corners, moving_vertices[is_allowed]).any(axis=1))
    old_ratios = determinant_ratios(mesh.element, mesh.nodes[mesh.cells[affected_cells]])
    # Try the moves, and forbid those at cells that they distort too much, until there are none.
    while is_allowed.any():
        chosen = shortest_first[is_allowed[shortest_first]]
        points = _move_in_turn(mesh, moves[chosen], targets[chosen], level_set)
        moved = curve_skeleton(replace(Skeleton.of(mesh), points=points), mesh)
        new_ratios = determinant_ratios(moved.element, moved.nodes[moved.cells[affected_cells]])
        spoilt_cells = affected_cells[new_ratios < _MIN_KEPT_QUALITY * old_ratios]
        is_culprit = is_allowed & np.isin(moving_vertices, mesh.corners[spoilt_cells])
        if not is_culprit.any():
            return moved
        is_allowed &= ~is_culprit
    return mesh


def _keeps_walls_and_borders(mesh: WholeMesh, moves: Integers, constraints: Constraints) -> Mask:
    """Return whether each move leaves the walls, the borders in them, and the interfaces between
    regions as they are."""
    surface = Surface(mesh)
    barred = _barred_directions(mesh, surface, constraints)
    directions = unit(mesh.nodes[moves[:, 1]] - mesh.nodes[moves[:, 0]])
    squared_barred_parts = np.einsum("ex,exy,ey->e", directions, barred[moves[:, 0]], directions)
    keeps_borders = squared_barred_parts < _PARALLEL_ANGLE**2

    wall_edges = surface.vertices if mesh.dimension == 2 else surface.ridges.vertices
    runs_along_wall = is_edge_among(moves, wall_edges)
    starts_on_wall = np.isin(moves[:, 0], wall_edges)
    return np.asarray(keeps_borders & (runs_along_wall | ~starts_on_wall))


def _barred_directions(mesh: WholeMesh, surface: Surface, constraints: Constraints) -> Floats:
    """Return, for each vertex, the sum of the projections onto the directions in which it may not
    move: off a border in the walls, or out of an interface between regions.

    A border is a ridge at which the wall turns sharply or changes its label. In 2D it is a point,
    with a tangent of 0, so that every direction is barred.
    """
    ridges = surface.ridges
    max_turn = _MAX_TURN_OF_STRAIGHT_FACETS if mesh.degree == 1 else _MAX_TURN_OF_CURVED_FACETS
    is_sharp = np.abs(ridges.angles - np.pi) > max_turn
    labels = constraints.facet_labels[surface.tags[ridges.facets]]
    borders = ridges.vertices[is_sharp | (labels[:, 0] != labels[:, 1])]
    tangents = unit(mesh.nodes[borders[:, -1]] - mesh.nodes[borders[:, 0]])
    across_borders = np.eye(mesh.dimension) - projections_onto(tangents)

    interfaces = constraints.interface_facets(mesh)
    across_interfaces = projections_onto(normals_of(mesh.nodes[interfaces]))

    barred = np.zeros((len(mesh.vertices), mesh.dimension, mesh.dimension))
    np.add.at(barred, borders, across_borders[:, None])
    np.add.at(barred, interfaces, across_interfaces[:, None])
    return barred


def _keeps_other_level_sets(
    mesh: WholeMesh, moves: Integers, level_set: LevelSet, constraints: Constraints
) -> Mask:
    """Return whether each move leaves its vertex on all other level sets that it lies on."""
    starts, ends = mesh.nodes[moves.T]
    wall_normals = np.zeros_like(mesh.vertices)  # of the wall that each vertex is on, if any
    wall_facets = mesh.outer_facets().vertices
    wall_normals[wall_facets] = normals_of(mesh.nodes[wall_facets])[:, None]
    keeps_all = np.ones(len(moves), bool)
    for other in constraints.level_sets:
        if other == level_set:
            continue
        # A level set that describes a round wall is kept by keeping to the wall.
        is_the_wall = other.is_parallel_to(starts, wall_normals[moves[:, 0]])
        is_the_wall &= other.signs(ends, ON_LEVEL_SET_TOLERANCE * mesh.lengths(moves)) == 0
        keeps_all &= is_the_wall | _keeps_level_set(other, starts, ends)
    return keeps_all


def _keeps_level_set(level_set: LevelSet, starts: Floats, ends: Floats) -> Mask:
    """Return whether each edge starts off the level set, or else runs within it."""
    lengths = np.linalg.norm(ends - starts, axis=1)
    start_distances = level_set.distances(starts)
    keeps = np.abs(start_distances) > ON_LEVEL_SET_TOLERANCE * lengths
    rows = np.flatnonzero(~keeps)
    middle_distances = level_set.distances((starts + ends)[rows] / 2)
    end_distances = level_set.distances(ends[rows])
    drifts = np.abs(np.array([middle_distances, end_distances]) - start_distances[rows])
    keeps[rows] = (drifts < _PARALLEL_ANGLE * lengths[rows]).all(axis=0)
    return np.asarray(keeps)


def _move_in_turn(mesh: WholeMesh, moves: Integers, targets: Floats, level_set: LevelSet) -> Floats:
    """Return the coordinates of all vertices after the moves, each to its one of the `targets`.

    A move is skipped if an end of its edge is on the level set by then, or if it flattens a cell.
    """
    points = mesh.vertices.copy()
    corners = mesh.corners
    cell_of_corner = np.arange(len(corners)).repeat(corners.shape[1])
    # The row of each vertex has an entry for each cell around it.
    incidence = scipy.sparse.csr_array(
        (np.ones(len(cell_of_corner)), (corners.ravel(), cell_of_corner))
    )
    old_volumes = volumes(points, corners)
    is_on_level_set = level_set.signs(points) == 0
    for (vertex, other_end), target in zip(moves, targets, strict=True):
        if is_on_level_set[vertex] or is_on_level_set[other_end]:
            continue
        points[vertex] = target
        is_on_level_set[vertex] = True
        cells = incidence.indices[incidence.indptr[vertex] : incidence.indptr[vertex + 1]]
        is_squeezed = volumes(points, corners[cells]) / old_volumes[cells] < _MIN_KEPT_QUALITY
        lies_in_level_set = is_on_level_set[corners[cells]].all(axis=1)
        if is_squeezed.any() or lies_in_level_set.any():
            points[vertex] = mesh.vertices[vertex]
            is_on_level_set[vertex] = False
    return points
