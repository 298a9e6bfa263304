"""Electrodes that share a potential."""

import dataclasses
import math

import pytest
from benches import slab
from helpers import COPPER, FILM_LIMIT, PLATING, THICKNESS, film
from scipy.optimize import brentq

import enp_dolfinx as enp

pytestmark = pytest.mark.parallel
TAFEL = {"electrons": 2, "tafel_slope": 0.1}
ZINC = enp.Reaction(
    "zinc",
    kinetics="anodic-tafel",
    exchange_current_density=0.1,
    equilibrium_potential=-0.76,
    **TAFEL,
)
GAS = enp.Reaction("gas", kinetics="cathodic-tafel", exchange_current_density=1e-2, **TAFEL)


def couple(current=0.0, **changes):
    steel = enp.Electrode("xmax", reactions=[GAS], connected_to="xmin")
    return slab({"reactions": [ZINC], "current": current}, steel, **changes)


def test_a_galvanic_couple():
    """The 0.76 V between the two go to two Tafel lines and to the bath's 1e-3 Ω m²."""
    expected = brentq(lambda i: 0.1 * math.log10(i * i / 1e-3) + 1e-3 * i - 0.76, 1, 1e3)
    result = enp.solve(couple(discretization=enp.Discretization(tolerance=1e-4)))
    zinc, steel = result.electrodes.values()
    assert [zinc.current, -steel.current] == pytest.approx([expected] * 2, rel=1e-5)
    assert zinc.potential == steel.potential == 0
    assert 0 < zinc.current_error <= 1e-4 * expected and steel.current_error


def rack(drive, **changes):
    """Two parts on the walls of a film, at unlike distances from the bulk."""
    mesh = enp.BoxMesh(size=[THICKNESS, THICKNESS], cells=[8, 8])
    parts = [
        enp.Electrode("xmin", reactions=[PLATING], **drive),
        enp.Electrode(
            "low", where="y <= 0 and x <= 5e-5", reactions=[PLATING], connected_to="xmin"
        ),
    ]
    return film(
        mesh=mesh,
        boundaries=[*parts, enp.Reservoir("xmax", potential=0)],
        degree=2,
        probes={},
        **changes,
    )


@pytest.mark.thorough
def test_a_rack_is_one_electrode_in_two_parts():
    """The expected values are those of one boundary that covers both."""
    sweep = enp.Sweep(
        "boundaries.xmin.current", [-0.3 * FILM_LIMIT * THICKNESS, -FILM_LIMIT * THICKNESS]
    )
    parts = enp.solve(rack({"current": 0}, study=sweep)).electrodes
    assert parts["xmin"].current + parts["low"].current == pytest.approx(sweep.values[-1], rel=1e-5)
    at_potential = rack({"potential": parts["xmin"].potential})
    assert enp.solve(at_potential).electrodes["low"].current == pytest.approx(
        parts["low"].current, rel=1e-4
    )
    whole = enp.Electrode(
        "both",
        where="x <= 5e-5 and (x <= 0 or y <= 0)",
        reactions=[PLATING],
        current=sweep.values[-1],
    )
    single = dataclasses.replace(at_potential, boundaries=[whole, at_potential.boundaries[-1]])
    assert enp.solve(single).electrodes["both"].potential == pytest.approx(
        parts["low"].potential, rel=1e-4
    )


def test_a_shorted_concentration_cell_runs_down():
    """Two reversible electrodes on one wire pull the salt beside each to one concentration. So a
    cosine's disturbance decays, and in the end there is no current."""
    reversible = enp.Reaction("copper", oxidized={"Cu": 1}, electrons=2, kinetics="nernst")
    start = f"10 + cos(pi * x / {THICKNESS})"
    species = [dataclasses.replace(s, initial=start) for s in film().species]
    boundaries = [
        enp.Electrode("xmin", reactions=[reversible], current=0, capacitance=0.1),
        enp.Electrode("xmax", reactions=[reversible], connected_to="xmin", capacitance=0.1),
    ]
    mesh = enp.BoxMesh(size=[THICKNESS], cells=[30], growth=[1.3], mirrored=True)
    case = film(species, mesh=mesh, boundaries=boundaries, study=enp.Transient([1, 1.5]))
    early, late = (point.electrodes for point in enp.solve(case).points)
    assert early["xmin"].current == pytest.approx(-early["xmax"].current, rel=1e-4)
    salt = 2 / (1 / COPPER.diffusivity + 1 / species[1].diffusivity)
    assert (
        0
        < late["xmax"].current
        < early["xmax"].current * math.exp(-0.5 * salt * (math.pi / THICKNESS) ** 2)
    )


@pytest.mark.parametrize(
    ("lead", "other", "message"),
    [
        ({"current": 0}, {"connected_to": "xmn"}, "xmax.connected_to: there is no electrode 'xmn'"),
        ({"connected_to": "xmax"}, {"connected_to": "xmin"}, "only connected to each other"),
        ({"current": 0}, {"connected_to": "xmin", "potential": 0}, "it shares the potential"),
        (
            {"current": 0},
            {"connected_to": "xmin", "reactions": [ZINC]},
            "anodic-tafel kinetics cannot",
        ),
    ],
)
def test_a_faulty_circuit_is_refused(lead, other, message):
    with pytest.raises(enp.InputError, match=message):
        slab({"reactions": [ZINC]} | lead, enp.Electrode("xmax", **{"reactions": [GAS]} | other))
