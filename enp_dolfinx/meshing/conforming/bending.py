"""Bends the edges whose ends lie on a curved level, so that their middles do too."""

import numpy as np

from ..arrays import Floats, Integers
from ..distortion import distortions
from ..generating.conversion import with_inner_nodes
from ..grading.simplices import rows_among
from ..whole import WholeMesh
from .edge_curves import EdgeCurves
from .levels import Level
from .selections import normals_of
from .snapping import NEAR, Features

_STRAIGHT = 1e-6  # of its length: an edge whose middle is off by less is left as it is
_FURTHEST = 0.25  # of its length: one that is off by more is a chord, and not a part of the edge
_ALIKE = 0.15  # normals that give a second eigenvalue below this are of one smooth surface
_DISTORTION = 0.1  # the least ratio of the Jacobian's determinants in a curved cell
_RETREAT, _TRIES = 0.7, 30  # where cells would tangle, their edges bend this much less


def bent(mesh: WholeMesh, edges: Integers, level: Level, features: Features) -> WholeMesh:
    middles = EdgeCurves.of(mesh, edges)(np.full(len(edges), 0.5))
    is_off = np.abs(level.distances(middles)) > _STRAIGHT * mesh.lengths(edges)
    if not is_off.any():
        return mesh
    edges, middles = edges[is_off], middles[is_off]
    freedom = _freedom(mesh, edges, middles, level, features)
    shifts = np.zeros_like(middles)
    for _ in range(5):  # Newton's method
        ways = np.einsum("exy,ey->ex", freedom, level.gradients(middles + shifts))
        slopes = np.maximum((ways * ways).sum(axis=1), 1e-100)
        shifts -= ways * (level.values(middles + shifts) / slopes)[:, None]
        shifts[np.linalg.norm(shifts, axis=1) > _FURTHEST * mesh.lengths(edges)] = 0
    return _shifted(_quadratic(mesh), edges, shifts)


def _freedom(
    mesh: WholeMesh, edges: Integers, middles: Floats, level: Level, features: Features
) -> Floats:
    """For each edge, the projection onto the ways in which its middle may move, and stay in the
    walls, the seams and the other levels that it lies in."""
    barred = np.zeros((len(edges), mesh.dimension, mesh.dimension))
    facets = np.vstack([mesh.outer_facets()[2], features.seams(mesh)])
    normals = normals_of(mesh.nodes[facets])
    for corner in range(mesh.dimension):
        rows = rows_among(facets[:, [corner, corner - 1]], edges)
        own = normals[rows >= 0]
        np.add.at(barred, rows[rows >= 0], own[:, None] * own[..., None])
    points = np.concatenate([mesh.nodes[edges], middles[:, None]], axis=1)
    for other in features.levels:
        is_in = ~other.signs(points, NEAR * mesh.lengths(edges)[:, None]).any(axis=1)
        if other != level and is_in.any():
            own = other.gradients(middles[is_in])
            own /= np.linalg.norm(own, axis=1, keepdims=True) + np.finfo(float).tiny
            barred[is_in] += own[:, None] * own[..., None]
    weights, axes = np.linalg.eigh(barred)
    return np.asarray((axes * (weights < _ALIKE)[:, None]) @ axes.transpose(0, 2, 1))


def _quadratic(mesh: WholeMesh) -> WholeMesh:
    """The same mesh, with nodes inside its edges."""
    if mesh.degree > 1:
        return mesh
    kind, tags = (mesh.cell_type, 2), (mesh.sides, mesh.regions)
    weights = WholeMesh(*kind, mesh.nodes, mesh.cells, *tags).straight_weights
    rows = with_inner_nodes(mesh.nodes, mesh.cells, weights @ mesh.nodes[mesh.cells], weights)
    return WholeMesh(*kind, *rows, *tags)


def _shifted(mesh: WholeMesh, edges: Integers, shifts: Floats) -> WholeMesh:
    """Each edge's middle moves by its shift, and the nodes around it follow as on a parabola."""
    rows = rows_among(mesh.corners[:, mesh.topology[1]], edges)
    is_touched = (rows >= 0).any(axis=1)
    cells, rows = mesh.cells[is_touched], rows[is_touched]
    bubbles = 4 * mesh.straight_weights[:, mesh.topology[1]].prod(axis=-1)
    least = np.minimum(_DISTORTION, distortions(mesh.element, mesh.nodes[cells]) / 2)
    shifts = np.vstack([shifts, np.zeros(mesh.dimension)])  # the last row is for the other edges
    nodes = mesh.nodes.copy()
    for _ in range(_TRIES):
        nodes[cells] = mesh.nodes[cells] + bubbles @ shifts[rows]
        is_bad = distortions(mesh.element, nodes[cells]) < least
        if not is_bad.any():
            break
        shifts[np.unique(rows[is_bad])] *= _RETREAT
    return WholeMesh.of(mesh.cell_type, mesh.degree, nodes, mesh.cells, mesh.sides, mesh.regions)
