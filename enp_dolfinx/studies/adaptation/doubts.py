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

_TOLERANCE_STILL_HOLDS = "The tolerance holds for the currents and the fluxes."


def narrow_feature_doubts(case: Case, domain: Domain) -> list[Diagnostic]:
    """Return a doubt for each given field that has a feature which the cells miss. Collective."""
    fields = given_fields(case, domain)
    if not fields:
        return []
    mesh = domain.mesh
    vertex_count = len(basix.geometry(mesh.basix_cell()))
    owned_cells = slice(count_owned_cells(mesh))
    # A cell's vertices come first among its nodes.
    corners = domain.frame.points(cell_nodes(mesh, owned_cells)[:, :vertex_count])
    sides = mesh_arrays(domain, INTERIOR)["sides"]
    marks_by_key = cells_hiding_features(
        fields, mesh.topology.cell_name(), corners, sides, hidden_share(case), mesh.comm
    )
    advice = "Draw its place as a region or a boundary of its own, or write it with `sign`."
    doubts = []
    for key in marks_by_key:
        text = f"{key} has a feature too narrow for the mesh."
        doubts.append(Diagnostic("narrow-feature", DOUBT, text, advice, key))
    return doubts


def note_if_harmless(
    doubt: Diagnostic, point: Point, problem: Cell, tolerance: float
) -> Diagnostic | None:
    """Return the note that takes the place of a doubt, or None if the doubt stands."""
    if doubt.kind == "negative-concentration":
        return _undershoot_note(doubt, point, problem, tolerance)
    if doubt.kind == "steep-potential":
        return _depletion_note(doubt, problem)
    if doubt.kind == "coarse-flow":  # the estimate has what that does to each output
        return Diagnostic("rough-flow", NOTE, doubt.text, _TOLERANCE_STILL_HOLDS)
    return None


def _undershoot_note(
    doubt: Diagnostic, point: Point, problem: Cell, tolerance: float
) -> Diagnostic | None:
    """Return the note for a negative concentration, if it is slight or no mesh could avoid it.

    Where the exact field jumps, polynomials undershoot on any mesh. It jumps at an edge of an
    electrode, which a line does not have, and may do so in the initial state.
    """
    species = doubt.subject
    statistics = point.statistics[species]
    scale = max(problem.readouts.fields[species].typical_size, statistics["max"])
    is_shallow = statistics["min"] >= -tolerance * scale
    is_initial = problem.is_transient and point.value == 0
    if not (is_shallow or is_initial or problem.mesh.topology.dim > 1):
        return None
    text = f"{species} dips below zero in some cells, where it changes too abruptly for the mesh."
    advice = f"Read that as 0. {_TOLERANCE_STILL_HOLDS}"
    return Diagnostic("undershoot", NOTE, text, advice, species)


def _depletion_note(doubt: Diagnostic, problem: Cell) -> Diagnostic | None:
    """Return the note for a steep potential, unless an electrode's potential is a result.

    On a plateau the ions run out exponentially with the voltage, which no mesh can follow. The
    current is then at its limit, but a potential that is a result would be wrong.
    """
    if any(conductor.current is not None for conductor in conductors_of(problem.case)):
        return None
    text = f"The liquid at '{doubt.subject}' has almost no ions left, so its potential is rough."
    return Diagnostic("depleted-electrolyte", NOTE, text, _TOLERANCE_STILL_HOLDS, doubt.subject)
