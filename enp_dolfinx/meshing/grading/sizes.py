"""The sizes of cells: those that a mesh has, those to start from, and those to go on with.

A size is a typical length of a cell's edges, in m. The tables here are by the mesh's dimension.
"""

import numpy as np
import scipy

from ..arrays import Floats
from ..whole import WholeMesh
from .simplices import volumes
from .surface import Mask, Surface

_MAX_SIZE_GRADIENT = {2: 0.4, 3: 0.55}  # the most by which the size grows with the distance
_INNER_EDGE_FACTOR = {2: 1.0, 3: 1.25}  # gmsh's inner edges are this much longer than it was asked

# A first mesh.
_SIZE_OVER_ELECTRODE_WIDTH = {2: 0.25, 3: 0.7}
_SIZE_OVER_VOLUME_PER_AREA = {2: 1.3, 3: 2}
_AFFORDABLE_OUTER_FACETS = {2: 400, 3: 1000}
_EQUILATERAL_TRIANGLE_AREA = 0.43  # over the square of its edge

# A further pass.
_MIN_SIZE_FACTOR = {2: 0.25, 3: 0.35}  # no size shrinks by more in one pass
# Near the least error that one pass can leave, the last cells would gain next to nothing. So a pass
# aims for at least this multiple of it.
_MARGIN_OVER_LEAST_ERROR = 2
_MAX_ERROR_FACTOR = 2  # anything above 1 asks for no refinement, and this keeps it finite
_MIN_ERROR_SHARE = 1e-30  # of the total, so that a cell with no error is not divided by
# The bracket for the logarithm of the share of the present error that each new cell is to have.
_MIN_LOG_SHARE = -100
_MAX_LOG_SHARE = 1


def vertex_sizes(surface: Surface) -> Floats:
    """Return the mesh's present size at each vertex, from the mean length of the vertex's edges.

    On the surface, only the edges along it count.
    """
    mesh = surface.mesh
    inner_sizes = _mean_edge_lengths(mesh, mesh.edges) / _INNER_EDGE_FACTOR.get(mesh.dimension, 1)
    if mesh.dimension == 1:
        return inner_sizes
    surface_edges = surface.vertices if mesh.dimension == 2 else surface.ridges.vertices
    surface_sizes = _mean_edge_lengths(mesh, surface_edges)
    return np.where(surface_sizes > 0, surface_sizes, inner_sizes)


def _mean_edge_lengths(mesh: WholeMesh, edges: np.ndarray) -> Floats:
    """Return the mean length of these edges at each vertex, or 0 where there are none."""
    vertex_count = len(mesh.vertices)
    ends = edges.ravel()
    total_lengths = np.bincount(ends, weights=mesh.lengths(edges).repeat(2), minlength=vertex_count)
    edge_counts = np.bincount(ends, minlength=vertex_count)
    return np.asarray(total_lengths / np.maximum(edge_counts, 1))


def electrode_sizes(surface: Surface, is_electrode: Mask) -> Floats:
    """Return the size that an electrode's width asks for at each vertex, or else infinity.

    Each connected piece of an electrode counts on its own. `is_electrode` is by outer facet.
    """
    size_over_width = _SIZE_OVER_ELECTRODE_WIDTH.get(surface.mesh.dimension, 1)
    facet_sizes = np.where(is_electrode, size_over_width * _piece_widths(surface), np.inf)
    return surface.min_at_vertices(facet_sizes)


def _piece_widths(surface: Surface) -> Floats:
    """Return, by outer facet, the width of the connected piece of its boundary that it is in."""
    mesh = surface.mesh
    ridges = surface.ridges
    ridge_tags = surface.tags[ridges.facets]
    is_inside_piece = ridge_tags[:, 0] == ridge_tags[:, 1]
    facet_count = len(surface.tags)
    adjacency = scipy.sparse.csr_array(
        (np.ones(is_inside_piece.sum()), ridges.facets[is_inside_piece].T),
        shape=(facet_count, facet_count),
    )
    _, piece_of_facet = scipy.sparse.csgraph.connected_components(adjacency)
    areas = np.bincount(piece_of_facet, weights=_facet_areas(surface))
    if mesh.dimension < 3:  # in 2D the area of a piece is its length
        return np.asarray(areas[piece_of_facet])

    # A ridge on a rim counts for the pieces on both sides of it.
    rim_lengths = mesh.lengths(ridges.vertices[~is_inside_piece]).repeat(2)
    rim_pieces = piece_of_facet[ridges.facets[~is_inside_piece]].ravel()
    perimeters = np.bincount(rim_pieces, weights=rim_lengths, minlength=len(areas))
    # Twice the area over the perimeter is a band's width, and a disk's radius.
    widths = np.minimum(2 * areas / (perimeters + np.finfo(float).eps), np.sqrt(areas))
    return np.asarray(widths[piece_of_facet])


def overall_size(surface: Surface) -> float:
    """Return the size of a first mesh far from its electrodes.

    It is a part of the hydraulic diameter, unless the domain is so flat that this would take too
    many cells.
    """
    mesh = surface.mesh
    dimension = mesh.dimension
    area = _facet_areas(surface).sum()
    determinant_over_volume = 2 if dimension == 2 else 6
    volume = np.abs(volumes(mesh.nodes, mesh.corners)).sum() / determinant_over_volume
    hydraulic_size = _SIZE_OVER_VOLUME_PER_AREA[dimension] * volume / area
    affordable_facet_area = area / _AFFORDABLE_OUTER_FACETS[dimension]
    if dimension == 2:
        affordable_size = affordable_facet_area
    else:
        affordable_size = np.sqrt(affordable_facet_area / _EQUILATERAL_TRIANGLE_AREA)
    return float(max(hydraulic_size, affordable_size))


def limit_size_gradient(mesh: WholeMesh, sizes: Floats) -> Floats:
    """Return the largest sizes that are nowhere above `sizes`, and grow no faster than cells can.

    Both are by vertex. `sizes` may be infinite.
    """
    # They are the shortest paths from one extra node, which reaches each vertex at the cost of its
    # size. An edge of the mesh costs what the size may grow along it.
    vertex_count = len(sizes)
    source = vertex_count
    sized_vertices = np.flatnonzero(np.isfinite(sizes))
    source_links = np.column_stack([np.full(len(sized_vertices), source), sized_vertices])
    links = np.vstack([mesh.edges, source_links])
    max_gradient = _MAX_SIZE_GRADIENT[mesh.dimension]
    costs = np.concatenate([max_gradient * mesh.lengths(mesh.edges), sizes[sized_vertices]])
    graph = scipy.sparse.csr_array((costs, links.T), shape=(vertex_count + 1, vertex_count + 1))
    return np.asarray(
        scipy.sparse.csgraph.dijkstra(graph, directed=False, indices=source)[:vertex_count]
    )


def size_factors(
    errors: Floats, order: float, dimension: int, allowed_error: float, max_factor: float
) -> Floats:
    """Return the factor on each cell's size that leaves `allowed_error` with the fewest cells.

    That is so when all new cells have the same error. `errors` is by cell, and each is taken to
    fall as the size to the power `order`. No factor is above `max_factor`.
    """
    total_error = errors.sum() or 1
    shares = np.maximum(errors / total_error, _MIN_ERROR_SHARE)
    min_factor = _MIN_SIZE_FACTOR[dimension]
    least_error_factor = _MARGIN_OVER_LEAST_ERROR * min_factor**order
    error_factor = np.clip(allowed_error / total_error, least_error_factor, _MAX_ERROR_FACTOR)

    def factors_for(log_share: float) -> Floats:
        """Return the factors with which each new cell has exp(log_share) of the present error."""
        # A cell that shrinks by f has f**order of its error left, shared by f**-dimension cells.
        factors = (np.exp(log_share) / shares) ** (1 / (order + dimension))
        return np.asarray(factors.clip(min_factor, max_factor))

    def excess_error(log_share: float) -> float:
        return float(shares @ factors_for(log_share) ** order - error_factor)

    if excess_error(_MAX_LOG_SHARE) <= 0:
        return factors_for(_MAX_LOG_SHARE)
    return factors_for(scipy.optimize.brentq(excess_error, _MIN_LOG_SHARE, _MAX_LOG_SHARE))


def factors_at_vertices(mesh: WholeMesh, cell_factors: Floats) -> Floats:
    """Return the geometric mean of the cells' factors around each vertex, or in 2D the least."""
    corners = mesh.corners
    corner_logarithms = np.log(cell_factors).repeat(corners.shape[1])
    logarithm_sums = np.bincount(corners.ravel(), weights=corner_logarithms)
    vertex_factors = np.exp(logarithm_sums / np.bincount(corners.ravel()))
    if mesh.dimension == 2:  # where a corner's own error is not worth weighing
        np.minimum.at(vertex_factors, corners, cell_factors[:, None])
    return np.asarray(vertex_factors)


def _facet_areas(surface: Surface) -> Floats:
    """Return the area of each outer facet, or in 2D its length. A quadrilateral counts as the
    parallelogram on its first two edges."""
    corners = surface.mesh.nodes[surface.vertices]
    edges = corners[:, 1:3] - corners[:, :1]
    gram_matrices = edges @ edges.transpose(0, 2, 1)
    spanned_areas = np.sqrt(np.abs(np.linalg.det(gram_matrices)))
    if surface.mesh.cell_type == "tetrahedron":
        return np.asarray(spanned_areas / 2)
    return np.asarray(spanned_areas)
