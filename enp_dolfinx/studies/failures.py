"""Tells the user why a solve failed, and what to try."""

from collections.abc import Sequence

from ..cell.base import Cell
from ..diagnostics import FAILURE, Diagnostic
from ..model.case import Case
from ..problem.balances import BalanceReport
from ..solvers.nonlinear.steady import Cause, Failure
from ..solvers.options import users_option_names


def explain(
    failure: Failure, cell: Cell, report: BalanceReport, doubts: Sequence[Diagnostic]
) -> Diagnostic:
    """The diagnostic of a failure. Its kind is the value of the failure's cause."""
    kind = failure.cause.value
    match failure.cause:
        case Cause.LIMITING_CURRENT:
            return _describe_limit(cell, report)
        case Cause.FLOW:
            return Diagnostic(kind, FAILURE, failure.message)
        case Cause.STEPS_AT_ROUND_OFF:
            return Diagnostic(kind, FAILURE, f"{failure.message}.", "Raise study.tolerance.")
    advice = [_solver_advice(cell.case, failure.cause) or cell.easier_case_advice()]
    advice.append(cell.closed_cell_advice())
    if failure.is_stuck:  # the state is a solution, and shows what the mesh lacks
        advice += [doubt.text for doubt in doubts]
    return Diagnostic(kind, FAILURE, f"{failure.message}.", " ".join(filter(None, advice)))


def _solver_advice(case: Case, cause: Cause) -> str:
    """Advice on the choice of the solver if that may be at fault, or else nothing."""
    if users_option_names(case.solver.petsc):
        return "Try it without the options in solver.petsc."
    if cause is not Cause.LINEAR_SOLVER:
        return ""
    other = "direct" if case.solver.preset in ("auto", "iterative") else "auto"
    return f'Try solver.preset = "{other}".'


def _describe_limit(cell: Cell, report: BalanceReport) -> Diagnostic:
    """The diagnostic of given currents that no voltage drives. The `report` is of the limit."""
    unit = cell.geometry.current_unit
    limits = []
    for name, terminal in cell.terminals.items():
        if terminal.given_current is not None and float(terminal.given_current):
            given = f"{float(terminal.given_current):+.6g} {unit}"
            limit = f"{cell.total_current(report, name):+.6g} {unit}"
            limits.append(f"'{name}' is given {given}, but the limiting current is {limit}")
    if not limits:
        text = "No potential lets a floating electrode carry zero current."
        return Diagnostic("no-open-circuit", FAILURE, text, "Add a reaction.")
    text = f"{'; '.join(limits)}. No voltage drives more."
    return Diagnostic(Cause.LIMITING_CURRENT.value, FAILURE, text, cell.limiting_current_advice())
