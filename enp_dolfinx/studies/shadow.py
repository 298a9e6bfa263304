"""Estimates a transient's errors on a given mesh, by a second run that is more accurate."""

import dataclasses

from ..control import CONTROL
from ..diagnostics import WARNING, Diagnostic
from ..model.case import Case
from ..model.settings import MAX_DEGREE
from ..model.studies import Transient
from ..results.point import UNRESOLVED, failure_of
from .accuracy import TIGHTER, changes, outputs_of, with_errors
from .error_estimate import LEFT_OVER
from .messages import Messages
from .reporter import Solved
from .simulation import Simulation


class Shadow:
    """Follows a `simulation` of the `case` at the next degree, and with shorter time steps."""

    def __init__(self, case: Case, simulation: Simulation, messages: Messages) -> None:
        assert isinstance(case.study, Transient)
        problem, degree = simulation.equipment.problem, case.discretization.degree
        self._problem, self._messages, comm = problem, messages, problem.mesh.comm
        other = degree + 1 if degree < MAX_DEGREE else degree - 1
        richer = dataclasses.replace(
            case,
            discretization=dataclasses.replace(case.discretization, degree=other),
            study=Transient(case.study.times, tolerance=case.study.tolerance * TIGHTER**2),
        )
        quiet, domain = Messages(comm, is_quiet=True), problem.geometry.domain
        self._run = Simulation(comm, problem.compiler, quiet, problem.gauge.reference, domain)
        self._run.set_case(richer)
        self._is_alive = True

    def with_errors(self, solved: Solved) -> Solved:
        point = solved.point
        if not (self._is_alive and point.converged) or point.accuracy == UNRESOLVED:
            return solved
        other = self._run.advance(point.value or 0.0).point
        if not other.converged:
            self._is_alive = False
            text = f"The error could not be estimated. {failure_of(other)}"
            self._messages.report([Diagnostic("no-estimate", WARNING, text)])
            return solved
        case = self._problem.case
        moved, sizes = changes(point, other, case), outputs_of(point, case)
        errors = {k: moved[k] / (1 - LEFT_OVER) + CONTROL.target * abs(sizes[k]) for k in moved}
        return dataclasses.replace(solved, point=with_errors(point, errors))
