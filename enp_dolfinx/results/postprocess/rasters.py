"""Turns triangles into pixels. It needs neither DOLFINx nor MPI, so a worker can do it."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import numpy.typing as npt

from ...meshing.arrays import Floats, Integers

Centres = tuple[Floats, Floats]  # the pixels' coordinates along the two axes

SLIVER = 40  # a picture that is longer than this for its width cannot be read to scale
_CHUNK = 2_000_000  # pairs of a triangle and a pixel


@dataclass(frozen=True)
class Raster:
    """`values` is by field, row and column, and NaN outside the mesh. `cells` tells each pixel's
    cell from its neighbours."""

    centres: Centres
    values: Floats
    cells: Floats

    @property
    def extent(self) -> Floats:
        """Left, right, bottom and top."""
        halves = [np.array([-0.5, 0.5]) * (along[1] - along[0]) for along in self.centres]
        return np.concatenate([self.centres[i][[0, -1]] + halves[i] for i in (0, 1)])

    @property
    def is_edge(self) -> npt.NDArray[np.bool_]:
        return borders(np.nan_to_num(self.cells, nan=-1))


def borders(regions: npt.NDArray[np.generic]) -> npt.NDArray[np.bool_]:
    """The pixels that differ from the one before, in a row or a column."""
    padded = np.pad(regions, [(1, 0), (1, 0)], mode="edge")
    return np.asarray((regions != padded[:-1, 1:]) | (regions != padded[1:, :-1]))


def pixels(low: Floats, high: Floats, most: tuple[int, int]) -> Centres:
    """They fill a box, and are square unless that is a sliver."""
    sides = high - low
    counts = np.rint(sides / np.max(sides / most)).astype(int)
    if sides.max() > SLIVER * sides.min():
        counts = np.maximum(counts, min(most) // 3)
    x, y = (low[i] + sides[i] * (np.arange(n) + 0.5) / n for i, n in enumerate(counts.clip(2)))
    return x, y


def fragments(
    triangles: Floats, centres: Centres
) -> Iterator[tuple[Integers, Integers, Integers, Floats]]:
    """In batches, each pixel that a triangle covers: its row, its column, the triangle, and what
    the corners hold after their two coordinates, interpolated."""
    x, y = centres
    starts, sizes = [], []
    for axis, along in enumerate(centres):
        starts.append(np.searchsorted(along, triangles[..., axis].min(axis=1)))
        sizes.append(np.searchsorted(along, triangles[..., axis].max(axis=1), "right") - starts[-1])
    counts = sizes[0] * sizes[1]
    for batch in np.array_split(np.flatnonzero(counts), 1 + counts.sum() // _CHUNK):
        owner, firsts = np.repeat(batch, counts[batch]), np.cumsum(counts[batch]) - counts[batch]
        order = np.arange(len(owner)) - np.repeat(firsts, counts[batch])
        row, column = np.divmod(order, sizes[0][owner])
        row, column = row + starts[1][owner], column + starts[0][owner]
        u, v = triangles[owner, :, 0] - x[column, None], triangles[owner, :, 1] - y[row, None]
        areas = u[:, [1, 2, 0]] * v[:, [2, 0, 1]] - u[:, [2, 0, 1]] * v[:, [1, 2, 0]]
        with np.errstate(all="ignore"):
            weights = areas / areas.sum(axis=1, keepdims=True)
            hit = (weights >= -1e-6).all(axis=1) & (weights < 2).all(axis=1)
            values = np.einsum("pc,pcf->pf", weights[hit], triangles[owner[hit], :, 2:])
        yield row[hit], column[hit], owner[hit], values


def subdivision(dimension: int, is_simplex: bool, count: int) -> tuple[Floats, Integers]:
    """A reference cell as Kuhn's simplices on a lattice. Those with descending coordinates fill a
    simplex."""
    paths = [
        np.cumsum([[0] * dimension, *order], axis=0)
        for order in itertools.permutations(np.eye(dimension, dtype=int))
    ]
    origins = np.indices([count] * dimension).reshape(dimension, -1).T
    corners = (origins[:, None, None] + paths).reshape(-1, dimension + 1, dimension)
    if is_simplex:
        corners = -np.diff(corners, axis=-1, append=0)
        corners = corners[(corners >= 0).all(axis=(1, 2))]
    points, which = np.unique(corners.reshape(-1, dimension), axis=0, return_inverse=True)
    return points / count, which.reshape(-1, dimension + 1)
