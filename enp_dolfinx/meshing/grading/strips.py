"""Grades simplices toward singular edges, with cells that are thin across one and long along it."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Integers
from .simplices import Simplices, Skeleton


@dataclass(frozen=True)
class VertexPositions:
    """Where each vertex lies among those of the mesh before the strips were cut.

    It is at its `fractions` of the way from the old vertex `anchors` to the old vertex `far_ends`.
    A new vertex's anchor is on a singular edge. An old vertex is its own anchor.
    """

    anchors: Integers
    far_ends: Integers
    fractions: Floats

    def interpolate(self, values: Floats) -> Floats:
        """Interpolate vectors, with the shape (old vertices, components), to all vertices."""
        at_anchors = values[self.anchors]
        at_far_ends = values[self.far_ends]
        return np.asarray(at_anchors + self.fractions[:, None] * (at_far_ends - at_anchors))


@dataclass(frozen=True)
class Strips:
    """A skeleton with strips along its singular edges."""

    skeleton: Skeleton
    positions: VertexPositions


def cut_strips(skeleton: Skeleton, edges: Integers, strip_counts: Integers, ratio: float) -> Strips:
    """Cut every edge that leaves a singular vertex, each time `ratio` times nearer to that vertex.

    The new cells lie inside the old ones, so none can tangle.

    Args:
        edges: All edges of the skeleton, as pairs of vertices.
        strip_counts: By vertex, how often its edges are cut. It is 0 unless the vertex is singular.
    """
    old_count = len(strip_counts)
    is_singular = strip_counts > 0
    # A spoke is an edge with one singular end, which is put first.
    spokes = edges[is_singular[edges].sum(axis=1) == 1]
    spokes = np.where(is_singular[spokes[:, :1]], spokes, spokes[:, ::-1])
    cut_counts = strip_counts[spokes[:, 0]]
    # The new vertices are numbered spoke by spoke, and along each from the singular end outward.
    innermost = old_count + np.cumsum(cut_counts) - cut_counts
    positions = _vertex_positions(old_count, spokes, cut_counts, ratio)
    vertex_count = len(positions.anchors)

    # The innermost vertex of a spoke steps outward through the others, and all else stays. On a
    # spoke with fewer cuts it waits first, so that all arrive at their outermost together.
    level_count = int(cut_counts.max(initial=1))
    columns = np.tile(np.arange(vertex_count)[:, None], level_count)
    waiting_levels = level_count - cut_counts[:, None]
    columns[innermost] += np.maximum(np.arange(level_count) - waiting_levels, 0)
    is_singular = np.concatenate([is_singular, np.zeros(vertex_count - old_count, bool)])

    def with_strips(simplices: Simplices) -> Simplices:
        """Split off the first strip, and sweep its outer faces outward to make the others."""
        pieces = simplices.split(spokes, innermost)
        is_in_first_strip = is_singular[pieces.vertices].any(axis=1)
        is_new = pieces.vertices >= old_count
        face_width = is_new.shape[1] - 1
        has_outer_face = is_in_first_strip & (is_new.sum(axis=1) == face_width)
        face_vertices = pieces.vertices[has_outer_face][is_new[has_outer_face]]
        outer_faces = Simplices(
            face_vertices.reshape(-1, face_width), pieces.origins[has_outer_face]
        )
        further_strips = outer_faces.sweep(columns, ranks=np.arange(vertex_count)).simplices
        beyond_strips = pieces[~is_in_first_strip].renumbered(columns[:, -1])
        return pieces[is_in_first_strip] + further_strips + beyond_strips

    points = positions.interpolate(skeleton.points)
    finer = Skeleton(points, with_strips(skeleton.cells), with_strips(skeleton.facets))
    return Strips(finer, positions)


def _vertex_positions(
    old_count: int, spokes: Integers, cut_counts: Integers, ratio: float
) -> VertexPositions:
    """List the old vertices, and then the new ones on each spoke from its singular end outward.

    A spoke with n cuts has them at ratio**-n, ..., ratio**-1 of its length from its first vertex.
    """
    spoke_of_cut = np.repeat(np.arange(len(spokes)), cut_counts)
    exponents = np.cumsum(cut_counts)[spoke_of_cut] - np.arange(len(spoke_of_cut))
    old_vertices = np.arange(old_count)
    return VertexPositions(
        anchors=np.concatenate([old_vertices, spokes[spoke_of_cut, 0]]),
        far_ends=np.concatenate([old_vertices, spokes[spoke_of_cut, 1]]),
        fractions=np.concatenate([np.zeros(old_count), ratio ** -exponents.astype(float)]),
    )
