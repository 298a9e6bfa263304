"""`enp run`."""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path

from mpi4py import MPI
from petsc4py import PETSc

from ..casefile.document import parse_assignment
from ..casefile.reader import load_case
from ..errors import ConvergenceError
from ..model.case import Case
from ..parallel import shared_errors
from ..results.folder import CURVE_PLOT, CURVE_TABLE, ELECTRODES, SUMMARY, check_folder, fields_file
from ..results.result import Result
from ..studies.study import solve
from .console import say
from .report import report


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


def run(case: Case, folder: Path) -> None:
    check_folder(folder, MPI.COMM_WORLD)
    save_point = (lambda result: result.save(folder, plots=False)) if case.study else None
    try:
        result = solve(case, progress=say, each=save_point)
    except ConvergenceError as error:
        _save(error.result, folder)
        raise
    say(report(result))
    _save(result, folder)


def _save(result: Result, folder: Path) -> None:
    result.save(folder)
    say(f"Wrote {folder / SUMMARY} and, for ParaView, {fields_file(folder, result.converged)}")
    if result.case.study and result.points[0].converged:
        say(f"The curve is in {folder / CURVE_TABLE} and {folder / CURVE_PLOT}")
    if result.converged and result.electrodes:
        say(f"What varies along each electrode is in {folder / ELECTRODES}")
