"""Writes a result's numbers, fields and checkpoint. Nothing here waits for a picture."""

import contextlib
import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import InputError
from ..parallel import shared_errors
from .io.checkpoints.checkpoint import ARRAYS, INDEX, Places, write_point
from .io.checkpoints.snapshot import take_snapshot
from .io.folder import (
    CHECKPOINT,
    CURVE_TABLE,
    ELECTRODES,
    FIELDS,
    REPORT,
    SUMMARY,
    fields_file,
    file_stem,
    foreign,
    own_files,
)
from .io.listings import Listing, stage_listing
from .io.saved import Holdings, is_passing
from .io.staging import commit, explained, finish_commit, flush, stage_new_end, staged, staged_files
from .io.summary_text import summary_listing
from .io.tables import curve_headings, curve_listing, write_csv
from .io.vtk import collection_listing, write_grid
from .postprocess.acidity import ph_field
from .postprocess.profiles import Profile
from .report.presenting import stage_report

if TYPE_CHECKING:
    from .result import Result


def save_data(results: Sequence["Result"], folder: Path) -> None:
    """Save one or more points of a study, in their order, with a report that has no pictures yet.
    Collective."""
    result = results[-1]
    saved, number, comm = result._saved, len(result.points), result.mesh.comm
    holdings, inherited = Holdings(), list[int]()
    with shared_errors(comm), explained(folder):
        if comm.rank == 0:
            finish_commit(folder)
            holdings = saved.holdings(folder)
            if holdings.numbers and holdings.numbers[-1] > number:
                message = f"{folder} holds later points of this study. Choose another folder."
                raise InputError(message)
            if holdings.meshes and not (folder / CHECKPOINT / ARRAYS).exists():
                holdings.meshes.clear()  # the user has deleted it, to make room
                (folder / CHECKPOINT / INDEX).unlink(missing_ok=True)
                (folder / CHECKPOINT).mkdir(exist_ok=True)
            if not holdings.numbers:  # a restart into another folder takes its points along
                inherited = saved.numbers_in(saved.source)
                inherited = inherited if max(inherited, default=0) <= number else []
    earlier = holdings.numbers or inherited
    known = [holdings.meshes.get(each.mesh) for each in results]
    is_adding, last, known = comm.bcast((bool(holdings.numbers), max(earlier, default=0), known))
    meshes = {each.mesh: places for each, places in zip(results, known, strict=True)}

    with staged(folder, (FIELDS, ELECTRODES, CHECKPOINT), comm) as staging:
        with shared_errors(comm):
            if inherited and saved.source:
                _copy_points(saved.source, staging)
        lines, checkpoint = dict[int, str](), (folder if is_adding else staging) / CHECKPOINT
        with _shortened_on_failure(checkpoint / ARRAYS if comm.rank == 0 else None):
            for each in results:
                profiles = each._solution.profiles(each.electrodes if each.converged else ())
                if len(each.points) > last:
                    places = staging, checkpoint, meshes[each.mesh]
                    lines[len(each.points)], meshes[each.mesh] = _write_fields(
                        each, profiles, *places
                    )
                with shared_errors(comm):
                    for name, profile in profiles.items():
                        write_csv(staging / table_file(each, name), profile.table())
        with shared_errors(comm):
            if comm.rank == 0:
                after = replace(holdings, numbers=earlier + [n for n in lines if lines[n]])
                if any(lines.values()):
                    flush(checkpoint / ARRAYS)
                _stage_index("".join(lines.values()), folder, staging, is_adding)
                _stage_listings(result, folder, after)
                stage_report(result, staging)
                saved.expect_change(folder)
                _commit(folder, staging, after, is_adding)
                after.meshes.update({mesh: places for mesh, places in meshes.items() if places})
                saved.record(folder, after)


def table_file(result: "Result", electrode: str) -> str:
    return f"{ELECTRODES}/{file_stem(electrode)}{result._suffix}.csv"


def _write_fields(
    result: "Result",
    profiles: Mapping[str, Profile],
    staging: Path,
    checkpoint: Path,
    mesh: Places | None,
) -> tuple[str, Places | None]:
    """Returns the point's line of the checkpoint's index, if it converged, and the mesh's place."""
    solution, index = result._solution, fields_file(staging, result.converged)
    derived = solution.derived()
    scalars = [*result.fields.values(), *(other for other in derived if not other.ufl_shape)]
    scalars += [ph_field(result.fields[result.ph["species"]])] if result.ph else []
    grid = index.with_name(f"{index.stem}{result._suffix}.pvtu")
    write_grid(grid, scalars, [v for v in derived if v.ufl_shape], solution.domain)
    if not result.converged:
        return "", mesh
    snapshot = take_snapshot(solution, derived, profiles)
    return write_point(checkpoint / ARRAYS, len(result.points), snapshot, solution.domain, mesh)


@contextlib.contextmanager
def _shortened_on_failure(file: Path | None) -> Iterator[None]:
    """Give a full disk back what was appended in vain."""
    size = file.stat().st_size if file and file.exists() else 0
    try:
        yield
    except OSError:
        with contextlib.suppress(OSError):
            if file:
                os.truncate(file, size)
        raise


def _stage_index(line: str, folder: Path, staging: Path, is_adding: bool) -> None:
    name = f"{CHECKPOINT}/{INDEX}"
    if line and is_adding and (folder / name).exists():
        stage_new_end(folder, name, (folder / name).stat().st_size, line.encode())
    elif line:
        with (staging / name).open("ab") as file:  # after any points that were copied
            file.write(line.encode())


def _stage_listings(result: "Result", folder: Path, holdings: Holdings) -> None:
    summary, points, extents = result._summary(), result.points, dict(holdings.extents)
    study, index = summary["study"], fields_file(Path(), result.converged)

    def step(number: int) -> tuple[float, str]:
        if not study:
            return 0, f"{index.stem}.pvtu"
        time = points[number - 1].value or 0.0
        return time if study["type"] == "transient" else number, f"{index.stem}-{number:04}.pvtu"

    shown = holdings.numbers if result.converged else [len(points)]
    listings: dict[str, Listing] = {
        index.as_posix(): collection_listing(shown, step),
        SUMMARY: summary_listing(summary),
    }
    if study:
        listed = extents[CURVE_TABLE].count if CURVE_TABLE in extents else 0
        headings = holdings.headings | curve_headings(points[listed:])
        if len(headings) > len(holdings.headings):  # the earlier rows need a blank
            extents.pop(CURVE_TABLE, None)
        holdings.headings = headings
        listings[CURVE_TABLE] = curve_listing(study["parameter"], headings, points)
    holdings.extents = extents | {
        name: stage_listing(folder, name, listing, extents.get(name))
        for name, listing in listings.items()
    }


def _copy_points(source: Path, staging: Path) -> None:
    for name in own_files(source):
        if "/" in name and not is_passing(name):
            shutil.copyfile(source / name, staging / name)


def _commit(folder: Path, staging: Path, holdings: Holdings, is_adding: bool) -> None:
    new = staged_files(staging)
    for name in new - holdings.files:
        if (folder / name).exists():
            raise foreign(folder / name)
    obsolete = (holdings.passing | {REPORT} if is_adding else holdings.files) - new
    commit(folder, sorted(obsolete))
    holdings.files -= obsolete
    holdings.passing -= obsolete
    holdings.add(new)
