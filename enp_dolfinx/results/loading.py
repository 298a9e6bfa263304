"""Reads a folder of results back."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from dolfinx import fem
from mpi4py import MPI

from ..casefile.reader import read_case
from ..errors import InputError
from ..meshing.arrays import Floats
from ..meshing.mapping import values_at
from ..model.case import Case
from ..parallel import shared_errors
from .checkpoint import Checkpoint, check_format, stored_numbers
from .folder import CHECKPOINT, SUMMARY, read_summary
from .point import Point, numbers_of, point_from_entry
from .profiles import Profile
from .result import SUMMARY_FORMAT, Result
from .saving import Saved
from .solution import Solution
from .staging import explained, finish_commit


@dataclass(frozen=True)
class Stored:
    """`numbers` are those of the points that have a checkpoint, counted from 1."""

    folder: Path
    summary: dict[str, Any]
    points: list[Point]
    numbers: list[int]

    def checkpoint(self, number: int, comm: MPI.Comm) -> Checkpoint:
        with shared_errors(comm):
            return Checkpoint(self.folder / CHECKPOINT, number)


def open_folder(folder: Path, comm: MPI.Comm) -> Stored | None:
    """None if no point was finished there."""
    stored = None
    with shared_errors(comm), explained(folder):
        if comm.rank == 0:
            stored = _open(folder)
    found: Stored | None = comm.bcast(stored)
    return found


def _open(folder: Path) -> Stored | None:
    if not folder.is_dir():
        raise InputError(f"there is no folder {folder}. Name the output folder of a run.")
    finish_commit(folder)
    if not (summary := read_summary(folder)):
        if (folder / SUMMARY).exists():
            raise InputError(f"{folder / SUMMARY} is damaged, or is not a result of enp-dolfinx.")
        return None
    check_format(summary.get("format"), SUMMARY_FORMAT, folder / SUMMARY)
    try:
        points = list(map(point_from_entry, summary["points"]))
    except (LookupError, TypeError, AttributeError) as error:
        raise InputError(f"{folder / SUMMARY} is damaged ({error!r}). Copy it again.") from None
    numbers = [n for n in stored_numbers(folder / CHECKPOINT) if n <= len(points)]
    if not numbers and points and points[-1].converged:
        raise InputError(f"{folder} has lost its {CHECKPOINT} folder. Copy the whole of it.")
    return Stored(folder, summary, points, numbers) if numbers else None


def load_result(
    folder: str | os.PathLike[str], point: int = -1, *, comm: MPI.Comm | None = None
) -> Result:
    """Read what `enp run` or `Result.save` wrote, on any number of ranks. Call it on each.

    Args:
        point: Which of a study's converged points, as an index into their list.
    """
    comm = MPI.COMM_WORLD if comm is None else comm
    if not (stored := open_folder(Path(folder), comm)):
        raise InputError(f"{folder} holds no converged result. Name the output folder of a run.")
    count = sum(each.converged for each in stored.points)
    number = point % count + 1 if -count <= point < count else 0
    if number not in stored.numbers:
        known = ", ".join(str(n - 1) for n in stored.numbers[:50])
        raise InputError(f"{folder} has no fields for point {point}. Choose from: {known}.")
    solution, summary = _StoredSolution(stored.checkpoint(number, comm), comm), stored.summary
    kept = ("seconds", "solve_phases", "peak_memory_mb", "rank_memory_mb", "eliminated")
    return Result(
        **numbers_of(stored.points[number - 1], warnings=tuple(summary["warnings"])),
        **{key: summary[key] for key in (*kept, "linear_solver")},
        case=_case(solution.origin["case"], summary),
        points=tuple(stored.points[:number]),
        fields=solution.fields(),
        notes=tuple(summary["notes"]),
        residual=(),
        problem=None,
        snes=None,
        _about=summary,
        _solution=solution,
        _saved=Saved(stored.folder, set(stored.numbers), len(stored.points)),
    )


def _case(document: dict[str, Any], summary: dict[str, Any]) -> Case | None:
    if summary["study"] and summary["study"]["type"] == "transient":
        document = {**document, "study": summary["case"]["study"]}  # too long for every point
    try:
        return read_case(document, Path())
    except InputError:  # it held Python objects
        return None


class _StoredSolution(Solution):
    def __init__(self, checkpoint: Checkpoint, comm: MPI.Comm) -> None:
        keys = ("case", "fingerprints", "reference", "mesh")
        super().__init__(checkpoint.domain(comm), {key: checkpoint.header[key] for key in keys})
        mesh, self._names = self.domain.mesh, checkpoint.names
        self._flow = checkpoint.header.get("flow", [])
        with shared_errors(comm):  # now, as the folder may be replaced later
            names = checkpoint.header["electrodes"] if comm.rank == 0 else ()
            self._stored = {name: checkpoint.profile(name) for name in names}
        self._space = fem.functionspace(mesh, ("DG", checkpoint.element.degree))
        basis = values_at(checkpoint.element, self._space.element.basix_element.points)
        self._values: Floats = checkpoint.values(mesh.topology.original_cell_index) @ basis.T

    def fields(self) -> dict[str, fem.Function]:
        fields = {name: fem.Function(self._space, name=name) for name in self._names}
        for column, field in enumerate(fields.values()):
            field.x.array[self._space.dofmap.list] = self._values[:, column]
        return fields

    def ionic_current(self) -> fem.Function:
        return self._vector(len(self._names))

    def flow(self) -> dict[str, fem.Function]:
        column, found = len(self._names) + self.domain.dimension, {}
        if "velocity" in self._flow:
            found["velocity"] = self._vector(column)
        if "pressure" in self._flow:
            found["pressure"] = fem.Function(self._space)
            found["pressure"].x.array[self._space.dofmap.list] = self._values[:, -1]
        return found

    def _vector(self, column: int) -> fem.Function:
        vector, size = (
            self._vector_field(self._space.element.basix_element.degree),
            self.domain.dimension,
        )
        components = np.swapaxes(self._values[:, column : column + size], 1, 2)
        vector.x.array.reshape(-1, size)[vector.function_space.dofmap.list] = components
        return vector

    def _sample(self, electrode: str) -> Profile | None:
        return self._stored.get(electrode)
