"""Stores the fields of a study's points so that any number of ranks can read them.

All arrays are appended to one file, and each point adds a line to an index.
docs/theory/checkpoints.md has this format, and format 1, which had files for each point and rank.
"""

import functools
import json
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from ....errors import InputError
from ....meshing.arrays import DIMENSIONS, Floats, Integers
from ....meshing.domain import Domain
from ....meshing.partition import plain_partitioner
from ....meshing.whole import mesh_arrays
from ....parallel import rank_share_of_rows, shared_errors
from ...postprocess.profiles import Profile
from ..shared_file import shares, write_parts
from .pieces import Piece, Pieces
from .snapshot import (
    MESH_ARRAYS,
    Header,
    Snapshot,
    StoredSolution,
    element_of,
    geometry_of,
    rebuilt_domain,
)

FORMAT = 2
ARRAYS, INDEX = "arrays.bin", "index.jsonl"

Places = dict[str, dict[str, Any]]  # of arrays in the file: each one's start, dtype and shape


def write_point(
    file: Path, number: int, snapshot: Snapshot, domain: Domain, mesh: Places | None
) -> tuple[str, Places]:
    """Append to `file`. `mesh` says where the mesh is, if it is there already.

    Returns the point's line of the index, which is whole on rank 0, and where the mesh now is.
    """
    comm = domain.mesh.comm
    arrays = {**({} if mesh else mesh_arrays(domain)), "values": snapshot.values}
    if domain.regions:
        arrays["regions"] = domain.cell_regions[: len(snapshot.values)]
    named = dict(zip(arrays, shares(list(arrays.values()), comm), strict=True))
    start = 0
    with shared_errors(comm):
        if comm.rank == 0 and file.exists():
            start = file.stat().st_size
    start = comm.bcast(start)
    tables = _tables(snapshot.profiles)  # rank 0 alone has these, so they come last
    named |= zip(tables, shares(list(tables.values()), MPI.COMM_SELF), strict=True)

    places, parts = dict(mesh or {}), []
    for name, share in named.items():
        shape = [share.count, *share.rows.shape[1:]]
        places[name] = {"start": start, "dtype": share.rows.dtype.str, "shape": shape}
        parts.append(share.at(start))
        start += share.total_bytes
    with shared_errors(comm):
        write_parts(file, parts, is_shared=comm.size > 1)
    line = json.dumps({"format": FORMAT, "number": number, **snapshot.header, "arrays": places})
    return line + "\n", {name: places[name] for name in MESH_ARRAYS}


def _tables(profiles: Mapping[str, Profile]) -> dict[str, Floats]:
    tables = {}
    for index, profile in enumerate(profiles.values()):
        tables[f"columns{index}"] = np.array(list(profile.columns.values()))
        tables[f"corners{index}"] = profile.corners
    return tables


class Index:
    """The points that a checkpoint folder holds, in either format or in both. For one rank."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        names = (file.stem.removeprefix("point-") for file in folder.glob("point-*.json"))
        self._headers: dict[int, Any] = {int(name): None for name in names if name.isdigit()}
        with _explained(folder / INDEX):
            text = (folder / INDEX).read_bytes() if (folder / INDEX).exists() else b""
            for header in map(json.loads, text.splitlines()):
                check_format(header["format"], FORMAT, folder / INDEX)
                self._headers[int(header["number"])] = header

    @property
    def numbers(self) -> list[int]:
        return sorted(self._headers)

    def open(self, number: int) -> "Checkpoint":
        header = self._headers[number]
        with _explained(self._folder):
            checkpoint = self._of_format_2(header) if header else self._of_format_1(number)
            checkpoint.check()
        return checkpoint

    def _of_format_2(self, header: Header) -> "Checkpoint":
        arrays = {
            name: Pieces([Piece(self._folder / ARRAYS, a["start"], a["dtype"], tuple(a["shape"]))])
            for name, a in header["arrays"].items()
        }
        return Checkpoint(self._folder, header, arrays)

    def _of_format_1(self, number: int) -> "Checkpoint":
        stem = self._folder / f"point-{number:04}"
        header = json.loads(stem.with_suffix(".json").read_bytes())
        check_format(header["format"], 1, stem.with_suffix(".json"))
        names = {part: f"{header['mesh']}-{part}" for part in MESH_ARRAYS} | {"values": stem.name}
        ranks = range(header["pieces"])
        arrays = {
            part: Pieces([Piece.of_npy(self._folder / f"{name}_{rank}.npy") for rank in ranks])
            for part, name in names.items()
        }
        return Checkpoint(self._folder, header, arrays, stem.with_suffix(".npz"))


@dataclass(frozen=True)
class Checkpoint:
    """One stored point. One rank finds where its arrays are, and sends this to the others."""

    folder: Path
    header: Header
    arrays: Mapping[str, Pieces]
    tables: Path | None = None  # where format 1 has the electrodes'

    @property
    def names(self) -> list[str]:
        return list(self.header["fields"])

    @property
    def dimension(self) -> int:
        return DIMENSIONS[self.header["cell_type"]]

    @functools.cached_property
    def geometry(self) -> Any:
        return geometry_of(self.header)

    @functools.cached_property
    def element(self) -> Any:
        return element_of(self.header)[0]

    def check(self) -> None:
        geometry_of(self.header), element_of(self.header)
        by_cell = "values", "cells", "sides", *["regions"] * ("regions" in self.header)
        if len({len(self.arrays[name]) for name in by_cell}) > 1:
            raise ValueError("its arrays differ in length")

    def values(self, cells: Integers) -> Floats:
        """The stored values by cell, column and node of `element`. After the fields come the
        current and the flow."""
        return np.asarray(self.arrays["values"][cells] @ element_of(self.header)[1].T)

    def cell_nodes(self, cells: Integers) -> Floats:
        return self.arrays["nodes"][self.arrays["cells"][cells]]

    def domain(self, comm: MPI.Comm) -> Domain:
        """The stored mesh. Its `original_cell_index` is the row in this checkpoint. Collective."""
        with shared_errors(comm), _explained(self.folder):
            stored = self.arrays["nodes"], self.arrays["cells"]
            nodes, cells = (rows[rank_share_of_rows(len(rows), comm)] for rows in stored)
        return rebuilt_domain(
            self.header, nodes, cells, self._tags, plain_partitioner(len(cells), comm), comm
        )

    def _tags(self, name: str, rows: Integers) -> Integers:
        return self.arrays[name][rows]

    def solution(self, comm: MPI.Comm) -> StoredSolution:
        """The stored solution. Collective. It reads all now, as the folder may be replaced
        later."""
        domain = self.domain(comm)
        profiles = self.profiles(comm)
        with shared_errors(comm), _explained(self.folder):
            values = self.arrays["values"][domain.mesh.topology.original_cell_index]
        return StoredSolution(domain, self.header, values, profiles)

    def profiles(self, comm: MPI.Comm) -> dict[str, Profile]:
        """Empty but on rank 0. Collective."""
        with shared_errors(comm), _explained(self.folder):
            found = self._profiles() if comm.rank == 0 else {}
        return found

    def _profiles(self) -> dict[str, Profile]:
        tables: Mapping[str, Any] = self.arrays
        if self.tables:
            with np.load(self.tables) as stored:
                tables = dict(stored)
        return {
            name: Profile(
                dict(zip(columns, tables[f"columns{index}"][:], strict=True)),
                tables[f"corners{index}"][:],
            )
            for index, (name, columns) in enumerate(self.header["electrodes"].items())
        }


def check_format(found: object, known: int, path: Path) -> None:
    if found != known:
        raise InputError(
            f"{path} has format {found!r}, and this version reads format {known}. Upgrade "
            "enp-dolfinx."
        )


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, ValueError, LookupError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(
            f"the checkpoint {path} is damaged or incomplete ({error!s:.200}). Copy the whole "
            "folder again, or solve afresh."
        ) from None
