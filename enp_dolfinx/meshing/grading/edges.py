"""Grades simplices toward singular edges, with cells that are thin across one and long along it."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Integers
from .simplices import Simplices, Skeleton


@dataclass(frozen=True)
class Strips:
    """Each vertex lies a `fraction` of the way from its `anchor` to an `other` of the old ones."""

    skeleton: Skeleton
    anchors: Integers
    others: Integers
    fractions: Floats

    def interpolate(self, values: Floats) -> Floats:
        near, far = values[self.anchors], values[self.others]
        return np.asarray(near + self.fractions[:, None] * (far - near))


def strips(skeleton: Skeleton, edges: Integers, levels: Integers, ratio: float) -> Strips:
    """Every edge that leaves a vertex with `levels` is cut that many times, each `ratio` times
    nearer to it. The new cells lie inside the old ones, so none can tangle."""
    count, is_singular = len(levels), levels > 0
    edges = edges[is_singular[edges].sum(axis=1) == 1]
    edges = np.where(is_singular[edges[:, :1]], edges, edges[:, ::-1])
    cuts = levels[edges[:, 0]]
    firsts = count + np.cumsum(cuts) - cuts  # on each edge, the new vertex nearest to the anchor
    owners = np.repeat(np.arange(len(edges)), cuts)
    depths = (firsts + cuts)[owners] - count - np.arange(len(owners))
    own = np.arange(count)
    anchors, others = (np.concatenate([own, end[owners]]) for end in edges.T)
    fractions = np.concatenate([np.zeros(count), ratio ** -depths.astype(float)])

    most = int(cuts.max(initial=1))
    columns = np.tile(np.arange(len(anchors))[:, None], most)
    columns[firsts] += np.maximum(np.arange(most) - (most - cuts[:, None]), 0)
    is_inner = np.concatenate([is_singular, np.zeros(len(owners), bool)])

    def graded(whole: Simplices) -> Simplices:
        halves = whole.split(edges, firsts)
        touches = is_inner[halves.vertices].any(axis=1)
        is_new = halves.vertices >= count
        borders = touches & (is_new.sum(axis=1) == is_new.shape[1] - 1)
        faces = halves.vertices[borders][is_new[borders]].reshape(-1, is_new.shape[1] - 1)
        between = Simplices(faces, halves.origins[borders]).swept(columns, np.arange(len(anchors)))
        return halves[touches] + between[0] + halves[~touches].renamed(columns[:, -1])

    points = Strips(skeleton, anchors, others, fractions).interpolate(skeleton.points)
    finer = Skeleton(points, graded(skeleton.cells), graded(skeleton.facets))
    return Strips(finer, anchors, others, fractions)
