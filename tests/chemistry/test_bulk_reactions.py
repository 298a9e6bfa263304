"""Reactions within the electrolyte, however fast."""

import dataclasses
import math

import numpy as np
import pytest
from helpers import FARADAY, iterate
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

import enp_dolfinx as enp
from enp_dolfinx.model.review.notes import case_diagnostics
from enp_dolfinx.model.variants.equilibrium import equilibrium

pytestmark = pytest.mark.parallel

D, THICKNESS = 1e-9, 1e-4
SALT = [
    enp.Species("K", charge=1, diffusivity=2e-9, concentration=100),
    enp.Species("Cl", charge=-1, diffusivity=2e-9, concentration=100),
]
WATER = enp.BulkReaction("water", products={"H": 1, "OH": 1}, forward=1.4, backward=1.4e8)


def layer(**rate):
    """A neutral species is held at 1 mM on one side and 0 on the other, and decays."""
    return enp.Case(
        mesh=enp.BoxMesh(size=[THICKNESS], cells=[40], growth=[1.4]),
        species=[enp.Species("A", charge=0, diffusivity=D, concentration=0), *SALT],
        bulk_reactions=[enp.BulkReaction("decay", reactants={"A": 1}, **rate)],
        boundaries=[
            enp.Reservoir("xmin", concentrations={"A": 1}),
            enp.Reservoir("xmax", potential=0),
        ],
        discretization=enp.Discretization(degree=3),
    )


@pytest.mark.parametrize("k", [1e-2, 1, 1e3, 1e8])
def test_the_reaction_layer(k):
    """The flux in is c sqrt(kD) coth(d sqrt(k/D)), and that out has csch. The rest decays."""
    depth = THICKNESS * math.sqrt(k / D)
    decayed = k * THICKNESS * enp.solve(layer(forward=k)).statistics["A"]["mean"]
    assert decayed == pytest.approx(math.sqrt(k * D) * math.tanh(depth / 2), rel=1e-4)


@pytest.mark.parametrize("rate", ["1e3*c[A]^2", lambda at: 1e3 * at.concentrations["A"] ** 2])
def test_a_users_rate(rate):
    """At second order, c = 1/(1 + x/L)² with L = sqrt(6D/k), far from the other side."""
    length = math.sqrt(6 * D / 1e3)
    case = dataclasses.replace(layer(rate=rate), probes={"p": [length]})
    assert enp.solve(case).probes["p"]["A"] == pytest.approx(1 / 4, rel=1e-4)


def neutralisation(current, acid=1.0):
    """A cathode makes hydroxide in a dilute acid."""
    evolution = enp.Reaction(
        "H2", reduced={"OH": 1}, electrons=1, kinetics="cathodic-tafel", exchange_current_density=1
    )
    species = [
        enp.Species("H", charge=1, diffusivity=9e-9, concentration=acid),
        enp.Species("OH", charge=-1, diffusivity=5e-9, concentration=1e-8 / acid),
        dataclasses.replace(SALT[0], concentration=1e5),
        dataclasses.replace(SALT[1], concentration=1e5 + acid),
    ]
    return enp.Case(
        mesh=enp.BoxMesh(size=[THICKNESS], cells=[200]),
        species=species,
        bulk_reactions=[WATER],
        boundaries=[
            enp.Electrode("xmin", reactions=[evolution], current=current),
            enp.Reservoir("xmax", potential=0),
        ],
        discretization=enp.Discretization(degree=3),
        probes={"alkaline": [0.21 * THICKNESS], "acid": [0.91 * THICKNESS]},
    )


def test_ten_decades_apart_each_species_is_accurate():
    """With excess support, D_H c_H - D_OH c_OH is linear in x, and c_H c_OH = K_w."""
    current = -30.0
    result = enp.solve(neutralisation(current))
    for name, x in (("alkaline", 0.21), ("acid", 0.91)):
        excess = 9e-9 - 5e-17 + current / FARADAY * (1 - x) * THICKNESS
        log_h = brentq(lambda v, e=excess: 9e-9 * math.exp(v) - 5e-17 / math.exp(v) - e, -40, 9)
        found = result.probes[name]
        assert found["H"] == pytest.approx(math.exp(log_h), rel=1e-3, abs=0)
        assert found["OH"] == pytest.approx(1e-8 / math.exp(log_h), rel=1e-3, abs=0)
        assert result.ph["probes"][name] == pytest.approx(3 - log_h / math.log(10), abs=1e-3)
    assert result.ph["electrodes"]["xmin"] == pytest.approx(result.profile("xmin")["pH"][0])
    assert result.ph["max"] > 11.5 and result.ph["min"] == pytest.approx(3, abs=1e-3)


def test_a_trace_does_not_hold_up_current_control():
    """Below the acid's limiting current, Fick's law gives its surface concentration."""
    result = enp.solve(neutralisation(-300, acid=100))
    expected = 100 - 300 / FARADAY * THICKNESS / 9e-9
    assert result.statistics["H"]["min"] == pytest.approx(expected, rel=1e-3)
    assert result.iterations["newton"] <= 5


def test_a_closed_cell_comes_to_equilibrium():
    case = dataclasses.replace(neutralisation(-1), boundaries=[], probes={})
    h, oh, k, cl = case.species
    unsettled = [
        h,
        dataclasses.replace(oh, concentration=3),
        dataclasses.replace(k, concentration=1e5 + 3),
        cl,
    ]
    result = enp.solve(dataclasses.replace(case, species=unsettled))
    assert result.statistics["OH"]["mean"] == pytest.approx(2, rel=1e-6)
    assert result.statistics["H"]["mean"] == pytest.approx(5e-9, rel=1e-6, abs=0)


def complexation(k, kind, cells, speed, potential=-0.03):
    """Copper plates from a solution in which most of it is bound."""
    plating = enp.Reaction("Cu", oxidized={"Cu": 1}, electrons=2, exchange_current_density=30)
    dimension = len(cells)
    return enp.Case(
        mesh=enp.BoxMesh(
            size=[4e-3, 1e-3, 2e-3][:dimension],
            cells=cells,
            growth=[1, 1.8, 1][:dimension],
            cell_type=kind,
        ),
        species=[
            enp.Species("Cu", charge=2, diffusivity=7e-10, concentration=1),
            enp.Species("L", charge=0, diffusivity=2e-9, concentration=5),
            enp.Species("CuL", charge=2, diffusivity=4e-10, concentration=10),
            enp.Species("SO4", charge=-2, diffusivity=1e-9, concentration=11),
        ],
        bulk_reactions=[
            enp.BulkReaction(
                "binding",
                reactants={"Cu": 1, "L": 1},
                products={"CuL": 1},
                forward=2 * k,
                backward=k,
            )
        ],
        flow=enp.Flow([f"6*{speed} * y/1e-3 * (1 - y/1e-3)", 0, 0][:dimension]),
        boundaries=[
            enp.Reservoir("xmin"),
            enp.Outlet("xmax"),
            enp.Electrode("ymin", reactions=[plating], potential=potential),
            enp.Reservoir("ymax", potential=0),
        ],
    )


@pytest.mark.parametrize("speed", [0, 1e-2])
@pytest.mark.parametrize(
    ("kind", "cells"),
    [
        ("hexahedron", (12, 14, 3)),
        pytest.param("triangle", (30, 16), marks=pytest.mark.slow),
        pytest.param("tetrahedron", (6, 12, 2), marks=pytest.mark.slow),
    ],
)
@pytest.mark.thorough
def test_iterations_do_not_depend_on_the_rate_constant(kind, cells, speed):
    results = [iterate(complexation(k, kind, cells, speed)) for k in (1e-2, 1, 1e2, 1e5, 1e8)]
    outer = [result.iterations["outer"] for result in results]
    inner = [result.inner_iterations["concentration"] for result in results]
    currents = [result.electrodes["ymin"].current for result in results]
    print(outer, inner, currents, [r.iterations for r in results])
    assert "FGMRES" in results[0].linear_solver
    assert max(outer) < 2 * min(outer) and max(outer) < 45 and max(inner) < 4
    assert currents[-1] < 1.5 * currents[0] < 0  # the complex feeds the electrode


@pytest.mark.parametrize("k", [1e-2, 1e8])
@pytest.mark.thorough
def test_an_anode_that_uses_up_the_ligand_takes_few_iterations(k):
    """The first step trebles the conductivity, and would leave less than no ligand."""
    result = iterate(complexation(k, "hexahedron", (12, 14, 3), 0, potential=0.05))
    assert result.iterations["newton"] <= 8 and result.iterations["outer"] <= 40
    assert max(result.inner_iterations.values()) < 4


CARBONATE = enp.load_case("co2").bulk_reactions


@given(st.lists(st.floats(-9, 3).map(lambda e: 10**e) | st.just(0.0), min_size=5, max_size=5))
def test_an_equilibrium_keeps_its_totals_and_meets_its_constants(amounts):
    given = dict(zip(["CO2", "HCO3", "CO3", "OH", "H"], amounts, strict=True))
    c = equilibrium(given, CARBONATE)
    for weights in ([1, 1, 1, 0, 0], [0, 1, 2, 1, -1]):  # carbon, and charge
        before, after = (np.multiply(weights, [each[k] for k in given]) for each in (given, c))
        assert after.sum() == pytest.approx(before.sum(), abs=1e-11 * np.abs([before, after]).sum())
    for reaction in CARBONATE:
        forward, backward = (k * math.prod(c[name] for name in side) for k, side in reaction.sides)
        assert forward == pytest.approx(backward, rel=1e-9, abs=0)


def test_a_feed_far_from_equilibrium_gets_a_warning():
    edits = {"boundaries.xmax.concentrations": {"OH": 5, "K": 105}}
    case = enp.load_case(
        "co2", edits | {"species.K.concentration": 100, "species.OH.concentration": 6.6e-5}
    )
    (warning,) = case_diagnostics(case)
    assert (warning.kind, warning.subject) == ("feed-off-equilibrium", "xmax")
    assert "fixed=['CO2']" in warning.advice
    assert not list(case_diagnostics(enp.equilibrate(case)))
    assert not list(case_diagnostics(enp.load_case("co2")))


def test_a_held_gas_keeps_its_concentration_and_a_held_ion_is_titrated():
    """Each reaction's quotient is its constant, and the liquid is neutral."""
    case = enp.load_case("co2", {"species.CO2.concentration": 5})
    for fixed in (["CO2"], "H", ["CO2", "H"]):
        settled = enp.equilibrate(case, fixed=fixed)
        before, c = ({s.name: s.concentration for s in own.species} for own in (case, settled))
        for name in [fixed] if isinstance(fixed, str) else fixed:
            assert c[name] == before[name]
        for reaction in case.bulk_reactions:
            quotient = np.prod([c[k] ** reaction.produced(k) for k in reaction.participants])
            assert quotient == pytest.approx(reaction.forward / reaction.backward, rel=1e-9)
        charges = [s.charge * s.concentration for s in settled.species]
        assert abs(sum(charges)) < 1e-6 * max(charges)  # as the example's own numbers are
        assert (c["K"] == before["K"]) == (fixed == ["CO2"])
    with pytest.raises(enp.InputError, match="fixed: 'CO' is not a species"):
        enp.equilibrate(case, fixed=["CO"])
    with pytest.raises(enp.InputError, match="Hold fewer"):
        enp.equilibrate(case, fixed=["CO2", "H", "HCO3"])


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("water.products", {"H": 1, "CO3": 1}, "water: .* does not conserve charge"),
        ("water.products", {"H2O": 1, "H": 1}, "Leave out solids and the solvent"),
        ("water.backward", "5 1/s", "backward: .* needs a constant of order 2"),
        ("water.rate", "c[H]", "not both"),
        ("water", {"products": {"CO2": 0.5}, "forward": 1}, "whole numbers"),
        ("water", {"products": {"CO2": 1}}, "forward: this key is required, or else `rate`"),
        ("water", {"products": {"CO2": 1}, "rate": "c[CO]"}, "'CO' is not a species"),
        ("water", {"products": {"CO2": 1}, "rate": "eta"}, "only an electrode"),
    ],
)
def test_a_mistake_is_named(key, value, message):
    with pytest.raises(enp.InputError, match=message):
        enp.load_case("co2", {f"bulk_reactions.{key}": value})
