"""Any voltage and any kinetics, with no tuning."""

import dataclasses

import numpy as np
import pytest
import ufl
from helpers import (
    ACID_COPPER,
    COPPER,
    FARADAY,
    FILM_LIMIT,
    PLATING,
    THERMAL_VOLTAGE,
    THICKNESS,
    channel,
    film,
    graded_channel,
)
from random_chemistries import random_case

import enp_dolfinx as enp

pytestmark = pytest.mark.parallel

CHANNEL_LIMIT = 0.24182  # A/m, by continuous elements of degree 3 and 4 on graded meshes


def plating(**changes):
    return [dataclasses.replace(PLATING, **changes)]


@pytest.mark.parametrize(
    ("voltage", "changes", "current"),
    [
        (0, {}, 0),
        (0.2, {}, 0.24176),
        (2, {}, CHANNEL_LIMIT),
        (0.5, {"exchange_current_density": 1e6}, CHANNEL_LIMIT),
        (2, {"exchange_current_density": 1e-6}, CHANNEL_LIMIT),
        (0.2, {"orders": {"Cu": 0.5}}, CHANNEL_LIMIT),
    ],
    ids=str,
)
def test_the_channel_by_the_iterative_solver(voltage, changes, current):
    result = enp.solve(graded_channel(voltage, plating(**changes)))
    assert result.linear_solver.startswith("matrix-free")
    assert result.electrodes["anode"].current == pytest.approx(current, rel=1e-3, abs=1e-9)
    assert result.iterations["newton"] <= 12
    assert max(result.balances.values()) <= 1e-5


@pytest.mark.parametrize("preset", ["asm", "gmg"])
def test_the_papers_solvers_reach_the_plateau(preset):
    expected = enp.solve(channel(voltage=1)).electrodes["anode"].current
    result = enp.solve(channel(voltage=1, solver=enp.Solver(preset)))
    assert result.electrodes["anode"].current == pytest.approx(expected, rel=1e-5)


def test_the_reactor_at_one_volt():
    edits = {"mesh.cells": [30, 12, 1], "boundaries.anode.potential": 1}
    result = enp.solve(enp.load_case("reactor", edits))
    assert result.linear_solver.startswith("matrix-free")
    assert result.iterations["newton"] <= 6
    assert max(result.balances.values()) <= 1e-5


@pytest.mark.parametrize(("potential", "is_resolved"), [(-0.3, True), (-1, False), (-2, False)])
def test_a_binary_film_on_its_plateau(potential, is_resolved):
    """The limit is 2 z F D c / d. The surface potential has a logarithmic singularity there."""
    result = enp.solve(film(potential=potential))
    assert result.electrodes["xmin"].current == pytest.approx(-FILM_LIMIT, rel=1e-3)
    expected = [] if is_resolved else ["The mesh does not resolve the potential at 'xmin'"]
    assert [warning.partition(":")[0] for warning in result.warnings] == expected


def test_continuation_takes_over_where_newton_fails():
    """By Nernst, 0.3 V enriches the salt e^(0.3/V_T)-fold, and kinetics hold that back."""
    lines = []
    case = film(
        potential=0.3, mesh=enp.BoxMesh(size=[THICKNESS], cells=[60], growth=[1.4], mirrored=True)
    )
    result = enp.solve(case, progress=lines.append)
    assert result.mesh.comm.bcast(any("by continuation" in line for line in lines))
    ratio = 1 + result.electrodes["xmin"].current / FILM_LIMIT
    eta = 0.3 / THERMAL_VOLTAGE - np.log(ratio) / 2
    rate = 30 * (np.exp(eta) - ratio * np.exp(-eta))
    assert result.electrodes["xmin"].current == pytest.approx(rate, rel=1e-3)


@pytest.mark.thorough
def test_a_wild_newton_step_does_not_end_in_a_false_solution():
    """The discrete equations have others, with negative concentrations. The expected current is
    that of a sweep, which comes from equilibrium in small steps."""
    case = random_case(115)
    electrode = case.boundaries[0]
    potentials = np.linspace(electrode.reactions[0].equilibrium_potential, electrode.potential, 40)
    swept = dataclasses.replace(case, study=enp.Sweep("boundaries.xmin.potential", potentials))
    result, expected = enp.solve(case), enp.solve(swept).electrodes["xmin"].current
    assert result.electrodes["xmin"].current == pytest.approx(expected, rel=1e-5)
    assert result.warnings == ()


def test_an_equilibrium_potential_of_volts_only_shifts_the_curve():
    usual = enp.solve(film(potential=-0.1)).electrodes["xmin"].current
    shifted = enp.solve(film(reactions=plating(equilibrium_potential=-3.04), potential=-3.14))
    assert shifted.electrodes["xmin"].current == pytest.approx(usual, rel=1e-6)


def test_sluggish_electrodes_share_the_voltage():
    """Transport and Ohm's law are then negligible: each electrode gets half of it."""
    result = enp.solve(graded_channel(0.1, plating(exchange_current_density=1e-6)))
    density = 2e-6 * np.sinh(0.05 / THERMAL_VOLTAGE)
    assert result.electrodes["anode"].current == pytest.approx(0.02 * density, rel=1e-4)


def test_tafel_kinetics():
    """A decade of current for each slope, where transport does not matter."""
    tafel = plating(kinetics="cathodic-tafel", tafel_slope="120 mV", exchange_current_density=1e-6)
    for potential, current in ((0, -1e-6), (-0.24, -1e-4), (-2, -FILM_LIMIT)):
        result = enp.solve(film(reactions=tafel, potential=potential))
        assert result.electrodes["xmin"].current == pytest.approx(current, rel=1e-4)


def root_kinetics(surface):
    growth = ufl.exp(surface.overpotential / surface.thermal_voltage)
    return 30 * (growth - ufl.sqrt(surface.concentrations["Cu"] / 10) / growth)


@pytest.mark.parametrize(
    "kinetics", [root_kinetics, "30*(exp(eta/V_T) - (c[Cu]/10)^0.5/exp(eta/V_T))"]
)
@pytest.mark.thorough
def test_a_users_rate_with_a_root_equals_the_law(kinetics):
    own = enp.Reaction("copper", oxidized={"Cu": 1}, electrons=2, kinetics=kinetics)
    for potential in (-0.03, -0.15, -1.5):
        theirs, law = (
            enp.solve(film(ACID_COPPER, reactions, potential)).electrodes["xmin"].current
            for reactions in ([own], plating(orders={"Cu": 0.5}))
        )
        assert theirs == pytest.approx(law, rel=1e-5)


@pytest.mark.parametrize("potential", [-0.05, -1])
def test_rival_reactions_share_a_reactant_as_their_rates_do(potential):
    """Both are first order in it, so however little is left, they stay at 3 to 1."""
    rivals = [
        dataclasses.replace(PLATING, name=k, exchange_current_density=i)
        for k, i in (("a", 30), ("b", 10))
    ]
    both, one = (
        enp.solve(film(ACID_COPPER, reactions, potential)).electrodes["xmin"]
        for reactions in (rivals, plating(exchange_current_density=40))
    )
    assert both.current == pytest.approx(one.current, rel=1e-5)
    assert both.shares == pytest.approx({"a": 0.75, "b": 0.25}, rel=1e-6)
    assert abs(both.current) < 1.01 * 2 * FARADAY * COPPER.diffusivity * 10 / THICKNESS
