"""Ion-exchange membranes, against the closed forms that each test names."""

import dataclasses
import math

import pytest

import enp_dolfinx as enp
from enp_dolfinx.physics.constants import FARADAY, GAS_CONSTANT

pytestmark = pytest.mark.parallel
THERMAL = GAS_CONSTANT * 298.15 / FARADAY
D_NA, D_CL, FILM, X = 1.33e-9, 2.03e-9, 1e-4, 1000.0
MIDDLE = f"{FILM} < x < {2 * FILM}"


def salt(c):
    return [
        enp.Species("Na", charge=1, diffusivity=D_NA, concentration=c),
        enp.Species("Cl", charge=-1, diffusivity=D_CL, concentration=c),
    ]


def between_films(membrane, species, left, right, cells=30, degree=3, eliminated=None, **more):
    return enp.Case(
        mesh=enp.BoxMesh(size=[3 * FILM], cells=[cells]),
        species=species,
        regions=[membrane],
        boundaries=[enp.Reservoir("xmin", **left), enp.Reservoir("xmax", **right)],
        probes={"left": [0], "inside": [1.55 * FILM], "right": [3 * FILM]},
        discretization=enp.Discretization(degree=degree, eliminated=eliminated),
        **more,
    )


@pytest.mark.parametrize(("c", "eliminated"), [(1, "Na"), (1, "Cl"), (2000, None)])
def test_a_membrane_at_rest_holds_donnans_concentrations(c, eliminated):
    membrane = enp.Membrane("cem", where=MIDDLE, fixed_charge=-X, porosity=0.3)
    case = between_films(membrane, salt(c), {"potential": 0}, {}, eliminated=eliminated)
    inside, s = enp.solve(case).probes["inside"], math.hypot(2 * c, X)
    assert (inside["Na"], inside["Cl"]) == pytest.approx(((s + X) / 2, (s - X) / 2), rel=1e-5)
    assert inside["potential"] == pytest.approx(-THERMAL * math.log((s + X) / (2 * c)), rel=1e-5)


def teorell_meyer_sievers(c1, c2):
    s1, s2, U = math.hypot(2 * c1, X), math.hypot(2 * c2, X), (D_NA - D_CL) / (D_NA + D_CL)
    donnan = math.log(c1 * (s2 + X) / (c2 * (s1 + X)))
    return THERMAL * (donnan - U * math.log((s2 + U * X) / (s1 + U * X)))


@pytest.mark.parametrize(("c1", "c2"), [(10, 100), (3000, 30)])
def test_the_membrane_potential_is_teorell_meyer_and_sievers(c1, c2):
    """The membrane is so slow that the films beside it stay uniform."""
    membrane = enp.Membrane("cem", where=MIDDLE, fixed_charge=-X, porosity=0.1, tortuosity=1e5)
    sides = ({"concentrations": {"Na": c, "Cl": c}} for c in (c1, c2))
    case = between_films(membrane, salt(c1), next(sides) | {"potential": 0}, next(sides))
    found = enp.solve(case).probes["right"]["potential"]
    assert found == pytest.approx(teorell_meyer_sievers(c1, c2), rel=2e-4)


def test_a_membrane_may_end_at_reservoirs():
    """The Donnan steps then lie on the boundary. At Teorell, Meyer and Sievers' potential, no
    current flows, so the two ions' fluxes are equal."""
    membrane = enp.Membrane("cem", where="x > -1", fixed_charge=-X, porosity=0.3)
    far = {
        "concentrations": {"Na": 1000, "Cl": 1000},
        "potential": teorell_meyer_sievers(100, 1000),
    }
    fluxes = enp.solve(between_films(membrane, salt(100), {"potential": 0}, far)).fluxes["cem"]
    assert fluxes["Na"] == pytest.approx(fluxes["Cl"], rel=1e-4) and fluxes["Cl"] < 0


@pytest.mark.parametrize("eliminated", ["Na", "Cl"])
def test_a_film_at_an_ideal_exchanger_limits_the_current(eliminated):
    """i = 2 F D c/d tanh(V / 4 V_T) between two like films, if the membrane conducts well."""
    membrane = enp.Membrane("cem", where=MIDDLE, fixed_charge=-1e6, partition={"Cl": 0})
    study = enp.Sweep("boundaries.xmin.potential", [0.02, 0.1, 0.2, 0.5])
    ends = {"potential": 0}, {"potential": 0}
    result = enp.solve(between_films(membrane, salt(10), *ends, 90, 3, eliminated, study=study))
    for point in result.points:
        flux = 2 * D_NA * 10 / FILM * math.tanh(point.value / (4 * THERMAL))
        assert point.fluxes["cem"]["Na"] == pytest.approx(flux, rel=2e-3)
        assert abs(point.fluxes["cem"]["Cl"]) < 1e-6 * flux


def test_a_cold_start_far_along_the_plateau_needs_no_continuation():
    """The current is then the limiting one, 2 F D c/d."""
    membrane = enp.Membrane("cem", where=MIDDLE, fixed_charge=-1e6, partition={"Cl": 0})
    ends, lines = ({"potential": 1}, {"potential": 0}), []
    result = enp.solve(between_films(membrane, salt(10), *ends, 90, 3, "Na"), progress=lines.append)
    assert result.fluxes["cem"]["Na"] == pytest.approx(2 * D_NA * 10 / FILM, rel=2e-3)
    assert not any("ontinuation" in line for line in lines)


@pytest.mark.thorough
@pytest.mark.parametrize(
    "cell_type", ["quadrilateral", pytest.param("triangle", marks=pytest.mark.slow)]
)
def test_the_iterative_solver_takes_few_steps_at_donnans_faces(cell_type):
    """Nothing varies along the membrane, so the fluxes are those of a direct solve in 1D."""
    species = [*salt(20), enp.Species("Ca", charge=2, diffusivity=8e-10, concentration=5)]
    species[1] = dataclasses.replace(species[1], concentration=30)
    membrane = enp.Membrane("cem", where=MIDDLE, fixed_charge=-3000, porosity=0.3)
    line = between_films(membrane, species, {"potential": 0.05}, {"potential": 0}, degree=1)
    mesh = enp.BoxMesh(size=[3 * FILM, 1e-3], cells=[30, 24], cell_type=cell_type)
    solver = enp.Solver(preset="iterative")
    result = enp.solve(dataclasses.replace(line, mesh=mesh, probes={}, solver=solver))
    expected = {k: 1e-3 * flux for k, flux in enp.solve(line).fluxes["cem"].items()}
    assert result.fluxes["cem"] == pytest.approx(expected, rel=2e-3)
    assert result.iterations["outer"] <= 4 * result.iterations["newton"]
    assert result.inner_iterations["potential"] <= 8


@pytest.mark.thorough
def test_ions_of_any_charge_share_one_donnan_potential():
    """Each ion's ratio, over its partition coefficient, is one number raised to its charge."""
    given = {"La": (3, 1.0), "Ca": (2, 5.0), "Na": (1, 20.0), "Cl": (-1, 13.0), "SO4": (-2, 10.0)}
    species = [
        enp.Species(k, charge=z, diffusivity=1e-9, concentration=c) for k, (z, c) in given.items()
    ]
    species.append(enp.Species("O2", charge=0, diffusivity=2e-9, concentration=0.3))
    partition = {"Ca": 0.2, "O2": 3.0}
    # It starts from another solution's equilibrium, so the solver has to find this one.
    soaked = {"La": 0.1, "Cl": 10.3}
    membrane = enp.Membrane(
        "aem", where=MIDDLE, fixed_charge=500, partition=partition, concentrations=soaked
    )
    inside = enp.solve(between_films(membrane, species, {"potential": 0}, {})).probes["inside"]
    ratio = math.exp(-inside["potential"] / THERMAL)
    for s in species:
        expected = partition.get(s.name, 1) * s.concentration * ratio**s.charge
        assert inside[s.name] == pytest.approx(expected, rel=1e-4)
    assert sum(s.charge * inside[s.name] for s in species) == pytest.approx(-500)


@pytest.mark.thorough
def test_a_closed_cell_with_a_membrane_is_spared_the_iterative_solver():
    """The reference is the same cell in 1D. Its steady state is far from how it is filled."""
    silver = enp.Reaction(
        "silver",
        oxidized={"Ag+": 1},
        electrons=1,
        exchange_current_density=50,
        reference_concentrations={"Ag+": 50},
    )
    regions = [
        enp.Compartment("strong", where="x < 1.6e-4", concentrations={"Ag+": 100, "NO3-": 100}),
        enp.Membrane("membrane", where="1.6e-4 < x < 2e-4", fixed_charge=-200, porosity=0.3),
    ]
    lines = []

    def voltage(mesh, current):
        case = enp.Case(
            mesh=mesh,
            species=[enp.Species(name, concentration=10) for name in ("Ag+", "NO3-")],
            regions=regions,
            boundaries=[
                enp.Electrode("xmin", reactions=[silver], current=current),
                enp.Electrode("xmax", reactions=[silver], potential=0),
            ],
            discretization=enp.Discretization(degree=2),
        )
        return enp.solve(case, progress=lines.append).electrodes["xmin"].potential

    square = enp.BoxMesh(size=[4e-4, 4e-4], cells=[20, 20], cell_type="triangle")
    expected = voltage(enp.BoxMesh(size=[4e-4], cells=[20]), -10)
    assert voltage(square, -10 * 4e-4) == pytest.approx(expected, rel=1e-4)
    assert not any("FGMRES" in line for line in lines)
