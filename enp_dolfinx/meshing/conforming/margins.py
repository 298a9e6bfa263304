"""Tells a condition's margin from what it is meant to take.

"z < 1e-6" means the floor, although it also holds on a strip of each wall. Such a strip is thinner
than the cells, lies beside a larger part of the selection on another face, and is small.
"""

import numpy as np
from scipy.sparse import csgraph, csr_array
from scipy.spatial import KDTree

from ..arrays import Floats, Integers, numbered_rows
from ..grading.surface import Mask
from .selections import Elements, normals_of

MARGIN = 0.02  # of the part beside it, or of the face that it is on, which a margin may take
_BESIDE_A_PART = 0.2  # of a part that is no whole face, which its margin takes at most
_SMOOTH = np.cos(np.radians(30))  # facets whose normals differ by less are of one face
_RIDGES = {2: [[0], [1]], 3: [[0, 1], [0, 2], [1, 2]], 4: [[0, 1], [0, 2], [1, 3], [2, 3]]}
_SAME = 1e-9  # of the mesh's size, within which points are one


def smooth_faces(corners: Floats, tags: Integers) -> Integers:
    """A number for each outer facet, which changes at a sharp edge and where the `tags` do."""
    ridges = np.array(_RIDGES[corners.shape[1]])
    numbers = numbered_rows(_numbered_points(corners)[:, ridges].reshape(-1, ridges.shape[1]))
    order = np.argsort(numbers)
    is_pair = np.diff(numbers[order]) == 0
    one, other = (side[is_pair] // len(ridges) for side in (order[:-1], order[1:]))
    normals = normals_of(corners)
    is_smooth = np.abs((normals[one] * normals[other]).sum(axis=1)) > _SMOOTH
    is_smooth &= tags[one] == tags[other]
    return _connected(len(corners), one[is_smooth], other[is_smooth])


def find_spills(
    facets: tuple[Floats, Floats, Integers], inside: Floats, is_whole: Mask, scraps: Elements
) -> tuple[Mask, Mask]:
    """The facets on which a selection spills over from another face, and those among them where
    the spill is small enough to be a margin.

    Args:
        facets: The corners, the area and the face's number of all outer facets.
        inside: By facet, the area in which the condition holds, and that area if its edge ran
            straight through the facet. The second leaves out what lies between a round face and
            its straight facets.
        is_whole: By facet, whether that is all of it.
        scraps: The simplices that it takes of the other facets.
    """
    corners, areas, faces = facets
    whole = np.flatnonzero(is_whole)
    places = [each.reshape(-1, corners.shape[-1]) for each in (corners[whole], scraps.corners)]
    points = _numbered_points(np.vstack(places))
    owners = np.concatenate(
        [whole.repeat(corners.shape[1]), scraps.origins.repeat(scraps.corners.shape[1])]
    )
    # A part is joined through the points that its facets share within one face.
    joints = np.unique(points * (faces.max() + 1) + faces[owners], return_inverse=True)[1]
    parts = _connected(len(faces) + len(joints), owners, len(faces) + joints)[: len(faces)]
    part_areas, by_chords = (np.bincount(parts, each)[parts] for each in inside.T)
    face_areas = np.bincount(faces, areas)[faces]

    def largest_beside(values: Floats) -> Floats:
        at_points, by_part = np.zeros(len(points)), np.zeros(parts.max() + 1)
        np.maximum.at(at_points, points, values[owners])
        np.maximum.at(by_part, parts[owners], at_points[points])
        return by_part[parts]

    beside = largest_beside(part_areas)
    face_beside = largest_beside(part_areas * (part_areas >= (1 - MARGIN) * face_areas))
    is_spill = (np.bincount(parts, is_whole)[parts] == 0) & (beside > part_areas)
    is_lesser = (part_areas < face_beside) | (part_areas <= _BESIDE_A_PART * beside)
    is_small = (part_areas <= MARGIN * beside) | (is_lesser & (part_areas <= MARGIN * face_areas))
    is_small |= (face_beside > 0) & (by_chords <= MARGIN * face_beside)
    return is_spill, is_spill & is_small


def _numbered_points(points: Floats) -> Integers:
    flat = points.reshape(-1, points.shape[-1])
    distinct, numbers = np.unique(flat, axis=0, return_inverse=True)
    pairs = KDTree(distinct).query_pairs(_SAME * np.abs(flat).max(), output_type="ndarray")
    return np.asarray(_connected(len(distinct), *pairs.T)[numbers].reshape(points.shape[:-1]))


def _connected(count: int, one: Integers, other: Integers) -> Integers:
    graph = csr_array((np.ones(len(one)), (one, other)), shape=(count, count))
    return np.asarray(csgraph.connected_components(graph, directed=False)[1], np.int64)
