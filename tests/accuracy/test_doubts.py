"""A tolerance is not met while a doubt about the mesh stands."""

import math
from dataclasses import replace
from types import SimpleNamespace

import pytest
from helpers import FILM_LIMIT, PLATING, THERMAL_VOLTAGE, THICKNESS, film

import enp_dolfinx as enp
from enp_dolfinx.diagnostics import DOUBT, Diagnostic
from enp_dolfinx.physics.problem import CellProblem
from enp_dolfinx.studies.adaptation.doubts import note_if_harmless

pytestmark = pytest.mark.parallel
COARSE = enp.BoxMesh(size=[THICKNESS], cells=[10])


def to_tolerance(**more):
    return enp.Discretization(degree=3, tolerance=0.01, **more)


def test_a_doubt_that_no_pass_removes_is_not_hidden(monkeypatch):
    doubt = Diagnostic("steep-diffusivity", DOUBT, "The diffusivity is steep.")
    monkeypatch.setattr(CellProblem, "diagnostics", lambda self: [doubt])
    with pytest.raises(enp.ConvergenceError) as failure:
        enp.solve(film(mesh=COARSE, discretization=to_tolerance(max_unknowns=400)))
    result = failure.value.result
    assert result.accuracy == "not met"
    assert "The diffusivity is steep." in result.warnings


def test_on_a_plateau_the_current_is_met_with_a_note_on_the_potential():
    result = enp.solve(film(mesh=COARSE, potential=-1, discretization=to_tolerance()))
    assert result.accuracy == "met"
    assert result.electrodes["xmin"].current == pytest.approx(-FILM_LIMIT, rel=0.01)
    assert "depleted-electrolyte" in {each.kind for each in result.diagnostics}
    assert not result.warnings


def test_a_potential_near_the_limit_is_resolved_before_it_is_met():
    """In a binary salt, Nernst's potential and the liquid's are each (RT/2F) ln(c/bulk)."""
    left = 0.002
    fast = replace(PLATING, exchange_current_density=1e8)
    cathode = enp.Electrode("xmin", reactions=[fast], current=-(1 - left) * FILM_LIMIT)
    boundaries = [cathode, enp.Reservoir("xmax", potential=0)]
    result = enp.solve(film(mesh=COARSE, boundaries=boundaries, discretization=to_tolerance()))
    exact = THERMAL_VOLTAGE * math.log(left)
    assert result.electrodes["xmin"].potential == pytest.approx(exact, rel=0.01)


@pytest.mark.parametrize(
    ("dimension", "least", "stands"), [(1, -0.5, True), (1, -0.05, False), (2, -0.5, False)]
)
def test_a_deep_dip_stands_where_no_edge_explains_it(dimension, least, stands):
    problem = SimpleNamespace(
        readouts=SimpleNamespace(fields={"Cu": SimpleNamespace(typical_size=10)}),
        is_transient=False,
        mesh=SimpleNamespace(topology=SimpleNamespace(dim=dimension)),
    )
    point = SimpleNamespace(statistics={"Cu": {"min": least, "max": 10}})
    doubt = Diagnostic("negative-concentration", DOUBT, "Cu dips.", subject="Cu")
    assert (note_if_harmless(doubt, point, problem, tolerance=0.01) is None) == stands
