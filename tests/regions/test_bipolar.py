"""A bipolar membrane between an acid and a base, against an integration of its ODEs."""

import numpy as np
import pytest
from helpers import THERMAL_VOLTAGE
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, fsolve

import enp_dolfinx as enp

pytestmark = [pytest.mark.parallel, pytest.mark.thorough]
LAYER, FIXED, BULK, HINDRANCE = 1e-4, 1200.0, 400.0, 0.1
DIFFUSIVITIES = {"Na": 1.3e-9, "Cl": 2e-9, "H": 9.3e-9, "OH": 5.3e-9}
TRACE = 1e-8 / BULK


def bipolar(voltage, **more):
    charges = {"Na": 1, "Cl": -1, "H": 1, "OH": -1}
    bulk = {"Na": BULK, "Cl": BULK, "H": 1e-4, "OH": 1e-4}
    membranes = [
        enp.Membrane(
            name,
            where=f"{start * LAYER} < x < {(start + 1) * LAYER}",
            fixed_charge=charge,
            porosity=0.3,
            tortuosity=3,
        )
        for name, start, charge in (("cem", 1, -FIXED), ("aem", 2, FIXED))
    ]
    acid, base = {"H": BULK, "Na": TRACE, "OH": TRACE}, {"OH": BULK, "Cl": TRACE, "H": TRACE}
    return enp.Case(
        mesh=enp.BoxMesh(size=[4 * LAYER], cells=[40]),
        species=[
            enp.Species(k, charge=z, diffusivity=DIFFUSIVITIES[k], concentration=bulk[k])
            for k, z in charges.items()
        ],
        bulk_reactions=[
            enp.BulkReaction("water", products={"H": 1, "OH": 1}, forward=1.4, backward=1.4e8)
        ],
        regions=membranes,
        boundaries=[
            enp.Reservoir("xmin", potential=0, concentrations=acid),
            enp.Reservoir("xmax", potential=voltage, concentrations=base),
        ],
        **more,
    )


def at_junction(inflow, outflow):
    """The three ions of one half, from its reservoir inward. The co-ion comes in, the other
    half's goes out as a counter-ion, and water's ion is at rest. Each flux is over its diffusivity.
    """
    signs = np.array([-1, 1, 1])

    def across(start, hindrance):
        fluxes = np.array([inflow, -outflow, 0]) / hindrance

        def slopes(_, c):
            return -fluxes + signs * c * (signs @ fluxes) / c.sum()

        return solve_ivp(slopes, (0, LAYER), start, rtol=1e-9, atol=1e-9).y[:, -1]

    face = across([BULK, 0, BULK], 1)
    ratio = brentq(lambda r: signs @ (face * r**signs) - FIXED, 1e-3, 1e3)
    return across(face * ratio**signs, HINDRANCE)


def leaks():
    """The fluxes of Na and Cl. The junction's potential empties it of both co-ions."""

    def co_ions(gradients):
        sodium, chloride = 1e5 * gradients
        return at_junction(sodium, chloride)[0], at_junction(chloride, sodium)[0]

    sodium, chloride = 1e5 * fsolve(co_ions, [1, 1])
    return -sodium * DIFFUSIVITIES["Na"], chloride * DIFFUSIVITIES["Cl"]


@pytest.mark.parametrize("voltage", [0.7, 0.79, 1.2])
def test_near_waters_equilibrium_and_past_it_only_the_salt_leaks(voltage):
    """The way from rest leads through a forward bias, where Newton's method can go in circles."""
    fluxes = enp.solve(bipolar(voltage, discretization=enp.Discretization(degree=2))).fluxes["cem"]
    assert (fluxes["Na"], fluxes["Cl"]) == pytest.approx(leaks(), rel=1e-3)


def test_a_mesh_that_blocks_the_junction_is_doubted_only_where_that_counts():
    numerics = enp.Discretization(degree=2)
    forward, reverse = (enp.solve(bipolar(volts, discretization=numerics)) for volts in (0.4, 1))
    assert "unresolved-junction" in {each.kind for each in forward.diagnostics}
    assert forward.accuracy == "unresolved"
    assert not reverse.warnings


def test_in_a_forward_bias_water_forms_in_a_thin_layer_at_the_junction():
    """As in Shockley's diode, each ion crosses in excess of its equilibrium, and recombines within
    its diffusion length. The bias is too small to disturb the leaks."""
    bias = 0.25
    sodium, chloride = np.abs(leaks()) / [DIFFUSIVITIES["Na"], DIFFUSIVITIES["Cl"]]
    partners = {"H": at_junction(sodium, chloride)[2], "OH": at_junction(chloride, sodium)[2]}
    excess = 1e-8 * np.expm1(bias / THERMAL_VOLTAGE)
    exact = sum(
        excess / partner * 0.3 * np.sqrt(DIFFUSIVITIES[k] / 3 * 1.4e8 * partner)
        for k, partner in partners.items()
    )
    voltage = THERMAL_VOLTAGE * np.log(BULK / TRACE) - bias
    numerics = enp.Discretization(degree=2, tolerance=0.01)
    fluxes = enp.solve(bipolar(voltage, discretization=numerics)).fluxes["cem"]
    assert fluxes["H"] - fluxes["OH"] == pytest.approx(exact, rel=0.02)
