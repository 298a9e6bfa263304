"""Turns triangles into pixels. It needs neither DOLFINx nor MPI, so a worker can do it."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from ...meshing.arrays import Floats, Integers

Centres = tuple[Floats, Floats]  # the pixels' coordinates along the two axes

SLIVER_ASPECT_RATIO = 40  # a picture that is longer than this for its width cannot be read to scale
_SLIVER_PIXEL_DIVISOR = 3  # a sliver gets at least the smaller limit on the pixels, over this
_MIN_PIXELS = 2  # along each axis, as it takes two centres to tell the pixels' size
_BATCH_SIZE = 2_000_000  # pairs of a triangle and a pixel
# A pixel is in a triangle if its barycentric weights are within these bounds. The upper one shuts
# out the infinite weights of a triangle with no area.
_MIN_WEIGHT = -1e-6
_MAX_WEIGHT = 2
# For each corner of a triangle, the two others in cyclic order.
_NEXT_CORNER = [1, 2, 0]
_PREVIOUS_CORNER = [2, 0, 1]


@dataclass(frozen=True)
class Raster:
    """Fields on a grid of pixels.

    Attributes:
        values: The shape is (fields, rows, columns). They are NaN outside the mesh.
        cells: A number that tells each pixel's cell from its neighbours, shape (rows, columns).
    """

    centres: Centres
    values: Floats
    cells: Floats

    @property
    def extent(self) -> Floats:
        """The picture's edges: left, right, bottom and top."""
        edges = []
        for coordinates in self.centres:
            pixel_size = coordinates[1] - coordinates[0]
            edges.append(coordinates[0] - 0.5 * pixel_size)
            edges.append(coordinates[-1] + 0.5 * pixel_size)
        return np.array(edges)

    @property
    def is_edge(self) -> npt.NDArray[np.bool_]:
        """A mask of the pixels at the edges of the cells."""
        return borders(np.nan_to_num(self.cells, nan=-1))


def borders(regions: npt.NDArray[np.generic]) -> npt.NDArray[np.bool_]:
    """Return a mask of the pixels that differ from the one before, in their row or their column."""
    padded = np.pad(regions, [(1, 0), (1, 0)], mode="edge")
    in_previous_row = padded[:-1, 1:]
    in_previous_column = padded[1:, :-1]
    return np.asarray((regions != in_previous_row) | (regions != in_previous_column))


def pixel_centres_in_box(low: Floats, high: Floats, max_counts: tuple[int, int]) -> Centres:
    """Return the centres of pixels that fill the box from `low` to `high`, with at most
    `max_counts` along its axes. They are square unless the box is a sliver."""
    sides = high - low
    pixel_size = np.max(sides / max_counts)
    counts = np.rint(sides / pixel_size).astype(int)
    if sides.max() > SLIVER_ASPECT_RATIO * sides.min():
        counts = np.maximum(counts, min(max_counts) // _SLIVER_PIXEL_DIVISOR)
    x, y = (
        low[axis] + sides[axis] * (np.arange(count) + 0.5) / count
        for axis, count in enumerate(counts.clip(_MIN_PIXELS))
    )
    return x, y


class Fragments(NamedTuple):
    """Pixels that triangles cover. There is one entry for each pair of a triangle and a pixel.

    Attributes:
        owners: The index of the triangle.
        values: What its corners hold, interpolated at the pixel. The shape is (entries, values).
    """

    rows: Integers
    columns: Integers
    owners: Integers
    values: Floats


def fragments(triangles: Floats, centres: Centres) -> Iterator[Fragments]:
    """Yield the pixels that the triangles cover, in batches.

    `triangles` has the shape (triangles, 3, 2 + values): each corner has its two coordinates, and
    then the values to interpolate.
    """
    x, y = centres
    first_columns, widths = _pixel_spans(triangles[..., 0], x)
    first_rows, heights = _pixel_spans(triangles[..., 1], y)
    box_sizes = widths * heights  # the number of pixels in each triangle's bounding box
    batch_count = 1 + box_sizes.sum() // _BATCH_SIZE
    for batch in np.array_split(np.flatnonzero(box_sizes), batch_count):
        # List every pixel of every box, by numbering each box's pixels from 0, row by row.
        sizes = box_sizes[batch]
        owners = np.repeat(batch, sizes)
        box_starts = np.cumsum(sizes) - sizes
        index_in_box = np.arange(len(owners)) - np.repeat(box_starts, sizes)
        rows, columns = np.divmod(index_in_box, widths[owners])
        rows += first_rows[owners]
        columns += first_columns[owners]

        # A corner's barycentric weight goes as the signed area between the pixel and the far edge.
        u = triangles[owners, :, 0] - x[columns, None]
        v = triangles[owners, :, 1] - y[rows, None]
        areas = (
            u[:, _NEXT_CORNER] * v[:, _PREVIOUS_CORNER]
            - u[:, _PREVIOUS_CORNER] * v[:, _NEXT_CORNER]
        )
        with np.errstate(all="ignore"):
            weights = areas / areas.sum(axis=1, keepdims=True)
            is_inside = (weights >= _MIN_WEIGHT).all(axis=1) & (weights < _MAX_WEIGHT).all(axis=1)
            values = np.einsum(
                "pc,pcf->pf", weights[is_inside], triangles[owners[is_inside], :, 2:]
            )
        yield Fragments(rows[is_inside], columns[is_inside], owners[is_inside], values)


def _pixel_spans(corner_coordinates: Floats, pixel_centres: Floats) -> tuple[Integers, Integers]:
    """Return the first pixel along one axis that each triangle spans, and how many it spans."""
    starts = np.searchsorted(pixel_centres, corner_coordinates.min(axis=1))
    stops = np.searchsorted(pixel_centres, corner_coordinates.max(axis=1), "right")
    return starts, stops - starts


def subdivision(dimension: int, is_simplex: bool, divisions: int) -> tuple[Floats, Integers]:
    """Divide a reference cell into Kuhn's simplices, on a lattice with so many `divisions` along
    each edge.

    Returns the points, shape (points, dimension), and the simplices as indices of those, shape
    (simplices, dimension + 1).
    """
    # A Kuhn simplex is a path across a unit cube, with one step along each axis in some order.
    paths = [
        np.cumsum([[0] * dimension, *steps], axis=0)
        for steps in itertools.permutations(np.eye(dimension, dtype=int))
    ]
    cube_origins = np.indices([divisions] * dimension).reshape(dimension, -1).T
    corners = (cube_origins[:, None, None] + paths).reshape(-1, dimension + 1, dimension)
    if is_simplex:
        # Those with descending coordinates, x ≥ y ≥ z, fill a simplex. The differences
        # (x - y, y - z, z) map that onto the reference simplex, and are negative for the rest.
        corners = -np.diff(corners, axis=-1, append=0)
        corners = corners[(corners >= 0).all(axis=(1, 2))]
    points, point_indices = np.unique(corners.reshape(-1, dimension), axis=0, return_inverse=True)
    return points / divisions, point_indices.reshape(-1, dimension + 1)
