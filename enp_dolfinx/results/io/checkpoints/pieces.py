"""Reads some rows of an array that is stored in pieces, and opens only those that hold them."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import numpy.typing as npt


@dataclass(frozen=True)
class Piece:
    """Consecutive rows of an array, which begin at byte `start` of a file."""

    file: Path
    start: int
    dtype: str
    shape: tuple[int, ...]

    @staticmethod
    def of_npy(file: Path) -> "Piece":
        rows = np.load(file, mmap_mode="r", allow_pickle=False)
        return Piece(file, rows.offset, rows.dtype.str, rows.shape)

    def check(self) -> None:
        """Raise unless the rows are integers or floats, and the file has them all."""
        dtype = np.dtype(self.dtype)
        is_numeric = dtype.kind in ("i", "f")
        end = self.start + dtype.itemsize * int(np.prod(self.shape))
        if not is_numeric or self.file.stat().st_size < end:
            raise ValueError(f"{self.file.name} is too short")

    def memory_map(self) -> npt.NDArray[Any]:
        return np.memmap(self.file, self.dtype, "r", self.start, self.shape)


class PiecewiseArray:
    """An array on disk whose rows are those of its pieces in turn. Indexing it reads them."""

    def __init__(self, pieces: Sequence[Piece]) -> None:
        for piece in pieces:
            piece.check()
        self._pieces = pieces
        self._end_rows = np.cumsum([piece.shape[0] for piece in pieces])

    def __len__(self) -> int:
        return int(self._end_rows[-1])

    def __getitem__(self, rows: slice | npt.NDArray[Any]) -> npt.NDArray[Any]:
        if isinstance(rows, slice):
            rows = np.arange(*rows.indices(len(self)))
        piece_of_row = np.searchsorted(self._end_rows, rows, side="right")
        template = self._pieces[0]  # all have the same type and the same shape of a row
        native_dtype = np.dtype(template.dtype).newbyteorder("=")
        values = np.empty((*rows.shape, *template.shape[1:]), native_dtype)
        for index in np.unique(piece_of_row):
            piece = self._pieces[index].memory_map()
            first_row = self._end_rows[index] - len(piece)
            is_in_piece = piece_of_row == index
            values[is_in_piece] = piece[rows[is_in_piece] - first_row]
        return values
