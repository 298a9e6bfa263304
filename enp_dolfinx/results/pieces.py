"""An array whose rows are spread over .npy files, one from each rank that wrote it."""

from pathlib import Path
from typing import Any

import numpy as np
import numpy.typing as npt


def write_piece(stem: Path, rank: int, rows: npt.NDArray[Any]) -> None:
    rows = np.ascontiguousarray(rows)
    with _file(stem, rank).open("wb") as file:  # np.save would hide why a write failed
        np.lib.format.write_array_header_1_0(file, np.lib.format.header_data_from_array_1_0(rows))
        file.write(rows.ravel().data)


class Pieces:
    """Reads only the rows that are asked for."""

    def __init__(self, stem: Path, count: int) -> None:
        self._files = [_file(stem, rank) for rank in range(count)]
        self._ends = np.cumsum([len(_mapped(file)) for file in self._files])

    def __len__(self) -> int:
        return int(self._ends[-1])

    def __getitem__(self, rows: slice | npt.NDArray[Any]) -> npt.NDArray[Any]:
        wanted = np.arange(*rows.indices(len(self))) if isinstance(rows, slice) else rows
        first, owners = _mapped(self._files[0]), np.searchsorted(self._ends, wanted, side="right")
        values = np.empty((*wanted.shape, *first.shape[1:]), first.dtype.newbyteorder("="))
        for owner in np.unique(owners):
            piece, chosen = _mapped(self._files[owner]), owners == owner
            values[chosen] = piece[wanted[chosen] - (self._ends[owner] - len(piece))]
        return values


def _file(stem: Path, rank: int) -> Path:
    return stem.with_name(f"{stem.name}_{rank}.npy")


def _mapped(file: Path) -> npt.NDArray[Any]:
    return np.asarray(np.load(file, mmap_mode="r", allow_pickle=False))
