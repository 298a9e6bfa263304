"""When apply.c does each pass over a batch of cells, and where it keeps what lies between.

A batch's second pass reads what the first passes of that batch and of its neighbours have left in
a buffer. Full batches, which hold only owned cells, go in order and take turns in a ring of
buffers. The batches after those, which have a ghost or are not full, go first and keep their
buffers throughout.
"""

import math

import numpy as np

from ..meshing.arrays import Integers
from .compiling import Record, aligned_zeros, c_struct, lanes
from .neighbours import Neighbours
from .reference import ORIENTATIONS, ReferenceCell

_TRACES_PER_POINT = 2  # a first pass leaves a value and a flux at each point of each side


def product_schedule(neighbours: Neighbours, cell: ReferenceCell) -> Record:
    """Return the struct `Schedule` of apply.c, with its buffers."""
    batch_count = math.ceil(neighbours.cell_count / lanes())
    ring_batch_count = neighbours.owned_count // lanes()
    fixed_batch_count = batch_count - ring_batch_count

    first_needed, last_needed = _needed_ring_batches(neighbours, ring_batch_count)
    waits_for = np.maximum.accumulate(last_needed)  # as the first passes go in order
    # No buffer may be reused while a second pass still needs it.
    ring_length = int(np.max(waits_for - first_needed, initial=0)) + 1
    ring_buffers = np.arange(ring_batch_count) % ring_length
    fixed_buffers = ring_length + np.arange(fixed_batch_count)
    buffer_of_batch = np.concatenate([ring_buffers, fixed_buffers])

    return c_struct(
        mesh=neighbours.record,
        buffer_of_batch=buffer_of_batch.astype(np.int32),
        waits_for=waits_for.astype(np.int32),
        neighbour_traces=_neighbour_traces(neighbours, cell, buffer_of_batch),
        buffers=aligned_zeros(ring_length + fixed_batch_count, _buffer_size(cell), lanes()),
    )


def _buffer_size(cell: ReferenceCell) -> int:
    """Return how many numbers the struct `Buffer` of apply.c has for each cell."""
    return cell.expanded_size + _TRACES_PER_POINT * cell.side_count * cell.facet_point_count


def _needed_ring_batches(
    neighbours: Neighbours, ring_batch_count: int
) -> tuple[Integers, Integers]:
    """Return the first and the last batch of the ring that each batch's second pass reads.

    Only batches with an owned cell have a second pass. For one that reads nothing in the ring, the
    first is `ring_batch_count` and the last is -1.
    """
    owned_count = neighbours.owned_count
    batch_of_cell = np.arange(owned_count)[:, None] // lanes()
    # By cell, its batch and those of its neighbours. A missing neighbour, -1, stays -1.
    needed = np.hstack([batch_of_cell, neighbours.cell[:owned_count] // lanes()])
    is_in_ring = (needed >= 0) & (needed < ring_batch_count)
    first_by_cell = np.where(is_in_ring, needed, ring_batch_count).min(axis=1)
    last_by_cell = np.where(is_in_ring, needed, -1).max(axis=1)
    # `reduceat` reduces each run of cells from the start of one batch to that of the next.
    batch_starts = np.arange(0, owned_count, lanes())
    first_by_batch = np.minimum.reduceat(first_by_cell, batch_starts)
    last_by_batch = np.maximum.reduceat(last_by_cell, batch_starts)
    return first_by_batch, last_by_batch


def _neighbour_traces(
    neighbours: Neighbours, cell: ReferenceCell, buffer_of_batch: Integers
) -> Integers:
    """Tell where the neighbour's traces are, for each side of each cell that has a second pass.

    Each entry is ORIENTATIONS * offset + orientation. The offset counts doubles from the start of
    the buffers. The last owned cell is repeated to fill its batch.
    """
    padded_count = math.ceil(neighbours.owned_count / lanes()) * lanes()
    cells = np.minimum(np.arange(padded_count), neighbours.owned_count - 1)
    # On the boundary all coefficients are 0, so any traces will do: take the cell's own.
    facing_cells = np.where(neighbours.cell[cells] < 0, cells[:, None], neighbours.cell[cells])

    traces_per_side = _TRACES_PER_POINT * cell.facet_point_count
    within_buffer = cell.expanded_size + traces_per_side * neighbours.side[cells].astype(np.int64)
    # First in vectors, and then in doubles, as far as the neighbour's lane.
    offsets = buffer_of_batch[facing_cells // lanes()] * _buffer_size(cell) + within_buffer
    offsets = offsets * lanes() + facing_cells % lanes()
    return np.asarray(ORIENTATIONS * offsets + neighbours.orientation[cells])
