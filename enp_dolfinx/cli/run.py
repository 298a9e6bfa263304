"""`enp run`."""

import dataclasses
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from mpi4py import MPI
from petsc4py import PETSc

from ..casefile.document import parse_assignment
from ..casefile.reader import load_case
from ..errors import ConvergenceError, InputError
from ..model.case import Case
from ..parallel import StrandedError, abort, shared_errors
from ..results.io.folder import (
    CURVE_PLOT,
    CURVE_TABLE,
    ELECTRODES,
    REPORT,
    SUMMARY,
    fields_file,
    reserved,
)
from ..results.report.overview import Summary
from ..results.report.painters import Painters
from ..results.report.pictures import flat_electrodes
from ..results.report.presenting import add_pictures
from ..results.result import Result
from ..studies.plan import Plan
from ..studies.restart import find_restart
from ..studies.study import solve
from .console import NOT_CONVERGED, describe_failure, say
from .display import Display
from .printout import last_lines, printout
from .saver import Saver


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


def run(
    case: Case, folder: Path, restart: Path | None, is_verbose: bool, drawing: Painters
) -> None:
    with reserved(folder, MPI.COMM_WORLD):
        if restart and restart.resolve() == folder.resolve():
            _protect_other_sweep(case, folder)
        failure, saver = None, Saver(case, folder, drawing)
        try:
            with Display(is_verbose) as display:
                result = solve(
                    case, progress=display, each=saver.take if case.study else None, restart=restart
                )
        except ConvergenceError as error:
            result, failure = error.result, error
        except InputError:
            saver.save()
            raise
        try:
            saver.save(result)
        finally:  # the numbers are worth having even if the disk is full
            _print(printout, result)
        _present(result, folder, drawing, f"error: {describe_failure(failure)}" if failure else "")
        _print(last_lines, result)
    if failure:
        raise failure


def _protect_other_sweep(case: Case, folder: Path) -> None:
    """Whoever restarts in place expects to keep the points, unless to compute them better."""
    start = find_restart(folder, Plan(case, MPI.COMM_WORLD), MPI.COMM_WORLD)
    if start and len(start.stored.numbers) > 1 and not start.has_same_physics:
        raise InputError(
            f"the study in {folder} is of another case or other values, and would be replaced. "
            "To resume it, undo the change. To use it as a guess, write elsewhere with -o."
        )


def _print(describe: Callable[[Summary], str], result: Result) -> None:
    try:
        if result.converged:
            say(describe(result._summary()))
    except Exception as error:
        say(f"warning: Could not print the numbers: {error!r}. See {SUMMARY}.", sys.stderr)


def _present(result: Result, folder: Path, drawing: Painters, failure: str) -> None:
    """The result is saved already, so whatever happens here leaves the exit status as it is."""
    try:
        add_pictures(result, folder, drawing)
    except StrandedError as error:
        warning = f"warning: Could not draw the pictures: {error}. All else is saved in {folder}."
        print(*filter(None, [warning, failure]), sep="\n", file=sys.stderr)
        abort(NOT_CONVERGED if failure else 0)

    def written(*names: str) -> str:
        return " and ".join(str(folder / name) for name in names if (folder / name).exists())

    say(f"Wrote {written(REPORT, SUMMARY)}")
    say(f"The fields, for ParaView, are in {fields_file(folder, result.converged)}")
    if result._about["study"] and result.points[0].converged:
        say(f"The curve is in {written(CURVE_TABLE, CURVE_PLOT)}")
    if result.converged and flat_electrodes(result):
        say(f"What varies along each electrode is in {folder / ELECTRODES}")
