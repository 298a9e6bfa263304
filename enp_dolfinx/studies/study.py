"""Runs a case's study, point by point."""

import functools
import os
from collections.abc import Callable, Iterator
from pathlib import Path

from mpi4py import MPI

from ..diagnostics import NOTE, WARNING, Diagnostic
from ..errors import ConvergenceError
from ..fem.jit import Compiler
from ..meshing.domain import Domain
from ..model.case import Case, estimates_errors
from ..model.review.notes import case_diagnostics
from ..model.variants.stirring import as_modelled
from ..parallel import abort_on_lone_exception
from ..progress import POINTS, ProgressLine, summarised
from ..results.io.saved import SavedFolders
from ..results.keeping import SolverObjects, free_communicators
from ..results.loading import load_result
from ..results.point import NOT_MET, Point, failure_of
from ..results.result import Result
from ..timing import Stopwatch
from . import reuse
from .derivatives.parameters import parameters_of
from .messages import Messages
from .plan import Plan
from .preparation.preparation import communicator
from .record import Record
from .restart import Restart, find_restart
from .runs import FixedMeshRun, Run, new_run
from .simulation import Simulation
from .solved import Solved


def solve(
    case: Case,
    *,
    comm: MPI.Comm | None = None,
    progress: Callable[[str], None] | None = None,
    each: Callable[[Result], object] | None = None,
    restart: str | os.PathLike[str] | None = None,
) -> Result:
    """Solve a case, or every point of its study.

    In a parallel run, call it on every rank of `comm`.

    Args:
        case: The `Case` to solve.
        comm: The MPI communicator. Default: all ranks. A `DolfinxMesh` always uses its own.
        progress: A function, such as ``print``, that rank 0 calls with each line of the log. A
            long study gets a line for each tenth of its points.
        each: A function that every rank calls with the `Result` so far, after each converged point.
        restart: The output folder of an earlier run. If that is of the same study, the study is
            resumed. Otherwise it gives a steady solve its first guess.

    Returns:
        A `Result` in SI units, with the numbers of every point and the fields of the last.

    Raises:
        InputError: The case, its mesh or the restart folder is wrong.
        ConvergenceError: No solution was found, or the case's tolerance cannot be met. Its
            ``result`` holds the state at which the solver stopped and the points before it, or
            the most accurate solution that was reached.

    Example:
        >>> import enp_dolfinx as enp
        >>> result = enp.solve(enp.load_case("film"))
        >>> print(f"{result.electrodes['xmin'].current:.2f} A/m²")
        -43.95 A/m²
    """
    comm = communicator(case, comm)
    abort_on_lone_exception()
    free_communicators(comm)
    plan = Plan(case, comm)
    if progress:
        progress = summarised(progress, len(plan.values))
    # Whoever is handed earlier points, or takes up stored ones, gets a solver of their own.
    reuse_key = None if each or restart else reuse.key_of(plan, comm)
    run = reuse.take(reuse_key, comm)
    if run:
        run.engine.compiler.stopwatch.reset()
        run.engine.begin_again(progress)
    else:
        messages = Messages(comm, progress)
        compiler = Compiler(comm, Stopwatch(), messages.say)
        run = new_run(case, comm, compiler, messages)
    result = _solve_points(plan, run, on_point=each, restart_folder=restart)
    if reuse_key:
        solve_again = functools.partial(
            _rebuild_solver_objects, run.case_as_solved(case), comm, run.engine.domain
        )
        reuse.keep(reuse_key, run, result._contents, solve_again)
    return result


def _rebuild_solver_objects(case: Case, comm: MPI.Comm, domain: Domain) -> SolverObjects:
    """Solve a case again in silence, for a result whose solver a later solve has taken over."""
    messages = Messages(comm, is_quiet=True)
    compiler = Compiler(comm, Stopwatch(), messages.say)
    run = FixedMeshRun(Simulation(comm, compiler, messages, domain=domain))
    result = _solve_points(Plan(case, comm), run, on_point=None, restart_folder=None)
    return result._contents.solver


def _solve_points(
    plan: Plan,
    run: Run,
    on_point: Callable[[Result], object] | None,
    restart_folder: str | os.PathLike[str] | None,
) -> Result:
    """Solve the plan's points in order, and return the result of the last. `on_point` is called
    with the result so far, after each new point."""
    comm = run.engine.comm
    messages = run.engine.messages
    record = Record(plan, comm, run.engine.compiler, messages)
    restart = None
    if restart_folder is not None:
        restart = _open_restart(Path(restart_folder), plan, record, messages, comm)
    finished_count = len(restart.finished) if restart else 0
    if plan.is_transient and restart and finished_count == len(plan.values):
        return load_result(restart.stored.folder, comm=comm)

    run.engine.reference = None
    if restart and restart.finished:
        run.engine.reference = restart.checkpoint.header["reference"]
    if plan.is_transient:
        solutions = _transient_points(plan, run, restart, needs_fields=on_point is not None)
    else:
        solutions = _steady_points(plan, run, restart)

    for number, solved in solutions:
        point = solved.point
        is_repeat = number <= finished_count
        is_last = number == len(plan.values)
        if restart and is_repeat:
            restart.check_repeat(point)
        else:
            record.add(point)
        if not point.converged:
            raise ConvergenceError(_failure_message(plan, point), record.result(run, solved))
        if plan.case.study and not is_repeat and messages.is_heard:
            messages.say(_progress_line(plan, number, point, run.engine.domain))
        if on_point or is_last:
            result = record.result(run, solved)
            if on_point and not is_repeat:
                on_point(result)
            if is_last:
                _require_tolerance(plan, result)
                return result
            del result
        del solved  # to make room, if the next point needs another solver
    raise AssertionError("a study has at least one point")


def _progress_line(plan: Plan, number: int, point: Point, domain: Domain) -> ProgressLine:
    text = plan.describe_point(number, point, domain.frame.cell_dimension)
    task = "" if plan.is_transient else POINTS  # a transient's progress is that of its time steps
    return ProgressLine(text, task, number / len(plan.values))


def _failure_message(plan: Plan, point: Point) -> str:
    return f"{plan.label(point.value)}{failure_of(point)}"


def _require_tolerance(plan: Plan, result: Result) -> None:
    """Raise ConvergenceError for the first point that has missed the case's tolerance."""
    for point in result.points:
        if point.accuracy == NOT_MET:
            raise ConvergenceError(_failure_message(plan, point), result)


def _steady_points(plan: Plan, run: Run, restart: Restart | None) -> Iterator[tuple[int, Solved]]:
    """Yield the number and the solution of each steady point. A restart begins by solving its last
    stored point again."""
    messages = run.engine.messages
    point_count = len(plan.values)
    first_number = max(len(restart.finished), 1) if restart else 1
    if plan.sweep:
        line = f"Sweeping {plan.sweep.parameter} over {point_count} values"
        messages.say(ProgressLine(line, POINTS, (first_number - 1) / point_count))
    for number in range(first_number, point_count + 1):
        case = plan.case_at(number)
        value = plan.values[number - 1]
        messages.label = plan.label(value)
        messages.report(case_diagnostics(case))
        with plan.naming_value_in_errors(value):
            run.engine.set_case(as_modelled(case), parameters_of(case))
        solved = run.steady_point(value, restart)
        restart = None  # later points take their guesses from earlier ones
        if number == 1:
            _report_unused_options(solved, messages)
        yield number, solved
        del solved  # to make room


def _report_unused_options(solved: Solved, messages: Messages) -> None:
    for name in solved.outcome.unused_options:
        text = f"Nothing used the PETSc option '{name}'."
        messages.report([Diagnostic("unused-option", WARNING, text, subject=name)])


def _transient_points(
    plan: Plan, run: Run, restart: Restart | None, needs_fields: bool
) -> Iterator[tuple[int, Solved]]:
    """Yield the number and the solution of each time that is not stored yet. Unless it
    `needs_fields`, only the last point is sure to come with its own fields."""
    case = as_modelled(plan.case)
    messages = run.engine.messages
    messages.report(case_diagnostics(plan.case))
    run.engine.set_case(case, parameters_of(plan.case))
    finished_count = len(restart.finished) if restart else 0
    resume_from = restart
    if restart and (case.derivatives or estimates_errors(case)):
        subject = "Derivatives" if case.derivatives else "Errors"
        messages.say(f"{subject} build up over time, so the run starts again from t = 0")
        resume_from = None
    yield from run.transient_points(plan, finished_count, resume_from, needs_fields)


def _open_restart(
    folder: Path, plan: Plan, record: Record, messages: Messages, comm: MPI.Comm
) -> Restart | None:
    """Return what an earlier run's folder offers this study, if anything, and tell the user. Its
    finished points go into the `record`."""
    restart = find_restart(folder, plan, comm)
    if restart is None:
        text = f"{folder} holds no finished point, so this run starts afresh."
        messages.report([Diagnostic("no-restart", NOTE, text)])
        return None
    if restart.finished:
        finished_count = len(restart.finished)
        messages.say(f"Resuming after point {finished_count} of {len(plan.values)}, from {folder}")
        record.take_over(restart.finished, SavedFolders(folder, restart.stored.numbers))
        return restart
    if plan.is_transient:
        text = f"{folder} is not the start of this transient, so it starts afresh."
        messages.report([Diagnostic("no-restart", NOTE, text)])
        return None
    messages.say(f"Taking the first guess from {folder}")
    return restart
