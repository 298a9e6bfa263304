"""Boundaries that some species cross, and cells with neutral species alone."""

import dataclasses
import math

import pytest
from helpers import FARADAY, THERMAL_VOLTAGE, THICKNESS, film, iterate, read_summary

import enp_dolfinx as enp

pytestmark = pytest.mark.parallel
D = 2e-9
GAS = enp.Species("G", charge=0, diffusivity=D, concentration=0)
SALT = [
    enp.Species(k, charge=z, diffusivity=d, concentration=10)
    for k, z, d in (("Na", 1, 1e-9), ("Cl", -1, D))
]
BULK = enp.Reservoir("xmax")


def layer(species, *boundaries, **changes):
    return dataclasses.replace(film(), species=species, boundaries=boundaries, **changes)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"concentrations": {"G": 34}}, 34 * D / THICKNESS),
        (
            {"concentrations": {"G": 34}, "transfer_coefficients": {"G": 1e-5}},
            34 / (THICKNESS / D + 1e5),
        ),
        ({"fluxes": {"G": "1 nmol/(cm^2 s)"}}, 1e-5),
    ],
)
def test_a_gas_crosses_a_film(folder, keys, expected):
    """Fick's law, with any transfer coefficient in series."""
    result = enp.solve(layer([GAS], enp.Permeable("xmin", **keys), BULK))
    assert result.fluxes["xmin"]["G"] == pytest.approx(expected, rel=1e-6)
    assert result.probes["surface"] == pytest.approx(
        {"G": expected * THICKNESS / D, "potential": 0}
    )
    result.save(folder, plots=False)
    assert enp.load_result(folder).fluxes == result.fluxes and read_summary(folder)["dofs"] == 120


def test_absorption_with_reaction_meets_a_tolerance():
    """The flux is c √(kD) coth(d √(k/D)), through a layer that is a thousandth of the film."""
    decay = enp.BulkReaction("decay", reactants={"G": 1}, forward=2e5)
    case = layer(
        [GAS], enp.Permeable("xmin", concentrations={"G": 1}), BULK, bulk_reactions=[decay]
    )
    case = dataclasses.replace(case, mesh=enp.BoxMesh(size=[THICKNESS], cells=[4]))
    assert enp.solve(case).accuracy == "unresolved"
    result = enp.solve(dataclasses.replace(case, discretization=enp.Discretization(tolerance=1e-3)))
    assert result.fluxes["xmin"]["G"] == pytest.approx(math.sqrt(2e5 * D), rel=1e-3)
    assert result.accuracy == "met"


@pytest.mark.parametrize(
    "keys", [{"concentrations": {"Na": 20, "Cl": 20}}, {"fluxes": {"Na": 4e-4 / 3, "Cl": 4e-4 / 3}}]
)
def test_a_salt_crosses_with_no_current(keys):
    """It diffuses with 2 D₊ D₋/(D₊ + D₋), and sets up a diffusion potential."""
    result = enp.solve(layer(SALT, enp.Permeable("xmin", **keys), BULK))
    assert result.fluxes["xmin"] == pytest.approx({"Na": 4e-4 / 3, "Cl": 4e-4 / 3}, rel=1e-6)
    potentials = result.statistics["potential"]
    assert potentials["max"] - potentials["min"] == pytest.approx(
        THERMAL_VOLTAGE / 3 * math.log(2), rel=1e-5
    )


@pytest.mark.parametrize("eliminated", ["Na", "Cl"])
def test_one_ion_carries_a_current_to_a_reservoir(eliminated):
    """With the anion at rest, the cation's flux is twice that of its diffusion."""
    boundaries = enp.Permeable("xmin", concentrations={"Na": 4}), enp.Reservoir("xmax", potential=0)
    numerics = enp.Discretization(degree=3, eliminated=eliminated)
    result = enp.solve(layer(SALT, *boundaries, discretization=numerics))
    assert result.fluxes["xmin"] == pytest.approx({"Na": -2 * 1e-9 * 6 / THICKNESS}, rel=1e-5)


@pytest.mark.parametrize("keys", [{"fluxes": {"Na": 1e-5}}, {"concentrations": {"Na": 4}}])
def test_ions_whose_charge_has_nowhere_to_go_are_refused(keys):
    with pytest.raises(enp.InputError, match=r"charge.*`potential`"):
        enp.solve(layer(SALT, enp.Permeable("xmin", **keys), BULK))


def test_a_given_flux_fills_a_closed_cell():
    case = layer([GAS], enp.Permeable("xmin", fluxes={"G": "1e-5 * t"}), study=enp.Transient([2]))
    assert enp.solve(case).statistics["G"]["mean"] == pytest.approx(2e-5 / THICKNESS, rel=1e-3)
    with pytest.raises(enp.InputError, match=r"no steady state.*G would rise"):
        enp.solve(layer([GAS], enp.Permeable("xmin", fluxes={"G": 1e-5})))


def test_a_gas_diffusion_electrode_is_fed_from_behind():
    """The gas that is held there supplies both the reaction and the film."""
    oxidation = enp.Reaction(
        "oxidation",
        reduced={"G": 1},
        oxidized={"Na": 1},
        electrons=1,
        kinetics="anodic-tafel",
        rate_constant=1e-5,
    )
    electrode = enp.Electrode("xmin", reactions=[oxidation], current=5, concentrations={"G": 1})
    result = enp.solve(layer([GAS, *SALT], electrode, enp.Reservoir("xmax", potential=0)))
    assert result.probes["surface"]["G"] == pytest.approx(1, rel=1e-6)
    assert result.fluxes["xmin"]["G"] == pytest.approx(5 / FARADAY + D / THICKNESS, rel=1e-6)


@pytest.mark.parametrize("drive", [{"potential": -0.2}, {"current": -0.5}])
def test_an_electrode_among_neutral_species(drive):
    """With excess support left out, a Tafel law is in series with diffusion, and there is no ohmic
    drop."""
    oxygen = dataclasses.replace(GAS, concentration=0.25)
    reduction = enp.Reaction(
        "oxygen",
        oxidized={"G": 1},
        electrons=4,
        kinetics="cathodic-tafel",
        tafel_slope=0.1,
        exchange_current_density=0.01,
    )
    result = enp.solve(layer([oxygen], enp.Electrode("xmin", reactions=[reduction], **drive), BULK))
    own, limit = result.electrodes["xmin"], 4 * FARADAY * D * 0.25 / THICKNESS
    assert -1 / own.current == pytest.approx(
        1 / limit + 100 * 10 ** (own.potential / 0.1), rel=1e-5
    )
    assert "No species is charged" in " ".join(result.notes)


@pytest.mark.thorough
def test_neutral_species_with_no_boundaries():
    """In a closed box, A ⇌ B settles at the ratio of its rate constants."""
    isomers = [dataclasses.replace(GAS, name=k, concentration=c) for k, c in (("A", 4), ("B", 0))]
    reaction = enp.BulkReaction(
        "turn", reactants={"A": 1}, products={"B": 1}, forward=3, backward=1
    )
    box = enp.BoxMesh(size=[1e-3] * 2, cells=3)
    result = iterate(enp.Case(mesh=box, species=isomers, bulk_reactions=[reaction]))
    assert [result.statistics[k]["mean"] for k in "AB"] == pytest.approx([1, 3], rel=1e-5)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "make this boundary a wall"),
        ({"transfer_coefficients": {"G": 1e-4}}, "outside too"),
        ({"concentrations": {"G": 1}, "fluxes": {"G": 1}}, "Give one of the two"),
        ({"fluxes": {"g": 1}}, "xmin.fluxes: 'g' is not a species"),
        ({"concentrations": {"Na": 1, "Cl": 2}}, "not electroneutral"),
    ],
)
def test_a_faulty_permeable_boundary_is_refused(keys, message):
    with pytest.raises(enp.InputError, match=message):
        layer([GAS, *SALT], enp.Permeable("xmin", **keys), BULK)
