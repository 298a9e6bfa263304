"""No rate uses more than there is, and a state that no liquid can have is never a result."""

import dataclasses
import math

import numpy as np
import pytest
from helpers import FARADAY, THERMAL_VOLTAGE, THICKNESS, film
from scipy.integrate import solve_bvp
from scipy.optimize import brentq

import enp_dolfinx as enp

D, DEPTH, HELD = 1e-9, 1e-3, 0.2
OXYGEN = enp.Species("A", charge=0, diffusivity=D, concentration=HELD)
LIMIT = FARADAY * D * HELD / THICKNESS


def biofilm(rate, **changes):
    return enp.Case(
        mesh=enp.BoxMesh(size=[DEPTH], cells=[10]),
        species=[OXYGEN],
        bulk_reactions=[enp.BulkReaction("uptake", reactants={"A": 1}, rate=rate)],
        boundaries=[enp.Permeable("xmin", concentrations={"A": HELD})],
        **{"discretization": enp.Discretization(tolerance=0.002)} | changes,
    )


@pytest.mark.parallel
@pytest.mark.parametrize("half_saturation", [5e-3, 1e-4])
def test_monods_law_has_no_negative_root(half_saturation):
    """In a deep film, the first integral gives the flux: N² = 2 D ∫ r dc."""
    result = enp.solve(biofilm(f"1e-3*c[A]/({half_saturation} + c[A])"))
    integral = 1e-3 * (HELD - half_saturation * math.log(1 + HELD / half_saturation))
    assert result.fluxes["xmin"]["A"] == pytest.approx(math.sqrt(2 * D * integral), rel=2e-3)
    assert result.statistics["A"]["min"] > -1e-2 * HELD


@pytest.mark.parallel
@pytest.mark.parametrize("rate", [1e-3, 1e5])
def test_a_bulk_rate_of_order_zero_stops_where_its_reactant_ends(rate):
    """The dead core of Thiele's problem: N = √(2 D r c)."""
    result, exact = enp.solve(biofilm(f"{rate} mol/(m^3 s)")), math.sqrt(2 * D * rate * HELD)
    assert result.fluxes["xmin"]["A"] == pytest.approx(exact, rel=2e-3)
    assert result.flux_errors["xmin"]["A"] < 2.01e-3 * exact


@pytest.mark.thorough
def test_a_rate_that_its_own_reactant_inhibits():
    """Haldane's law has two poles below zero. The reference is SciPy's collocation."""
    result = enp.solve(biofilm("1e-3*c[A]/(0.01 + c[A] + c[A]^2/0.5)"))
    x = np.linspace(0, 1, 400)

    def slopes(_, y):
        c = np.maximum(y[0], 0)
        return [y[1], 1e-3 * DEPTH**2 / D * y[0] / (0.01 + c + c * c / 0.5)]

    start = [HELD * np.exp(-4 * x), -4 * HELD * np.exp(-4 * x)]
    reference = solve_bvp(slopes, lambda a, b: [a[0] - HELD, b[1]], x, start, tol=1e-7)
    assert reference.success
    assert result.fluxes["xmin"]["A"] == pytest.approx(-D * reference.y[1, 0] / DEPTH, rel=2e-3)


def reduction(name="r", **keys):
    return enp.Reaction(name, oxidized={"A": 1}, electrons=1, **keys)


def tafel(name="r", j0=1e-3, **keys):
    return reduction(name, kinetics="cathodic-tafel", exchange_current_density=j0, **keys)


def current(reactions, potential, layer=None):
    """Across a film that is resolved, or else is a stirred bath's diffusion layer."""
    case = film([OXYGEN], reactions, potential)
    if layer:
        electrode = dataclasses.replace(case.boundaries[0], diffusion_layer=layer)
        bath = enp.Electrolyte("well-stirred", conductivity="1e6 S/m")
        case = dataclasses.replace(
            case, electrolyte=bath, boundaries=[electrode, case.boundaries[1]]
        )
    return enp.solve(case).electrodes["xmin"]


@pytest.mark.parametrize("potential", [-0.05, -0.3])
def test_a_saturating_law_on_an_electrode(potential):
    """j = LIMIT (1 - c/c0) and the law make a quadratic, of whose roots one is positive."""
    found = current([reduction(kinetics="-0.05*exp(-eta/V_T/2)*c[A]/(0.005 + c[A])")], potential)
    most = 0.05 * math.exp(-potential / THERMAL_VOLTAGE / 2)
    surface = max(np.roots([-LIMIT / HELD, LIMIT * (1 - 0.005 / HELD) - most, LIMIT * 0.005]))
    assert found.current == pytest.approx(-LIMIT * (1 - surface / HELD), rel=1e-5)


@pytest.mark.parallel
@pytest.mark.parametrize("layer", [None, THICKNESS])
def test_an_electrode_rate_of_order_zero_ends_at_the_limiting_current(layer):
    blind = tafel(orders={"A": 0})
    kinetic = 1e-3 * math.exp(0.2 / THERMAL_VOLTAGE / 2)
    assert kinetic < LIMIT
    assert current([blind], -0.2, layer).current == pytest.approx(-kinetic, rel=1e-5)
    assert current([blind], -0.8, layer).current == pytest.approx(-LIMIT, rel=1e-4)


@pytest.mark.thorough
@pytest.mark.parametrize("layer", [None, THICKNESS])
def test_rates_of_order_zero_share_the_supply_and_starve_a_rival(layer):
    reactions = [tafel("a", orders={"A": 0}), tafel("b", 3e-3, orders={"A": 0}), tafel("c", 1e-4)]
    found = current(reactions, -0.5, layer).reactions
    expected = {"a": -LIMIT / 4, "b": -3 * LIMIT / 4, "c": 0}
    assert found == pytest.approx(expected, abs=1e-3 * LIMIT)


@pytest.mark.thorough
def test_an_own_law_that_forgets_its_reactant_ends_at_the_limiting_current():
    found = current([reduction(kinetics="-1e-3*exp(-eta/V_T/2)")], -0.8)
    assert found.current == pytest.approx(-LIMIT, rel=1e-4)


def drained(source):
    """c falls or rises by source × depth² / 2D."""
    species = [dataclasses.replace(OXYGEN, source=source)]
    case = biofilm(0, discretization=enp.Discretization(degree=2))
    return dataclasses.replace(case, species=species, bulk_reactions=())


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("source", "kind", "message"),
    [(-4.2e-4, "far-below-zero", "takes away more"), (300, "oversaturated", "150 M")],
)
def test_a_state_that_no_liquid_can_have_is_a_failure(source, kind, message):
    assert enp.solve(drained(-3.9e-4)).statistics["A"]["min"] == pytest.approx(0.005)
    with pytest.raises(enp.ConvergenceError, match=message) as raised:
        enp.solve(drained(source))
    assert not raised.value.result.converged
    assert [each.kind for each in raised.value.result.diagnostics][-1] == kind


@pytest.mark.thorough
@pytest.mark.parallel
@pytest.mark.parametrize("order", [0, 1])
@pytest.mark.parametrize("potential", [-0.2, -0.355, -0.5, -0.7])
def test_a_porous_electrode_that_reacts_in_a_thin_shell(order, potential):
    """A film of liquid feeds it. With the surface at c, the shell takes √(2 D r c) at order 0, and
    c √(D r / c0) tanh(φ) at order 1 (Thiele), where r is the rate for each volume in the bulk."""
    reaction = tafel(j0=0.02, tafel_slope=0.1, orders={"A": order})
    keys = {"porosity": 0.5, "tortuosity": 10, "specific_area": 1e4}
    case = enp.Case(
        mesh=enp.BoxMesh(size=[3 * THICKNESS], cells=[10]),
        species=[OXYGEN],
        regions=[enp.Porous("layer", where=f"x < {2 * THICKNESS}", reactions=[reaction], **keys)],
        boundaries=[enp.Collector("xmin", potential=potential), enp.Reservoir("xmax")],
        discretization=enp.Discretization(tolerance=0.01),
    )
    rate, effective = 1e4 * 0.02 * 10 ** (-potential / 0.1) / FARADAY, D / 20

    def uptake(c):
        if order == 0:
            return math.sqrt(2 * effective * rate * c)
        decay = math.sqrt(rate / HELD / effective)
        return c * effective * decay * math.tanh(decay * 2 * THICKNESS)

    surface = brentq(lambda c: uptake(c) - D * (HELD - c) / THICKNESS, 0, HELD, xtol=1e-16)
    current = enp.solve(case).electrodes["xmin"].current
    assert current == pytest.approx(-FARADAY * uptake(surface), rel=0.01)
