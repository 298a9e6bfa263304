"""Deposits: their growth, their thickness and the current's efficiency."""

import dataclasses
import math

import numpy as np
import pytest
from benches import COPPER_METAL, slab
from helpers import ACID_COPPER, COPPER, FARADAY, PLATING, film, read_summary

import enp_dolfinx as enp

pytestmark = pytest.mark.parallel
PLATING = dataclasses.replace(PLATING, deposit=COPPER_METAL)
PER_COULOMB = 0.06355 / 8960 / (2 * FARADAY)  # m³, by Faraday's law


def test_growth_follows_the_metals_own_current(folder):
    """Two Tafel reactions with one slope share the current as their exchange current densities."""
    metal = dataclasses.replace(PLATING, kinetics="cathodic-tafel")
    gas = enp.Reaction("gas", electrons=2, kinetics="cathodic-tafel", exchange_current_density=10)
    anode = enp.Electrode("xmax", reactions=[PLATING], potential=0)
    result = enp.solve(slab({"reactions": [metal, gas], "current": -100}, anode))
    result.save(folder, plots=False)
    for cathode in (result.electrodes["xmin"], enp.load_result(folder).electrodes["xmin"]):
        assert cathode.current_efficiency == pytest.approx(0.75) and cathode.thickness is None
        assert [*cathode.growth_rate.values()] == pytest.approx(
            [75 * PER_COULOMB] * 3, rel=1e-6, abs=0
        )
    stored = read_summary(folder)["points"][0]["electrodes"]["xmax"]["growth_rate"]
    assert stored["mean"] == pytest.approx(-100 * PER_COULOMB, rel=1e-6, abs=0)
    table = result.profile("xmin")
    assert table["growth_rate"] == pytest.approx(75 * PER_COULOMB, rel=1e-6, abs=0)
    assert table["current_efficiency"] == pytest.approx(0.75)


def test_each_ion_deposits_an_atom_however_the_reaction_is_scaled():
    doubled = dataclasses.replace(PLATING, oxidized={"Cu": 2}, electrons=4)
    growth = enp.solve(slab({"reactions": [doubled], "current": -1})).electrodes["xmin"].growth_rate
    assert growth["mean"] == pytest.approx(PER_COULOMB, rel=1e-6, abs=0)


def test_the_thickness_after_a_step_is_cottrells_charge():
    """Q = 2 n F c √(D t/π), for a trace of copper in acid."""
    copper, sulfate, protons = ACID_COPPER
    trace, sulfate = (
        dataclasses.replace(s, concentration=s.concentration - 9.99) for s in (copper, sulfate)
    )
    study = enp.Transient([0.01, 0.1], tolerance=1e-5)
    result = enp.solve(film([trace, sulfate, protons], [PLATING], -0.3, study=study))
    for point in result.points:
        charge = 4 * FARADAY * 0.01 * math.sqrt(COPPER.diffusivity * point.value / math.pi)
        assert point.electrodes["xmin"].thickness["mean"] == pytest.approx(
            charge * PER_COULOMB, rel=2e-3
        )


def test_a_restart_goes_on_from_the_stored_thickness(folder):
    """A current that rises as t has passed the charge I t/2. Its distribution is uneven."""

    def pulse(times):
        return enp.Case(
            mesh=enp.BoxMesh(size=[0.01, 0.01], cells=4, cell_type="triangle"),
            electrolyte=enp.Electrolyte("well-stirred", conductivity=1),
            boundaries=[
                enp.Electrode("ymin", reactions=[PLATING], current="-0.01 * t"),
                enp.Reservoir("xmin", potential=0),
            ],
            study=enp.Transient(times),
        )

    enp.solve(pulse([50]), each=lambda result: result.save(folder, plots=False))
    resumed, whole = enp.solve(pulse([50, 100]), restart=folder), enp.solve(pulse([50, 100]))
    thickness = resumed.electrodes["ymin"].thickness
    assert thickness["mean"] == pytest.approx(5000 * PER_COULOMB, rel=1e-3)
    assert thickness["max"] > 3 * thickness["min"]
    columns = [result.profile("ymin")["thickness"] for result in (resumed, whole)]
    assert columns[0] == pytest.approx(columns[1], rel=5e-3) and np.all(columns[0] > 0)
    titles = [panel.get_title() for panel in resumed.plot_electrode("ymin").axes]
    assert {"Thickness (µm)", "Growth rate (µm/h)"} <= set(titles)


def test_a_deposit_with_a_slip_in_it():
    with pytest.raises(enp.InputError, match=r"deposit.densty: unknown key"):
        dataclasses.replace(PLATING, deposit={"molar_mass": 0.06, "densty": 9000})
    grams = dataclasses.replace(PLATING, deposit={"molar_mass": 63.55, "density": 8960})
    with pytest.raises(enp.InputError, match=r'"63\.55 g/mol"'):
        enp.solve(slab({"reactions": [grams], "current": -1}))
