"""Writes a result's numbers, fields and checkpoint. Nothing here waits for a picture."""

import contextlib
import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from dolfinx import fem
from dolfinx.mesh import Mesh

from ..errors import InputError
from ..parallel import shared_errors
from .io.checkpoints.layout import ARRAYS_FILE, INDEX_FILE, ArrayLocations
from .io.checkpoints.snapshot import take_snapshot
from .io.checkpoints.writing import append_point
from .io.folder import (
    CHECKPOINT,
    CURVE_TABLE,
    ELECTRODES,
    FIELDS,
    REPORT,
    SUMMARY,
    fields_file,
    file_stem,
    foreign_file_error,
    result_files,
)
from .io.listings import Listing, stage_listing
from .io.saved import Holdings, SavedFolders, is_short_lived
from .io.staging import (
    commit,
    explaining_write_errors,
    finish_commit,
    flush,
    stage_new_end,
    staged,
    staged_files,
)
from .io.summary_text import summary_listing
from .io.tables import curve_headings, curve_listing, write_csv
from .io.vtk import collection_listing, write_grid
from .postprocess.acidity import ph_field
from .postprocess.profiles import Profile
from .report.presenting import stage_report

if TYPE_CHECKING:
    from .result import Result

_StoredMeshes = dict[Mesh, ArrayLocations | None]  # where in the checkpoint each is, if it is there


class _FolderState(NamedTuple):
    """What every rank must know of a folder before it writes there.

    Attributes:
        is_adding: Whether the folder holds earlier points of this study, which stay.
        last_stored: The number of the last point whose fields need not be written, or 0.
        mesh_locations: For each result to save, where its mesh is in the checkpoint, or None.
    """

    is_adding: bool
    last_stored: int
    mesh_locations: list[ArrayLocations | None]


def save_data(results: Sequence["Result"], folder: Path) -> None:
    """Save one or more points of a study, in their order. Collective.

    The report that it writes has no pictures yet.
    """
    latest = results[-1]
    saved = latest._saved
    comm = latest.mesh.comm

    # Rank 0 alone looks at the folder, and tells the others what they need.
    holdings = Holdings()
    inherited: list[int] = []
    with shared_errors(comm), explaining_write_errors(folder):
        if comm.rank == 0:
            holdings = _prepare_folder(saved, folder, len(latest.points))
            if not holdings.numbers:
                inherited = _inherited_numbers(saved, len(latest.points))
    earlier_numbers = holdings.numbers or inherited
    state = _FolderState(
        is_adding=bool(holdings.numbers),
        last_stored=max(earlier_numbers, default=0),
        mesh_locations=[holdings.meshes.get(result.mesh) for result in results],
    )
    state = comm.bcast(state)
    meshes = dict(zip((result.mesh for result in results), state.mesh_locations, strict=True))

    with staged(folder, (FIELDS, ELECTRODES, CHECKPOINT), comm) as staging:
        with shared_errors(comm):
            if inherited and saved.source:
                _copy_points(saved.source, staging)
        # The file of arrays grows in place, as nothing reads its new end until the index names it.
        arrays_file = (folder if state.is_adding else staging) / CHECKPOINT / ARRAYS_FILE
        with _shortened_on_failure(arrays_file if comm.rank == 0 else None):
            index_lines = _write_points(results, state.last_stored, staging, arrays_file, meshes)
        with shared_errors(comm):
            if comm.rank == 0:
                holdings = replace(holdings, numbers=[*earlier_numbers, *index_lines])
                if index_lines:
                    flush(arrays_file)
                    _stage_index("".join(index_lines.values()), folder, staging, state.is_adding)
                _stage_listings(latest, folder, holdings)
                stage_report(latest, staging)
                saved.expect_change(folder)
                _commit(folder, staging, holdings, state.is_adding)
                holdings.meshes.update({mesh: where for mesh, where in meshes.items() if where})
                saved.record(folder, holdings)


def _prepare_folder(saved: SavedFolders, folder: Path, point_count: int) -> Holdings:
    """Make a folder ready for a study of `point_count` points so far, and return what it holds."""
    finish_commit(folder)
    holdings = saved.holdings(folder)
    if holdings.numbers and holdings.numbers[-1] > point_count:
        raise InputError(f"{folder} holds later points of this study. Choose another folder.")
    if holdings.meshes and not (folder / CHECKPOINT / ARRAYS_FILE).exists():
        # The user has deleted the checkpoint, to make room.
        holdings.meshes.clear()
        (folder / CHECKPOINT / INDEX_FILE).unlink(missing_ok=True)
        (folder / CHECKPOINT).mkdir(exist_ok=True)
    return holdings


def _inherited_numbers(saved: SavedFolders, point_count: int) -> list[int]:
    """Return the numbers of the stored points that a restart takes along into another folder."""
    numbers = saved.numbers_in(saved.source)
    return numbers if max(numbers, default=0) <= point_count else []


def _copy_points(source: Path, staging: Path) -> None:
    """Copy the fields, tables and checkpoint of earlier points, which are all in subfolders."""
    for name in result_files(source):
        if "/" in name and not is_short_lived(name):
            shutil.copyfile(source / name, staging / name)


def _write_points(
    results: Sequence["Result"],
    last_stored: int,
    staging: Path,
    arrays_file: Path,
    meshes: _StoredMeshes,
) -> dict[int, str]:
    """Write each point's tables, and the fields of those after `last_stored`. Collective.

    A converged point also goes into the checkpoint's `arrays_file`, and `meshes` learns where its
    mesh is. Returns the new lines of the checkpoint's index, by the number of their point.
    """
    index_lines = {}
    for result in results:
        number = len(result.points)
        profiles = result._solution.profiles(result.electrodes if result.converged else ())
        if number > last_stored:
            line = _write_fields(result, profiles, staging, arrays_file, meshes)
            if line:
                index_lines[number] = line
        with shared_errors(result.mesh.comm):
            for name, profile in profiles.items():
                file = staging / ELECTRODES / f"{file_stem(name)}{result._suffix}.csv"
                write_csv(file, profile.table())
    return index_lines


def _write_fields(
    result: "Result",
    profiles: Mapping[str, Profile],
    staging: Path,
    arrays_file: Path,
    meshes: _StoredMeshes,
) -> str | None:
    """Write a point's fields for ParaView. If it converged, also append it to the checkpoint, note
    its mesh in `meshes`, and return its line of the index. Collective."""
    solution = result._solution
    derived = solution.derived()
    _write_paraview_grid(result, derived, staging)
    if not result.converged:
        return None
    snapshot = take_snapshot(solution, derived, profiles)
    line, mesh_location = append_point(
        arrays_file, len(result.points), snapshot, solution.domain, meshes[result.mesh]
    )
    meshes[result.mesh] = mesh_location
    return line


def _write_paraview_grid(result: "Result", derived: Sequence[fem.Function], staging: Path) -> None:
    vectors = [function for function in derived if function.ufl_shape]
    scalars = list(result.fields.values())
    scalars += [function for function in derived if not function.ufl_shape]
    if result.ph:
        scalars.append(ph_field(result.fields[result.ph["species"]]))
    collection = fields_file(staging, result.converged)
    grid = collection.with_name(f"{collection.stem}{result._suffix}.pvtu")
    write_grid(grid, scalars, vectors, result._solution.domain)


@contextlib.contextmanager
def _shortened_on_failure(file: Path | None) -> Iterator[None]:
    """Give a full disk back what was appended in vain."""
    size = file.stat().st_size if file and file.exists() else 0
    try:
        yield
    except OSError:
        if file:
            with contextlib.suppress(OSError):
                os.truncate(file, size)
        raise


def _stage_index(lines: str, folder: Path, staging: Path, is_adding: bool) -> None:
    """Stage new lines for the end of the checkpoint's index."""
    name = f"{CHECKPOINT}/{INDEX_FILE}"
    if is_adding and (folder / name).exists():
        stage_new_end(folder, name, (folder / name).stat().st_size, lines.encode())
    else:
        with (staging / name).open("ab") as file:  # after any points that were copied
            file.write(lines.encode())


def _stage_listings(result: "Result", folder: Path, holdings: Holdings) -> None:
    """Stage the files that list every point, and note their new extents in `holdings`."""
    summary = result._summary()
    extents = dict(holdings.extents)
    collection = fields_file(Path(), result.converged)
    listings = {
        collection.as_posix(): _paraview_listing(result, collection.stem, holdings.numbers),
        SUMMARY: summary_listing(summary),
    }
    if study := summary["study"]:
        listed_count = extents[CURVE_TABLE].count if CURVE_TABLE in extents else 0
        headings = holdings.headings | curve_headings(result.points[listed_count:])
        if len(headings) > len(holdings.headings):
            extents.pop(CURVE_TABLE, None)  # it is written afresh, as the earlier rows need a blank
        holdings.headings = headings
        listings[CURVE_TABLE] = curve_listing(study["parameter"], headings, result.points)
    for name, listing in listings.items():
        extents[name] = stage_listing(folder, name, listing, extents.get(name))
    holdings.extents = extents


def _paraview_listing(result: "Result", stem: str, stored_numbers: Sequence[int]) -> Listing:
    """Return the .pvd file of the stored points, or of the result alone if it did not converge."""
    study = result._about["study"]

    def time_and_file(number: int) -> tuple[float, str]:
        if not study:
            return 0, f"{stem}.pvtu"
        file = f"{stem}-{number:04}.pvtu"
        if study["type"] == "transient":
            return result.points[number - 1].value or 0.0, file
        return number, file

    numbers = stored_numbers if result.converged else [len(result.points)]
    return collection_listing(numbers, time_and_file)


def _commit(folder: Path, staging: Path, holdings: Holdings, is_adding: bool) -> None:
    """Put the staged files in place, delete those that they outdate, and update `holdings`."""
    new_files = staged_files(staging)
    for name in new_files - holdings.files:
        if (folder / name).exists():
            raise foreign_file_error(folder / name)
    outdated = holdings.short_lived | {REPORT} if is_adding else holdings.files
    obsolete = outdated - new_files
    commit(folder, sorted(obsolete))
    holdings.files -= obsolete
    holdings.short_lived -= obsolete
    holdings.add(new_files)
