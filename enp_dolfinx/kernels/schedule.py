"""When apply.c does each pass over a batch of cells, and where it keeps what lies between."""

import numpy as np
import numpy.typing as npt

from .compiling import Record, aligned_zeros, lanes
from .neighbours import Neighbours
from .reference import TURNS, ReferenceCell


def schedule(neighbours: Neighbours, cell: ReferenceCell) -> Record:
    """Batches with a ghost go first and keep their places. The rest share a ring."""
    whole, batches = neighbours.owned // lanes(), -(-neighbours.count // lanes())
    own = np.arange(neighbours.owned)[:, None] // lanes()
    needed = np.hstack([own, neighbours.cell[: neighbours.owned] // lanes()])
    in_ring = (needed >= 0) & (needed < whole)

    def by_batch(reduce: np.ufunc, otherwise: int) -> npt.NDArray[np.int64]:
        by_cell = reduce.reduce(np.where(in_ring, needed, otherwise), axis=1)
        return reduce.reduceat(by_cell, np.arange(0, neighbours.owned, lanes()))

    ready = np.maximum.accumulate(by_batch(np.maximum, -1))
    length = int(np.max(ready - by_batch(np.minimum, whole), initial=0)) + 1
    place = np.concatenate([np.arange(whole) % length, length + np.arange(batches - whole)])
    halfway = cell.inner + 2 * cell.sides * cell.facet_points
    ring = aligned_zeros(length + batches - whole, halfway, lanes())

    # On the boundary all coefficients are 0, so any traces will do: take the cell's own.
    cells = np.minimum(np.arange(len(ready) * lanes()), neighbours.owned - 1)
    other = np.where(neighbours.cell[cells] < 0, cells[:, None], neighbours.cell[cells])
    traces = cell.inner + 2 * cell.facet_points * neighbours.side[cells].astype(np.int64)
    beyond = (place[other // lanes()] * halfway + traces) * lanes() + other % lanes()
    beyond = TURNS * beyond + neighbours.turn[cells]
    return Record(neighbours.record, place.astype(np.int32), ready.astype(np.int32), beyond, ring)
