"""Bends a skeleton as the mesh that it was made from is bent, so its nodes lie on that surface."""

import numpy as np

from ..arrays import Floats, Integers, number_equal_rows
from ..generating.conversion import with_inner_nodes
from ..mapping import basis_values_at
from ..whole import INTERIOR, WholeMesh
from .simplices import Skeleton
from .surface import Mask

_INSIDE_TOLERANCE = 1e-9  # a barycentric coordinate may be this far below 0
_MAX_WALK_STEPS = 60


def curve_skeleton(skeleton: Skeleton, base: WholeMesh) -> WholeMesh:
    """Turn a skeleton into a mesh with the curvature, tags and regions of its `base`.

    The cells keep their order.
    """
    facet_cells, facet_sides, _ = base.outer_facets()
    regions = base.regions[skeleton.cells.origins]
    if base.degree > 1:
        nodes, cells = _curved_nodes_and_cells(skeleton, base, facet_cells, regions)
    else:
        nodes = skeleton.points
        cells = skeleton.cells.vertices
    tags = base.sides[facet_cells, facet_sides][skeleton.facets.origins]
    return WholeMesh.with_facets(
        base.cell_type, base.degree, nodes, cells, skeleton.facets.vertices, tags, regions
    )


def _curved_nodes_and_cells(
    skeleton: Skeleton, base: WholeMesh, facet_cells: Integers, regions: Integers
) -> tuple[Floats, Integers]:
    """Give the skeleton the nodes of the base's degree, and move each by the base's own mapping.

    Returns the nodes' coordinates, and the nodes of each cell. `facet_cells` has the cell behind
    each outer facet of the base, and `regions` is by cell of the skeleton.
    """
    corners = skeleton.cells.vertices
    weights = base.straight_weights
    nodes, cells = with_inner_nodes(
        skeleton.points, corners, weights @ skeleton.points[corners], weights
    )
    # With the facets' origins as tags, each outer side tells which facet of the base it is on.
    side_origins = WholeMesh.with_facets(
        base.cell_type,
        base.degree,
        nodes,
        cells,
        skeleton.facets.vertices,
        skeleton.facets.origins,
        regions,
    ).sides

    # The search for a node starts in the base's cell that its facet, or else its cell, comes from.
    start_cells = np.zeros(len(nodes), int)
    start_cells[cells] = skeleton.cells.origins[:, None]
    is_outer_node = np.zeros(len(nodes), bool)
    for side, local_nodes in enumerate(base.element.entity_closure_dofs[-2]):
        is_outer_side = side_origins[:, side] != INTERIOR
        side_nodes = cells[is_outer_side][:, local_nodes]
        start_cells[side_nodes] = facet_cells[side_origins[is_outer_side, side], None]
        is_outer_node[side_nodes] = True

    host_cells, barycentric = _locate_points(base, nodes, start_cells)
    is_outer_side_of_host = base.sides[host_cells] != INTERIOR
    _snap_to_nearest_side(barycentric, is_outer_side_of_host & is_outer_node[:, None])
    basis = basis_values_at(base.element, barycentric[:, 1:])
    return np.einsum("pn,pnx->px", basis, base.nodes[base.cells[host_cells]]), cells


def _locate_points(
    base: WholeMesh, points: Floats, start_cells: Integers
) -> tuple[Integers, Floats]:
    """Return the straight cell that holds each point, and its barycentric coordinates there.

    Each point walks from its start cell, through sides beyond which it lies. Side i of a simplex
    is opposite its vertex i, so those are the sides with a negative coordinate. A point that no
    cell holds gets the cell on its way that it is least far outside.
    """
    corners = base.nodes[base.corners]
    neighbours = _neighbouring_cells(base)
    inverse_jacobians = np.linalg.inv(corners[:, 1:] - corners[:, :1])
    best_cells = start_cells.copy()
    best_barycentric = np.full((len(points), corners.shape[1]), -np.inf)
    walking_points = np.arange(len(points))
    cells = start_cells
    random = np.random.default_rng(0)
    for _ in range(_MAX_WALK_STEPS):
        reference = np.einsum(
            "px,pxa->pa", points[walking_points] - corners[cells, 0], inverse_jacobians[cells]
        )
        barycentric = np.column_stack([1 - reference.sum(axis=1), reference])
        is_better = barycentric.min(axis=1) > best_barycentric[walking_points].min(axis=1)
        best_cells[walking_points[is_better]] = cells[is_better]
        best_barycentric[walking_points[is_better]] = barycentric[is_better]

        is_exit = (barycentric < -_INSIDE_TOLERANCE) & (neighbours[cells] >= 0)
        # A choice by chance cannot go round in a circle for ever.
        chosen_exits = (is_exit * random.random(barycentric.shape)).argmax(axis=1)
        walks_on = is_exit.any(axis=1)
        walking_points = walking_points[walks_on]
        cells = neighbours[cells, chosen_exits][walks_on]
    return best_cells, best_barycentric


def _snap_to_nearest_side(barycentric: Floats, is_allowed_side: Mask) -> None:
    """Move each point, in place, onto the nearest side that is allowed to it, if it has any.

    Both arrays have the shape (points, sides).
    """
    points = np.flatnonzero(is_allowed_side.any(axis=1))
    nearest_sides = np.where(is_allowed_side, barycentric, np.inf)[points].argmin(axis=1)
    barycentric[points, nearest_sides] = 0
    barycentric /= barycentric.sum(axis=1, keepdims=True)


def _neighbouring_cells(mesh: WholeMesh) -> Integers:
    """Return the cell beyond each side, or -1, with the shape (cells, sides)."""
    facet_of_side = number_equal_rows(
        mesh.corners[:, mesh.topology[-2]].reshape(-1, mesh.dimension)
    )
    cell_of_side = np.arange(len(facet_of_side)) // mesh.sides.shape[1]
    # The sum of a facet's two cells, less one of them, is the other.
    cell_sums = np.bincount(facet_of_side, weights=cell_of_side)
    neighbours = cell_sums[facet_of_side].astype(int) - cell_of_side
    return np.where(mesh.sides == INTERIOR, neighbours.reshape(mesh.sides.shape), -1)
