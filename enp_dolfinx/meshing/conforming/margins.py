"""Tells a condition's margin from what it is meant to take.

"z < 1e-6" means the floor, although it also holds on a strip of each wall. Such a strip is thinner
than the cells, lies beside a larger part of the selection on another face, and is small.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csgraph, csr_array
from scipy.spatial import KDTree

from ..arrays import Floats, Integers, numbered_rows
from ..grading.surface import Mask
from .selections import Elements, normals_of

MARGIN = 0.02  # of the part beside it, or of the face that it is on, which a margin may take
_IN_LINE = 0.01  # of a face, which its margin may take of those that go on from it without an edge
_BESIDE_A_PART = 0.2  # of a part that is no whole face, which its margin takes at most
_SMOOTH = np.cos(np.radians(30))  # facets whose normals differ by less are of one face
_RIDGES = {2: [[0], [1]], 3: [[0, 1], [0, 2], [1, 2]], 4: [[0, 1], [0, 2], [1, 3], [2, 3]]}
_SAME = 1e-9  # of the mesh's size, within which points are one


def _smooth_faces(corners: Floats) -> Integers:
    """A number for each outer facet, which changes at a sharp edge."""
    ridges = np.array(_RIDGES[corners.shape[1]])
    numbers = numbered_rows(_numbered_points(corners)[:, ridges].reshape(-1, ridges.shape[1]))
    order = np.argsort(numbers)
    is_pair = np.diff(numbers[order]) == 0
    one, other = (side[is_pair] // len(ridges) for side in (order[:-1], order[1:]))
    normals = normals_of(corners)
    is_smooth = np.abs((normals[one] * normals[other]).sum(axis=1)) > _SMOOTH
    return _connected(len(corners), one[is_smooth], other[is_smooth])


@dataclass(frozen=True)
class Outside:
    """All outer facets, and what a selection takes of them.

    Attributes:
        areas, inside: By facet, its area, and that in which the condition holds.
        by_chords: The latter, if the edge ran straight through each facet. That leaves out what
            lies between a round face and its straight facets.
        is_whole: By facet, whether the condition holds in all of it.
        scraps: The simplices that it takes of the other facets.
    """

    corners: Floats
    areas: Floats
    inside: Floats
    by_chords: Floats
    is_whole: Mask
    scraps: Elements


def find_spills(outside: Outside, drawn_faces: Integers | None) -> tuple[Mask, Mask]:
    """The facets on which a selection spills around a sharp edge, and those on which it has only
    a margin. `drawn_faces` has the number of each facet's face in a geometry."""
    parts = _Parts(outside, _smooth_faces(outside.corners))
    beside = parts.largest_beside(parts.areas)
    is_spill = parts.is_thin & (beside > parts.areas)
    is_lesser = (parts.areas < parts.face_beside) | (parts.areas <= _BESIDE_A_PART * beside)
    is_small = parts.areas <= MARGIN * np.maximum(beside, is_lesser * parts.face_areas)
    is_margin = is_spill & is_small
    if drawn_faces is not None:
        parts = _Parts(outside, drawn_faces)
        is_slight = parts.total(outside.by_chords) <= _IN_LINE * parts.face_beside
        is_margin |= parts.is_thin & (parts.face_beside > 0) & is_slight
    return is_spill, is_margin


class _Parts:
    """The pieces of a selection that hang together within one face. Each facet has the values of
    its own: its `areas`, that of its face, that of the largest whole face that it touches, and
    whether it `is_thin`, with no whole facet."""

    def __init__(self, outside: Outside, faces: Integers) -> None:
        corners, scraps = outside.corners, outside.scraps
        whole = np.flatnonzero(outside.is_whole)
        places = [each.reshape(-1, corners.shape[-1]) for each in (corners[whole], scraps.corners)]
        self._points = _numbered_points(np.vstack(places))
        self._owners = np.concatenate(
            [whole.repeat(corners.shape[1]), scraps.origins.repeat(scraps.corners.shape[1])]
        )
        joints = self._points * (faces.max() + 1) + faces[self._owners]
        joints = len(faces) + np.unique(joints, return_inverse=True)[1]
        self._numbers = _connected(len(faces) + len(joints), self._owners, joints)[: len(faces)]
        self.areas = self.total(outside.inside)
        self.face_areas = np.bincount(faces, outside.areas)[faces]
        is_face = self.areas >= (1 - MARGIN) * self.face_areas
        self.face_beside = self.largest_beside(self.areas * is_face)
        self.is_thin = self.total(outside.is_whole) == 0

    def total(self, values: Floats | Mask) -> Floats:
        return np.asarray(np.bincount(self._numbers, values)[self._numbers], float)

    def largest_beside(self, values: Floats) -> Floats:
        """Among the facets that each part touches, its own included."""
        at_points, by_part = np.zeros(len(self._points)), np.zeros(self._numbers.max() + 1)
        np.maximum.at(at_points, self._points, values[self._owners])
        np.maximum.at(by_part, self._numbers[self._owners], at_points[self._points])
        return by_part[self._numbers]


def _numbered_points(points: Floats) -> Integers:
    flat = points.reshape(-1, points.shape[-1])
    distinct, numbers = np.unique(flat, axis=0, return_inverse=True)
    pairs = KDTree(distinct).query_pairs(_SAME * np.abs(flat).max(), output_type="ndarray")
    return np.asarray(_connected(len(distinct), *pairs.T)[numbers].reshape(points.shape[:-1]))


def _connected(count: int, one: Integers, other: Integers) -> Integers:
    graph = csr_array((np.ones(len(one)), (one, other)), shape=(count, count))
    return np.asarray(csgraph.connected_components(graph, directed=False)[1], np.int64)
