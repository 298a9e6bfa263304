"""Moves the vertices that lie near a level onto it, so that splitting there leaves no slivers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Floats, Integers, numbered_rows
from ..distortion import distortions
from ..grading.curving import curved
from ..grading.simplices import Skeleton, is_among, volumes
from ..grading.surface import Mask, Surface, unit
from ..whole import WholeMesh
from .levels import Level
from .selections import normals_of

NEAR = 1e-3  # of an edge's length: a vertex this near to a level is taken to lie on it
_REACH = 0.35  # of an edge, along which a vertex may move
_SQUEEZE = 0.3  # of its volume, and of its distortion's measure, which each cell must keep
_PARALLEL = 1e-6  # radians
# Radians by which a wall turns from facet to facet without an edge, if they are straight or curved.
_FLAT, _SMOOTH = 1e-6, 0.1


@dataclass(frozen=True)
class Features:
    """What no move may change: the `levels`, and the borders between drawn facets or drawn cells
    whose labels differ."""

    levels: Sequence[Level]
    facet_labels: Integers
    cell_labels: Integers

    def seams(self, mesh: WholeMesh) -> Integers:
        """The vertices of the inner facets between cells with different labels."""
        facets = mesh.corners[:, mesh.topology[-2]].reshape(-1, mesh.dimension)
        labels = self.cell_labels[mesh.regions].repeat(mesh.dimension + 1)
        numbers = numbered_rows(facets)
        highest = np.zeros(len(facets), np.int64)
        np.maximum.at(highest, numbers, labels)
        return np.asarray(facets[labels < highest[numbers]])


def snapped(
    mesh: WholeMesh, edges: Integers, fractions: Floats, level: Level, features: Features
) -> WholeMesh:
    """The level crosses the `edges` at these `fractions`. A vertex moves along one of them."""
    edges = np.vstack([edges, edges[:, ::-1]])
    fractions = np.concatenate([fractions, 1 - fractions])
    starts, ends = mesh.nodes[edges.T]
    goals = starts + fractions[:, None] * (ends - starts)
    is_allowed = (fractions < _REACH) & _keeps_borders(mesh, edges, features)
    normals = np.zeros_like(mesh.vertices)  # of the wall that each vertex is on, if any
    walls = mesh.outer_facets()[2]
    normals[walls] = normals_of(mesh.nodes[walls])[:, None]
    for other in (other for other in features.levels if other != level):
        # A level that describes a round wall is kept by keeping to the wall.
        is_wall = other.runs_along(starts, normals[edges[:, 0]])
        is_wall &= other.signs(ends, NEAR * mesh.lengths(edges)) == 0
        is_allowed &= is_wall | _keeps_level(other, starts, ends)
    order = np.argsort(fractions * mesh.lengths(edges), kind="stable")
    near = np.flatnonzero(np.isin(mesh.corners, edges[is_allowed, 0]).any(axis=1))
    before = distortions(mesh.element, mesh.nodes[mesh.cells[near]])
    while len(moves := order[is_allowed[order]]):
        points = _moved_in_turn(mesh, edges[moves], goals[moves], level)
        moved = curved(replace(Skeleton.of(mesh), points=points), mesh)
        is_bad = distortions(moved.element, moved.nodes[moved.cells[near]]) < _SQUEEZE * before
        is_culprit = is_allowed & np.isin(edges[:, 0], mesh.corners[near[is_bad]])
        if not is_culprit.any():
            return moved
        is_allowed &= ~is_culprit
    return mesh


def _keeps_borders(mesh: WholeMesh, edges: Integers, features: Features) -> Mask:
    """Whether the walls, their edges and the seams stay as they are if each edge's first vertex
    moves along it."""
    surface, identity = Surface(mesh), np.eye(mesh.dimension)
    ridges = surface.ridges
    labels = features.facet_labels[surface.tags[ridges.facets]]
    is_sharp = np.abs(ridges.angles - np.pi) > (_FLAT if mesh.degree == 1 else _SMOOTH)
    borders = ridges.vertices[is_sharp | (labels[:, 0] != labels[:, 1])]
    tangents = unit(mesh.nodes[borders[:, -1]] - mesh.nodes[borders[:, 0]])
    seams = features.seams(mesh)
    normals = normals_of(mesh.nodes[seams])
    # By vertex, the sum of the projections onto the ways in which it may not move.
    barred = np.zeros((len(mesh.vertices), *identity.shape))
    np.add.at(barred, borders, (identity - tangents[:, None] * tangents[..., None])[:, None])
    np.add.at(barred, seams, (normals[:, None] * normals[..., None])[:, None])
    ways = unit(mesh.nodes[edges[:, 1]] - mesh.nodes[edges[:, 0]])
    is_free = np.einsum("ex,exy,ey->e", ways, barred[edges[:, 0]], ways) < _PARALLEL**2
    on_walls = surface.vertices if mesh.dimension == 2 else ridges.vertices
    return np.asarray(is_free & (is_among(edges, on_walls) | ~np.isin(edges[:, 0], on_walls)))


def _keeps_level(level: Level, starts: Floats, ends: Floats) -> Mask:
    """Whether each start is off the level, or its edge lies in that."""
    lengths = np.linalg.norm(ends - starts, axis=1)
    at_start = level.distances(starts)
    keeps = np.abs(at_start) > NEAR * lengths
    rows = np.flatnonzero(~keeps)
    along = np.array([level.distances(p) for p in ((starts + ends)[rows] / 2, ends[rows])])
    keeps[rows] = (np.abs(along - at_start[rows]) < _PARALLEL * lengths[rows]).all(axis=0)
    return np.asarray(keeps)


def _moved_in_turn(mesh: WholeMesh, edges: Integers, goals: Floats, level: Level) -> Floats:
    """The vertices, after each move whose edge still crosses, and which flattens no cell."""
    points, corners = mesh.vertices.copy(), mesh.corners
    owners = np.arange(len(corners)).repeat(corners.shape[1])
    around = csr_array((np.ones(len(owners)), (corners.ravel(), owners)))
    before, is_on = volumes(points, corners), level.signs(points) == 0
    for (vertex, other), goal in zip(edges, goals, strict=True):
        if is_on[vertex] or is_on[other]:
            continue
        cells = around.indices[around.indptr[vertex] : around.indptr[vertex + 1]]
        points[vertex], is_on[vertex] = goal, True
        is_squeezed = volumes(points, corners[cells]) / before[cells] < _SQUEEZE
        if is_squeezed.any() or is_on[corners[cells]].all(axis=1).any():
            points[vertex], is_on[vertex] = mesh.vertices[vertex], False
    return points
