"""Tells which part of a design of triangles or tetrahedra each cell's error is due to."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ..arrays import Floats, Integers
from ..whole import WholeMesh
from .aim import CellErrors
from .bases import longest_edges
from .cutting import SEAM, cut_apart
from .features import Roles, singular_ridges
from .surface import Mask, Surface

_THIN = 0.35  # of a cell's longest edge, or of its parent's: an edge that grading has shortened
_ONE_DIMENSIONAL = 0.75  # of the error at a wall. If so much is across it, layers will pay


@dataclass(frozen=True)
class WallError:
    """The error across the first cells on one boundary, and how thick and wide those are."""

    error: float
    thickness: float
    width: float


@dataclass(frozen=True)
class Causes:
    """Attributes:
    sizes: By cell of the base, what only a smaller size can cut.
    edges: By vertex of the base, what a narrower first strip can.
    walls: By tag, what a thinner first layer can.
    growth: What a slower growth of the layers and the strips can.
    """

    sizes: Floats
    edges: Floats
    walls: dict[int, WallError]
    growth: float


def causes_of(
    errors: CellErrors,
    mesh: WholeMesh,
    parents: Integers,
    base: WholeMesh,
    ridges: Integers,
    roles: Roles,
) -> Causes:
    """`errors` are on the `mesh`, whose cells have `parents` in the `base`. That has the singular
    `ridges`."""
    cut = cut_apart(mesh, roles.bare)
    surface = Surface(cut.mesh)
    totals = errors.directed.sum(axis=1)
    lengths = mesh.lengths(mesh.corners[:, mesh.topology[1]])
    is_short = lengths < _THIN * lengths.max(axis=1, keepdims=True)
    is_thin = is_short.any(axis=1)
    is_small = lengths.max(axis=1) < _THIN * longest_edges(base)[parents]
    across = totals * np.where(is_small, 1, _share_of_short(errors.directed, is_short))

    touched = np.unique(cut.twins[singular_ridges(surface, roles)])
    vertices = _nearest_on_ridges(mesh, touched, base, np.unique(ridges))
    on_edge = vertices >= 0
    across[on_edge & ~is_thin] = totals[on_edge & ~is_thin]
    edges = np.bincount(vertices[on_edge], across[on_edge], len(base.vertices))

    walls = {}
    is_free = ~on_edge
    for tag in np.unique(surface.tags).tolist():
        if tag not in roles.held and tag < SEAM:
            continue
        facets = np.flatnonzero(surface.tags == tag)
        is_first = is_free & np.isin(cut.mesh.corners, surface.vertices[facets]).any(axis=1)
        if _varies_across(errors.directed, surface, facets, is_first & ~is_thin):
            across[is_first & ~is_thin] = totals[is_first & ~is_thin]
        if error := float(across[is_first].sum()):
            weights = across[is_first] / error
            thickness = np.exp(weights @ np.log(lengths[is_first].min(axis=1)))
            width = weights @ lengths[is_first].max(axis=1)
            walls[tag] = WallError(error, float(thickness), float(width))
        is_free &= ~is_first

    sizes = np.bincount(parents, totals - across, len(base.cells))
    return Causes(sizes, edges, walls, float(across[is_free].sum()))


def _share_of_short(by_edge: Floats, is_short: Mask) -> Floats:
    """By cell, the share of its error that is along its short edges. A long edge that slants
    through a thin cell has that variation too."""
    short = np.where(is_short, by_edge, 0).max(axis=1)
    most = np.where(is_short, 0, by_edge).max(axis=1)
    least = np.where(is_short, np.inf, by_edge).min(axis=1)
    along = np.maximum(most - short, least)
    return np.divide(short, short + along, out=np.zeros_like(short), where=short > 0)


def _varies_across(by_edge: Floats, surface: Surface, facets: Integers, is_chosen: Mask) -> bool:
    """Whether the chosen cells on these facets have nearly all of their error normal to them."""
    facets = facets[is_chosen[surface.cells[facets]]]
    own = by_edge[surface.cells[facets]]
    # A simplex's side lies opposite the vertex with the same number.
    is_in_side = (surface.mesh.topology[1] != surface.sides[facets, None, None]).all(axis=2)
    along = (own * is_in_side).max(axis=1, initial=0).sum()
    return bool(along < (1 - _ONE_DIMENSIONAL) * own.max(axis=1, initial=0).sum())


def _nearest_on_ridges(
    mesh: WholeMesh, touched: Integers, base: WholeMesh, own: Integers
) -> Integers:
    """For each cell that has a `touched` vertex, the nearest of the base's `own`; else -1."""
    nearest = np.full(len(mesh.vertices), -1)
    if len(own) and len(touched):
        nearest[touched] = own[KDTree(base.nodes[own]).query(mesh.nodes[touched])[1]]
    return np.asarray(nearest[mesh.corners].max(axis=1))
