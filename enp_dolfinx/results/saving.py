"""Writes the files of a result."""

import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import InputError
from ..parallel import shared_errors
from . import checkpoint, pictures
from .acidity import ph_field
from .folder import (
    CHECKPOINT,
    CURVE_PLOT,
    CURVE_TABLE,
    ELECTRODES,
    FIELDS,
    REPORT,
    SUMMARY,
    check_folder,
    fields_file,
    file_stem,
    foreign,
    own_files,
)
from .profiles import Profile
from .report import report_page
from .solution import Solution
from .staging import commit, explained, files_in, finish_commit, staged
from .summary_text import summary_text
from .tables import curve_columns, write_csv
from .vtk import write_collection, write_grid

if TYPE_CHECKING:
    from .result import Result


class Saved:
    """Where the points of one study are stored. It may start with `count` of them in `source`,
    of which those with these `numbers` have files."""

    def __init__(
        self, source: Path | None = None, numbers: set[int] | None = None, count: int = 0
    ) -> None:
        self.source, self.count = source and source.resolve(), count
        self.numbers: dict[Path, set[int]] = {}
        self.files: dict[Path, set[str] | None] = {}
        self._stamps: dict[Path, object] = {}
        if self.source:
            self.record(self.source, numbers or set())

    def record(self, folder: Path, numbers: set[int], files: set[str] | None = None) -> None:
        self.numbers[folder], self.files[folder] = numbers, files
        self._stamps[folder] = _stamp(folder)

    def still_in(self, folder: Path | None) -> set[int]:
        """Nothing, if another run has written there since."""
        is_intact = folder in self._stamps and folder and self._stamps[folder] == _stamp(folder)
        return self.numbers[folder] if folder and is_intact else set()


def _stamp(folder: Path) -> object:
    summary = folder / SUMMARY
    return summary.is_file() and hash(summary.read_bytes())


def save(result: "Result", solution: Solution, folder: Path, saved: Saved, plots: bool) -> None:
    comm, number, summary = result.mesh.comm, len(result.points), result._summary()
    suffix = f"-{number:04}" if summary["study"] else ""
    there: set[int] = set()
    old: set[str] = set()
    with shared_errors(comm), explained(folder):
        if comm.rank == 0:
            finish_commit(folder)
            there = saved.still_in(folder.resolve())
            # Reading a long study's summary back at every point would take longer than solving.
            old = (there and saved.files[folder.resolve()]) or check_folder(folder)
    there, inherited = comm.bcast((there, comm.rank == 0 and saved.still_in(saved.source)))
    if max(there, default=0) > number:
        raise InputError(f"{folder} holds later points of this study. Choose another folder.")
    if there or max(inherited, default=0) > number:
        inherited = set()
    earlier = there | inherited
    sampled = {name: solution.profile(name) for name in result.electrodes if result.converged}
    profiles = {name: profile for name, profile in sampled.items() if profile}
    samples = pictures.sample(result) if plots else None

    with staged(folder, (FIELDS, ELECTRODES, CHECKPOINT), comm) as staging:
        with shared_errors(comm):
            if inherited and saved.source and comm.rank == 0:
                _copy_points(saved.source, staging)
        if number not in earlier or not result.converged:
            _write_fields(result, solution, profiles, staging, suffix, folder if there else None)
        numbers = earlier | ({number} if result.converged else set())
        with shared_errors(comm):
            if comm.rank == 0:
                _write_tables(result, profiles, staging, suffix, sorted(numbers))
                drawn = pictures.draw_all(result, samples, profiles, suffix) if samples else []
                for picture in drawn:
                    if picture.file:
                        (staging / picture.file).write_bytes(picture.png)
                (staging / REPORT).write_text(report_page(summary, drawn), encoding="utf-8")
                text = summary_text(summary, result.points)
                (staging / SUMMARY).write_text(text, encoding="utf-8")
                files = _put_in_place(staging, folder, old, is_adding=bool(there))
                saved.record(folder.resolve(), numbers, files | {CURVE_PLOT} if suffix else None)


def save_curve(result: "Result", folder: Path) -> None:
    """The plot alone, beside a result that was saved without."""
    with staged(folder, [CHECKPOINT], result.mesh.comm) as staging, shared_errors(result.mesh.comm):
        if result.mesh.comm.rank == 0:
            (staging / CURVE_PLOT).write_bytes(pictures.curve(result).png())
            commit(folder, [])


def _write_fields(
    result: "Result",
    solution: Solution,
    profiles: Mapping[str, Profile],
    staging: Path,
    suffix: str,
    added_to: Path | None,
) -> None:
    index, domain = fields_file(staging, result.converged), solution.domain
    current, mesh_name = solution.ionic_current(), solution.origin["mesh"]
    grid = index.with_name(f"{index.stem}{suffix}.pvtu")
    others = [current, *solution.flow_like(result.fields["potential"]).values()]
    scalars = [*result.fields.values(), *(other for other in others if not other.ufl_shape)]
    scalars += [ph_field(result.fields[result.ph["species"]])] if result.ph else []
    write_grid(grid, scalars, [other for other in others if other.ufl_shape], domain.frame)
    if result.converged:
        folder, number = staging / CHECKPOINT, len(result.points)
        if not domain.mesh.comm.bcast(
            added_to and checkpoint.has_mesh(added_to / CHECKPOINT, mesh_name)
        ):
            checkpoint.write_mesh(folder, mesh_name, domain)
        checkpoint.write_point(
            folder, number, solution.origin, domain, result.fields, others, profiles
        )


def _write_tables(
    result: "Result",
    profiles: Mapping[str, Profile],
    staging: Path,
    suffix: str,
    numbers: list[int],
) -> None:
    index = fields_file(staging, result.converged)
    steps: dict[float, str] = {0: f"{index.stem}.pvtu"}
    if study := result._about["study"]:
        shown = numbers if result.converged else [len(result.points)]
        times = {
            n: result.points[n - 1].value or 0.0 for n in shown if study["type"] == "transient"
        }
        steps = {times.get(n, n): f"{index.stem}-{n:04}.pvtu" for n in shown}
    write_collection(index, steps)
    for name, profile in profiles.items():
        write_csv(staging / ELECTRODES / f"{file_stem(name)}{suffix}.csv", profile.table())
    if study:
        write_csv(staging / CURVE_TABLE, curve_columns(study["parameter"], result.points))


def _copy_points(source: Path, staging: Path) -> None:
    for name in own_files(source):
        if "/" in name and not _is_passing(name):
            shutil.copyfile(source / name, staging / name)


def _put_in_place(staging: Path, folder: Path, old: set[str], is_adding: bool) -> set[str]:
    """Returns the files of the result that is there now."""
    new = {file.as_posix() for file in files_in(staging)}
    for name in new - old:
        if (folder / name).exists():
            raise foreign(folder / name)
    obsolete = {name for name in old - new if not is_adding or _is_passing(name)}
    commit(folder, sorted(obsolete))
    return (old - obsolete) | new


def _is_passing(name: str) -> bool:
    """Whether a file is outdated by the next point."""
    return name.startswith(f"{FIELDS}/unconverged") or (
        name.endswith(".png") and name.startswith(ELECTRODES)
    )
