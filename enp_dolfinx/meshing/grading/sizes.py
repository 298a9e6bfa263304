"""The sizes of cells: those that a mesh has, those to start from, and those to go on with."""

import numpy as np
from scipy.optimize import brentq
from scipy.sparse import csgraph, csr_array

from ..arrays import Floats
from ..whole import WholeMesh
from .simplices import volumes
from .surface import Mask, Surface

_SLOPE = {2: 0.4, 3: 0.55}  # the most by which the size grows with the distance
_INSIDE = {2: 1.0, 3: 1.25}  # gmsh's inner edges are this much longer than it was asked for
_FACETS = {2: 400, 3: 1000}  # as many as a first mesh can afford on its outside
_ACROSS = {2: 0.25, 3: 0.7}  # of an electrode's width, for the size of its first cells
_LEAST = {2: 0.25, 3: 0.35}  # no size shrinks by more in one pass
_NEAR_LEAST = 2


def present_sizes(surface: Surface) -> Floats:
    """By vertex, the mean length of its edges. On the surface, only those along it count."""
    mesh = surface.mesh
    sizes = _mean_lengths(mesh, mesh.edges) / _INSIDE.get(mesh.dimension, 1)
    if mesh.dimension == 1:
        return sizes
    own = _mean_lengths(mesh, surface.vertices if mesh.dimension == 2 else surface.ridges.vertices)
    return np.where(own > 0, own, sizes)


def _mean_lengths(mesh: WholeMesh, edges: np.ndarray) -> Floats:
    count, lengths = len(mesh.vertices), mesh.lengths(edges).repeat(2)
    totals = np.bincount(edges.ravel(), lengths, count)
    return np.asarray(totals / np.maximum(np.bincount(edges.ravel(), minlength=count), 1))


def electrode_sizes(surface: Surface, is_electrode: Mask) -> Floats:
    """By vertex, the size that the shape of an electrode asks for, or infinity. Each piece of an
    electrode counts on its own."""
    mesh, ridges = surface.mesh, surface.ridges
    is_joined = np.equal(*surface.tags[ridges.facets].T)
    links = np.ones(is_joined.sum()), ridges.facets[is_joined].T
    pieces = csgraph.connected_components(csr_array(links, shape=(len(surface.tags),) * 2))[1]
    widths = np.bincount(pieces, _areas(surface))
    if mesh.dimension == 3:  # twice the area over the perimeter: a band's width, a disk's radius
        rims = mesh.lengths(ridges.vertices[~is_joined]).repeat(2)
        perimeters = np.bincount(pieces[ridges.facets[~is_joined]].ravel(), rims, len(widths))
        widths = np.minimum(2 * widths / (perimeters + np.finfo(float).eps), np.sqrt(widths))
    sizes = np.where(is_electrode, _ACROSS.get(mesh.dimension, 1) * widths[pieces], np.inf)
    return surface.at_vertices(sizes, np.minimum, np.inf)


def overall_size(surface: Surface) -> float:
    """A part of the hydraulic diameter, unless the cell is so flat that this takes too many."""
    mesh, dimension, area = surface.mesh, surface.mesh.dimension, _areas(surface).sum()
    volume = np.abs(volumes(mesh.nodes, mesh.corners)).sum() / (2 if dimension == 2 else 6)
    facet = area / _FACETS[dimension]
    if dimension == 2:
        return float(max(1.3 * volume / area, facet))
    return float(max(2 * volume / area, np.sqrt(facet / 0.43)))


def smoothed(mesh: WholeMesh, sizes: Floats) -> Floats:
    """The largest sizes that are nowhere above these, and grow no faster than cells can."""
    count, known = len(sizes), np.flatnonzero(np.isfinite(sizes))
    links = np.vstack([mesh.edges, np.column_stack([np.full(len(known), count), known])])
    costs = np.concatenate([_SLOPE[mesh.dimension] * mesh.lengths(mesh.edges), sizes[known]])
    graph = csr_array((costs, links.T), shape=(count + 1,) * 2)
    return np.asarray(csgraph.dijkstra(graph, directed=False, indices=count)[:count])


def shrinkage(errors: Floats, order: float, dimension: int, allowed: float, most: float) -> Floats:
    """The factor, up to `most`, for each cell's size with which the fewest cells leave an error of
    `allowed`, if errors fall as the size to the power `order`."""
    total = errors.sum() or 1
    shares = np.maximum(errors / total, 1e-30)

    def factors(level: float) -> Floats:
        """Those that leave each cell the same error."""
        wanted = (np.exp(level) / shares) ** (1 / (order + dimension))
        return np.asarray(wanted.clip(_LEAST[dimension], most))

    # Near the least that one pass can leave, the last cells would gain next to nothing.
    goal = np.clip(allowed / total, _NEAR_LEAST * _LEAST[dimension] ** order, 2)

    def excess(level: float) -> float:
        return float(shares @ factors(level) ** order - goal)

    return factors(1 if excess(1) <= 0 else brentq(excess, -100, 1))


def _areas(surface: Surface) -> Floats:
    corners = surface.mesh.nodes[surface.vertices]
    edges = corners[:, 1:3] - corners[:, :1]
    spanned = np.sqrt(np.abs(np.linalg.det(edges @ edges.transpose(0, 2, 1))))
    return np.asarray(spanned / 2 if surface.mesh.cell_type == "tetrahedron" else spanned)
