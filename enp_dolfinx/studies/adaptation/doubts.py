"""Decides which doubts about the mesh still stand when the estimated error is within a tolerance.

A doubt stands unless a rule here shows that it cannot touch the results that the tolerance holds
for. What is true of it all the same becomes a note.
"""

import basix

from ...cell.base import Cell
from ...diagnostics import DOUBT, NOTE, Diagnostic
from ...meshing.domain import Domain
from ...meshing.mapping import cell_nodes, count_owned_cells
from ...meshing.search.narrow_features import cells_hiding_features
from ...meshing.whole import INTERIOR, mesh_arrays
from ...model.case import Case, conductors_of
from ...results.point import Point
from ..preparation.places import given_fields, hidden_share


def narrow_features(case: Case, domain: Domain) -> list[Diagnostic]:
    """A doubt for each given field that has a feature which the cells miss. Collective."""
    if not (fields := given_fields(case, domain)):
        return []
    mesh = domain.mesh
    vertices = len(basix.geometry(mesh.basix_cell()))
    corners = domain.frame.points(cell_nodes(mesh, slice(count_owned_cells(mesh)))[:, :vertices])
    sides = mesh_arrays(domain, INTERIOR)["sides"]
    keys = cells_hiding_features(
        fields, mesh.topology.cell_name(), corners, sides, hidden_share(case), mesh.comm
    )
    advice = "Draw its place as a region or a boundary of its own, or write it with `sign`."
    return [
        Diagnostic(
            "narrow-feature", DOUBT, f"{key} has a feature too narrow for the mesh.", advice, key
        )
        for key in keys
    ]


def as_harmless(
    doubt: Diagnostic, point: Point, problem: Cell, tolerance: float
) -> Diagnostic | None:
    """The note that takes the place of a doubt, or None if the doubt stands."""
    if doubt.kind == "negative-concentration":
        return _harmless_dip(doubt, point, problem, tolerance)
    if doubt.kind == "steep-potential":
        return _harmless_depletion(doubt, problem)
    if doubt.kind == "coarse-flow":  # the estimate has what that does to each output
        advice = "The tolerance holds for the currents and the fluxes."
        return Diagnostic("rough-flow", NOTE, doubt.text, advice)
    return None


def _harmless_dip(
    doubt: Diagnostic, point: Point, problem: Cell, tolerance: float
) -> Diagnostic | None:
    """Where the exact field jumps, polynomials undershoot on any mesh. It does so at an edge of an
    electrode, which a line does not have, and may do so in the initial state."""
    species = doubt.subject
    extremes = point.statistics[species]
    scale = max(problem.readouts.fields[species].typical_size, extremes["max"])
    is_shallow = extremes["min"] >= -tolerance * scale
    is_initial = problem.is_transient and point.value == 0
    if not (is_shallow or is_initial or problem.mesh.topology.dim > 1):
        return None
    text = f"{species} dips below zero in some cells, where it changes too abruptly for the mesh."
    advice = "Read that as 0. The tolerance holds for the currents and the fluxes."
    return Diagnostic("undershoot", NOTE, text, advice, species)


def _harmless_depletion(doubt: Diagnostic, problem: Cell) -> Diagnostic | None:
    """On a plateau the ions run out exponentially with the voltage, which no mesh can follow. The
    current is then at its limit, but a potential that is a result would be wrong."""
    if any(conductor.current is not None for conductor in conductors_of(problem.case)):
        return None
    text = f"The liquid at '{doubt.subject}' has almost no ions left, so its potential is rough."
    advice = "The tolerance holds for the currents and the fluxes."
    return Diagnostic("depleted-electrolyte", NOTE, text, advice, doubt.subject)
