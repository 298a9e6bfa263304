"""Finds the points in a checkpoint folder, and where their arrays are."""

import json
from pathlib import Path

from .checkpoint import Checkpoint
from .layout import ARRAYS_FILE, FORMAT, INDEX_FILE, MESH_ARRAYS, check_format, reporting_damage
from .pieces import Piece, PiecewiseArray
from .snapshot import Header


class Index:
    """The points that a checkpoint folder holds, in either format or in both. For one rank."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        # A point of format 1 has None here, as its header is a file that is read on demand.
        self._headers: dict[int, Header | None] = {}
        for file in folder.glob("point-*.json"):
            digits = file.stem.removeprefix("point-")
            if digits.isdigit():
                self._headers[int(digits)] = None

        index_file = folder / INDEX_FILE
        with reporting_damage(index_file):
            lines = index_file.read_bytes().splitlines() if index_file.exists() else []
            for header in map(json.loads, lines):
                check_format(header["format"], FORMAT, index_file)
                self._headers[int(header["number"])] = header

    @property
    def numbers(self) -> list[int]:
        """The numbers of the stored points, counted from 1, in order."""
        return sorted(self._headers)

    def open(self, number: int) -> Checkpoint:
        """Locate and check a point's arrays, without reading them."""
        header = self._headers[number]
        with reporting_damage(self._folder):
            checkpoint = self._open_format_2(header) if header else self._open_format_1(number)
            checkpoint.check()
        return checkpoint

    def _open_format_2(self, header: Header) -> Checkpoint:
        file = self._folder / ARRAYS_FILE
        arrays = {}
        for name, location in header["arrays"].items():
            piece = Piece(file, location["start"], location["dtype"], tuple(location["shape"]))
            arrays[name] = PiecewiseArray([piece])
        return Checkpoint(self._folder, header, arrays)

    def _open_format_1(self, number: int) -> Checkpoint:
        """Open a point whose arrays each have a .npy file for every rank that wrote them."""
        header_file = self._folder / f"point-{number:04}.json"
        header = json.loads(header_file.read_bytes())
        check_format(header["format"], 1, header_file)
        stems = {name: f"{header['mesh']}-{name}" for name in MESH_ARRAYS}
        stems["values"] = header_file.stem
        arrays = {}
        for name, stem in stems.items():
            files = [self._folder / f"{stem}_{rank}.npy" for rank in range(header["pieces"])]
            arrays[name] = PiecewiseArray([Piece.of_npy(file) for file in files])
        return Checkpoint(self._folder, header, arrays, header_file.with_suffix(".npz"))
