"""Runs a transient, from one output time to the next."""

from collections.abc import Callable

from mpi4py import MPI

from ..errors import ConvergenceError
from ..fem.jit import Compiler
from ..model.doubts import doubts
from ..physics.conservation import Closure
from ..results.result import Result
from .messages import Messages
from .plan import Plan
from .record import Record
from .restart import Restart
from .simulation import Cell


def run_transient(
    plan: Plan,
    record: Record,
    resumed: Restart | None,
    comm: MPI.Comm,
    compiler: Compiler,
    messages: Messages,
    each: Callable[[Result], object] | None,
) -> Result:
    messages.warn(doubts(plan.case))
    closure = Closure(reference=resumed.checkpoint.header["reference"]) if resumed else None
    cell = Cell(plan.case, comm, compiler, messages, closure=closure)
    cell.tell(messages)
    if resumed:
        cell.resume(resumed.checkpoint, resumed.point)
    result = None
    for number in range(len(record.points) + 1, len(plan.values) + 1):
        solved = cell.advance(plan.values[number - 1] or 0.0)
        record.add(solved.point)
        result = record.result(cell, solved)
        if solved.outcome.failure is not None:
            raise ConvergenceError(plan.label(result.value) + solved.outcome.failure, result)
        messages.say(plan.describe_point(number, result))
        if each:
            each(result)
    assert result is not None
    return result
