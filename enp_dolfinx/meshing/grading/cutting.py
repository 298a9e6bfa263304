"""Cuts a mesh apart between its regions, so that the faces there are graded as walls are, and joins
it up again."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ..arrays import Integers, numbered_rows
from ..whole import INTERIOR, WholeMesh
from .zones import ZONE

SEAM = 2**20  # plus the tag of the region beyond it, the tag of a side that was cut


@dataclass(frozen=True)
class Cut:
    """The cells keep their order, and the vertices theirs. `twins` has each vertex's old number."""

    mesh: WholeMesh
    twins: Integers


def cut_apart(mesh: WholeMesh, bare: Collection[int]) -> Cut:
    """The sides of the `bare` regions do not tell which region is beyond them."""
    beyond = _regions_beyond(mesh)
    is_seam = (mesh.sides == INTERIOR) & (beyond != mesh.regions[:, None])
    if not is_seam.any():
        return Cut(mesh, np.arange(len(mesh.vertices)))
    count = mesh.regions.max() + 1
    keys, cells = np.unique(mesh.cells * count + mesh.regions[:, None], return_inverse=True)
    tags = SEAM + beyond % ZONE * ~np.isin(mesh.regions % ZONE, list(bare))[:, None]
    rows = mesh.nodes[keys // count], cells.reshape(mesh.cells.shape)
    apart = WholeMesh(
        mesh.cell_type, mesh.degree, *rows, np.where(is_seam, tags, mesh.sides), mesh.regions
    )
    return Cut(apart, keys[: len(apart.vertices)] // count)


def joined(mesh: WholeMesh) -> WholeMesh:
    """Both sides of each cut must have been divided alike."""
    cells, sides = np.nonzero(mesh.sides >= SEAM)
    if not len(cells):
        return mesh
    on_sides = mesh.cells[cells[:, None], np.array(mesh.element.entity_closure_dofs[-2])[sides]]
    corners = mesh.nodes[mesh.corners[cells]]
    # Nodes that are not twins lie much further apart than a part of the shortest edge.
    edges = np.linalg.norm(corners[:, :, None] - corners[:, None], axis=-1)
    nodes, names = np.unique(on_sides), np.arange(len(mesh.nodes))
    pairs = KDTree(mesh.nodes[nodes]).query_pairs(
        1e-4 * edges[edges > 0].min(), output_type="ndarray"
    )
    np.minimum.at(names, nodes[pairs[:, 1]], nodes[pairs[:, 0]])
    tags = np.where(mesh.sides >= SEAM, INTERIOR, mesh.sides)
    whole = WholeMesh.of(
        mesh.cell_type, mesh.degree, mesh.nodes, names[mesh.cells], tags, mesh.regions
    )
    facets = _facet_numbers(whole)
    assert np.all(np.bincount(facets.ravel())[facets[cells, sides]] == 2), "a cut does not close"
    return whole


def _facet_numbers(mesh: WholeMesh) -> Integers:
    own = mesh.corners[:, mesh.topology[-2]]
    return numbered_rows(own.reshape(-1, own.shape[-1])).reshape(mesh.sides.shape)


def _regions_beyond(mesh: WholeMesh) -> Integers:
    if not mesh.regions.any():
        return np.zeros(mesh.sides.shape, np.int64)
    facets, own = _facet_numbers(mesh), np.broadcast_to(mesh.regions[:, None], mesh.sides.shape)
    return np.asarray(np.bincount(facets.ravel(), own.ravel())[facets].astype(np.int64) - own)
