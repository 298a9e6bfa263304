"""Runs a case's study, point by point."""

import os
from collections.abc import Callable
from pathlib import Path

from mpi4py import MPI

from ..errors import ConvergenceError
from ..fem.jit import Compiler
from ..model.case import Case
from ..model.doubts import doubts
from ..parallel import abort_on_lone_exception
from ..physics.conservation import Closure
from ..results.io.saved import Saved
from ..results.keeping import make_room
from ..results.loading import load_result
from ..results.result import Result
from ..timing import Stopwatch
from .messages import Messages
from .plan import Plan
from .preparation import communicator
from .record import Record
from .restart import Restart, find_restart
from .simulation import Cell
from .transient import run_transient


def solve(
    case: Case,
    *,
    comm: MPI.Comm | None = None,
    progress: Callable[[str], None] | None = None,
    each: Callable[[Result], object] | None = None,
    restart: str | os.PathLike[str] | None = None,
) -> Result:
    """Solve a case, or every point of its study. Call it on every rank of `comm`.

    Args:
        comm: Default: all ranks, or those of the user's own mesh.
        progress: Called on rank 0 with a line of text at each stage; `print` will do.
        each: Called on every rank with the result so far, whenever a point has converged.
        restart: A folder of results. If they are of this study, it goes on after them.
            Otherwise they are a steady solve's first guess.

    Raises:
        InputError: The case or its mesh is wrong.
        ConvergenceError: No solution was found. Its `result` holds the last iterate, and the
            points before it.
    """
    comm = communicator(case, comm)
    abort_on_lone_exception()
    make_room(comm)
    messages, plan = Messages(comm, progress), Plan(case, comm)
    compiler = Compiler(comm, Stopwatch(), messages.say)
    record = Record(plan, comm, compiler, messages)
    start = None if restart is None else _take_up(Path(restart), plan, record, messages, comm)
    if not plan.is_transient:
        return _run_steady(plan, record, start, comm, compiler, messages, each)
    if start and len(start.finished) == len(plan.values):
        return load_result(start.stored.folder, comm=comm)
    return run_transient(plan, record, start, comm, compiler, messages, each)


def _run_steady(
    plan: Plan,
    record: Record,
    start: Restart | None,
    comm: MPI.Comm,
    compiler: Compiler,
    messages: Messages,
    each: Callable[[Result], object] | None,
) -> Result:
    closure = Closure(reference=start.checkpoint.header["reference"]) if start else None

    cell: Cell | None = None
    result = None
    for number in range(max(len(record.points), 1), len(plan.values) + 1):
        point_case, value = plan.case_at(number), plan.values[number - 1]
        messages.warn(doubts(point_case))
        with plan.naming(value):
            if cell is None or not cell.adopt(point_case):
                domain = cell.domain if cell and cell.fits(point_case) else None
                closure = cell.system.closure if cell else closure if record.points else None
                flow_field = cell.flow_field if cell and domain else None
                cell = result = None  # to make room
                cell = Cell(point_case, comm, compiler, messages, domain, closure, flow_field)
        cell.tell(messages)
        solved = cell.solve(
            value, cell.guess_from(start.checkpoint, start.point) if start else None
        )
        is_repeat = start is not None and bool(start.finished)
        if start and is_repeat:
            start.check_repeat(solved.point)
        else:
            record.add(solved.point)
        start = None
        if number == 1:
            unused = solved.outcome.unused_options
            messages.warn(f"Nothing used the PETSc option '{name}'." for name in unused)
        result = record.result(cell, solved)
        if solved.outcome.failure is not None:
            raise ConvergenceError(plan.label(value) + solved.outcome.failure, result)
        if plan.sweep and not is_repeat:
            messages.say(plan.describe_point(number, result))
        if each and not is_repeat:
            each(result)
    assert result is not None
    return result


def _take_up(
    folder: Path, plan: Plan, record: Record, messages: Messages, comm: MPI.Comm
) -> Restart | None:
    start = find_restart(folder, plan, comm)
    if start is None:
        messages.note([f"{folder} holds no finished point, so this run starts afresh."])
    elif count := len(start.finished):
        messages.say(f"Resuming after point {count} of {len(plan.values)}, from {folder}")
        record.take_over(start.finished, Saved(folder, start.stored.numbers))
    elif plan.is_transient:
        messages.note([f"{folder} is not the start of this transient, so it starts afresh."])
        return None
    else:
        messages.say(f"Taking the first guess from {folder}")
    return start
