"""Samples fields on a plane: all of it, and close up at the electrodes. All is collective."""

from collections.abc import Sequence
from typing import NamedTuple

import basix
import numpy as np
from dolfinx import fem
from mpi4py import MPI

from ...meshing.arrays import Floats, Integers
from ...meshing.domain import Domain
from ...meshing.frame import global_bounding_box
from ...meshing.mapping import (
    basis_values_at,
    cell_nodes,
    count_owned_cells,
    facet_corners,
    geometry_element,
    shared_space,
)
from ...parallel import global_sum
from .normals import along_normal, central_foot
from .outlines import Outline
from .rasters import Centres, Raster, fragments, pixel_centres_in_box, subdivision

_MAX_PIXELS = (700, 330)
_MAX_CLOSE_UP_PIXELS = (210, 210)
_MAX_SAMPLED_CELLS = 20_000  # beyond so many, a cell is smaller than a pixel
_POINTS_PER_INTERVAL = 9  # in 1D; odd, so that one is the cell's middle
_DIVISIONS_PER_DEGREE = 2  # of a cell's edge, to draw a polynomial by flat pieces
_BULGE = 0.25  # of a curved cell's extent, by which it may reach beyond its nodes

# Where a plane lies in an electrode's box: off centre, where a symmetric mesh has no plane of
# nodes.
_PLANE_POSITION = 0.5 + 1e-4 * np.pi
_CROSSING_MARGIN = 1e-9  # of a facet's extent, by which it has to reach past a plane to cross it
_CHANGE_SHARE_DECIMALS = 3  # axes tie if their shares of the fields' change agree to so many

_CLOSE_UP_LAYERS = 5  # thicknesses of a layer, across its close-up
_MAX_CLOSE_UP_SHARE = 0.3  # of the whole picture's length, which a close-up must stay below
_CLOSE_UP_MARGIN_DIVISOR = 20  # a close-up may reach past the picture by its side over this
_CLOSE_UP_CENTRE = (0.5003, 0.4994)  # in the boundary's box; off centre, so that no points tie

_MIN_LAYER_CHANGE = 1e-4  # of a field's size; one that changes less has no layer
_LAYER_SHARE = 1 - 1 / np.e  # of a field's change, which lies within its layer's thickness

# The triangles in which a plane cuts a tetrahedron, for each number of its vertices below the
# plane. The vertices are numbered from the lowest, and a corner is given by the edge on which it
# lies.
_CUT_TRIANGLES = {
    1: [[(0, 1), (0, 2), (0, 3)]],
    2: [[(0, 2), (0, 3), (1, 3)], [(0, 2), (1, 3), (1, 2)]],
    3: [[(0, 3), (1, 3), (2, 3)]],
}


class Plane(NamedTuple):
    """The plane in 3D on which the coordinate along `axis` is `level`. Where a function takes None
    for a plane, the mesh is 2D."""

    axis: int
    level: float


def along_line(fields: Sequence[fem.Function]) -> Floats:
    """Sample a 1D mesh. Each row has the coordinate and then each field, in rising order."""
    mesh = shared_space(fields).mesh
    stride = 1 + mesh.topology.index_map(1).size_global // _MAX_SAMPLED_CELLS
    cells = np.arange(count_owned_cells(mesh))[::stride]
    points = np.linspace(0, 1, _POINTS_PER_INTERVAL)[:, None]
    samples = np.concatenate(mesh.comm.allgather(_sample_cells(fields, cells, points)))
    # Sorting each cell's points, and then the cells, keeps the two sides of a jump in order.
    samples = np.take_along_axis(samples, np.argsort(samples[:, :, :1], axis=1), axis=1)
    cell_middles = samples[:, _POINTS_PER_INTERVAL // 2, 0]
    return np.asarray(samples[np.argsort(cell_middles)].reshape(-1, 1 + len(fields)))


def choose_plane(
    domain: Domain, electrodes: Sequence[str], fields: Sequence[fem.Function]
) -> Plane:
    """Return a plane that crosses as many electrodes as can be crossed. Among such planes, it is
    one across which the fields change least."""
    mesh = domain.mesh
    corners_by_electrode = [facet_corners(mesh, domain.facets(name)) for name in electrodes]
    anchors = []  # the points through which planes are tried
    for corners in corners_by_electrode:
        low, high = global_bounding_box(corners.reshape(-1, 3), mesh.comm)
        anchors.append(low + (high - low) * _PLANE_POSITION)
    anchors += [central_foot(domain, name).place for name in electrodes]
    anchors.append(np.mean(global_bounding_box(mesh.geometry.x, mesh.comm), axis=0))
    axes = _axes_by_least_change(fields)
    planes = [Plane(axis, float(anchor[axis])) for axis in axes for anchor in anchors]

    crosses_locally = [
        [_crosses_any(plane, corners) for corners in corners_by_electrode] for plane in planes
    ]
    crosses = global_sum(mesh.comm, crosses_locally) > 0  # shape (planes, electrodes)
    return planes[int(crosses.sum(axis=1).argmax())]  # argmax takes the first of those that tie


def _crosses_any(plane: Plane, corners: Floats) -> bool:
    """Whether the plane crosses any facet. `corners` has the shape (facets, corners, 3)."""
    heights = corners[:, :, plane.axis] - plane.level
    margin = _CROSSING_MARGIN * np.ptp(corners, axis=1).max(axis=1)
    return bool(np.any((heights.min(axis=1) < -margin) & (heights.max(axis=1) > margin)))


def _axes_by_least_change(fields: Sequence[fem.Function]) -> list[int]:
    """Return the three axes, beginning with the one along which the fields change least. Of axes
    that tie, the later comes first."""
    mesh = shared_space(fields).mesh
    cell_count = count_owned_cells(mesh)
    stride = 1 + cell_count // _MAX_SAMPLED_CELLS
    cells = np.arange(cell_count)[::stride]
    samples = _sample_cells(fields, cells, basix.geometry(mesh.basix_cell()))
    samples -= samples.mean(axis=1, keepdims=True)
    positions = samples[..., :3]
    values = np.nan_to_num(samples[..., 3:])
    # A least-squares fit to the vertices gives the slopes, shape (cells, axes, fields).
    slopes = np.abs(np.linalg.pinv(positions) @ values)
    box_volumes = np.ptp(positions, axis=1).prod(axis=1)
    change = global_sum(mesh.comm, np.tensordot(box_volumes, slopes, 1))  # shape (axes, fields)
    shares = change / (change.sum(axis=0) + np.finfo(float).tiny)
    share_by_axis = shares.sum(axis=1).round(_CHANGE_SHARE_DECIMALS)
    backward_axes = np.array([2, 1, 0])
    order = np.argsort(share_by_axis[backward_axes], kind="stable")
    return [int(axis) for axis in backward_axes[order]]


def whole_section(fields: Sequence[fem.Function], plane: Plane | None, is_round: bool) -> Raster:
    """Return the picture of the whole section. An axisymmetric cell, which `is_round`, is shown
    with both halves of its section."""
    mesh = shared_space(fields).mesh
    triangles = _section_triangles(fields, plane, low=np.full(2, -np.inf), high=np.full(2, np.inf))
    if is_round:
        triangles = with_mirror_image(triangles)
    low, high = global_bounding_box(triangles[..., :2].reshape(-1, 2), mesh.comm)
    return _rasterise(triangles, pixel_centres_in_box(low, high, _MAX_PIXELS), mesh.comm)


def with_mirror_image(shapes: Floats) -> Floats:
    """Return the shapes, and then the same beyond the axis. Each corner has its radius first."""
    signs = np.ones(shapes.shape[-1], dtype=int)
    signs[0] = -1
    return np.concatenate([shapes, shapes * signs])


def close_up(
    fields: Sequence[fem.Function],
    plane: Plane | None,
    around: Raster,
    outline: Outline,
    tag: int,
    layer: float,
) -> Raster | None:
    """Return the picture of a square on the middle of a boundary. It is None if the plane misses
    the boundary, or if its layer is thick enough to be seen in the whole picture.

    Args:
        around: The whole picture, inside which the square stays.
        tag: The boundary's label in the `outline`.
        layer: The thickness of the boundary's layer, in metres.
    """
    pieces = outline.pieces[outline.labels == tag]
    pieces = pieces.reshape(-1, *pieces.shape[2:])  # shape (pieces, corners, dimension)
    points = pieces.reshape(-1, 2) if plane is None else _edge_crossings(pieces, plane)
    low, high = global_bounding_box(points, outline.comm)
    misses_boundary = np.any(low > high)
    picture_low, picture_high = around.extent.reshape(2, 2).T
    side = _CLOSE_UP_LAYERS * layer
    is_small = side < _MAX_CLOSE_UP_SHARE * np.max(picture_high - picture_low)
    if misses_boundary or not is_small:
        return None

    middle = _most_central_point(points, low, high, outline.comm)
    margin = side / _CLOSE_UP_MARGIN_DIVISOR
    square_low = np.minimum(middle - side / 2, picture_high + margin - side)
    square_low = square_low.clip(picture_low - margin)
    square_high = square_low + side
    triangles = _section_triangles(fields, plane, square_low, square_high)
    centres = pixel_centres_in_box(square_low, square_high, _MAX_CLOSE_UP_PIXELS)
    return _rasterise(triangles, centres, outline.comm)


def _most_central_point(points: Floats, low: Floats, high: Floats, comm: MPI.Comm) -> Floats:
    """Return the point, of those of all ranks, that is nearest to the centre of their box."""
    distances = np.linalg.norm(points - low - (high - low) * _CLOSE_UP_CENTRE, axis=1)
    candidates = []  # a rank that has no points offers none
    if len(points):
        nearest = np.argsort(distances)[0]
        candidates.append((distances[nearest], points[nearest].tolist()))
    _, point = min(comm.allreduce(candidates))  # the sum joins the ranks' lists
    return np.array(point)


def layer_thickness(domain: Domain, electrode: str, fields: Sequence[fem.Function]) -> float:
    """Return the distance from the electrode's middle within which a field does most of its change,
    as the median over the fields. It is infinite if none changes."""
    if not fields:
        return np.inf
    rows = along_normal(central_foot(domain, electrode), fields)
    distances = rows[:, 0]
    is_in_near_half = distances <= distances.max(initial=0) / 2  # the far wall has its own layer
    distances = distances[is_in_near_half]
    values = rows[is_in_near_half, 1:]  # shape (samples, fields)
    if len(distances) < 2:
        return np.inf
    changes = np.abs(values - values[0])
    largest_changes = changes.max(axis=0)
    has_layer = largest_changes > _MIN_LAYER_CHANGE * np.abs(values).max(axis=0)
    if not has_layer.any():
        return np.inf
    first_beyond_layer = (changes >= _LAYER_SHARE * largest_changes).argmax(axis=0)
    return float(np.median(distances[first_beyond_layer[has_layer]]))


def _edge_crossings(triangles: Floats, plane: Plane) -> Floats:
    """Return the points at which the triangles' edges cross a plane, in its two coordinates."""
    axis, level = plane
    starts = triangles.reshape(-1, 3)
    ends = np.roll(triangles, 1, axis=1).reshape(-1, 3)
    crosses = (starts[:, axis] < level) != (ends[:, axis] < level)
    starts = starts[crosses]
    edges = ends[crosses] - starts
    fractions = (level - starts[:, [axis]]) / edges[:, [axis]]
    return np.delete(starts + edges * fractions, axis, axis=1)


def _sample_cells(fields: Sequence[fem.Function], cells: Integers, points: Floats) -> Floats:
    """Sample fields of one space at the same reference `points` in each cell.

    The shape is (cells, points, dimension + fields): the coordinates, and then the fields.
    """
    space = shared_space(fields)
    mesh = space.mesh
    positions = basis_values_at(geometry_element(mesh), points) @ cell_nodes(mesh, cells)
    at_nodes = np.stack([field.x.array[space.dofmap.list[cells]] for field in fields], axis=-1)
    values = basis_values_at(space.element.basix_element, points) @ at_nodes
    return np.concatenate([positions, values], axis=-1)


def _section_triangles(
    fields: Sequence[fem.Function], plane: Plane | None, low: Floats, high: Floats
) -> Floats:
    """Return this rank's part of the section as flat triangles, near the box from `low` to `high`.

    The shape is (triangles, 3, 2 + fields + 1). Each corner has its two coordinates in the section,
    then the fields, and last the number of its cell.
    """
    space = shared_space(fields)
    mesh = space.mesh
    dimension = mesh.topology.dim
    if plane:  # the box is flat in 3D
        low = np.insert(low, plane.axis, plane.level)
        high = np.insert(high, plane.axis, plane.level)
    nodes = cell_nodes(mesh, slice(count_owned_cells(mesh)))
    geometry_degree = mesh.geometry.cmaps[0].degree
    bulge = _BULGE if geometry_degree > 1 else 0.0
    reach = bulge * np.ptp(nodes, axis=1)
    overlaps_box = (nodes.min(axis=1) - reach <= high) & (nodes.max(axis=1) + reach >= low)
    cells = np.flatnonzero(overlaps_box.all(axis=1))

    degree = max(space.element.basix_element.degree, geometry_degree)
    global_cell_count = max(mesh.comm.allreduce(len(cells)), 1)
    affordable_divisions = int((_MAX_SAMPLED_CELLS / global_cell_count) ** (1 / dimension))
    divisions = max(1, min(_DIVISIONS_PER_DEGREE * degree, affordable_divisions))
    points, simplices = subdivision(dimension, mesh.ufl_cell().is_simplex, divisions)

    cell_numbers = np.broadcast_to(cells[:, None, None], (len(cells), len(points), 1))
    samples = np.concatenate([_sample_cells(fields, cells, points), cell_numbers], axis=-1)
    pieces = samples[:, simplices].reshape(-1, simplices.shape[1], samples.shape[-1])
    if plane is None:
        return pieces
    return np.delete(_cut_tetrahedra(pieces, plane), plane.axis, axis=-1)


def _cut_tetrahedra(tetrahedra: Floats, plane: Plane) -> Floats:
    """Return the triangles in which a plane cuts the tetrahedra. Each corner has its coordinates
    and then any other values, which are interpolated along the edges."""
    axis, level = plane
    counts_below = (tetrahedra[:, :, axis] < level).sum(axis=1)
    triangles = []
    for count_below, cut_triangles in _CUT_TRIANGLES.items():
        cut = tetrahedra[counts_below == count_below]
        # Sort each one's vertices from the lowest to the highest.
        cut = np.take_along_axis(cut, np.argsort(cut[:, :, [axis]], axis=1), axis=1)
        for edges in cut_triangles:
            lower_vertices, upper_vertices = np.transpose(edges)
            starts = cut[:, lower_vertices]
            spans = cut[:, upper_vertices] - starts
            triangles.append(starts + spans * (level - starts[..., [axis]]) / spans[..., [axis]])
    return np.concatenate(triangles)


def _rasterise(triangles: Floats, centres: Centres, comm: MPI.Comm) -> Raster:
    """Draw all ranks' triangles, whose corners have two coordinates, the fields, and a number for
    the cell. Each rank draws its own, so only the picture is ever whole."""
    x, y = centres
    layer_count = triangles.shape[-1] - 2
    # An empty pixel is -inf, so that the maximum over the ranks merges their pictures.
    image = np.full((len(y), len(x), layer_count), -np.inf)
    for rows, columns, _, values in fragments(triangles, centres):
        image[rows, columns] = np.where(np.isfinite(values), values, -np.inf)
    comm.Allreduce(MPI.IN_PLACE, image, MPI.MAX)
    layers = np.where(np.isfinite(image), image, np.nan).transpose(2, 0, 1)
    return Raster(centres, values=layers[:-1], cells=np.rint(layers[-1]))
