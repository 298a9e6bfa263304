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
from ..progress import POINTS, ProgressLine
from ..results.io.saved import Saved
from ..results.keeping import SolverObjects, make_room
from ..results.loading import load_result
from ..results.point import NOT_MET, failure_of
from ..results.result import Result
from ..timing import Stopwatch
from . import reuse
from .adaptation.adaptation import Adaptation
from .derivatives.parameters import parameters_of
from .messages import Messages
from .plan import Plan
from .preparation.preparation import communicator
from .record import Record
from .reporter import Solved
from .restart import Restart, find_restart
from .simulation import Simulation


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
        progress: A function, such as ``print``, that rank 0 calls with each line of the log.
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
    make_room(comm)
    plan = Plan(case, comm)
    # Whoever is handed earlier points, or takes up stored ones, gets a solver of their own.
    outline = None if each or restart else reuse.outline_of(plan, comm)
    if simulation := reuse.take(outline, comm):
        simulation.compiler.stopwatch.reset()
        simulation.begin_again(progress)
    else:
        messages = Messages(comm, progress)
        kind = Adaptation if case.discretization.tolerance else Simulation
        simulation = kind(comm, Compiler(comm, Stopwatch(), messages.say), messages)
    result = _run(plan, simulation, each, restart)
    if outline:
        last = simulation.last_pass if isinstance(simulation, Adaptation) else None
        domain = simulation.domain
        as_solved = last.without_tolerance() if last else case
        solve_again = functools.partial(_solver_objects, as_solved, comm, domain)
        reuse.keep(outline, simulation, result._contents, solve_again)
    return result


def _solver_objects(case: Case, comm: MPI.Comm, domain: Domain) -> SolverObjects:
    messages = Messages(comm, is_quiet=True)
    compiler = Compiler(comm, Stopwatch(), messages.say)
    simulation = Simulation(comm, compiler, messages, domain=domain)
    return _run(Plan(case, comm), simulation, None, None)._contents.solver


def _run(
    plan: Plan,
    simulation: Simulation | Adaptation,
    each: Callable[[Result], object] | None,
    restart: str | os.PathLike[str] | None,
) -> Result:
    case, comm, messages = plan.case, simulation.comm, simulation.messages
    record = Record(plan, comm, simulation.compiler, messages)
    start = None if restart is None else _take_up(Path(restart), plan, record, messages, comm)
    if plan.is_transient and start and len(start.finished) == len(plan.values):
        return load_result(start.stored.folder, comm=comm)
    reference = start.checkpoint.header["reference"] if start and start.finished else None
    simulation.reference = reference
    if plan.is_transient:
        points = _transient_points(plan, simulation, start, needs_fields=each is not None)
    else:
        points = _steady_points(plan, simulation, start)
    for number, solved in points:
        point = solved.point
        is_repeat = start is not None and number <= len(start.finished)
        if start and is_repeat:
            start.check_repeat(point)
        else:
            record.add(point)
        if not point.converged:
            failure = f"{plan.label(point.value)}{failure_of(point)}"
            raise ConvergenceError(failure, record.result(simulation, solved))
        if case.study and not is_repeat:
            line = plan.describe_point(number, point, simulation.domain.frame.cell_dimension)
            messages.say(
                ProgressLine(line, POINTS * (not plan.is_transient), number / len(plan.values))
            )
        if each or number == len(plan.values):
            result = record.result(simulation, solved)
            if each and not is_repeat:
                each(result)
            if number == len(plan.values):
                _require_tolerance(plan, result)
                return result
            del result
        del solved  # to make room, if the next point needs another solver
    raise AssertionError("a study has at least one point")


def _require_tolerance(plan: Plan, result: Result) -> None:
    for point in result.points:
        if point.accuracy == NOT_MET:
            raise ConvergenceError(f"{plan.label(point.value)}{failure_of(point)}", result)


def _steady_points(
    plan: Plan, simulation: Simulation | Adaptation, start: Restart | None
) -> Iterator[tuple[int, Solved]]:
    """A restart begins by solving its last stored point again."""
    messages = simulation.messages
    first, count = max(len(start.finished), 1) if start else 1, len(plan.values)
    if plan.sweep:
        line = f"Sweeping {plan.sweep.parameter} over {count} values"
        messages.say(ProgressLine(line, POINTS, (first - 1) / count))
    for number in range(first, count + 1):
        case, value = plan.case_at(number), plan.values[number - 1]
        messages.label = plan.label(value)
        messages.report(case_diagnostics(case))
        with plan.naming(value):
            simulation.set_case(as_modelled(case), parameters_of(case))
        if isinstance(simulation, Adaptation):
            solved = simulation.solve(value, start)
        else:
            guess = simulation.guess_from(start.checkpoint, start.point) if start else None
            solved = simulation.with_errors(simulation.solve(value, guess))
            solved = simulation.with_derivatives(solved)
        start = None
        for name in solved.outcome.unused_options if number == 1 else ():
            text = f"Nothing used the PETSc option '{name}'."
            messages.report([Diagnostic("unused-option", WARNING, text, subject=name)])
        yield number, solved
        del solved


def _transient_points(
    plan: Plan, simulation: Simulation | Adaptation, start: Restart | None, needs_fields: bool
) -> Iterator[tuple[int, Solved]]:
    """Unless it `needs_fields`, only the last point is sure to come with its own."""
    case, messages = as_modelled(plan.case), simulation.messages
    messages.report(case_diagnostics(plan.case))
    simulation.set_case(case, parameters_of(plan.case))
    finished = len(start.finished) if start else 0
    builds_up = bool(case.derivatives or estimates_errors(case))
    if start and builds_up:
        what = "Derivatives" if case.derivatives else "Errors"
        messages.say(f"{what} build up over time, so the run starts again from t = 0")
    if isinstance(simulation, Adaptation):
        yield from simulation.transient_points(finished, needs_fields)
        return
    if start and not builds_up:
        simulation.resume(start.checkpoint, start.point)
    for number in range(1 if builds_up else finished + 1, len(plan.values) + 1):
        solved = simulation.with_errors(simulation.advance(plan.values[number - 1] or 0.0))
        if number > finished:
            yield number, simulation.with_derivatives(solved)
        del solved


def _take_up(
    folder: Path, plan: Plan, record: Record, messages: Messages, comm: MPI.Comm
) -> Restart | None:
    start = find_restart(folder, plan, comm)
    if start is None:
        text = f"{folder} holds no finished point, so this run starts afresh."
        messages.report([Diagnostic("no-restart", NOTE, text)])
    elif count := len(start.finished):
        messages.say(f"Resuming after point {count} of {len(plan.values)}, from {folder}")
        record.take_over(start.finished, Saved(folder, start.stored.numbers))
    elif plan.is_transient:
        text = f"{folder} is not the start of this transient, so it starts afresh."
        messages.report([Diagnostic("no-restart", NOTE, text)])
        return None
    else:
        messages.say(f"Taking the first guess from {folder}")
    return start
