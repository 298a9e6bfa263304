"""Samples fields on a plane: all of it, and close up at the electrodes. All is collective."""

from collections.abc import Sequence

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
)
from ...parallel import global_sum
from .normals import along_normal, central_foot
from .outlines import Outline
from .rasters import Centres, Raster, fragments, pixels, subdivision

Plane = tuple[int, float] | None  # in 3D, an axis and a level along it

_PIXELS, _CLOSE_UP = (700, 330), (210, 210)
_FINEST = 20_000  # cells, beyond which a cell is smaller than a pixel
_WINDOW = 5  # thicknesses of a layer, across its close-up
_WORTH = 0.3  # of the whole's length, which a close-up must stay below
_BULGE = 0.25  # of a curved cell's extent, by which it may reach beyond its nodes
# For each number of a tetrahedron's vertices below a plane, the edges of the triangles cut.
_CUTS = {1: ["01 02 03"], 2: ["02 03 13", "02 13 12"], 3: ["03 13 23"]}


def along_line(fields: Sequence[fem.Function]) -> Floats:
    """In 1D: rows of the coordinate and each field, in order."""
    mesh = fields[0].function_space.mesh
    stride = 1 + mesh.topology.index_map(1).size_global // _FINEST
    samples = _sample(
        fields, np.arange(count_owned_cells(mesh))[::stride], np.linspace(0, 1, 9)[:, None]
    )
    cells = np.concatenate(mesh.comm.allgather(samples))
    cells = np.take_along_axis(cells, np.argsort(cells[:, :, :1], axis=1), axis=1)
    return np.asarray(cells[np.argsort(cells[:, 4, 0])].reshape(-1, 1 + len(fields)))


def choose_plane(
    domain: Domain, electrodes: Sequence[str], fields: Sequence[fem.Function]
) -> tuple[int, float]:
    """The axis and the level of a plane that crosses as many electrodes as can be crossed.
    Among such planes, the fields change least across it."""
    mesh = domain.mesh
    facets = [facet_corners(mesh, domain.facets(k)) for k in electrodes]
    boxes = [global_bounding_box(points.reshape(-1, 3), mesh.comm) for points in facets]
    # A little off centre, where a symmetric mesh has no plane of nodes.
    middles = [low + (high - low) * (0.5 + 1e-4 * np.pi) for low, high in boxes]
    middles += [central_foot(domain, name).place for name in electrodes]
    middles.append(np.mean(global_bounding_box(mesh.geometry.x, mesh.comm), axis=0))
    planes = [(axis, float(middle[axis])) for axis in _quiet_axes(fields) for middle in middles]

    def crosses(corners: Floats, axis: int, level: float) -> bool:
        heights = corners[:, :, axis] - level
        margin = 1e-9 * np.ptp(corners, axis=1).max(axis=1)
        return bool(np.any((heights.min(axis=1) < -margin) & (heights.max(axis=1) > margin)))

    crossed = global_sum(mesh.comm, [[crosses(f, *plane) for f in facets] for plane in planes])
    return planes[int((crossed > 0).sum(axis=1).argmax())]


def _quiet_axes(fields: Sequence[fem.Function]) -> list[int]:
    """First the one along which the fields change least."""
    mesh = fields[0].function_space.mesh
    cells = np.arange(count_owned_cells(mesh))[:: 1 + count_owned_cells(mesh) // _FINEST]
    samples = _sample(fields, cells, basix.geometry(mesh.basix_cell()))
    samples -= samples.mean(axis=1, keepdims=True)
    places, values = samples[..., :3], np.nan_to_num(samples[..., 3:])
    slopes = np.abs(np.linalg.pinv(places) @ values)
    change = global_sum(mesh.comm, np.tensordot(np.ptp(places, axis=1).prod(axis=1), slopes, 1))
    shares = change / (change.sum(axis=0) + np.finfo(float).tiny)
    return [2 - int(i) for i in np.argsort(shares.sum(axis=1).round(3)[::-1], kind="stable")]


def whole(fields: Sequence[fem.Function], plane: Plane, is_round: bool) -> Raster:
    """A round cell is shown with both halves of its section."""
    mesh = fields[0].function_space.mesh
    triangles = _triangles(fields, plane, np.full(2, -np.inf), np.full(2, np.inf))
    triangles = with_mirror_image(triangles) if is_round else triangles
    low, high = global_bounding_box(triangles[..., :2].reshape(-1, 2), mesh.comm)
    return _rasterised(triangles, pixels(low, high, _PIXELS), mesh.comm)


def with_mirror_image(shapes: Floats) -> Floats:
    """The shapes, and then the same beyond the axis. Each corner has its radius first."""
    return np.concatenate([shapes, shapes * np.where(np.arange(shapes.shape[-1]), 1, -1)])


def close_up(
    fields: Sequence[fem.Function],
    plane: Plane,
    around: Raster,
    outline: Outline,
    tag: int,
    layer: float,
) -> Raster | None:
    """A square on the middle of the boundary with this `tag`, inside the picture `around`. None
    if the plane misses the boundary, or its `layer` is thick enough to be seen in the whole."""
    ends = outline.pieces[outline.labels == tag].reshape(-1, *outline.pieces.shape[2:])
    points = ends.reshape(-1, 2) if plane is None else _crossings(ends, *plane)
    low, high = global_bounding_box(points, outline.comm)
    (left, right), side = around.extent.reshape(2, 2).T, _WINDOW * layer
    if np.any(low > high) or not side < _WORTH * np.max(right - left):
        return None
    # A little off centre, so that no two points tie.
    distances = np.linalg.norm(points - low - (high - low) * [0.5003, 0.4994], axis=1)
    nearest = [(distances[i], points[i].tolist()) for i in np.argsort(distances)[:1]]
    middle = np.array(min(outline.comm.allreduce(nearest))[1])
    margin = side / 20
    low = np.minimum(middle - side / 2, right + margin - side).clip(left - margin)
    triangles = _triangles(fields, plane, low, low + side)
    return _rasterised(triangles, pixels(low, low + side, _CLOSE_UP), outline.comm)


def layer_thickness(domain: Domain, electrode: str, fields: Sequence[fem.Function]) -> float:
    """The distance from the electrode's middle within which a field does most of its change."""
    if not fields:
        return np.inf
    line = along_normal(central_foot(domain, electrode), fields)
    line = line[line[:, 0] <= line[:, 0].max(initial=0) / 2]  # the far wall has its own layer
    if len(line) < 2:
        return np.inf
    changes = np.abs(line[:, 1:] - line[0, 1:])
    is_clear = changes.max(axis=0) > 1e-4 * np.abs(line[:, 1:]).max(axis=0)
    reached = (changes >= (1 - 1 / np.e) * changes.max(axis=0)).argmax(axis=0)
    return float(np.median(line[reached[is_clear], 0])) if is_clear.any() else np.inf


def _crossings(triangles: Floats, axis: int, level: float) -> Floats:
    """Where their edges meet a plane, in its two coordinates."""
    starts, ends = triangles.reshape(-1, 3), np.roll(triangles, 1, axis=1).reshape(-1, 3)
    crosses = (starts[:, axis] < level) != (ends[:, axis] < level)
    starts, steps = starts[crosses], (ends - starts)[crosses]
    return np.delete(starts + steps * ((level - starts) / steps[:, [axis]])[:, [axis]], axis, 1)


def _sample(fields: Sequence[fem.Function], cells: Integers, points: Floats) -> Floats:
    """By cell and reference point: the coordinates, and then the fields."""
    space = fields[0].function_space
    places = basis_values_at(geometry_element(space.mesh), points) @ cell_nodes(space.mesh, cells)
    values = np.stack([field.x.array[space.dofmap.list[cells]] for field in fields], axis=-1)
    return np.concatenate(
        [places, basis_values_at(space.element.basix_element, points) @ values], -1
    )


def _triangles(fields: Sequence[fem.Function], plane: Plane, low: Floats, high: Floats) -> Floats:
    """Those of the cells near a box, as `rasterised` takes them."""
    space = fields[0].function_space
    mesh, dimension = space.mesh, space.mesh.topology.dim
    if plane:
        low, high = (np.insert(corner, *plane) for corner in (low, high))
    nodes, order = cell_nodes(mesh, slice(count_owned_cells(mesh))), mesh.geometry.cmaps[0].degree
    reach = _BULGE * (order > 1) * np.ptp(nodes, axis=1)
    is_near = (nodes.min(axis=1) - reach <= high) & (nodes.max(axis=1) + reach >= low)
    cells = np.flatnonzero(is_near.all(axis=1))
    degree = max(space.element.basix_element.degree, order)
    affordable = int((_FINEST / max(mesh.comm.allreduce(len(cells)), 1)) ** (1 / dimension))
    count = max(1, min(2 * degree, affordable))
    points, simplices = subdivision(dimension, mesh.ufl_cell().is_simplex, count)
    numbers = np.broadcast_to(cells[:, None, None], (len(cells), len(points), 1))
    samples = np.concatenate([_sample(fields, cells, points), numbers], axis=-1)
    pieces = samples[:, simplices].reshape(-1, simplices.shape[1], samples.shape[-1])
    return np.delete(_cut(pieces, *plane), plane[0], axis=-1) if plane else pieces


def _cut(tetrahedra: Floats, axis: int, level: float) -> Floats:
    below = (tetrahedra[:, :, axis] < level).sum(axis=1)
    triangles = []
    for count, cuts in _CUTS.items():
        chosen = tetrahedra[below == count]
        chosen = np.take_along_axis(chosen, np.argsort(chosen[:, :, [axis]], axis=1), axis=1)
        for edges in cuts:
            low, high = (chosen[:, [int(edge[end]) for edge in edges.split()]] for end in (0, 1))
            triangles.append(
                low + (high - low) * (level - low[..., [axis]]) / (high - low)[..., [axis]]
            )
    return np.concatenate(triangles)


def _rasterised(triangles: Floats, centres: Centres, comm: MPI.Comm) -> Raster:
    """`triangles` has, by corner: two coordinates, the fields, and a number for the cell. Each rank
    draws its own, so only the picture is ever whole."""
    image = np.full((len(centres[1]), len(centres[0]), triangles.shape[-1] - 2), -np.inf)
    for row, column, _, values in fragments(triangles, centres):
        image[row, column] = np.where(np.isfinite(values), values, -np.inf)
    comm.Allreduce(MPI.IN_PLACE, image, MPI.MAX)
    layers = np.where(np.isfinite(image), image, np.nan).transpose(2, 0, 1)
    return Raster(centres, layers[:-1], np.rint(layers[-1]))
