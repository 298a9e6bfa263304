"""Samples fields on a plane, as pixels that crowd where the fields change. All is collective.

Each rank draws its own cells, so only the picture is ever whole.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import basix
import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh
from mpi4py import MPI

from ...meshing.arrays import Floats, Integers
from ...meshing.domain import Domain
from ...meshing.frame import bounds
from ...meshing.mapping import cell_nodes, facet_corners, geometry_element, owned_cells, values_at
from ...parallel import global_sum
from .normals import central_foot

_PIXELS = (420, 230)
_FINEST = 20_000  # cells, beyond which a cell is smaller than a pixel
_EVEN_SHARE = 0.45  # of the pixels, which are spread evenly
_CHUNK = 2_000_000  # pairs of a triangle and a pixel
# For each number of a tetrahedron's vertices below a plane, the edges of the triangles cut.
_CUTS = {1: ["01 02 03"], 2: ["02 03 13", "02 13 12"], 3: ["03 13 23"]}


@dataclass(frozen=True)
class Raster:
    """`values` is by field, row and column, and NaN outside the mesh. `centres` has the pixels'
    coordinates along the two axes."""

    centres: tuple[Floats, Floats]
    values: Floats


def along_line(fields: Sequence[fem.Function]) -> Floats:
    """In 1D: rows of the coordinate and each field, in order."""
    mesh = fields[0].function_space.mesh
    stride = 1 + mesh.topology.index_map(1).size_global // _FINEST
    samples = _sample(fields, np.arange(owned_cells(mesh))[::stride], np.linspace(0, 1, 9)[:, None])
    cells = np.concatenate(mesh.comm.allgather(samples))
    cells = np.take_along_axis(cells, np.argsort(cells[:, :, :1], axis=1), axis=1)
    return np.asarray(cells[np.argsort(cells[:, 4, 0])].reshape(-1, 1 + len(fields)))


def choose_plane(
    domain: Domain, electrodes: Sequence[str], fields: Sequence[fem.Function]
) -> tuple[int, float]:
    """The axis and the level of a plane that crosses as many electrodes as can be crossed.
    Among such planes, the fields change least across it."""
    mesh = domain.mesh
    facets = [facet_corners(mesh, domain.facet_tags.find(domain.tags[k])) for k in electrodes]
    boxes = [bounds(points.reshape(-1, 3), mesh.comm) for points in facets]
    # A little off centre, where a symmetric mesh has no plane of nodes.
    middles = [low + (high - low) * (0.5 + 1e-4 * np.pi) for low, high in boxes]
    middles += [central_foot(domain, name).place for name in electrodes]
    middles.append(np.mean(bounds(mesh.geometry.x, mesh.comm), axis=0))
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
    cells = np.arange(owned_cells(mesh))[:: 1 + owned_cells(mesh) // _FINEST]
    samples = _sample(fields, cells, basix.geometry(mesh.basix_cell()))
    samples -= samples.mean(axis=1, keepdims=True)
    places, values = samples[..., :3], np.nan_to_num(samples[..., 3:])
    slopes = np.abs(np.linalg.pinv(places) @ values)
    change = global_sum(mesh.comm, np.tensordot(np.ptp(places, axis=1).prod(axis=1), slopes, 1))
    shares = change / (change.sum(axis=0) + np.finfo(float).tiny)
    return [2 - int(i) for i in np.argsort(shares.sum(axis=1).round(3)[::-1], kind="stable")]


def rasters(
    fields: Sequence[fem.Function], plane: tuple[int, float] | None, ignored: Sequence[int] = ()
) -> tuple[Raster, Raster]:
    """To scale, and stretched for all fields but the `ignored`. In 3D, `plane` is an axis and a
    level along it."""
    comm = fields[0].function_space.mesh.comm
    triangles = _triangles(fields, plane)
    low, high = bounds(triangles[..., :2].reshape(-1, 2), comm)
    ends = [np.array(pair) for pair in zip(low, high, strict=True)]
    even = _rasterised(
        triangles, [_pixels(e, [1], n) for e, n in zip(ends, _PIXELS, strict=True)], comm
    )

    # A first look where the mesh is fine tells where the fields change.
    knots = []
    for axis, count in enumerate(_PIXELS):
        own = np.sort(triangles[..., axis].ravel())
        some = np.concatenate([ends[axis], *comm.allgather(own[:: 1 + len(own) // count])])
        fine = np.quantile(some, np.linspace(0, 1, count // 2))
        inset = 1e-9 * (high - low)[axis]
        knots.append(
            np.unique([*fine.clip(low[axis] + inset, high[axis] - inset), *even.centres[axis][::4]])
        )
    first = _rasterised(triangles, knots, comm).values
    flat = first.reshape(len(first), -1)
    top, bottom = np.fmax.reduce(flat, axis=1), np.fmin.reduce(flat, axis=1)
    spans = np.where(top - bottom > 1e-6 * (np.abs(top) + 1e-3), top - bottom, np.inf)
    spans[list(ignored)] = np.inf
    centres = []
    for axis, count in enumerate(_PIXELS):
        steps = np.nan_to_num(np.abs(np.diff(first, axis=2 - axis)) / spans[:, None, None])
        change = steps.max(axis=(0, 1 + axis))
        lengths = np.diff(knots[axis]) / (high - low)[axis]
        # Only where it is steep, so that a smooth field keeps its shape.
        excess = np.maximum(change - 3 * lengths, 0)
        weights = _EVEN_SHARE * lengths + (1 - _EVEN_SHARE) * excess / max(excess.sum(), 1)
        centres.append(_pixels(knots[axis], weights, count))
    return even, _rasterised(triangles, centres, comm)


def _pixels(knots: Floats, weights: Sequence[float] | Floats, count: int) -> Floats:
    """Each interval gets its weight's share of them."""
    shares = np.cumsum([0, *weights])
    return np.asarray(np.interp((np.arange(count) + 0.5) / count * shares[-1], shares, knots))


def _sample(fields: Sequence[fem.Function], cells: Integers, points: Floats) -> Floats:
    """By cell and reference point: the coordinates, and then the fields."""
    space = fields[0].function_space
    places = values_at(geometry_element(space.mesh), points) @ cell_nodes(space.mesh, cells)
    values = np.stack([field.x.array[space.dofmap.list[cells]] for field in fields], axis=-1)
    return np.concatenate([places, values_at(space.element.basix_element, points) @ values], -1)


def _triangles(fields: Sequence[fem.Function], plane: tuple[int, float] | None) -> Floats:
    """By triangle and corner: two coordinates, and then the fields."""
    space = fields[0].function_space
    mesh, cells = space.mesh, np.arange(owned_cells(space.mesh))
    if plane:
        heights = mesh.geometry.x[mesh.geometry.dofmaps[0][cells], plane[0]] - plane[1]
        cells = cells[(heights.min(axis=1) <= 0) & (heights.max(axis=1) >= 0)]
    degree = max(space.element.basix_element.degree, mesh.geometry.cmaps[0].degree)
    affordable = int((_FINEST / max(mesh.comm.allreduce(len(cells)), 1)) ** (1 / mesh.topology.dim))
    points, simplices = _subdivision(mesh, max(1, min(2 * degree, affordable)))
    samples = _sample(fields, cells, points)
    pieces = samples[:, simplices].reshape(-1, simplices.shape[1], samples.shape[-1])
    return np.delete(_cut(pieces, *plane), plane[0], axis=-1) if plane else pieces


def _subdivision(mesh: Mesh, count: int) -> tuple[Floats, Integers]:
    """Kuhn's simplices on a lattice. Those with descending coordinates fill a simplex."""
    dimension = mesh.topology.dim
    paths = [
        np.cumsum([[0] * dimension, *order], axis=0)
        for order in itertools.permutations(np.eye(dimension, dtype=int))
    ]
    origins = np.indices([count] * dimension).reshape(dimension, -1).T
    corners = (origins[:, None, None] + paths).reshape(-1, dimension + 1, dimension)
    if mesh.ufl_cell().is_simplex:
        corners = -np.diff(corners, axis=-1, append=0)
        corners = corners[(corners >= 0).all(axis=(1, 2))]
    points, which = np.unique(corners.reshape(-1, dimension), axis=0, return_inverse=True)
    return points / count, which.reshape(-1, dimension + 1)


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


def _rasterised(triangles: Floats, centres: Sequence[Floats], comm: MPI.Comm) -> Raster:
    x, y = centres
    image = np.full((len(y), len(x), triangles.shape[-1] - 2), -np.inf)
    starts, sizes = [], []
    for axis, along in enumerate(centres):
        starts.append(np.searchsorted(along, triangles[..., axis].min(axis=1)))
        sizes.append(np.searchsorted(along, triangles[..., axis].max(axis=1), "right") - starts[-1])
    counts = sizes[0] * sizes[1]
    for batch in np.array_split(np.flatnonzero(counts), 1 + counts.sum() // _CHUNK):
        owner = np.repeat(batch, counts[batch])
        order = np.arange(len(owner)) - np.repeat(
            np.cumsum(counts[batch]) - counts[batch], counts[batch]
        )
        row, column = np.divmod(order, sizes[0][owner])
        row, column = row + starts[1][owner], column + starts[0][owner]
        u, v = triangles[owner, :, 0] - x[column, None], triangles[owner, :, 1] - y[row, None]
        areas = u[:, [1, 2, 0]] * v[:, [2, 0, 1]] - u[:, [2, 0, 1]] * v[:, [1, 2, 0]]
        with np.errstate(all="ignore"):
            weights = areas / areas.sum(axis=1, keepdims=True)
            hit = (weights >= -1e-6).all(axis=1) & (weights < 2).all(axis=1)
            values = np.einsum("pc,pcf->pf", weights[hit], triangles[owner[hit], :, 2:])
        image[row[hit], column[hit]] = np.where(np.isfinite(values), values, -np.inf)
    comm.Allreduce(MPI.IN_PLACE, image, MPI.MAX)
    return Raster((x, y), np.where(np.isfinite(image), image, np.nan).transpose(2, 0, 1))
