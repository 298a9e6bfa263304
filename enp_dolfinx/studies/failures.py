"""Tells the user why a solve failed, and what to try. Advice names only what the case has."""

from collections.abc import Sequence

from ..diagnostics import FAILURE, Diagnostic
from ..model.boundaries import Conductor, Reservoir
from ..model.case import (
    Case,
    conductors_of,
    electrodes_of,
    has_potential,
    interfaces_of,
    ions_of,
    is_stirred,
    is_transient,
    membranes_of,
    reactions_of,
    solids_of,
)
from ..physics.nernst_planck import NernstPlanck
from ..problem.balances import BalanceReport
from ..solvers.nonlinear.steady import Cause, Failure
from ..solvers.options import chosen_options


def explain(
    failure: Failure, problem: NernstPlanck, report: BalanceReport, doubts: Sequence[Diagnostic]
) -> Diagnostic:
    """The diagnostic's kind is the value of the failure's cause."""
    case, kind = problem.case, failure.cause.value
    match failure.cause:
        case Cause.LIMITING_CURRENT:
            return _describe_limit(problem, report)
        case Cause.FLOW:
            return Diagnostic(kind, FAILURE, failure.message)
        case Cause.STEPS_AT_ROUND_OFF:
            return Diagnostic(kind, FAILURE, f"{failure.message}.", "Raise study.tolerance.")
    advice = _solver_advice(case, failure.cause) or [_easier_case(case)]
    is_closed = not (problem.exchanged or is_transient(case) or is_stirred(case))
    if is_closed and (reactions_of(case) or case.bulk_reactions):
        advice.append(
            "The cell is closed, so if the reactions cannot undo one another, there is no steady "
            "state: add a reservoir, or run a transient."
        )
    if failure.is_stuck:  # the state is a solution, and shows what the mesh lacks
        advice += [doubt.text for doubt in doubts]
    return Diagnostic(kind, FAILURE, f"{failure.message}.", " ".join(advice))


def _solver_advice(case: Case, cause: Cause) -> list[str]:
    """Empty unless the choice of the solver may be at fault."""
    if chosen_options(case.solver.petsc):
        return ["Try it without the options in solver.petsc."]
    if cause is not Cause.LINEAR_SOLVER:
        return []
    other = "direct" if case.solver.preset in ("auto", "iterative") else "auto"
    return [f'Try solver.preset = "{other}".']


def _easier_case(case: Case) -> str:
    permeable = len(interfaces_of(case)) > len(electrodes_of(case))
    places = {
        "at the electrodes": electrodes_of(case),
        "in the porous electrodes": solids_of(case),
        "at the membranes": membranes_of(case),
        "at the permeable boundaries": permeable,
    }
    where = " and ".join(place for place, is_there in places.items() if is_there)
    finer = f"a mesh that is finer {where}" if where else "a finer mesh"
    milder = _milder_drive(case)
    return f"Try {finer}, or {milder}." if milder else f"Try {finer}."


def _milder_drive(case: Case) -> str | None:
    conductors = conductors_of(case)
    if any(conductor.current for conductor in conductors):
        return "a smaller current"
    potentials = [b.potential for b in case.boundaries if isinstance(b, Conductor | Reservoir)]
    # With no ions, the liquid is at 0 V.
    levels = sum(each is not None for each in potentials) + (not has_potential(case))
    if levels > 1 and (conductors or has_potential(case)):
        return "a smaller voltage"
    if any(species.source is not None for species in case.species):
        return "a weaker source"
    return "slower bulk reactions" if case.bulk_reactions else None


def _describe_limit(problem: NernstPlanck, report: BalanceReport) -> Diagnostic:
    case, unit = problem.case, problem.geometry.current_unit
    limits = "; ".join(
        f"'{terminal.name}' is given {float(terminal.given_current):+.6g} {unit}, but the limiting "
        f"current is {problem.total_current(report, terminal.name):+.6g} {unit}"
        for terminal in problem.terminals.values()
        if terminal.given_current is not None and float(terminal.given_current)
    )
    if not limits:
        text = "No potential lets a floating electrode carry zero current."
        return Diagnostic("no-open-circuit", FAILURE, text, "Add a reaction.")
    advice = "Ask for less, or add the reaction that would take over, such as gas evolution."
    has_one_bath = not (membranes_of(case) or any(own.concentrations for own in case.regions))
    if ions_of(case) and has_one_bath and not (case.flow or is_stirred(case)):
        advice += (
            " That is the limit of a bath that does not move at all. If yours is stirred, set "
            'electrolyte.model = "well-stirred".'
        )
    text = f"{limits}. No voltage drives more."
    return Diagnostic(Cause.LIMITING_CURRENT.value, FAILURE, text, advice)
