"""Electrodes with a given current, and cases that are singular as written."""

import dataclasses
import re

import numpy as np
import pytest
from helpers import (
    ACID_COPPER,
    COPPER,
    FARADAY,
    FILM_LIMIT,
    PLATING,
    SULFATE,
    THERMAL_VOLTAGE,
    THICKNESS,
    channel,
    film,
    graded_channel,
)

import enp_dolfinx as enp

pytestmark = pytest.mark.parallel

ZINC = enp.Species("Zn", charge=2, diffusivity=7e-10, concentration=10)
GALVANISING = enp.Reaction(
    "zinc", oxidized={"Zn": 1}, electrons=2, exchange_current_density=30, equilibrium_potential=-1.1
)
DANIELL = [COPPER, ZINC, dataclasses.replace(SULFATE, concentration=20)]


def with_currents(case, **currents):
    boundaries = [
        dataclasses.replace(b, potential=None, current=currents[b.name])
        if b.name in currents
        else b
        for b in case.boundaries
    ]
    return dataclasses.replace(case, boundaries=boundaries)


def closed(species=(COPPER, SULFATE), left=PLATING, right=PLATING, voltage=0):
    return film(
        species,
        mesh=enp.BoxMesh(size=[THICKNESS], cells=[40], growth=[1.3], mirrored=True),
        boundaries=[
            enp.Electrode("xmin", reactions=[left], potential=voltage),
            enp.Electrode("xmax", reactions=[right], potential=0),
        ],
    )


@pytest.mark.parametrize(
    ("case", "name"),
    [
        (film(potential=0.05), "xmin"),
        (film(potential=-0.18), "xmin"),  # 99.1% of the limit
        (graded_channel(0.03), "anode"),
        (graded_channel(0.11), "anode"),  # 99.1%
        (channel(voltage=0.05, solver=enp.Solver("asm")), "cathode"),
    ],
)
def test_a_current_gives_back_its_potential(case, name):
    held = enp.solve(case)
    result = enp.solve(with_currents(case, **{name: held.electrodes[name].current}))
    assert result.linear_solver == held.linear_solver
    assert result.electrodes[name].potential == pytest.approx(
        held.electrodes[name].potential, abs=1e-5
    )
    assert max(result.balances.values()) <= 1e-5


@pytest.mark.parametrize("excess", [1.001, 100])
def test_a_current_above_the_limit_names_the_limit(excess):
    with pytest.raises(enp.ConvergenceError, match="limiting current") as caught:
        enp.solve(with_currents(film(), xmin=-excess * FILM_LIMIT))
    named = float(re.search(r"limiting current is (\S+) A/m\^2", str(caught.value))[1])
    assert named == pytest.approx(-FILM_LIMIT, rel=1e-4)
    assert caught.value.result.iterations["newton"] <= 170


def test_a_second_reaction_carries_what_the_first_cannot():
    hydrogen = enp.Reaction(
        "hydrogen",
        oxidized={"H": 1},
        electrons=1,
        exchange_current_density=1e-6,
        equilibrium_potential=-0.34,
        kinetics="cathodic-tafel",
    )
    result = enp.solve(with_currents(film(ACID_COPPER, [PLATING, hydrogen]), xmin=-100))
    by_diffusion = 2 * FARADAY * COPPER.diffusivity * COPPER.concentration / THICKNESS
    assert result.electrodes["xmin"].shares["copper"] == pytest.approx(by_diffusion / 100, rel=1e-2)
    assert result.electrodes["xmin"].potential < -1


def test_a_floating_electrode_finds_its_mixed_potential():
    """Two Tafel lines of equal slope and exchange current cross halfway (Wagner and Traud)."""
    slow = {"exchange_current_density": 1e-6}
    corroding = dataclasses.replace(
        PLATING, kinetics="anodic-tafel", equilibrium_potential=-0.2, **slow
    )
    hydrogen = enp.Reaction(
        "hydrogen", oxidized={"H": 2}, electrons=2, kinetics="cathodic-tafel", **slow
    )
    result = enp.solve(with_currents(film(ACID_COPPER, [corroding, hydrogen]), xmin=0))
    metal = result.electrodes["xmin"]
    assert metal.potential == pytest.approx(-0.1, abs=1e-6)
    assert metal.reactions["copper"] == pytest.approx(
        1e-6 * np.exp(0.1 / THERMAL_VOLTAGE), rel=1e-5
    )


@pytest.mark.thorough
def test_a_bipolar_electrode_in_a_closed_cell():
    """It lies along the field. Iterating and factorising must agree, and the salt must stay."""
    case = enp.Case(
        mesh=enp.BoxMesh(size=[1e-3, 5e-4], cells=[48, 24]),
        species=[COPPER, SULFATE],
        boundaries=[
            enp.Electrode("xmin", reactions=[PLATING], potential=0.05),
            enp.Electrode("xmax", reactions=[PLATING], potential=0),
            enp.Electrode("ymin", reactions=[PLATING], current=0),
        ],
    )
    result = enp.solve(case)
    assert result.linear_solver.startswith("matrix-free")
    density = result.profile("ymin")["current_density"]
    assert density[0] < 0 < density[-1]  # cathodic at the end that faces the anode
    assert abs(result.electrodes["ymin"].current) < 1e-6 * result.electrodes["xmin"].current
    assert result.statistics["SO4"]["mean"] == pytest.approx(10, rel=1e-6)
    direct = enp.solve(dataclasses.replace(case, solver=enp.Solver("direct")))
    assert result.electrodes["ymin"].potential == pytest.approx(
        direct.electrodes["ymin"].potential, abs=1e-6
    )


def test_with_no_potential_given_the_cathode_is_the_reference():
    held = enp.solve(closed(voltage=0.06))
    current = held.electrodes["xmin"].current
    result = enp.solve(with_currents(closed(), xmin=current, xmax=-current))
    assert result.electrodes["xmax"].potential == 0
    assert result.electrodes["xmin"].potential == pytest.approx(0.06, abs=1e-6)
    assert result.notes[0] == "No potential is given, so 'xmax' is taken as 0 V."
    assert result.summary()["notes"][1].endswith("amount of: SO4.")


def test_a_closed_cell_at_open_circuit_keeps_each_metal():
    """No current can then change either amount, so the voltage is that of the bulk, by Nernst."""
    result = enp.solve(with_currents(closed(DANIELL, right=GALVANISING), xmin=0))
    assert result.electrodes["xmin"].potential == pytest.approx(1.1, abs=1e-7)
    assert [result.statistics[k]["mean"] for k in ("Cu", "Zn")] == pytest.approx([10, 10])


def test_a_closed_cell_at_a_given_voltage_runs_down_to_equilibrium():
    result = enp.solve(closed(DANIELL, right=GALVANISING, voltage=1.05))
    copper, zinc = (result.statistics[k]["mean"] for k in ("Cu", "Zn"))
    assert copper + zinc == pytest.approx(20, rel=1e-7)
    assert copper / zinc == pytest.approx(np.exp(-0.1 / THERMAL_VOLTAGE), rel=1e-5)


@pytest.mark.parametrize(
    ("case", "message"),
    [
        (with_currents(closed(), xmin=3, xmax=-2), r"no steady state: the currents sum to \+1,"),
        (with_currents(closed(DANIELL, right=GALVANISING), xmin=-1), "amount of Cu would fall"),
        (with_currents(film(), xmin="-1 mA"), r"xmin.current: the mesh is 1D.*current density"),
    ],
)
def test_what_cannot_be_solved_is_refused(case, message):
    with pytest.raises(enp.InputError, match=message):
        enp.solve(case)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"reactions": [PLATING]}, "potential: this key is required, or else `current`"),
        ({"reactions": [PLATING], "potential": 0, "current": 0}, "not both"),
        (
            {"reactions": [dataclasses.replace(PLATING, kinetics="anodic-tafel")], "current": -1},
            "cannot carry",
        ),
    ],
)
def test_an_electrode_needs_one_setting_that_it_can_meet(given, message):
    with pytest.raises(enp.InputError, match=message):
        film(boundaries=[enp.Electrode("xmin", **given), enp.Reservoir("xmax", potential=0)])
