"""`enp run`."""

import dataclasses
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

from mpi4py import MPI
from petsc4py import PETSc

from ..casefile.document import parse_assignment
from ..casefile.reader import load_case
from ..errors import ConvergenceError, InputError
from ..model.case import Case, is_transient
from ..parallel import shared_errors
from ..results.folder import (
    CURVE_PLOT,
    CURVE_TABLE,
    ELECTRODES,
    REPORT,
    SUMMARY,
    fields_file,
    reserved,
)
from ..results.result import Result
from ..results.saving import save_curve
from ..studies.plan import Plan
from ..studies.restart import find_restart
from ..studies.study import solve
from .console import say
from .printout import printout

_PLOT_INTERVAL = 5  # seconds


def read_case(name: str, assignments: Sequence[str], petsc: Mapping[str, str]) -> Case:
    overrides: dict[str, object] = {}
    for key, value in map(parse_assignment, assignments):
        overrides.pop(key, None)  # edits apply in order, so a repeated key moves to the end
        overrides[key] = value
    with shared_errors(MPI.COMM_WORLD):
        case = load_case(name, overrides)
    if "options_file" in petsc:  # PETSc has read it, but without the solver's prefix
        petsc = {key: v for key, v in PETSc.Options().getAll().items() if key != "options_left"}
    solver = dataclasses.replace(case.solver, petsc={**case.solver.petsc, **petsc})
    return dataclasses.replace(case, solver=solver)


def default_folder(case_name: str) -> Path:
    return Path("results") / Path(case_name).stem


def run(case: Case, folder: Path, restart: Path | None) -> None:
    next_plot = 0.0

    def save_point(result: Result) -> None:
        nonlocal next_plot
        result.save(folder, plots=False)
        if is_transient(case) and MPI.COMM_WORLD.bcast(time.monotonic() > next_plot):
            save_curve(result, folder)
            next_plot = time.monotonic() + _PLOT_INTERVAL

    with reserved(folder, MPI.COMM_WORLD):
        if restart and restart.resolve() == folder.resolve():
            _protect_other_sweep(case, folder)
        try:
            result = solve(
                case, progress=say, each=save_point if case.study else None, restart=restart
            )
        except ConvergenceError as error:
            _save(error.result, case, folder)
            raise
        say(printout(result.summary()))
        _save(result, case, folder)


def _protect_other_sweep(case: Case, folder: Path) -> None:
    """Whoever restarts in place expects to keep the points, unless to compute them better."""
    start = find_restart(folder, Plan(case, MPI.COMM_WORLD), MPI.COMM_WORLD)
    if start and len(start.stored.numbers) > 1 and not start.has_same_physics:
        raise InputError(
            f"the study in {folder} is of another case or other values, and would be replaced. "
            "To resume it, undo the change. To use it as a guess, write elsewhere with -o."
        )


def _save(result: Result, case: Case, folder: Path) -> None:
    result.save(folder)
    say(f"Wrote {folder / REPORT} and {folder / SUMMARY}")
    say(f"The fields, for ParaView, are in {fields_file(folder, result.converged)}")
    if case.study and result.points[0].converged:
        say(f"The curve is in {folder / CURVE_TABLE} and {folder / CURVE_PLOT}")
    if result.converged and result.electrodes:
        say(f"What varies along each electrode is in {folder / ELECTRODES}")
