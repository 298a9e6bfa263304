"""A closed cell has a steady state only if its reactions can undo one another."""

import dataclasses

import pytest

import enp_dolfinx as enp

pytestmark = pytest.mark.parallel

SPECIES = [
    enp.Species("Na", charge=1, diffusivity=1.3e-9, concentration=300),
    enp.Species("Cl", charge=-1, diffusivity=2e-9, concentration=300),
    enp.Species("Mg", charge=2, diffusivity=0.7e-9, concentration=0),
    enp.Species("OH", charge=-1, diffusivity=5.3e-9, concentration=0),
]
TAFEL = {"electrons": 2, "exchange_current_density": 0.1, "tafel_slope": 0.12}
DISSOLVING = enp.Reaction("metal", oxidized={"Mg": 1}, kinetics="anodic-tafel", **TAFEL)
HYDROGEN = enp.Reaction("gas", reduced={"OH": 2}, kinetics="cathodic-tafel", **TAFEL)
METAL = enp.Electrode("xmin", reactions=[DISSOLVING], potential=0.1)
STEEL = enp.Electrode("xmax", reactions=[HYDROGEN], potential=0)


def couple(*boundaries, **changes):
    mesh = enp.BoxMesh(size=[1e-3], cells=[10])
    return enp.Case(mesh=mesh, species=SPECIES, boundaries=boundaries, **changes)


@pytest.mark.parametrize(
    "boundaries",
    [
        [METAL, STEEL],
        [dataclasses.replace(METAL, reactions=[DISSOLVING, HYDROGEN])],
        [enp.Electrode("xmin", reactions=[DISSOLVING, HYDROGEN], current=0), STEEL],
    ],
    ids=["a galvanic couple", "one corroding electrode", "a floating one"],
)
def test_products_that_build_up_are_refused(boundaries):
    with pytest.raises(enp.InputError, match=r"no steady state.*Mg and OH would build.*reservoir"):
        enp.solve(couple(*boundaries))


def test_products_that_precipitate_have_one():
    """What dissolves is what precipitates."""
    solid = enp.BulkReaction("solid", reactants={"Mg": 1, "OH": 2}, forward=1)
    species = [
        dataclasses.replace(s, concentration=c)
        for s, c in zip(SPECIES, (300, 300, 1, 2), strict=True)
    ]
    case = dataclasses.replace(couple(METAL, STEEL, bulk_reactions=[solid]), species=species)
    result = enp.solve(case)
    assert result.electrodes["xmin"].current == pytest.approx(0.1 * 10 ** (0.05 / 0.12), rel=1e-2)
