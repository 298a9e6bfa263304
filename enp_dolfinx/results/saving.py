"""The files of a result."""

import json
from pathlib import Path
from typing import TYPE_CHECKING

from ..model.case import electrodes_of
from ..parallel import shared_errors
from .folder import CURVE_PLOT, CURVE_TABLE, ELECTRODES, SUMMARY, fields_file, file_stem, staged
from .profiles import Profile
from .solution import Solution
from .tables import curve_columns, write_csv
from .vtk import write_collection, write_grid

if TYPE_CHECKING:
    from .result import Result

# For each folder, the numbers of the points of one run whose files are in it.
Saved = dict[Path, set[int]]


def save(result: "Result", solution: Solution, folder: Path, saved: Saved, plots: bool) -> None:
    comm, sweep, number = result.mesh.comm, result.case.study, len(result.points)
    suffix = f"-{number:04}" if sweep else ""
    earlier = saved.get(folder.resolve(), set()) if sweep else set()
    index = fields_file(folder, result.converged)
    if not comm.bcast((folder / SUMMARY).exists()):
        earlier = set()
    sampled = {name: solution.profile(name) for name in result.electrodes if result.converged}
    profiles = {name: profile for name, profile in sampled.items() if profile}

    with staged(folder, comm, adding=bool(earlier)) as staging:
        index = staging / index.relative_to(folder)
        if number not in earlier:
            grid = index.with_name(f"{index.stem}{suffix}.pvtu")
            write_grid(grid, list(result.fields.values()), [solution.ionic_current()])
        with shared_errors(comm):
            if comm.rank == 0:
                shown = sorted(earlier | {number}) if result.converged else [number]
                steps = {n: f"{index.stem}-{n:04}.pvtu" for n in shown}
                write_collection(index, steps if sweep else {0: f"{index.stem}.pvtu"})
                for name, profile in profiles.items():
                    table = staging / ELECTRODES / f"{file_stem(name)}{suffix}.csv"
                    write_csv(table, profile.table())
                if sweep:
                    write_csv(staging / CURVE_TABLE, curve_columns(sweep.parameter, result.points))
                if plots:
                    _plot(result, profiles, staging, suffix)
                text = json.dumps(result.summary(), indent=2, allow_nan=False)
                (staging / SUMMARY).write_text(text + "\n", encoding="utf-8")
    saved[folder.resolve()] = earlier | {number}


def _plot(result: "Result", profiles: dict[str, Profile], folder: Path, suffix: str) -> None:
    sweep, dimension = result.case.study, result.mesh.topology.dim
    profiles = profiles if dimension > 1 else {}  # in 1D an electrode is a point
    if not (sweep or profiles):
        return
    from .plots import plot_curve, plot_profile  # matplotlib takes half a second to load

    for name, profile in profiles.items():
        title = f"{name} at {result.electrodes[name].potential:.6g} V"
        title += f", {sweep.parameter} = {result.value:g}" if sweep else ""
        plot_profile(folder / ELECTRODES / f"{file_stem(name)}{suffix}.png", title, profile)
    if sweep and result.points[0].converged:
        controlled = any(electrode.current is not None for electrode in electrodes_of(result.case))
        plot_curve(folder / CURVE_PLOT, sweep.parameter, result.points, dimension, controlled)
