"""Reads some rows of an array that is stored in pieces, and opens only those that hold them."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import numpy.typing as npt


@dataclass(frozen=True)
class Piece:
    """`start` is the byte at which its rows begin."""

    file: Path
    start: int
    dtype: str
    shape: tuple[int, ...]

    @staticmethod
    def of_npy(file: Path) -> "Piece":
        rows = np.load(file, mmap_mode="r", allow_pickle=False)
        return Piece(file, rows.offset, rows.dtype.str, rows.shape)

    def check(self) -> None:
        kind = np.dtype(self.dtype)
        end = self.start + kind.itemsize * int(np.prod(self.shape))
        if kind.kind not in "if" or self.file.stat().st_size < end:
            raise ValueError(f"{self.file.name} is too short")

    def mapped(self) -> npt.NDArray[Any]:
        return np.memmap(self.file, self.dtype, "r", self.start, self.shape)


class Pieces:
    def __init__(self, pieces: Sequence[Piece]) -> None:
        for piece in pieces:
            piece.check()
        self._pieces, self._ends = pieces, np.cumsum([piece.shape[0] for piece in pieces])

    def __len__(self) -> int:
        return int(self._ends[-1])

    def __getitem__(self, rows: slice | npt.NDArray[Any]) -> npt.NDArray[Any]:
        wanted = np.arange(*rows.indices(len(self))) if isinstance(rows, slice) else rows
        first, owners = self._pieces[0], np.searchsorted(self._ends, wanted, side="right")
        kind = np.dtype(first.dtype).newbyteorder("=")
        values = np.empty((*wanted.shape, *first.shape[1:]), kind)
        for owner in np.unique(owners):
            piece, chosen = self._pieces[owner].mapped(), owners == owner
            values[chosen] = piece[wanted[chosen] - (self._ends[owner] - len(piece))]
        return values
