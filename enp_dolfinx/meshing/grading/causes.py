"""Tells which part of a design of triangles or tetrahedra each cell's error is due to."""

from dataclasses import dataclass

import numpy as np
import scipy

from ..arrays import Floats, Integers
from ..whole import WholeMesh
from .aim import CellErrors
from .bases import longest_edges
from .cutting import SEAM, cut_apart
from .features import BoundaryRoles, singular_ridges
from .surface import Mask, Surface

# Grading has shortened an edge if it is below this share of its cell's longest, or its parent's.
_SHORT_EDGE_RATIO = 0.35
# If this share of the error at a wall is across the wall, layers will pay.
_MIN_NORMAL_SHARE = 0.75


@dataclass(frozen=True)
class WallError:
    """The error across the first cells on one boundary, and how thick and wide those are, in m."""

    error: float
    thickness: float
    width: float


@dataclass(frozen=True)
class ErrorCauses:
    """A mesh's error, split by the change of its design that would reduce it.

    Attributes:
        cell_sizes: By cell of the base, the error that only a smaller size can reduce.
        singular_edges: By vertex of the base, the error that a narrower first strip can reduce.
        walls: By tag, the error that a thinner first layer can reduce.
        growth: The error that a slower growth of the layers and the strips can reduce.
    """

    cell_sizes: Floats
    singular_edges: Floats
    walls: dict[int, WallError]
    growth: float


def attribute_errors(
    errors: CellErrors,
    mesh: WholeMesh,
    parents: Integers,
    base: WholeMesh,
    base_ridges: Integers,
    roles: BoundaryRoles,
) -> ErrorCauses:
    """Split the directed errors of a graded mesh by their causes.

    The error across a cell that grading has thinned is due to the grading. It counts for a singular
    edge if the cell touches one, else for a wall if it touches one, and else for the growth. All
    other error is due to the sizes of the base.

    Args:
        errors: The errors by cell of `mesh`.
        parents: For each cell of `mesh`, the cell of `base` that it comes from.
        base_ridges: The vertices of the singular ridges of `base`.
    """
    cut = cut_apart(mesh, roles.bare)
    surface = Surface(cut.mesh)
    cell_errors = errors.directed.sum(axis=1)
    edge_lengths = mesh.lengths(mesh.corners[:, mesh.topology[1]])
    is_short_edge = edge_lengths < _SHORT_EDGE_RATIO * edge_lengths.max(axis=1, keepdims=True)
    is_thin = is_short_edge.any(axis=1)
    is_small = edge_lengths.max(axis=1) < _SHORT_EDGE_RATIO * longest_edges(base)[parents]
    grading_shares = np.where(is_small, 1, _share_along_short_edges(errors.directed, is_short_edge))
    grading_errors = cell_errors * grading_shares

    singular_vertices = np.unique(cut.uncut_vertices[singular_ridges(surface, roles)])
    base_vertices = _nearest_base_vertices(mesh, singular_vertices, base, np.unique(base_ridges))
    is_on_edge = base_vertices >= 0
    lacks_strips = is_on_edge & ~is_thin
    grading_errors[lacks_strips] = cell_errors[lacks_strips]
    edge_errors = np.bincount(
        base_vertices[is_on_edge], weights=grading_errors[is_on_edge], minlength=len(base.vertices)
    )

    wall_errors = {}
    is_unassigned = ~is_on_edge
    for tag in np.unique(surface.tags).tolist():
        if tag not in roles.held and tag < SEAM:
            continue
        facets = np.flatnonzero(surface.tags == tag)
        touches_wall = np.isin(cut.mesh.corners, surface.vertices[facets]).any(axis=1)
        is_first_cell = is_unassigned & touches_wall
        lacks_layers = is_first_cell & ~is_thin
        if _is_error_normal_to_wall(errors.directed, surface, facets, lacks_layers):
            grading_errors[lacks_layers] = cell_errors[lacks_layers]
        wall_error = _wall_error(grading_errors[is_first_cell], edge_lengths[is_first_cell])
        if wall_error is not None:
            wall_errors[tag] = wall_error
        is_unassigned &= ~is_first_cell

    size_errors = np.bincount(
        parents, weights=cell_errors - grading_errors, minlength=len(base.cells)
    )
    growth_error = float(grading_errors[is_unassigned].sum())
    return ErrorCauses(size_errors, edge_errors, wall_errors, growth_error)


def _wall_error(cell_errors: Floats, edge_lengths: Floats) -> WallError | None:
    """Sum the errors of the first cells on a wall, or return None if they have none.

    The thickness and the width are means of the cells' shortest and longest edges, weighted by the
    error. `edge_lengths` has the shape (cells, edges).
    """
    total = float(cell_errors.sum())
    if not total:
        return None
    weights = cell_errors / total
    thickness = np.exp(weights @ np.log(edge_lengths.min(axis=1)))  # a geometric mean
    width = weights @ edge_lengths.max(axis=1)
    return WallError(total, float(thickness), float(width))


def _share_along_short_edges(edge_errors: Floats, is_short: Mask) -> Floats:
    """Return the share of each cell's error that lies along its short edges.

    Both arguments have the shape (cells, edges).
    """
    across = np.where(is_short, edge_errors, 0).max(axis=1)
    largest_on_long_edge = np.where(is_short, 0, edge_errors).max(axis=1)
    smallest_on_long_edge = np.where(is_short, np.inf, edge_errors).min(axis=1)
    # A long edge that slants through a thin cell has the variation across the cell too.
    along = np.maximum(largest_on_long_edge - across, smallest_on_long_edge)
    return np.divide(across, across + along, out=np.zeros_like(across), where=across > 0)


def _is_error_normal_to_wall(
    edge_errors: Floats, surface: Surface, facets: Integers, is_chosen_cell: Mask
) -> bool:
    """Return whether the chosen cells on these facets have nearly all their error normal to them.

    `edge_errors` has the shape (cells, edges), for all cells of the mesh.
    """
    facets = facets[is_chosen_cell[surface.cells[facets]]]
    errors = edge_errors[surface.cells[facets]]
    # A simplex's side lies opposite the vertex with the same number.
    opposite_vertices = surface.sides[facets, None, None]
    is_edge_on_wall = (surface.mesh.topology[1] != opposite_vertices).all(axis=2)
    along_wall = (errors * is_edge_on_wall).max(axis=1, initial=0).sum()
    in_any_direction = errors.max(axis=1, initial=0).sum()
    return bool(along_wall < (1 - _MIN_NORMAL_SHARE) * in_any_direction)


def _nearest_base_vertices(
    mesh: WholeMesh, singular_vertices: Integers, base: WholeMesh, base_singular_vertices: Integers
) -> Integers:
    """Return, by cell of `mesh`, the base's singular vertex that is nearest to one of the cell's.

    A cell that has no singular vertex gets -1.
    """
    nearest = np.full(len(mesh.vertices), -1)
    if len(base_singular_vertices) and len(singular_vertices):
        tree = scipy.spatial.KDTree(base.nodes[base_singular_vertices])
        _, rows = tree.query(mesh.nodes[singular_vertices])
        nearest[singular_vertices] = base_singular_vertices[rows]
    return np.asarray(nearest[mesh.corners].max(axis=1))
