"""Runs a case's study, point by point."""

import dataclasses
import logging
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from mpi4py import MPI

from ..errors import ConvergenceError, InputError
from ..forms.jit import Compiler
from ..model.case import Case, electrodes_of
from ..model.doubts import doubts
from ..model.editing import swept_case
from ..results.point import Point
from ..results.result import Result
from ..results.saving import Saved
from ..results.solution import Solution
from ..timing import Stopwatch, peak_memory_mb
from ..values.units import CURRENTS
from .cell import Cell, Solved
from .preparation import communicator

_log = logging.getLogger("enp_dolfinx")
_SOLVE_PHASES = ("guess", "residual", "jacobian", "preconditioner", "linear", "balances")


def solve(
    case: Case,
    *,
    comm: MPI.Comm | None = None,
    progress: Callable[[str], None] | None = None,
    each: Callable[[Result], object] | None = None,
) -> Result:
    """Solve a case, or every point of its sweep. Call it on every rank of `comm`.

    Args:
        comm: Default: all ranks, or those of the user's own mesh.
        progress: Called on rank 0 with a line of text at each stage; `print` will do.
        each: Called on every rank with the result so far, whenever a point has converged.

    Raises:
        InputError: The case or its mesh is wrong.
        ConvergenceError: No solution was found. Its `result` holds the last iterate, and the
            points before it.
    """
    comm = communicator(case, comm)
    say = progress if progress and comm.rank == 0 else lambda line: None
    compiler = Compiler(comm, Stopwatch(), say)
    sweep = case.study
    for checked in sweep.values if sweep and not sweep.vary else ():
        swept_case(case, checked)  # so that a bad one is found now, not hours later
    record = _Record(case, comm, compiler)
    cell = result = None
    for number, value in enumerate(sweep.values if sweep else [None], start=1):
        point_case = case if value is None else swept_case(case, value)
        record.warn(doubts(point_case))
        with _naming(record.label(value)):
            if cell is None or not cell.adopt(point_case):
                domain = cell.domain if cell and cell.fits(point_case) else None
                closure = cell.system.closure if cell else None
                cell = result = None  # to make room
                cell = Cell(point_case, comm, compiler, say, domain, closure)
        record.warn(cell.survey.warnings)
        record.note(cell.system.closure.notes(), say)
        solved = cell.solve(value)
        result = record.add(cell, solved)
        if solved.outcome.failure is not None:
            raise ConvergenceError(record.label(value) + solved.outcome.failure, result)
        if sweep:
            say(f"Point {number} of {len(sweep.values)}: {_describe(result, cell.system.case)}")
        if each:
            each(result)
    assert result is not None
    return result


class _Record:
    """What a study has found so far."""

    def __init__(self, case: Case, comm: MPI.Comm, compiler: Compiler) -> None:
        self._case, self._comm, self._compiler = case, comm, compiler
        self._points: list[Point] = []
        self._warnings: dict[str, str] = {}  # by their text without its numbers
        self._notes: list[str] = []
        self._saved: Saved = {}

    def label(self, value: float | None) -> str:
        sweep = self._case.study
        return f"At {sweep.parameter} = {value:g}: " if sweep else ""

    def warn(self, messages: Iterable[str], label: str = "") -> None:
        """A sweep gives each kind of warning once, at the first point that earns it."""
        for message in messages:
            kind = re.sub(r"(?<![\w'])-?\d[\d.e+-]*", "", message)
            if kind not in self._warnings:
                self._warnings[kind] = label + message
                if self._comm.rank == 0:
                    _log.warning(label + message)

    def note(self, notes: Iterable[str], say: Callable[[str], None]) -> None:
        for note in notes:
            if note not in self._notes:
                self._notes.append(note)
                say(note)

    def add(self, cell: Cell, solved: Solved) -> Result:
        comm, stopwatch = self._comm, self._compiler.stopwatch
        point, outcome, system = solved.point, solved.outcome, cell.system
        label = self.label(point.value)
        if not self._points:
            self.warn(f"Nothing used the PETSc option '{name}'." for name in outcome.unused_options)
        self._points.append(point)
        self.warn(point.warnings if point.converged else (), label)
        failures = [] if outcome.failure is None else [label + outcome.failure]
        phases = stopwatch.parts("solve", _SOLVE_PHASES, rest="setup")
        numbers = {field.name: getattr(point, field.name) for field in dataclasses.fields(Point)}
        numbers["warnings"] = (*self._warnings.values(), *failures)
        return Result(
            **numbers,
            case=self._case,
            points=tuple(self._points),
            fields=solved.fields,
            seconds={name: comm.allreduce(t, MPI.MAX) for name, t in stopwatch.seconds().items()},
            solve_phases={name: comm.allreduce(t, MPI.MAX) for name, t in phases.items()},
            peak_memory_mb=comm.allreduce(peak_memory_mb()),
            rank_memory_mb=comm.allreduce(peak_memory_mb(), MPI.MAX),
            eliminated=system.eliminated,
            notes=tuple(self._notes),
            linear_solver=outcome.linear_solver,
            residual=tuple(system.residual),
            problem=outcome.problem,
            snes=outcome.snes,
            _solution=Solution(system, self._compiler),
            _saved=self._saved,
        )


@contextmanager
def _naming(label: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if not label:
            raise
        raise InputError(f"{label.replace('At', 'with', 1)}{error}", "study") from None


def _describe(result: Result, case: Case) -> str:
    unit = CURRENTS[result.mesh.topology.dim].si_unit
    parts = [f"{result.value:g}"]
    for electrode in electrodes_of(case):
        found = result.electrodes[electrode.name]
        at = "" if electrode.current is None else f" at {found.potential:+.6g} V"
        parts.append(f"{electrode.name} {found.current:+.6g} {unit}{at}")
    return f"{', '.join(parts)} ({result.iterations['newton']} Newton steps)"
