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
from .io.checkpoints.checkpoint import Checkpoint, Index, check_format
from .io.checkpoints.released import released_units
from .io.folder import CHECKPOINT, SUMMARY, read_summary
from .io.saved import Saved
from .io.staging import NO_ROOM, explained, finish_commit
from .keeping import Contents, make_room
from .point import Point, numbers_of, point_from_entry, stored_diagnostics
from .result import SUMMARY_FORMAT, Result


@dataclass(frozen=True)
class Stored:
    """The contents of a folder of results.

    `numbers` lists the points that have a checkpoint, counted from 1. Only rank 0 has the `index`.
    """

    folder: Path
    summary: dict[str, Any]
    points: list[Point]
    numbers: list[int]
    index: Index | None

    def checkpoint(self, number: int, comm: MPI.Comm) -> Checkpoint:
        with shared_errors(comm):
            opened = self.index and self.index.open(number)
        checkpoint: Checkpoint = comm.bcast(opened)
        return checkpoint


def open_folder(folder: Path, comm: MPI.Comm) -> Stored | None:
    """Read a folder's summary and index. The result is None if no point was finished there."""
    stored = None
    with shared_errors(comm), explained(folder):
        if comm.rank == 0:
            stored = _open(folder)
    found: Stored | None = comm.bcast(stored and replace(stored, index=None))
    return stored or found


def _open(folder: Path) -> Stored | None:
    if not folder.is_dir():
        raise InputError(f"there is no folder {folder}. Name the output folder of a run.")
    try:
        finish_commit(folder)
    except OSError as error:
        if error.errno not in NO_ROOM:  # without room for the last point, the others are whole
            raise
    if not (summary := read_summary(folder)):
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
    numbers = [n for n in index.numbers if n <= len(points)]
    if not numbers and points and points[-1].converged:
        raise InputError(f"{folder} has lost its {CHECKPOINT} folder. Copy the whole of it.")
    return Stored(folder, summary, points, numbers, index) if numbers else None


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
    if not (stored := open_folder(Path(folder), comm)):
        raise InputError(f"{folder} holds no converged result. Name the output folder of a run.")
    count = sum(each.converged for each in stored.points)
    number = point % count + 1 if -count <= point < count else 0
    if number not in stored.numbers:
        known = ", ".join(str(n - 1) for n in stored.numbers[:50])
        raise InputError(f"{folder} has no fields for point {point}. Choose from: {known}.")
    make_room(comm)
    solution, summary = stored.checkpoint(number, comm).solution(comm), stored.summary
    kept = ("seconds", "solve_phases", "peak_memory_mb", "rank_memory_mb", "eliminated")
    return Result(
        **numbers_of(stored.points[number - 1], diagnostics=stored_diagnostics(summary)),
        **{key: summary[key] for key in (*kept, "linear_solver")},
        case=_case(solution.origin["case"], summary),
        points=tuple(stored.points[:number]),
        adaptation=tuple(summary.get("adaptation", ())),
        _about=summary,
        _size=solution.size(),
        _contents=Contents(solution, list(stored.points[number - 1].electrodes), comm),
        _saved=Saved(stored.folder, stored.numbers),
    )


def _case(document: dict[str, Any], summary: dict[str, Any]) -> Case | None:
    if summary["study"] and summary["study"]["type"] == "transient":
        document = {**document, "study": summary["case"]["study"]}  # too long for every point
    # A result that names no tolerance was solved on its mesh as given.
    numerics = {"tolerance": NO_TOLERANCE, **document.get("discretization", {})}
    document = {**document, "discretization": numerics}
    try:
        with in_si_units():
            return read_case(document, Path())
    except InputError:  # it held Python objects
        return None
