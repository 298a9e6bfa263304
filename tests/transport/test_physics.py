"""Solutions against exact ones. Each test derives what it expects; see Newman and Thomas-Alyea,
Electrochemical Systems, for the binary film and the junction."""

import dataclasses
import math

import pytest
from helpers import (
    ACID_COPPER,
    COPPER,
    FARADAY,
    MESHES,
    PLATING,
    SULFATE,
    THERMAL_VOLTAGE,
    THICKNESS,
    channel,
    film,
)
from scipy.optimize import brentq

import enp_dolfinx as enp

pytestmark = pytest.mark.parallel

SALT = [
    enp.Species("K", charge=1, diffusivity=1.96e-9, concentration=1000),
    enp.Species("Cl", charge=-1, diffusivity=2.03e-9, concentration=1000),
]


def binary_film(
    potential,
    reaction=PLATING,
    limit=4 * FARADAY * 7.2e-10 * 10 / THICKNESS,
    thermal=THERMAL_VOLTAGE,
):
    """The current density and the surface's c/c_bulk, for copper sulfate.

    The surface concentration falls linearly with the current, and the sulfate, at rest, is in
    Boltzmann equilibrium.
    """

    def excess(ratio):
        eta = (potential - reaction.equilibrium_potential) / thermal - math.log(ratio) / 2
        cathodic = ratio ** reaction.orders.get("Cu", 1) * math.exp(
            -2 * reaction.alpha_cathodic * eta
        )
        kinetic = reaction.exchange_current_density * (
            math.exp(2 * reaction.alpha_anodic * eta) - cathodic
        )
        return kinetic - limit * (ratio - 1)

    ratio = brentq(excess, 1e-30, 1e3, xtol=1e-30, rtol=1e-15, maxiter=1000)
    return limit * (ratio - 1), ratio


@pytest.mark.parametrize(
    ("potential", "changes"),
    [
        (-0.05, {}),
        (0.04, {}),
        (-0.15, {}),
        (-0.06, {"alpha_anodic": 0.3, "alpha_cathodic": 0.6, "orders": {"Cu": 0.75}}),
        (-0.04, {"orders": {"Cu": 2}}),
        (1.45, {"equilibrium_potential": 1.5}),
        (-0.03, {"exchange_current_density": 1e6}),
        (-0.05, {"exchange_current_density": 1e-4}),
    ],
)
def test_a_binary_film(potential, changes):
    reaction = dataclasses.replace(PLATING, **changes)
    result = enp.solve(film(reactions=[reaction], potential=potential))
    current, ratio = binary_film(potential, reaction)
    assert result.electrodes["xmin"].current == pytest.approx(current, rel=1e-5)
    surface = {
        "Cu": 10 * ratio,
        "SO4": 10 * ratio,
        "potential": THERMAL_VOLTAGE / 2 * math.log(ratio),
    }
    assert result.probes["surface"] == pytest.approx(surface, rel=1e-4)
    assert result.statistics["Cu"]["mean"] == pytest.approx(5 * (1 + ratio), rel=1e-5)
    assert max(result.balances.values()) <= 1e-5


def test_temperature_sets_the_thermal_voltage():
    result = enp.solve(film(temperature="80 degC"))
    current, _ = binary_film(-0.05, thermal=THERMAL_VOLTAGE * 353.15 / 298.15)
    assert result.electrodes["xmin"].current == pytest.approx(current, rel=1e-5)


@pytest.mark.thorough
def test_a_wire_on_curved_cells():
    """It is a film whose thickness is r ln(R/r)."""
    case = film(
        mesh=enp.MeshFile(MESHES / "wire.geo", unit="mm"),
        boundaries=[
            enp.Electrode("wire", reactions=[PLATING], potential=-0.05),
            enp.Reservoir("bulk", potential=0),
        ],
        degree=2,
        probes={},
    )
    wire = enp.solve(case).electrodes["wire"]
    current, _ = binary_film(-0.05, limit=4 * FARADAY * 7.2e-10 * 10 / (5e-5 * math.log(10)))
    assert wire.current == pytest.approx(current * 2 * math.pi * 5e-5, rel=2e-4)


def test_neutral_and_absent_species_with_two_reactions():
    """Two neutral couples, each of which releases protons, in so much acid that the potential is
    uniform. Each product is absent from the bulk. Profiles are linear, so the rates are algebraic.
    """
    acid = [
        enp.Species("H", charge=1, diffusivity=9e-9, concentration=1e7),
        enp.Species("Cl", charge=-1, diffusivity=2e-9, concentration=1e7),
    ]
    species, reactions, expected = list(acid), [], {}
    for name, electrons, exchange, standard in (("a", 1, 2.0, 0.0), ("b", 2, 0.3, 0.02)):
        reduced = enp.Species(f"{name}H", charge=0, diffusivity=1e-9, concentration=2)
        oxidized = enp.Species(name, charge=0, diffusivity=0.6e-9, concentration=0)
        species += [reduced, oxidized]
        reactions.append(
            enp.Reaction(
                name,
                reduced={reduced.name: 1},
                oxidized={name: 1, "H": electrons},
                electrons=electrons,
                exchange_current_density=exchange,
                equilibrium_potential=standard,
                orders={"H": 0},
                reference_concentrations={name: 5},
            )
        )
        forward = exchange * math.exp(electrons * (0.03 - standard) / THERMAL_VOLTAGE / 2)
        backward = exchange**2 / forward
        resistance = THICKNESS / (electrons * FARADAY) * (forward / 2e-9 + backward / (5 * 0.6e-9))
        expected[name] = forward / (1 + resistance)
    result = enp.solve(film(species, reactions, potential=0.03))
    assert result.electrodes["xmin"].reactions == pytest.approx(expected, rel=1e-5)
    assert result.electrodes["xmin"].current == pytest.approx(sum(expected.values()), rel=1e-5)
    made = expected["b"] * THICKNESS / (2 * FARADAY * 0.6e-9)
    assert result.probes["surface"]["b"] == pytest.approx(made, rel=1e-5)
    assert list(result.fields) == [*(one.name for one in species), "potential"]


def test_a_junction_with_no_current():
    """HCl against KCl: the potential difference is RT/F ln((D_H + D_Cl) / (D_K + D_Cl))."""
    proton = enp.Species("H", charge=1, diffusivity=9.31e-9, concentration=0)
    case = enp.Case(
        species=[proton, *SALT],
        discretization=enp.Discretization(degree=3),
        probes={"surface": [0]},
        mesh=enp.BoxMesh(size=[THICKNESS], cells=[20]),
        boundaries=[
            enp.Reservoir("xmin", concentrations={"H": 1000, "K": 0}),
            enp.Reservoir("xmax", potential=0.1),
        ],
    )
    result = enp.solve(case)
    difference = THERMAL_VOLTAGE * math.log((9.31 + 2.03) / (1.96 + 2.03))
    assert result.eliminated == "Cl"
    assert 0.1 - result.probes["surface"]["potential"] == pytest.approx(difference, rel=1e-5)


def test_a_source_in_a_medium_of_varying_diffusivity():
    """With D = D0 (1 + x/d) and a wall at x = 0, c(0) - c(d) = s d² (1 - ln 2) / D0."""
    solute = enp.Species(
        "O2", charge=0, diffusivity="2e-9*(1 + x/1e-4)", concentration=0, source="0.5 mM/s"
    )
    case = dataclasses.replace(
        film(), species=[solute, *SALT], boundaries=[enp.Reservoir("xmax", potential=0)]
    )
    rise = 0.5 * THICKNESS**2 * (1 - math.log(2)) / 2e-9
    assert enp.solve(case).probes["surface"]["O2"] == pytest.approx(rise, rel=1e-6)


def test_an_inlet_brings_its_own_composition():
    """Without a reaction, what enters is what fills the channel."""
    case = channel()
    feed = {"Cu": 30, "SO4": 1030}
    bath = enp.Reservoir("anode", concentrations=feed, potential=0.2)
    boundaries = [enp.Inlet("inlet", concentrations=feed), enp.Outlet("outlet"), bath]
    result = enp.solve(dataclasses.replace(case, boundaries=boundaries))
    for name, value in (feed | {"H": 2000, "potential": 0.2}).items():
        assert list(result.statistics[name].values()) == pytest.approx([value] * 3, rel=1e-6)


@pytest.mark.parametrize("case", [film(potential=0), channel(voltage=0)], ids=["film", "channel"])
def test_a_cell_at_rest(case):
    result = enp.solve(case)
    assert all(abs(e.current / e.area) < 1e-9 for e in result.electrodes.values())
    assert max(result.balances.values()) <= 1e-5


def test_the_eliminated_ion_is_abundant_and_inert():
    assert enp.solve(film([COPPER, SULFATE])).eliminated == "SO4"
    assert enp.solve(film(ACID_COPPER)).eliminated == "H"


def test_a_negative_concentration_gets_a_warning():
    result = enp.solve(channel(voltage=0.12))
    assert result.statistics["Cu"]["min"] < -0.02
    assert any("Cu falls to" in warning and "(0.05" in warning for warning in result.warnings)
