"""Bends the edges whose ends lie on a curved level set, so that their middles do too."""

from dataclasses import replace

import numpy as np

from ..arrays import Floats, Integers
from ..distortion import determinant_ratios
from ..generating.conversion import with_inner_nodes
from ..grading.simplices import edge_rows_in
from ..whole import WholeMesh
from .constraints import ON_LEVEL_SET_TOLERANCE, Constraints, projections_onto
from .edge_curves import EdgeCurves
from .level_sets import LevelSet
from .selections import normals_of

_MIN_SHIFT = 1e-6  # of its length: an edge whose middle is off by less is left as it is
_MAX_SHIFT = 0.25  # of its length: one that is off by more is a chord, and no part of the outline
# Normals that give a second eigenvalue below this are of one smooth surface.
_FREE_EIGENVALUE = 0.15
_NEWTON_STEPS = 5
_MIN_SQUARED_SLOPE = 1e-100  # keeps Newton's step finite for a middle that cannot move
_MIN_DETERMINANT_RATIO = 0.1  # the least ratio of the Jacobian's determinants in a curved cell
_RETREAT_FACTOR = 0.7  # where cells would tangle, the shifts of their edges are multiplied by this
_MAX_RETREATS = 30


def bend_edges(
    mesh: WholeMesh, edges: Integers, level_set: LevelSet, constraints: Constraints
) -> WholeMesh:
    """Return the mesh with the middles of these edges moved onto the level set, as far as the
    constraints and the cells' shapes allow. Straight cells become quadratic if they have to."""
    middles = EdgeCurves.of(mesh, edges).points_at(np.full(len(edges), 0.5))
    is_off = np.abs(level_set.distances(middles)) > _MIN_SHIFT * mesh.lengths(edges)
    if not is_off.any():
        return mesh
    edges = edges[is_off]
    middles = middles[is_off]
    free_projections = _free_directions(mesh, edges, middles, level_set, constraints)
    shifts = np.zeros_like(middles)
    for _ in range(_NEWTON_STEPS):  # along the part of the gradient that is free
        directions = np.einsum(
            "exy,ey->ex", free_projections, level_set.gradients(middles + shifts)
        )
        squared_slopes = np.maximum((directions * directions).sum(axis=1), _MIN_SQUARED_SLOPE)
        shifts -= directions * (level_set.values(middles + shifts) / squared_slopes)[:, None]
        shifts[np.linalg.norm(shifts, axis=1) > _MAX_SHIFT * mesh.lengths(edges)] = 0
    return _shift_middles(_at_least_quadratic(mesh), edges, shifts)


def _free_directions(
    mesh: WholeMesh, edges: Integers, middles: Floats, level_set: LevelSet, constraints: Constraints
) -> Floats:
    """Return, for each edge, the projection onto the directions in which its middle may move, and
    stay in the walls, the interfaces and the other level sets that the edge lies in."""
    # By edge, the sum of the projections onto the normals of those surfaces.
    barred = np.zeros((len(edges), mesh.dimension, mesh.dimension))
    facets = np.vstack([mesh.outer_facets().vertices, constraints.interface_facets(mesh)])
    facet_normals = normals_of(mesh.nodes[facets])
    for corner in range(mesh.dimension):  # each facet's edge from this corner to the one before
        rows = edge_rows_in(facets[:, [corner, corner - 1]], edges)
        is_bent = rows >= 0
        np.add.at(barred, rows[is_bent], projections_onto(facet_normals[is_bent]))

    ends_and_middles = np.concatenate([mesh.nodes[edges], middles[:, None]], axis=1)
    tolerances = ON_LEVEL_SET_TOLERANCE * mesh.lengths(edges)[:, None]
    for other in constraints.level_sets:
        if other == level_set:
            continue
        lies_in_other = (other.signs(ends_and_middles, tolerances) == 0).all(axis=1)
        if lies_in_other.any():
            normals = other.gradients(middles[lies_in_other])
            normals /= np.linalg.norm(normals, axis=1, keepdims=True) + np.finfo(float).tiny
            barred[lies_in_other] += projections_onto(normals)

    eigenvalues, eigenvectors = np.linalg.eigh(barred)
    free_eigenvectors = eigenvectors * (eigenvalues < _FREE_EIGENVALUE)[:, None]
    return np.asarray(free_eigenvectors @ eigenvectors.transpose(0, 2, 1))


def _at_least_quadratic(mesh: WholeMesh) -> WholeMesh:
    """Return the same mesh, with nodes inside its edges."""
    if mesh.degree > 1:
        return mesh
    weights = replace(mesh, degree=2).straight_weights
    positions = weights @ mesh.nodes[mesh.cells]
    nodes, cells = with_inner_nodes(mesh.nodes, mesh.cells, positions, weights)
    return replace(mesh, degree=2, nodes=nodes, cells=cells)


def _shift_middles(mesh: WholeMesh, edges: Integers, shifts: Floats) -> WholeMesh:
    """Move each edge's middle by its shift. The nodes around it follow as on a parabola. Where a
    cell would tangle, its edges move less."""
    edge_rows = edge_rows_in(mesh.corners[:, mesh.topology[1]], edges)  # by cell and edge, or -1
    is_affected = (edge_rows >= 0).any(axis=1)
    cells = mesh.cells[is_affected]
    edge_rows = edge_rows[is_affected]
    shifts = np.vstack([shifts, np.zeros(mesh.dimension)])  # row -1 is for the edges that stay
    # By node and edge: 4 times the barycentric coordinates of the edge's ends, so 1 at its middle.
    bubbles = 4 * mesh.straight_weights[:, mesh.topology[1]].prod(axis=-1)
    # A cell that is much distorted already may lose half of its ratio.
    old_ratios = determinant_ratios(mesh.element, mesh.nodes[cells])
    min_ratios = np.minimum(_MIN_DETERMINANT_RATIO, old_ratios / 2)
    nodes = mesh.nodes.copy()
    for _ in range(_MAX_RETREATS):
        nodes[cells] = mesh.nodes[cells] + bubbles @ shifts[edge_rows]
        is_spoilt = determinant_ratios(mesh.element, nodes[cells]) < min_ratios
        if not is_spoilt.any():
            break
        shifts[np.unique(edge_rows[is_spoilt])] *= _RETREAT_FACTOR
    return WholeMesh.of(mesh.cell_type, mesh.degree, nodes, mesh.cells, mesh.sides, mesh.regions)
