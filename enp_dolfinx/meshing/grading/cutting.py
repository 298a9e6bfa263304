"""Cuts a mesh apart between its regions, and joins it up again.

The faces between regions, called seams, are then graded as walls are.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import scipy

from ..arrays import Integers, number_equal_rows
from ..whole import INTERIOR, WholeMesh
from .zones import ZONE

SEAM = 2**20  # a side that was cut has this tag, plus that of the region beyond it
# Of the shortest edge. Nodes that are not copies of each other lie much further apart.
_MERGING_DISTANCE = 1e-4


@dataclass(frozen=True)
class CutMesh:
    """A mesh in which each region has its own copy of the nodes on a seam.

    The cells keep their order, and the vertices theirs.

    Attributes:
        uncut_vertices: For each vertex, its number before the cut.
    """

    mesh: WholeMesh
    uncut_vertices: Integers


def cut_apart(mesh: WholeMesh, bare_regions: Collection[int]) -> CutMesh:
    """Separate the regions of a mesh, and tag the sides on the seams as outer ones.

    The sides of the `bare_regions`, which want no layers, get the plain tag `SEAM`. It does not
    tell which region is beyond them.
    """
    regions_beyond = _regions_beyond_sides(mesh)
    is_seam = (mesh.sides == INTERIOR) & (regions_beyond != mesh.regions[:, None])
    if not is_seam.any():
        return CutMesh(mesh, np.arange(len(mesh.vertices)))

    # Each pair of a node and a region that uses it, packed into one integer, becomes a node.
    region_count = mesh.regions.max() + 1
    pairs, cells = np.unique(mesh.cells * region_count + mesh.regions[:, None], return_inverse=True)
    uncut_nodes = pairs // region_count

    is_bare = np.isin(mesh.regions % ZONE, list(bare_regions))
    seam_tags = SEAM + np.where(is_bare[:, None], 0, regions_beyond % ZONE)
    cut_mesh = WholeMesh(
        mesh.cell_type,
        mesh.degree,
        mesh.nodes[uncut_nodes],
        cells.reshape(mesh.cells.shape),
        np.where(is_seam, seam_tags, mesh.sides),
        mesh.regions,
    )
    return CutMesh(cut_mesh, uncut_nodes[: len(cut_mesh.vertices)])


def join_seams(mesh: WholeMesh) -> WholeMesh:
    """Merge the nodes that coincide on the seams. Both sides must have been divided alike."""
    cells, sides = np.nonzero(mesh.sides >= SEAM)
    if not len(cells):
        return mesh
    local_nodes_of_sides = np.array(mesh.element.entity_closure_dofs[-2])
    seam_nodes = np.unique(mesh.cells[cells[:, None], local_nodes_of_sides[sides]])
    corners = mesh.nodes[mesh.corners[cells]]
    corner_distances = np.linalg.norm(corners[:, :, None] - corners[:, None], axis=-1)
    shortest_edge = corner_distances[corner_distances > 0].min()
    coinciding_pairs = scipy.spatial.KDTree(mesh.nodes[seam_nodes]).query_pairs(
        _MERGING_DISTANCE * shortest_edge, output_type="ndarray"
    )
    # Each node takes the lowest number among its copies.
    lower_nodes, higher_nodes = seam_nodes[coinciding_pairs].T
    merged_numbers = np.arange(len(mesh.nodes))
    np.minimum.at(merged_numbers, higher_nodes, lower_nodes)

    tags = np.where(mesh.sides >= SEAM, INTERIOR, mesh.sides)
    joined = WholeMesh.of(
        mesh.cell_type, mesh.degree, mesh.nodes, merged_numbers[mesh.cells], tags, mesh.regions
    )
    facets = _facet_numbers(joined)
    cells_per_facet = np.bincount(facets.ravel())
    assert np.all(cells_per_facet[facets[cells, sides]] == 2), "a cut does not close"
    return joined


def _facet_numbers(mesh: WholeMesh) -> Integers:
    """Number the facets. The result has the shape (cells, sides)."""
    side_vertices = mesh.corners[:, mesh.topology[-2]]
    numbers = number_equal_rows(side_vertices.reshape(-1, side_vertices.shape[-1]))
    return numbers.reshape(mesh.sides.shape)


def _regions_beyond_sides(mesh: WholeMesh) -> Integers:
    """Return the neighbour's region, or 0 on an outer side, with the shape (cells, sides)."""
    if not mesh.regions.any():
        return np.zeros(mesh.sides.shape, np.int64)
    facets = _facet_numbers(mesh)
    regions = np.broadcast_to(mesh.regions[:, None], mesh.sides.shape)
    # The sum of a facet's two regions, less one of them, is the other.
    region_sums = np.bincount(facets.ravel(), weights=regions.ravel())
    return np.asarray(region_sums[facets].astype(np.int64) - regions)
