"""Decides which doubts about the mesh still stand when the estimated error is within a tolerance.

A doubt stands unless a rule here shows that it cannot touch the results that the tolerance holds
for. What is true of it all the same becomes a note.
"""

from ..diagnostics import NOTE, Diagnostic
from ..model.case import conductors_of
from ..physics.nernst_planck import NernstPlanck
from ..results.point import Point


def as_harmless(
    doubt: Diagnostic, point: Point, problem: NernstPlanck, tolerance: float
) -> Diagnostic | None:
    """The note that takes the place of a doubt, or None if the doubt stands."""
    if doubt.kind == "negative-concentration":
        return _harmless_dip(doubt, point, problem, tolerance)
    if doubt.kind == "steep-potential":
        return _harmless_depletion(doubt, problem)
    return None


def _harmless_dip(
    doubt: Diagnostic, point: Point, problem: NernstPlanck, tolerance: float
) -> Diagnostic | None:
    """Where the exact field jumps, polynomials undershoot on any mesh. It does so at an edge of an
    electrode, which a line does not have, and may do so in the initial state."""
    species = doubt.subject
    extremes = point.statistics[species]
    scale = max(problem.scales.concentrations[species], extremes["max"])
    is_shallow = extremes["min"] >= -tolerance * scale
    is_initial = problem.time_derivative is not None and point.value == 0
    if not (is_shallow or is_initial or problem.mesh.topology.dim > 1):
        return None
    text = f"{species} dips below zero in some cells, where it changes too abruptly for the mesh."
    advice = "Read that as 0. The tolerance holds for the currents and the fluxes."
    return Diagnostic("undershoot", NOTE, text, advice, species)


def _harmless_depletion(doubt: Diagnostic, problem: NernstPlanck) -> Diagnostic | None:
    """On a plateau the ions run out exponentially with the voltage, which no mesh can follow. The
    current is then at its limit, but a potential that is a result would be wrong."""
    if any(conductor.current is not None for conductor in conductors_of(problem.case)):
        return None
    text = f"The liquid at '{doubt.subject}' has almost no ions left, so its potential is rough."
    advice = "The tolerance holds for the currents and the fluxes."
    return Diagnostic("depleted-electrolyte", NOTE, text, advice, doubt.subject)
