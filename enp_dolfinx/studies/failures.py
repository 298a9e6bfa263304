"""Tells the user why a solve failed, and what to try."""

from collections.abc import Sequence

from ..diagnostics import FAILURE, Diagnostic
from ..model.case import is_stirred, is_transient
from ..physics.nernst_planck import NernstPlanck
from ..problem.balances import BalanceReport
from ..solvers.nonlinear.steady import Cause, Failure


def explain(
    failure: Failure, problem: NernstPlanck, report: BalanceReport, doubts: Sequence[Diagnostic]
) -> Diagnostic:
    if failure.cause is Cause.OTHER:
        return Diagnostic("not-converged", FAILURE, failure.message)
    if failure.cause is Cause.LIMITING_CURRENT:
        return _describe_limit(problem, report)
    advice = "Try a mesh that is finer at the electrodes, or a smaller voltage"
    if failure.cause is Cause.LINEAR_SOLVER:
        advice = 'Try solver.preset = "direct"'
    if not (problem.exchanged or is_transient(problem.case) or is_stirred(problem.case)):
        advice += (
            ". The cell is closed, so if the reactions cannot undo one another, there is no "
            "steady state: add a reservoir, or run a transient"
        )
    # Where continuation got stuck, the state is a solution, and shows what the mesh lacks.
    lacking = " ".join(map(str, doubts)) if failure.is_stuck else ""
    return Diagnostic(
        "not-converged", FAILURE, f"{failure.message}.", f"{advice}. {lacking}".strip()
    )


def _describe_limit(problem: NernstPlanck, report: BalanceReport) -> Diagnostic:
    unit = problem.geometry.current_unit
    limits = "; ".join(
        f"'{terminal.name}' is given {float(terminal.given_current):+.6g} {unit}, but the limiting "
        f"current is {problem.total_current(report, terminal.name):+.6g} {unit}"
        for terminal in problem.terminals.values()
        if terminal.given_current is not None and float(terminal.given_current)
    )
    if not limits:
        text = "No potential lets a floating electrode carry zero current."
        return Diagnostic("limiting-current", FAILURE, text, "Add a reaction.")
    advice = "Ask for less, or add the reaction that would take over, such as gas evolution."
    if not (problem.case.flow or is_stirred(problem.case)):
        advice += (
            " That is the limit of a bath that does not move at all. If yours is stirred, set "
            'electrolyte.model = "well-stirred".'
        )
    return Diagnostic("limiting-current", FAILURE, f"{limits}. No voltage drives more.", advice)
