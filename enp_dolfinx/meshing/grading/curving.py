"""Bends a skeleton as the mesh that it was made from is bent, so its nodes lie on that surface."""

import numpy as np

from ..arrays import Floats, Integers, numbered_rows
from ..generating.conversion import with_inner_nodes
from ..mapping import values_at
from ..whole import INTERIOR, WholeMesh
from .simplices import Skeleton

_INSIDE = 1e-9  # a barycentric coordinate may be this far below 0
_LONGEST_WALK = 60


def curved(skeleton: Skeleton, base: WholeMesh) -> WholeMesh:
    """The cells keep their order."""
    behind, sides, _ = base.outer_facets()
    facets, corners = skeleton.facets, skeleton.cells.vertices
    nodes, cells, weights = skeleton.points, corners, base.straight_weights
    kind, regions = (base.cell_type, base.degree), base.regions[skeleton.cells.origins]
    if base.degree > 1:
        nodes, cells = with_inner_nodes(nodes, corners, weights @ nodes[corners], weights)
        owners = WholeMesh.with_facets(
            *kind, nodes, cells, facets.vertices, facets.origins, regions
        ).sides
        starts, is_outer = np.zeros(len(nodes), int), np.zeros(len(nodes), bool)
        starts[cells] = skeleton.cells.origins[:, None]
        for owner, closure in zip(owners.T, base.element.entity_closure_dofs[-2], strict=True):
            on_side = cells[owner != INTERIOR][:, closure]
            starts[on_side], is_outer[on_side] = behind[owner[owner != INTERIOR], None], True
        holders, local = _locate(base, nodes, starts)
        _onto_surface(local, (base.sides[holders] != INTERIOR) & is_outer[:, None])
        basis = values_at(base.element, local[:, 1:])
        nodes = np.einsum("pn,pnx->px", basis, base.nodes[base.cells[holders]])
    tags = base.sides[behind, sides][facets.origins]
    return WholeMesh.with_facets(*kind, nodes, cells, facets.vertices, tags, regions)


def _locate(base: WholeMesh, points: Floats, starts: Integers) -> tuple[Integers, Floats]:
    """Each point's straight cell, and its barycentric coordinates, by a walk from a cell nearby.
    Side i of a simplex lies opposite its vertex i."""
    corners, neighbours = base.nodes[base.corners], _neighbours(base)
    inverses = np.linalg.inv(corners[:, 1:] - corners[:, :1])
    holders, local = starts.copy(), np.full((len(points), corners.shape[1]), -np.inf)
    walking, cells, random = np.arange(len(points)), starts, np.random.default_rng(0)
    for _ in range(_LONGEST_WALK):
        own = np.einsum("px,pxa->pa", points[walking] - corners[cells, 0], inverses[cells])
        own = np.column_stack([1 - own.sum(axis=1), own])
        is_better = own.min(axis=1) > local[walking].min(axis=1)
        holders[walking[is_better]], local[walking[is_better]] = cells[is_better], own[is_better]
        # A choice by chance cannot go round in a circle for ever.
        is_open = (own < -_INSIDE) & (neighbours[cells] >= 0)
        goes_on, ways = is_open.any(axis=1), (is_open * random.random(own.shape)).argmax(axis=1)
        walking, cells = walking[goes_on], neighbours[cells, ways][goes_on]
    return holders, local


def _onto_surface(local: Floats, is_allowed: np.ndarray) -> None:
    """Move each point onto the nearest side that is allowed to it."""
    points = np.flatnonzero(is_allowed.any(axis=1))
    local[points, np.where(is_allowed, local, np.inf)[points].argmin(axis=1)] = 0
    local /= local.sum(axis=1, keepdims=True)


def _neighbours(mesh: WholeMesh) -> Integers:
    """The cell beyond each side, or -1."""
    facets = numbered_rows(mesh.corners[:, mesh.topology[-2]].reshape(-1, mesh.dimension))
    cells = np.arange(len(facets)) // mesh.sides.shape[1]
    others = np.bincount(facets, cells)[facets].astype(int) - cells
    return np.where(mesh.sides == INTERIOR, others.reshape(mesh.sides.shape), -1)
