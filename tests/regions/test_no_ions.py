"""Porous electrodes in a liquid that lists no ions, whose solid alone carries a current."""

import math

import pytest
from helpers import FARADAY, THERMAL_VOLTAGE

import enp_dolfinx as enp

pytestmark = pytest.mark.parallel
LENGTH, DIFFUSIVITY, AREA, J0 = 1e-3, 2e-9, 2e4, 1e-3
COUPLE = enp.Reaction(
    "couple", oxidized={"O": 1}, reduced={"R": 1}, electrons=1, exchange_current_density=J0
)
SPECIES = [enp.Species(k, charge=0, diffusivity=DIFFUSIVITY, concentration=1) for k in "OR"]


def felt_case(boundaries, solid_conductivity, **more):
    felt = enp.Porous(
        "felt",
        where="x > -1",
        porosity=0.5,
        tortuosity=1,
        reactions=[COUPLE],
        specific_area=AREA,
        solid_conductivity=solid_conductivity,
    )
    mesh = enp.BoxMesh(size=[LENGTH], cells=[40])
    return enp.Case(mesh=mesh, species=SPECIES, regions=[felt], boundaries=boundaries, **more)


@pytest.mark.parametrize("potential", [-0.05, 0])
def test_a_felt_has_thieles_current(potential):
    """O + R is uniform, so the rate is of first order in O's excess over its equilibrium."""
    boundaries = [enp.Collector("xmin", potential=potential), enp.Reservoir("xmax")]
    result = enp.solve(felt_case(boundaries, solid_conductivity=500))
    half = potential / THERMAL_VOLTAGE / 2
    rate_constant = AREA * J0 / FARADAY * 2 * math.cosh(half)
    decay = math.sqrt(rate_constant / (DIFFUSIVITY / 2))
    exact = FARADAY * DIFFUSIVITY / 2 * math.tanh(half) * decay * math.tanh(decay * LENGTH)
    assert result.electrodes["xmin"].current == pytest.approx(exact, rel=1e-3, abs=1e-12)


@pytest.mark.thorough
def test_a_felt_that_floats_takes_nernsts_potential_over_a_liquid_at_zero():
    """In a sweep, which moves the origin of the potentials from point to point."""
    feed = enp.Reservoir("xmax", concentrations={"O": 2})
    sweep = enp.Sweep("boundaries.xmax.concentrations.O", [2, 3, 4])
    result = enp.solve(felt_case([feed], None, study=sweep, probes={"in": [LENGTH / 3]}))
    inside = result.probes["in"]
    assert inside["potential"] == 0
    assert inside["solid_potential"] == pytest.approx(THERMAL_VOLTAGE * math.log(4), rel=1e-4)
