"""Tells a condition's margin from what it is meant to take.

"z < 1e-6" means the floor, although it also holds on a strip of each wall. Such a strip is thinner
than the cells, lies beside a larger patch of the selection on another face, and is small. A patch
is a piece of the selection that hangs together within one face.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy
from mpi4py import MPI

from ..arrays import Floats, Integers, number_equal_rows
from ..grading.surface import Mask
from .selections import Elements, normals_of

MARGIN_SHARE = 0.02  # of the patch beside it, or of the face that it is on, which a margin may take
# Of a whole face, which its margin may take of the faces that go on from it without a sharp edge.
_IN_LINE_MARGIN_SHARE = 0.01
_MAX_SHARE_OF_PATCH = 0.2  # of a patch that is no whole face, which its margin takes at most
_SAME_FACE_COSINE = np.cos(np.radians(30))  # facets whose normals differ by less are of one face
_SAME_POINT_DISTANCE = 1e-9  # of the mesh's scale
# By a facet's number of corners: the corners of each ridge, along which it meets another facet.
_RIDGE_CORNERS = {
    2: [[0], [1]],
    3: [[0, 1], [0, 2], [1, 2]],
    4: [[0, 1], [0, 2], [1, 3], [2, 3]],
}


@dataclass(frozen=True)
class CoveredFacets:
    """Outer facets, and what a selection takes of them. All but the `fragments` is by facet.

    Attributes:
        corners: The coordinates, by facet, corner and axis.
        areas: The facet's area.
        covered: The area in which the condition holds.
        covered_by_chords: The same, if the outline ran straight through each facet. That leaves out
            what lies between a round face and its straight facets.
        is_whole: Whether the condition holds in all of it.
        fragments: The simplices that it takes of the other facets, whose rows are their origins.
        drawn_faces: The number of the facet's face, if the mesh is of a geometry.
    """

    corners: Floats
    areas: Floats
    covered: Floats
    covered_by_chords: Floats
    is_whole: Mask
    fragments: Elements
    drawn_faces: Integers | None

    @staticmethod
    def joined(batches: Sequence["CoveredFacets"]) -> "CoveredFacets":
        """Return the facets of all batches in turn, with the fragments' origins renumbered."""
        fragments = []
        first_row = 0
        for batch in batches:
            fragments.append(Elements(batch.fragments.corners, batch.fragments.origins + first_row))
            first_row += len(batch.corners)
        faces = [batch.drawn_faces for batch in batches if batch.drawn_faces is not None]
        return CoveredFacets(
            corners=np.concatenate([batch.corners for batch in batches]),
            areas=np.concatenate([batch.areas for batch in batches]),
            covered=np.concatenate([batch.covered for batch in batches]),
            covered_by_chords=np.concatenate([batch.covered_by_chords for batch in batches]),
            is_whole=np.concatenate([batch.is_whole for batch in batches]),
            fragments=Elements.joined(fragments),
            drawn_faces=np.concatenate(faces) if faces else None,
        )


class Strips(NamedTuple):
    """The facets on which a selection has only a strip that is thinner than they are.

    Attributes:
        is_spill: Whether the strip spills around a sharp edge, from a larger patch.
        is_small: Whether it is small enough to be a margin.
    """

    is_spill: Mask
    is_small: Mask


def find_strips_of_all_ranks(facets: CoveredFacets, comm: MPI.Comm) -> Strips:
    """Return the strips on this rank's facets. Rank 0 finds all, as a patch may span ranks.
    Collective."""
    facets_by_rank = comm.gather(facets)
    masks_by_rank = None
    if facets_by_rank is not None:
        strips = _find_strips(CoveredFacets.joined(facets_by_rank))
        row_ends = np.cumsum([len(batch.corners) for batch in facets_by_rank])
        masks_by_rank = np.split(np.array(strips), row_ends[:-1], axis=1)
    is_spill, is_small = comm.scatter(masks_by_rank)
    return Strips(is_spill, is_small)


def _find_strips(facets: CoveredFacets) -> Strips:
    """Return the strips among all outer facets of a mesh."""
    # Strips around a sharp edge.
    patches = _Patches(facets, _number_smooth_faces(facets.corners))
    neighbour_areas = patches.largest_touching(patches.areas)
    is_spill = patches.is_thin & (neighbour_areas > patches.areas)
    # Beside a larger whole face or a much larger patch, it may be measured against its own face.
    is_dwarfed = patches.areas < patches.whole_face_areas
    is_dwarfed |= patches.areas <= _MAX_SHARE_OF_PATCH * neighbour_areas
    reference_areas = np.maximum(neighbour_areas, is_dwarfed * patches.face_areas)
    is_small = is_spill & (patches.areas <= MARGIN_SHARE * reference_areas)

    # Strips on the next face of a geometry, which may be in line with one that is taken whole.
    if facets.drawn_faces is not None:
        patches = _Patches(facets, facets.drawn_faces)
        chord_areas = patches.sum_by_patch(facets.covered_by_chords)
        is_slight = chord_areas <= _IN_LINE_MARGIN_SHARE * patches.whole_face_areas
        is_small |= patches.is_thin & (patches.whole_face_areas > 0) & is_slight
    return Strips(is_spill, is_small)


class _Patches:
    """The pieces of a selection that hang together within one face. `faces` has the number of each
    facet's face. All values are by facet, and are those of the facet's patch.

    Attributes:
        areas: The area of the patch.
        face_areas: The area of the face that it is on.
        whole_face_areas: The area of the largest patch that it touches and that fills its face.
        is_thin: Whether it has no whole facet.
    """

    def __init__(self, facets: CoveredFacets, faces: Integers) -> None:
        # Both of these have an entry for each corner of each whole facet and of each fragment.
        self._point_of_corner, self._facet_of_corner = _covered_corners(facets)

        # Facets hang together by joints: a joint is a point, taken apart for each face around it.
        joint_keys = self._point_of_corner * (faces.max() + 1) + faces[self._facet_of_corner]
        _, joint_of_corner = np.unique(joint_keys, return_inverse=True)
        facet_count = len(faces)
        # The graph's nodes are the facets, and after them the joints.
        components = _connected_components(
            facet_count + len(joint_of_corner), self._facet_of_corner, facet_count + joint_of_corner
        )
        self._patch_of_facet = components[:facet_count]

        self.areas = self.sum_by_patch(facets.covered)
        self.face_areas = np.bincount(faces, facets.areas)[faces]
        fills_its_face = self.areas >= (1 - MARGIN_SHARE) * self.face_areas
        self.whole_face_areas = self.largest_touching(self.areas * fills_its_face)
        self.is_thin = self.sum_by_patch(facets.is_whole) == 0

    def sum_by_patch(self, values: Floats | Mask) -> Floats:
        """Return, for each facet, the sum of `values` over the facets of its patch."""
        sums = np.bincount(self._patch_of_facet, values)
        return np.asarray(sums[self._patch_of_facet], float)

    def largest_touching(self, values: Floats) -> Floats:
        """Return, for each facet, the largest of `values` among the facets that its patch touches,
        its own included."""
        at_points = np.zeros(len(self._point_of_corner))
        np.maximum.at(at_points, self._point_of_corner, values[self._facet_of_corner])
        by_patch = np.zeros(self._patch_of_facet.max() + 1)
        patch_of_corner = self._patch_of_facet[self._facet_of_corner]
        np.maximum.at(by_patch, patch_of_corner, at_points[self._point_of_corner])
        return by_patch[self._patch_of_facet]


def _covered_corners(facets: CoveredFacets) -> tuple[Integers, Integers]:
    """Return, for each corner of the whole facets and of the fragments, a number that coincident
    corners share, and the facet that it belongs to."""
    _, corners_per_facet, axis_count = facets.corners.shape
    fragments = facets.fragments
    whole_rows = np.flatnonzero(facets.is_whole)
    whole_corners = facets.corners[whole_rows].reshape(-1, axis_count)
    points = np.vstack([whole_corners, fragments.corners.reshape(-1, axis_count)])
    facet_of_corner = np.concatenate(
        [whole_rows.repeat(corners_per_facet), fragments.origins.repeat(fragments.corners.shape[1])]
    )
    return _number_points(points), facet_of_corner


def _number_smooth_faces(corners: Floats) -> Integers:
    """Return a number for each outer facet, which changes at a sharp edge. `corners` is by facet,
    corner and axis."""
    ridge_corners = np.array(_RIDGE_CORNERS[corners.shape[1]])
    ridges_per_facet, corners_per_ridge = ridge_corners.shape
    ridges = _number_points(corners)[:, ridge_corners].reshape(-1, corners_per_ridge)
    ridge_numbers = number_equal_rows(ridges)
    # Sorting puts the two copies of each ridge next to each other.
    order = np.argsort(ridge_numbers)
    is_same_as_next = np.diff(ridge_numbers[order]) == 0
    first_facets = order[:-1][is_same_as_next] // ridges_per_facet
    second_facets = order[1:][is_same_as_next] // ridges_per_facet

    normals = normals_of(corners)
    cosines = (normals[first_facets] * normals[second_facets]).sum(axis=1)
    is_smooth = np.abs(cosines) > _SAME_FACE_COSINE
    return _connected_components(len(corners), first_facets[is_smooth], second_facets[is_smooth])


def _number_points(points: Floats) -> Integers:
    """Number the points along an array's last axis, so that coincident ones share a number."""
    flat_points = points.reshape(-1, points.shape[-1])
    distinct, distinct_rows = np.unique(flat_points, axis=0, return_inverse=True)
    tolerance = _SAME_POINT_DISTANCE * np.abs(flat_points).max()
    close_pairs = scipy.spatial.KDTree(distinct).query_pairs(tolerance, output_type="ndarray")
    numbers = _connected_components(len(distinct), close_pairs[:, 0], close_pairs[:, 1])
    return np.asarray(numbers[distinct_rows].reshape(points.shape[:-1]))


def _connected_components(node_count: int, starts: Integers, ends: Integers) -> Integers:
    """Return the number of each node's component, in the graph that links `starts` to `ends`."""
    graph = scipy.sparse.csr_array(
        (np.ones(len(starts)), (starts, ends)), shape=(node_count, node_count)
    )
    _, components = scipy.sparse.csgraph.connected_components(graph, directed=False)
    return np.asarray(components, np.int64)
