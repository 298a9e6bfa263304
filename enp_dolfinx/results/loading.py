"""Reads a folder of results back."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ..casefile.reader import read_case
from ..errors import InputError
from ..model.case import Case
from ..model.settings import NO_TOLERANCE
from ..parallel import shared_errors
from ..values.coercion import in_si_units
from .io.checkpoints.checkpoint import Checkpoint
from .io.checkpoints.index import Index
from .io.checkpoints.layout import check_format
from .io.checkpoints.released import released_units
from .io.folder import CHECKPOINT, SUMMARY, read_summary
from .io.point_entries import point_from_entry, stored_diagnostics
from .io.saved import SavedFolders
from .io.staging import NO_ROOM, explaining_write_errors, finish_commit
from .keeping import ResultContents, free_communicators
from .point import Point, point_attributes
from .result import SUMMARY_FORMAT, Result

_MAX_LISTED_POINTS = 50  # in a message


@dataclass(frozen=True)
class StoredStudy:
    """The contents of a folder of results.

    `numbers` lists the points that have a checkpoint, counted from 1. Only rank 0 has the `index`.
    """

    folder: Path
    summary: dict[str, Any]
    points: list[Point]
    numbers: list[int]
    index: Index | None

    def checkpoint(self, number: int, comm: MPI.Comm) -> Checkpoint:
        """Open the checkpoint of one of the `numbers`. Collective."""
        with shared_errors(comm):
            opened = self.index.open(number) if self.index else None
        checkpoint: Checkpoint = comm.bcast(opened)
        return checkpoint


def open_folder(folder: Path, comm: MPI.Comm) -> StoredStudy | None:
    """Read a folder's summary and index, or return None if it has no finished point. Collective."""
    stored = None
    with shared_errors(comm), explaining_write_errors(folder):
        if comm.rank == 0:
            stored = _read_folder(folder)
    without_index: StoredStudy | None = comm.bcast(replace(stored, index=None) if stored else None)
    return stored if comm.rank == 0 else without_index


def _read_folder(folder: Path) -> StoredStudy | None:
    """Do the reading for `open_folder`, on one rank."""
    if not folder.is_dir():
        raise InputError(f"there is no folder {folder}. Name the output folder of a run.")
    try:
        finish_commit(folder)
    except OSError as error:
        if error.errno not in NO_ROOM:  # without room for the last point, the others are whole
            raise

    summary = read_summary(folder)
    if not summary:
        if (folder / SUMMARY).exists():
            raise InputError(f"{folder / SUMMARY} is damaged, or is not a result of enp-dolfinx.")
        return None
    check_format(summary.get("format"), SUMMARY_FORMAT, folder / SUMMARY)
    try:
        points = list(map(point_from_entry, summary["points"]))
    except (LookupError, TypeError, AttributeError) as error:
        raise InputError(f"{folder / SUMMARY} is damaged ({error!r}). Copy it again.") from None
    if "field_units" not in summary:
        summary["field_units"] = released_units(points[-1].statistics if points else ())

    index = Index(folder / CHECKPOINT)
    numbers = [number for number in index.numbers if number <= len(points)]
    if numbers:
        return StoredStudy(folder, summary, points, numbers, index)
    if points and points[-1].converged:
        raise InputError(f"{folder} has lost its {CHECKPOINT} folder. Copy the whole of it.")
    return None


def load_result(
    folder: str | os.PathLike[str], point: int = -1, *, comm: MPI.Comm | None = None
) -> Result:
    """Read a result that ``enp run`` or `Result.save` wrote.

    Call it on every rank. The number of ranks need not be the one that wrote the result.

    Args:
        folder: The path of the output folder.
        point: The point of a sweep or a transient whose fields to load, as an index into the
            converged points: 0 is the first, and -1 the last.
        comm: The MPI communicator over which to distribute the fields. Default: all ranks.

    Returns:
        The `Result` at that point. Its ``points`` end with that point, and it has no
        ``residual``, ``problem`` or ``snes``.

    Raises:
        InputError: The folder is missing or damaged, holds no converged result, or has no fields
            for that point.

    Example:
        >>> import enp_dolfinx as enp
        >>> enp.solve(enp.load_case("film")).save("results/film", plots=False)
        >>> result = enp.load_result("results/film")
        >>> print(f"{result.electrodes['xmin'].current:.2f} A/m²")
        -43.95 A/m²
    """
    comm = MPI.COMM_WORLD if comm is None else comm
    stored = open_folder(Path(folder), comm)
    if not stored:
        raise InputError(f"{folder} holds no converged result. Name the output folder of a run.")
    number = _point_number(stored, point)
    if number is None or number not in stored.numbers:
        choices = ", ".join(str(choice - 1) for choice in stored.numbers[:_MAX_LISTED_POINTS])
        raise InputError(f"{folder} has no fields for point {point}. Choose from: {choices}.")

    free_communicators(comm)
    solution = stored.checkpoint(number, comm).solution(comm)
    summary = stored.summary
    chosen = stored.points[number - 1]
    return Result(
        **point_attributes(chosen, diagnostics=stored_diagnostics(summary)),
        seconds=summary["seconds"],
        solve_phases=summary["solve_phases"],
        peak_memory_mb=summary["peak_memory_mb"],
        rank_memory_mb=summary["rank_memory_mb"],
        eliminated=summary["eliminated"],
        linear_solver=summary["linear_solver"],
        case=_read_stored_case(solution.origin["case"], summary),
        points=tuple(stored.points[:number]),
        adaptation=tuple(summary.get("adaptation", ())),
        _about=summary,
        _size=solution.size(),
        _contents=ResultContents(solution, list(chosen.electrodes), comm),
        _saved=SavedFolders(stored.folder, stored.numbers),
    )


def _point_number(stored: StoredStudy, index: int) -> int | None:
    """Turn a Python index into the converged points into a number from 1, or None if outside."""
    count = sum(point.converged for point in stored.points)
    if not -count <= index < count:
        return None
    return index % count + 1


def _read_stored_case(document: dict[str, Any], summary: dict[str, Any]) -> Case | None:
    """Build the case that a checkpoint describes, or return None if it cannot be built again."""
    if summary["study"] and summary["study"]["type"] == "transient":
        # A transient's times are too long to be stored with every point.
        document = {**document, "study": summary["case"]["study"]}
    # A result that names no tolerance was solved on its mesh as given.
    discretization = {"tolerance": NO_TOLERANCE, **document.get("discretization", {})}
    document = {**document, "discretization": discretization}
    try:
        with in_si_units():
            return read_case(document, Path())
    except InputError:  # it held Python objects
        return None
