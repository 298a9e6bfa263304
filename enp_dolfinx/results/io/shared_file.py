"""Lets all ranks write their own rows of some arrays into one file."""

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
import numpy.typing as npt
from mpi4py import MPI

Key = TypeVar("Key")


class Chunk(NamedTuple):
    """What to write, and the byte of the file at which it starts."""

    position: int
    content: bytes | npt.NDArray[Any]


@dataclass(frozen=True)
class Share:
    """This rank's `rows`, which start at `first_row` of an array that has `total_rows`."""

    rows: npt.NDArray[Any]
    first_row: int
    total_rows: int

    @property
    def row_bytes(self) -> int:
        return self.rows.itemsize * math.prod(self.rows.shape[1:])

    @property
    def total_bytes(self) -> int:
        return self.total_rows * self.row_bytes

    def chunk(self, array_start: int) -> Chunk:
        """Return what this rank writes, if the whole array starts at byte `array_start`."""
        return Chunk(array_start + self.first_row * self.row_bytes, self.rows)


def share_arrays(arrays: Mapping[Key, npt.NDArray[Any]], comm: MPI.Comm) -> dict[Key, Share]:
    """Return this rank's share of each array, in little-endian order. Collective.

    The whole of an array is every rank's rows in turn.
    """
    local_counts = np.array([len(rows) for rows in arrays.values()], dtype=np.int64)
    counts_by_rank = np.empty((comm.size, len(arrays)), dtype=np.int64)
    comm.Allgather(local_counts, counts_by_rank)
    first_rows = counts_by_rank[: comm.rank].sum(axis=0)
    total_rows = counts_by_rank.sum(axis=0)
    shares = {}
    for index, (key, rows) in enumerate(arrays.items()):
        little_endian = np.ascontiguousarray(rows, rows.dtype.newbyteorder("<"))
        shares[key] = Share(little_endian, int(first_rows[index]), int(total_rows[index]))
    return shares


def write_chunks(path: Path, chunks: Iterable[Chunk], is_shared: bool) -> None:
    """Write this rank's chunks into a file, which is created if need be.

    A file that `is_shared` with other ranks is on the disk on return. Any other waits for the
    commit. MPI-IO would do, but it needs locks on NFS, misreads a colon in a path, and hides errno.
    """
    flags = os.O_WRONLY | os.O_CREAT
    if is_shared:
        # An NFS client otherwise writes whole pages back, with another node's bytes among them.
        flags |= os.O_DSYNC
    descriptor = os.open(path, flags, 0o666)
    try:
        for position, content in chunks:
            raw = content if isinstance(content, bytes) else content.ravel().view(np.uint8).data
            unwritten = memoryview(raw)
            while unwritten:
                byte_count = os.pwrite(descriptor, unwritten, position)
                unwritten = unwritten[byte_count:]
                position += byte_count
    finally:
        os.close(descriptor)
