"""Lets all ranks write their own rows of some arrays into one file."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import numpy.typing as npt
from mpi4py import MPI

Part = tuple[int, bytes | npt.NDArray[Any]]  # a position in the file, and what goes there


@dataclass(frozen=True)
class Share:
    """This rank's `rows`, which start at row `first` of an array of `count` rows."""

    rows: npt.NDArray[Any]
    first: int
    count: int

    @property
    def row_bytes(self) -> int:
        return self.rows.itemsize * int(np.prod(self.rows.shape[1:]))

    @property
    def total_bytes(self) -> int:
        return self.count * self.row_bytes

    def at(self, start: int) -> Part:
        """If the whole array is to start there."""
        return start + self.first * self.row_bytes, self.rows


def shares(arrays: Sequence[npt.NDArray[Any]], comm: MPI.Comm) -> list[Share]:
    """The whole of each array is every rank's rows in turn, in little-endian order. Collective."""
    own = np.array([len(rows) for rows in arrays], dtype=np.int64)
    everyones = np.empty((comm.size, len(own)), dtype=np.int64)
    comm.Allgather(own, everyones)
    firsts, counts = everyones[: comm.rank].sum(axis=0), everyones.sum(axis=0)
    return [
        Share(np.ascontiguousarray(rows, rows.dtype.newbyteorder("<")), int(first), int(count))
        for rows, first, count in zip(arrays, firsts, counts, strict=True)
    ]


def write_parts(path: Path, parts: Iterable[Part], is_shared: bool) -> None:
    """A file that `is_shared` is on the disk at the end. Any other waits for the commit.

    MPI-IO would do, but it needs locks on NFS, misreads a colon in a path, and hides errno.
    """
    # An NFS client otherwise writes whole pages back, with another node's bytes among them.
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | (os.O_DSYNC * is_shared), 0o666)
    try:
        for position, content in parts:
            raw = content if isinstance(content, bytes) else content.ravel().view(np.uint8).data
            left = memoryview(raw)
            while left:
                written = os.pwrite(descriptor, left, position)
                left, position = left[written:], position + written
    finally:
        os.close(descriptor)
