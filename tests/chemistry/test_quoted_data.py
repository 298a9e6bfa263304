"""Data as people quote them: standard rate constants, reversible couples and common ions."""

import dataclasses
import math

import numpy as np
import pytest
from helpers import FARADAY, PLATING, THERMAL_VOLTAGE, THICKNESS, film

import enp_dolfinx as enp

pytestmark = pytest.mark.parallel
D = 1e-9
COUPLE = [
    enp.Species("R", charge=0, diffusivity=D, concentration=1),
    enp.Species("O", charge=1, diffusivity=D, concentration=0),
    enp.Species("K+", concentration="10 M"),
    enp.Species("Cl-", concentration="10 M"),
]
SIDES = {"reduced": {"R": 1}, "oxidized": {"O": 1}, "electrons": 1, "equilibrium_potential": 0.2}


@pytest.mark.parametrize("kinetics", [{"rate_constant": "0.001 cm/s"}, {"kinetics": "nernst"}])
def test_a_steady_wave_about_its_formal_potential(kinetics):
    """i_L/i = 1 + exp(-x) + exp(-x/2) D/(k0 d), with x = (E - E0) F/RT."""
    sweep = enp.Sweep("boundaries.xmin.potential", [0.1, 0.2, 0.25, 0.6])
    result = enp.solve(film(COUPLE, [enp.Reaction("couple", **SIDES, **kinetics)], study=sweep))
    for point in result.points:
        root = math.exp(-(point.value - 0.2) / THERMAL_VOLTAGE / 2)
        expected = FARADAY * D / THICKNESS / (1 + root**2 + root * ("rate_constant" in kinetics))
        assert point.electrodes["xmin"].current == pytest.approx(expected, rel=2e-4)
    assert "Its formal potential is +0.2000 V." in " ".join(result.notes)


def test_a_reversible_sweep_has_randles_and_sevciks_peak():
    couple = enp.Reaction("couple", **SIDES, kinetics="nernst")
    study = enp.Transient(np.linspace(3.2, 3.4, 21), tolerance=1e-5)
    mesh = enp.BoxMesh(size=[5e-4], cells=[30], growth=[1.3])
    boundaries = [
        enp.Electrode("xmin", reactions=[couple], potential="-0.1 + 0.1*t"),
        enp.Reservoir("xmax", potential=0),
    ]
    result = enp.solve(film(COUPLE, [couple], boundaries=boundaries, study=study, mesh=mesh))
    peak = max(point.electrodes["xmin"].current for point in result.points)
    assert peak == pytest.approx(0.4463 * FARADAY * math.sqrt(0.1 * D / THERMAL_VOLTAGE), rel=1e-3)


@pytest.mark.parametrize("voltage", [-0.3, -0.02, 0.05])
def test_a_reversible_metal_in_its_salt(voltage):
    """The salt's concentration changes by the factor exp(V F/RT) for 2:2 ions: half of the voltage
    is Nernst's, and half is in the film."""
    metal = enp.Reaction("copper", oxidized={"Cu": 1}, electrons=2, kinetics="nernst")
    mesh = enp.BoxMesh(size=[THICKNESS], cells=[60], growth=[1.5], mirrored=True)
    result = enp.solve(film(reactions=[metal], potential=voltage, mesh=mesh))
    limit = 4 * FARADAY * 7.2e-10 * 10 / THICKNESS
    expected = limit * math.expm1(voltage / THERMAL_VOLTAGE)
    assert result.electrodes["xmin"].current == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rate_constant": 1e-4}, "`rate_constant` or `exchange_current_density`, not both"),
        ({"kinetics": "nernst"}, "exchange_current_density: a reversible reaction has no rate"),
        ({"exchange_current_density": None}, "or else `rate_constant`"),
    ],
)
def test_kinetics_that_are_given_twice_or_not_at_all(changes, message):
    with pytest.raises(enp.InputError, match=message):
        dataclasses.replace(PLATING, **changes)


@pytest.mark.parametrize(
    ("names", "charge", "diffusivity"),
    [
        (["Cu2+", "Cu+2", "Cu^2+", "Cu++", "Cu²⁺"], 2, 0.714e-9),
        (["SO4^2-", "SO42-", "SO4-2", "SO4--", "SO₄²⁻", "SO4 2-"], -2, 1.065e-9),
        (["H+", "H3O+"], 1, 9.311e-9),
        (["NH4+"], 1, 1.957e-9),
        (["Fe3+"], 3, 0.604e-9),
        (["Fe(CN)6^4-", "[Fe(CN)6]4-"], -4, 0.735e-9),
        (["CO2"], 0, 1.91e-9),
    ],
)
def test_common_species_by_name(names, charge, diffusivity):
    """The expected values are the diffusivities that the CRC Handbook prints."""
    for species in (enp.Species(name, concentration=1) for name in names):
        assert species.charge == charge
        assert species.diffusivity == pytest.approx(diffusivity, rel=1e-3, abs=0)


def test_a_run_says_what_it_took_from_the_table():
    salt = [
        enp.Species("Cu2+", concentration=10),
        enp.Species("SO4^2-", concentration=10, diffusivity=1e-9),
    ]
    case = film(salt, [dataclasses.replace(PLATING, oxidized={"Cu2+": 1})])
    result = enp.solve(case)
    assert "25 °C: Cu2+ (charge 2, 7.136e-10 m^2/s)." in result.notes[0] and not result.warnings
    assert result.summary()["case"]["species"]["Cu2+"]["diffusivity"] == 7.136e-10
    warm = enp.solve(dataclasses.replace(case, temperature="60 degC"))
    assert "corrected to 60 °C: Cu2+ (charge 2, 1.52" in warm.notes[0] and not warm.warnings


def test_a_name_that_the_table_lacks_or_contradicts():
    with pytest.raises(enp.InputError, match=r'charge: this key is required.*"Fe2\+" or "Fe3\+"'):
        enp.Species("Fe", diffusivity=D, concentration=1)
    with pytest.raises(enp.InputError, match="has the charge 2, not 1"):
        enp.Species("Cu2+", charge=1, concentration=1)
