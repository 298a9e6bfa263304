"""Finds the direction in which each vertex of a wall is pushed back to make room for layers.

A facet is "lined" if layers are built on it.
"""

import numpy as np

from ...arrays import Floats
from ..surface import Mask, Surface, unit

# Facets that meet at less than this angle form a corner. Layers can end on a boundary that meets
# their wall so.
CORNER_ANGLE = np.radians(135)
_FLAT_ANGLE = 1e-6  # radians; normals that differ by less are those of one plane
_MIN_COSINE_WITH_NORMAL = 0.2  # between a wall's normal and the way in which its vertex moves
_MEAN_NORMAL_WEIGHT = 0.05  # in the least squares, beside 1 for each facet
_NEGLIGIBLE_WEIGHT = 1e-9


def push_directions(surface: Surface, is_lined: Mask) -> Floats:
    """Return how each vertex moves when its lined facets move inward by 1, or 0 where it cannot.

    A vertex that is also on another boundary slides on that. `is_lined` is by outer facet, and the
    result has the shape (vertices, dimension).
    """
    normals = _inward_normals(surface)
    directions = _least_squares_directions(surface, is_lined, normals)

    lined_vertices = surface.vertices[is_lined]
    cosines = (unit(directions[lined_vertices]) * normals[is_lined, None]).sum(axis=-1)
    least_cosines = np.ones(len(directions))
    np.minimum.at(least_cosines, lined_vertices, cosines)
    can_move = least_cosines > _MIN_COSINE_WITH_NORMAL
    return np.asarray(directions * can_move[:, None])


def _inward_normals(surface: Surface) -> Floats:
    """Return each straight facet's unit normal, which points into its cell.

    It is along the gradient of the barycentric coordinate of the opposite vertex, which has the
    same number as the side.
    """
    mesh = surface.mesh
    corners = mesh.nodes[mesh.corners[surface.cells]]
    gradients = np.linalg.inv(corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)
    first_gradient = -gradients.sum(axis=1, keepdims=True)  # the coordinates sum to 1
    gradients = np.concatenate([first_gradient, gradients], axis=1)
    return unit(gradients[np.arange(len(gradients)), surface.sides])


def _least_squares_directions(surface: Surface, is_lined: Mask, normals: Floats) -> Floats:
    """Return the move d of each vertex that best meets d·n = 1 for all its lined facets' normals n.

    A weak pull toward the mean normal decides where the facets are nearly parallel. Only moves that
    leave the other boundaries as they are take part.
    """
    identity = np.eye(surface.mesh.dimension)
    outer_products = normals[:, :, None] * normals[:, None]
    normal_sums = _sum_at_vertices(surface, normals, is_lined)
    mean_normals = unit(normal_sums)
    pull = _MEAN_NORMAL_WEIGHT * np.linalg.norm(normal_sums, axis=1)[:, None] + np.finfo(float).tiny
    projections = _sliding_projections(
        surface, is_lined, mean_normals, _sum_at_vertices(surface, outer_products, ~is_lined)
    )

    # The normal equations in the allowed directions. In the others, they say that the move is 0.
    matrices = _sum_at_vertices(surface, outer_products, is_lined) + pull[..., None] * identity
    matrices = projections @ matrices @ projections + pull[..., None] * (identity - projections)
    right_sides = projections @ (normal_sums + pull * mean_normals)[..., None]
    # A vertex with no lined facet would have a singular matrix.
    has_no_normal = pull[..., None] < _NEGLIGIBLE_WEIGHT
    moves = np.linalg.solve(matrices + has_no_normal * identity, right_sides)
    return np.asarray(moves[..., 0])


def _sum_at_vertices(surface: Surface, facet_values: Floats, is_chosen: Mask) -> Floats:
    """Sum the values of the chosen facets around each vertex of the mesh."""
    sums = np.zeros((len(surface.mesh.vertices), *facet_values.shape[1:]))
    for vertices in surface.vertices[is_chosen].T:
        np.add.at(sums, vertices, facet_values[is_chosen])
    return sums


def _sliding_projections(
    surface: Surface, is_lined: Mask, mean_normals: Floats, unlined_products: Floats
) -> Floats:
    """Return each vertex's projection onto the moves that leave unlined boundaries as they are.

    Args:
        mean_normals: By vertex, the way in which its lined facets would have it move.
        unlined_products: The sum of the outer products of its unlined facets' normals, with the
            shape (vertices, dimension, dimension). The result has that shape too.
    """
    # A move along an eigenvector with the eigenvalue 0 is tangent to all of those facets.
    eigenvalues, eigenvectors = np.linalg.eigh(unlined_products)
    is_tangent = eigenvalues < _FLAT_ANGLE**2
    projections = (eigenvectors * is_tangent[:, None]) @ eigenvectors.transpose(0, 2, 1)
    if surface.mesh.dimension == 3:
        has_no_tangent_plane = eigenvalues[:, 1] >= _FLAT_ANGLE**2
        _confine_to_edges(projections, surface, is_lined, mean_normals, has_no_tangent_plane)
    return np.asarray(projections)


def _confine_to_edges(
    projections: Floats,
    surface: Surface,
    is_lined: Mask,
    mean_normals: Floats,
    has_no_tangent_plane: Mask,
) -> None:
    """Change the `projections` so that some vertices can move only along one edge of the surface.

    These are the vertices on a curved unlined boundary, and those on a crease, where two unlined
    boundaries meet or one has a corner. A vertex with one crease follows that, and a vertex with
    several stays. Any other takes the edge that is nearest to its `mean_normals`.
    """
    nodes = surface.mesh.nodes
    ridges = surface.ridges
    tags = surface.tags[ridges.facets]
    is_corner = np.abs(ridges.angles - np.pi) > np.pi - CORNER_ANGLE
    is_crease_ridge = (tags[:, 0] != tags[:, 1]) | is_corner

    # Each edge between two unlined facets is listed in both directions.
    is_unlined = ~is_lined[ridges.facets].any(axis=1)
    starts, ends = np.vstack([ridges.vertices[is_unlined], ridges.vertices[is_unlined, ::-1]]).T
    is_crease = np.tile(is_crease_ridge[is_unlined], 2)
    crease_counts = np.bincount(starts, weights=is_crease, minlength=len(projections))
    is_confined = has_no_tangent_plane | (crease_counts > 0)
    projections[is_confined] = 0

    tangents = unit(nodes[ends] - nodes[starts])
    alignments = (tangents * mean_normals[starts]).sum(axis=1)
    keeps_creases = crease_counts[starts] == np.where(is_crease, 1, 0)
    is_usable = is_confined[starts] & keeps_creases & (alignments > 0)
    # Of several assignments to one vertex the last stays, so the best edge goes last.
    edges = np.flatnonzero(is_usable)[np.argsort(alignments[is_usable])]
    projections[starts[edges]] = tangents[edges, :, None] * tangents[edges, None]
