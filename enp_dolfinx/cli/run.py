"""`enp run`, which solves a case, and saves, prints and draws the result."""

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
    reserved_output_folder,
)
from ..results.report.overview import Summary
from ..results.report.painters import Painters
from ..results.report.pictures import surface_electrodes
from ..results.report.presenting import add_pictures
from ..results.result import Result
from ..studies.plan import Plan
from ..studies.restart import find_restart
from ..studies.study import solve
from .console import NOT_CONVERGED, describe_failure, say
from .display import Display
from .printout import format_results, format_warnings_and_verdict
from .saver import Saver


def read_case(name: str, assignments: Sequence[str], petsc_options: Mapping[str, str]) -> Case:
    """Load a case file or an example, with the changes from the command line. Collective.

    The `assignments` are KEY=VALUE. The `petsc_options` are added to those of the case's solver.
    """
    overrides: dict[str, object] = {}
    for key, value in map(parse_assignment, assignments):
        overrides.pop(key, None)  # edits apply in order, so a repeated key moves to the end
        overrides[key] = value
    with shared_errors(MPI.COMM_WORLD):
        case = load_case(name, overrides)
    if "options_file" in petsc_options:  # PETSc has read it, but without the solver's prefix
        petsc_options = dict(PETSc.Options().getAll())
        petsc_options.pop("options_left", None)  # set by `stack.load`, and not by the user
    solver = dataclasses.replace(case.solver, petsc={**case.solver.petsc, **petsc_options})
    return dataclasses.replace(case, solver=solver)


def default_folder(case_name: str) -> Path:
    return Path("results") / Path(case_name).stem


def run(
    case: Case, folder: Path, restart: Path | None, is_verbose: bool, drawing: Painters
) -> None:
    """Solve the case, write the result to `folder`, and print and draw it. Collective.

    `restart` is a folder of earlier results to resume, or to take the first guess from. A solve
    that fails is saved and drawn too, and its ConvergenceError is raised after that.
    """
    with reserved_output_folder(folder, MPI.COMM_WORLD):
        if restart and restart.resolve() == folder.resolve():
            _refuse_to_replace_other_study(case, folder)
        saver = Saver(case, folder, drawing)
        on_each_point = saver.add_point if case.study else None
        failure = None
        try:
            with Display(is_verbose) as display:
                result = solve(case, progress=display, each=on_each_point, restart=restart)
        except ConvergenceError as error:
            result = error.result
            failure = error
        except InputError:
            saver.save()  # the points before the one that was refused
            raise
        try:
            saver.save(result)
        finally:  # the numbers are worth having even if the disk is full
            _print_if_converged(format_results, result)
        _draw_pictures(result, folder, drawing, failure)
        _list_written_files(result, folder)
        _print_if_converged(format_warnings_and_verdict, result)
    if failure:
        raise failure


def _refuse_to_replace_other_study(case: Case, folder: Path) -> None:
    """Raise an InputError if `folder` has several points of a study with different physics.

    Whoever restarts in place expects to keep the points, unless to compute them better.
    """
    restart = find_restart(folder, Plan(case, MPI.COMM_WORLD), MPI.COMM_WORLD)
    if restart and len(restart.stored.numbers) > 1 and not restart.has_same_physics:
        raise InputError(
            f"the study in {folder} is of another case or other values, and would be replaced. "
            "To resume it, undo the change. To use it as a guess, write elsewhere with -o."
        )


def _print_if_converged(format_summary: Callable[[Summary], str], result: Result) -> None:
    """Print a text about the result's summary. A failure to do so is only a warning."""
    try:
        if result.converged:
            say(format_summary(result._summary()))
    except Exception as error:
        say(f"warning: Could not print the numbers: {error!r}. See {SUMMARY}.", sys.stderr)


def _draw_pictures(
    result: Result, folder: Path, drawing: Painters, failure: ConvergenceError | None
) -> None:
    """Add the pictures to `folder`, or abort the job if that fails on some ranks only. Collective.

    The result is saved already, so an abort has the exit status of the solve, and prints the
    solve's `failure` if it has one.
    """
    try:
        add_pictures(result, folder, drawing)
    except StrandedError as error:
        warning = f"warning: Could not draw the pictures: {error}. All else is saved in {folder}."
        print(warning, file=sys.stderr)
        if failure:
            print(f"error: {describe_failure(failure)}", file=sys.stderr)
        abort(NOT_CONVERGED if failure else 0)


def _list_written_files(result: Result, folder: Path) -> None:
    def existing_paths(*names: str) -> str:
        return " and ".join(str(folder / name) for name in names if (folder / name).exists())

    say(f"Wrote {existing_paths(REPORT, SUMMARY)}")
    say(f"The fields, for ParaView, are in {fields_file(folder, result.converged)}")
    if result._about["study"] and result.points[0].converged:
        say(f"The curve is in {existing_paths(CURVE_TABLE, CURVE_PLOT)}")
    if result.converged and surface_electrodes(result):
        say(f"What varies along each electrode is in {folder / ELECTRODES}")
