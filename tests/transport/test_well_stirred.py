"""A bath of uniform composition: primary and secondary distributions, and a Nernst layer."""

import dataclasses
import math

import numpy as np
import pytest
from benches import REVERSIBLE, STIRRED, outline, slab
from helpers import (
    ACID_COPPER,
    COPPER,
    FARADAY,
    PLATING,
    SULFATE,
    THERMAL_VOLTAGE,
    film,
    graded_channel,
    iterate,
)
from scipy.interpolate import PchipInterpolator
from scipy.optimize import brentq
from scipy.special import ellipk

import enp_dolfinx as enp

pytestmark = pytest.mark.parallel
RESISTANCE = 1e-3  # of the slab
LAYER = 5e-5
IDEAL_BATH = {"electrolyte.conductivity": 64.4}  # that of the reference
ROOT = {"xtol": 1e-14, "rtol": 1e-13}


def test_the_hull_cell():
    """The expected values are from linear elements in another program."""
    result = enp.solve(enp.load_case("hull-cell", IDEAL_BATH))
    assert result.electrodes["cathode"].potential == pytest.approx(-0.9713, rel=1e-3)
    table = result.profile("cathode")
    along = np.hypot(table["x"] - 0.048, table["y"] - 0.064)
    places = np.array([0.5, 1, 2, 5, 8, 9.5]) / 100
    expected = [-1097, -857.8, -630.4, -318.6, -146.3, -94.1]
    along, distinct = np.unique(along.round(9), return_index=True)
    found = PchipInterpolator(along, table["current_density"][distinct])(places)
    assert found == pytest.approx(expected, rel=5e-3)
    assert list(result.fields) == ["potential"] and result.eliminated is None


@pytest.mark.parametrize("preset", ["asm", "pmg"])
def test_the_papers_solvers_take_a_single_field(preset):
    """The Hull cell's potential, as above."""
    case = dataclasses.replace(
        enp.load_case("hull-cell", IDEAL_BATH),
        discretization=enp.Discretization(degree=3),
        solver=enp.Solver(preset=preset),
    )
    result = enp.solve(case)
    assert result.electrodes["cathode"].potential == pytest.approx(-0.9713, rel=1e-3)
    assert 1 <= result.inner_iterations["potential"] < 20


def test_the_primary_resistance_of_facing_plates(folder):
    """Newman's conductance is κ K(tanh² ε)/K(sech² ε), with ε = πL/2h."""
    corners = [*((x, 0) for x in (0, 3, 5, 8)), *((x, 1) for x in (8, 5, 3, 0))]
    plates = (("anode", "y >= 1e-3", 2), ("cathode", "y <= 0", 0))
    case = enp.Case(
        mesh=outline(folder, corners),
        electrolyte=STIRRED,
        boundaries=[
            enp.Electrode(
                k, where=f"{y} and 3e-3 <= x <= 5e-3", reactions=[REVERSIBLE], potential=V
            )
            for k, y, V in plates
        ],
        discretization=enp.Discretization(tolerance=1e-3),
    )
    expected = 2 * 10 * ellipk(math.tanh(math.pi) ** 2) / ellipk(math.cosh(math.pi) ** -2)
    assert iterate(case).electrodes["anode"].current == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("exchange", [1e-6, 10, 1e8])
@pytest.mark.parametrize("voltage", [1e-4, -0.8, 30])
def test_kinetics_in_series_with_the_bath(exchange, voltage):
    """V = i R + 2 (RT/F) asinh(i/2j0), from a cold start, and back from that current."""
    slow = [enp.Reaction("slow", electrons=1, exchange_current_density=exchange)]
    expected = brentq(
        lambda i: i * RESISTANCE + 2 * THERMAL_VOLTAGE * math.asinh(i / exchange / 2) - voltage,
        *(-1e6, 1e6),
        xtol=1e-20,
    )
    result = enp.solve(slab({"reactions": slow, "potential": voltage}))
    assert result.electrodes["xmin"].current == pytest.approx(expected, rel=1e-5)
    driven = enp.solve(slab({"reactions": slow, "current": expected}))
    assert driven.electrodes["xmin"].potential == pytest.approx(voltage, rel=1e-5)
    assert max(result.iterations["newton"], driven.iterations["newton"]) <= 8


@pytest.mark.parametrize("order", [1, 2, pytest.param(0.5, marks=pytest.mark.thorough)])
def test_a_nernst_layer(order):
    """The expected current solves Butler and Volmer's law with c/c_bulk = 1 + i/i_L."""
    limit = 2 * FARADAY * COPPER.diffusivity * COPPER.concentration / LAYER
    working = {"reactions": [dataclasses.replace(PLATING, orders={"Cu": order})], "potential": 0}
    sweep = enp.Sweep("boundaries.xmin.potential", [0.1, 0.01, -0.01, -0.05, -0.1, -0.2, -1])
    result = enp.solve(slab(working | {"diffusion_layer": LAYER}, species=[COPPER], study=sweep))

    def excess(i, voltage):
        drive = (voltage - i * RESISTANCE) / THERMAL_VOLTAGE
        return 30 * (math.exp(drive) - max(1 + i / limit, 0) ** order * math.exp(-drive)) - i

    for point in result.points:
        expected = brentq(excess, -limit * (1 + 1e-12), 1e3, (point.value,), **ROOT)
        assert point.electrodes["xmin"].current == pytest.approx(
            expected, rel=1e-3 * (order != 1) + 1e-6
        )
    assert abs(result.profile("xmin")["concentration.Cu"][0]) < 0.01


def test_reactions_share_what_a_nernst_layer_supplies():
    """Far along the plateau, two first-order reactions split the limit as their rate constants."""
    rivals = [PLATING, dataclasses.replace(PLATING, name="rival", exchange_current_density=10)]
    working = {"reactions": rivals, "potential": -0.4, "diffusion_layer": LAYER}
    found = enp.solve(slab(working, species=[COPPER])).electrodes["xmin"].reactions
    limit = -2 * FARADAY * COPPER.diffusivity * COPPER.concentration / LAYER
    assert found == pytest.approx({"copper": 0.75 * limit, "rival": 0.25 * limit}, rel=1e-5)
    with pytest.raises(enp.ConvergenceError, match=r"the limiting current is -27.78"):
        enp.solve(slab(working | {"potential": None, "current": -30}, species=[COPPER]))


def test_a_reversible_electrode_follows_the_bulk():
    """Nernst's equation, at a hundredth of the reference concentration."""
    copper = enp.Reaction(
        "copper",
        oxidized={"Cu": 1},
        electrons=2,
        kinetics="nernst",
        equilibrium_potential=0.34,
        reference_concentrations={"Cu": "1 M"},
    )
    result = enp.solve(slab({"reactions": [copper], "current": 10}, species=[COPPER]))
    expected = 0.34 + THERMAL_VOLTAGE / 2 * math.log(0.01) + 10 * RESISTANCE
    assert result.electrodes["xmin"].potential == pytest.approx(expected, rel=1e-5)


def test_a_double_layer_charges_through_the_bath():
    """i = (V/R) exp(-t/RC)."""
    study = enp.Transient([1e-4, 2e-4, 5e-4], tolerance=1e-5)
    result = enp.solve(slab({"capacitance": 0.2, "potential": 0.1}, study=study))
    for point in result.points:
        expected = 0.1 / RESISTANCE * math.exp(-point.value / (0.2 * RESISTANCE))
        assert point.electrodes["xmin"].current == pytest.approx(expected, rel=2e-3)


@pytest.mark.thorough
def test_the_full_model_tends_to_it():
    """Their difference is the concentrations' overpotential. Slower kinetics make the current
    smaller, and that part of the resistance with it."""
    differences = []
    for exchange in (0.1, 0.01):
        full = graded_channel(
            0.01, [dataclasses.replace(PLATING, exchange_current_density=exchange)]
        )
        stirred = enp.solve(dataclasses.replace(full, electrolyte=enp.Electrolyte("well-stirred")))
        currents = [r.electrodes["anode"].current for r in (enp.solve(full), stirred)]
        differences.append(1 - currents[0] / currents[1])
    assert 0 < differences[1] < 1e-3 and differences[0] == pytest.approx(
        10 * differences[1], rel=0.05
    )
    assert "has no use for the flow" in " ".join(stirred.notes)
    mobile = sum(s.charge**2 * s.diffusivity * s.concentration for s in ACID_COPPER)
    assert f"conductivity is {FARADAY * mobile / THERMAL_VOLTAGE:.4g} S/m" in " ".join(
        stirred.notes
    )


def test_a_still_cell_past_its_limit_suggests_stirring():
    electrode = enp.Electrode("xmin", reactions=[PLATING], current=-100)
    with pytest.raises(enp.ConvergenceError, match=r'electrolyte.model = "well-stirred"'):
        enp.solve(film(boundaries=[electrode, enp.Reservoir("xmax", potential=0)]))


@pytest.mark.parametrize(
    ("working", "changes", "message"),
    [
        ({}, {"electrolyte": enp.Electrolyte("well-stirred")}, "or give electrolyte.conductivity"),
        ({"diffusion_layer": LAYER}, {}, "nothing diffuses across it"),
        (
            {"diffusion_layer": LAYER},
            {"electrolyte": enp.Electrolyte(), "species": [COPPER, SULFATE]},
            "the full model computes the diffusion layer",
        ),
        ({"reactions": [REVERSIBLE, dataclasses.replace(REVERSIBLE, name="b")]}, {}, "infinite"),
    ],
)
def test_what_a_bath_cannot_do_is_refused(working, changes, message):
    with pytest.raises(enp.InputError, match=message):
        slab({"reactions": [PLATING], "potential": 0} | working, **changes)


def test_your_own_rate_behind_a_diffusion_layer():
    """A rate of first order and the layer are resistances in series."""
    reaction = enp.Reaction("r", electrons=1, oxidized={"S": 1}, kinetics="-2.9*c[S]")
    case = slab(
        {"reactions": [reaction], "potential": 0, "diffusion_layer": 1e-4},
        enp.Reservoir("xmax", potential=0),
        species=[enp.Species("S", charge=0, diffusivity=1e-9, concentration=5)],
    )
    expected = -5 / (1 / 2.9 + 1e-4 / (FARADAY * 1e-9))
    assert enp.solve(case).electrodes["xmin"].current == pytest.approx(expected, rel=1e-6)
