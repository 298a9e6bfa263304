"""Porous electrodes, against the closed forms that each test names."""

import math

import numpy as np
import pytest
from porous import USUAL, porous_cell

import enp_dolfinx as enp
from enp_dolfinx.physics.constants import FARADAY, GAS_CONSTANT
from enp_dolfinx.solvers.linear import iterative
from enp_dolfinx.studies import reuse

pytestmark = pytest.mark.parallel
THERMAL = GAS_CONSTANT * 298.15 / FARADAY
L, AREA, EXCHANGE, BATH, POROSITY = 1e-3, 1e5, 20.0, 10.0, 0.64
KAPPA = BATH * POROSITY**1.5
LINEAR = enp.Reaction("linear", electrons=1, kinetics=f"{EXCHANGE} * eta / V_T")
IRON = [
    enp.Species("Fe3", charge=3, diffusivity=6e-10, concentration=10),
    enp.Species("Fe2", charge=2, diffusivity=7e-10, concentration=10),
    enp.Species("H", charge=1, diffusivity=9.3e-9, concentration=1000),
    enp.Species("Cl", charge=-1, diffusivity=2e-9, concentration=1050),
]


def iron(**kinetics):
    return enp.Reaction("iron", oxidized={"Fe3": 1}, reduced={"Fe2": 1}, electrons=1, **kinetics)


def felt(where="x > -1", name="felt", **changes):
    usual = {"porosity": POROSITY, "reactions": [LINEAR], "specific_area": AREA}
    return enp.Porous(name, where=where, **usual | changes)


def stirred(regions, boundaries, size=(L,), cells=(16,), **more):
    return enp.Case(
        mesh=enp.BoxMesh(size=size, cells=cells),
        electrolyte=enp.Electrolyte("well-stirred", conductivity=BATH),
        regions=regions,
        boundaries=boundaries,
        discretization=enp.Discretization(degree=3),
        **more,
    )


def newman_tobias(sigma, kappa=KAPPA):
    """The resistance of a porous electrode with linear kinetics (AIChE J. 21, 1975), in ohm m²."""
    nu = L * math.sqrt(AREA * EXCHANGE / THERMAL * (1 / kappa + 1 / sigma))
    shape = (2 + (sigma / kappa + kappa / sigma) * math.cosh(nu)) / (nu * math.sinh(nu))
    return L / (kappa + sigma) * (1 + shape)


@pytest.mark.parametrize("sigma", [KAPPA / 3, 500, 1e6 * KAPPA, None])
def test_the_resistance_is_newman_and_tobias(sigma):
    ends = [enp.Collector("xmin", potential=0.01), enp.Reservoir("xmax", potential=0)]
    result = enp.solve(stirred([felt(solid_conductivity=sigma)], ends))
    plate = result.electrodes["xmin"]
    assert plate.current == pytest.approx(0.01 / newman_tobias(sigma or 1e15), rel=1e-4)
    assert plate.reactions == {"linear": pytest.approx(plate.current)}


def test_a_separator_and_free_electrolyte_add_their_resistances_under_current_control():
    separator = enp.Porous("paper", where=f"{L} < x < {1.5 * L}", porosity=0.01, tortuosity=10)
    ends = [enp.Collector("xmin", current=2.0), enp.Reservoir("xmax", potential=0)]
    regions = [felt(f"x < {L}", solid_conductivity=20), separator]
    probes = {"plate": [0], "gap": [1.7 * L]}
    result = enp.solve(stirred(regions, ends, (2 * L,), (32,), probes=probes))
    voltage = 2 * (newman_tobias(20) + L / 2 / (1e-3 * BATH) + L / 2 / BATH)
    assert result.electrodes["xmin"].potential == pytest.approx(voltage, rel=1e-5)
    assert result.probes["plate"]["solid_potential"] == pytest.approx(voltage, rel=1e-5)
    assert math.isnan(result.probes["gap"]["solid_potential"])


@pytest.mark.parametrize("sigma", [30, None])
def test_a_solid_with_no_collector_floats(sigma):
    """It is two electrodes back to back: a transmission line whose current ends in the liquid."""
    ends = [enp.Reservoir("xmin", potential=0.01), enp.Reservoir("xmax", potential=0)]
    regions = [felt(f"x < {L}", solid_conductivity=sigma)]
    result = enp.solve(stirred(regions, ends, (2 * L,), (32,), probes={"end": [L], "mid": [L / 2]}))
    sigma = sigma or 1e15
    nu = L * math.sqrt(AREA * EXCHANGE / THERMAL * (1 / KAPPA + 1 / sigma))
    resistance = L / (KAPPA + sigma) * (1 + 2 * sigma / KAPPA * math.tanh(nu / 2) / nu)
    end = 0.01 * (L / BATH) / (L / BATH + resistance)
    assert result.probes["end"]["potential"] == pytest.approx(end, rel=1e-4)
    assert result.probes["mid"]["solid_potential"] == pytest.approx((0.01 + end) / 2, rel=1e-4)


@pytest.mark.thorough
def test_the_full_model_has_that_resistance_while_the_composition_is_uniform():
    """With equal diffusivities, and just after the start."""
    salt = [
        enp.Species(k, charge=z, diffusivity=1e-9, concentration=1000)
        for k, z in (("Ag", 1), ("N", -1))
    ]
    silver = enp.Reaction("Ag", oxidized={"Ag": 1}, electrons=1, exchange_current_density=EXCHANGE)
    case = enp.Case(
        mesh=enp.BoxMesh(size=[L], cells=[16]),
        species=salt,
        regions=[felt(reactions=[silver], solid_conductivity=20)],
        boundaries=[enp.Collector("xmin", potential=1e-4), enp.Reservoir("xmax", potential=0)],
        discretization=enp.Discretization(degree=3),
        study=enp.Transient([1e-4]),
    )
    kappa = POROSITY**1.5 * FARADAY / THERMAL * 2e-9 * 1000
    current = enp.solve(case).electrodes["xmin"].current
    assert current == pytest.approx(1e-4 / newman_tobias(20, kappa), rel=1e-3)


def across(porous, potential=-0.6, speed=0.01, **more):
    """The flow runs along the bed, and the current across it, to an electrode that makes acid."""
    return enp.Case(
        mesh=enp.BoxMesh(size=[10 * L, L], cells=[12, 4]),
        species=IRON,
        flow=enp.Flow([speed, 0]),
        regions=[porous],
        boundaries=[
            enp.Inlet("xmin"),
            enp.Outlet("xmax"),
            enp.Collector("ymin", potential=potential),
            enp.Electrode("ymax", reactions=[ACID], potential=0),
        ],
        discretization=enp.Discretization(degree=2),
        **more,
    )


ACID = enp.Reaction("acid", oxidized={"H": 1}, electrons=1, exchange_current_density=1e6)


@pytest.mark.thorough
@pytest.mark.parametrize(
    "transfer", [pytest.param(1e-5, marks=pytest.mark.slow), f"{1e-5 / 0.01**0.4} * speed^0.4"]
)
def test_a_bed_at_its_limit_converts_exponentially(transfer):
    """1 - exp(-k a L / u)."""
    reactions = [iron(rate_constant=1e-4)]
    result = enp.solve(across(felt(reactions=reactions, mass_transfer_coefficient=transfer)))
    conversion = 1 - math.exp(-1e-5 * AREA * 10 * L / 0.01)
    assert result.outlets["xmax"].conversion["Fe3"] == pytest.approx(conversion, rel=2e-3)
    current = -FARADAY * 10 * 0.01 * L * conversion
    assert result.electrodes["ymin"].current == pytest.approx(current, rel=2e-3)


@pytest.mark.thorough
@pytest.mark.parametrize(
    "kinetics",
    [pytest.param({"kinetics": "nernst"}, marks=pytest.mark.slow), {"rate_constant": 1e-2}],
)
def test_fast_kinetics_bring_the_liquid_to_nernsts_equilibrium(kinetics):
    porous = felt(reactions=[iron(**kinetics)], solid_conductivity=500)
    result = enp.solve(across(porous, -0.03, 1e-3, probes={"end": [9 * L, L / 2]}))
    end = result.probes["end"]
    ratio = math.exp((end["solid_potential"] - end["potential"]) / THERMAL)
    assert end["Fe3"] / end["Fe2"] == pytest.approx(ratio, rel=1e-3) and ratio < 0.5


@pytest.mark.thorough
def test_the_double_layer_charges_as_de_levies_transmission_line():
    """After a step, I = V (2 kappa / L) sum exp(-(2n+1)² pi² t / (4 tau))."""
    tau = L * L * AREA * 0.2 / KAPPA
    ends = [enp.Collector("xmin", potential=0.01), enp.Reservoir("xmax", potential=0)]
    study = enp.Transient([tau / 10, tau], tolerance=1e-5)
    result = enp.solve(stirred([felt(reactions=(), capacitance=0.2)], ends, study=study))
    for point in result.points:
        modes = np.exp(-((np.arange(1, 40, 2) * np.pi / 2) ** 2) * point.value / tau)
        current = point.electrodes["xmin"].reactions["double_layer"]
        assert current == pytest.approx(0.01 * 2 * KAPPA / L * modes.sum(), rel=2e-3)


@pytest.mark.thorough
@pytest.mark.parametrize(
    "cell_type", ["hexahedron", pytest.param("tetrahedron", marks=pytest.mark.slow)]
)
def test_iterations_do_not_depend_on_kinetics_conductivity_or_permeability(cell_type):
    changes = {}, {"rate_constant": 1}, {"ratio": 1e6}, {"permeability": 1e-16}
    usual, *others = (enp.solve(porous_cell(**USUAL | c, cell_type=cell_type)) for c in changes)
    assert usual.iterations["outer"] <= 16
    for result in others:
        assert result.iterations["outer"] <= 1.5 * usual.iterations["outer"]
        assert result.flow.iterations["linear"] <= 1.5 * usual.flow.iterations["linear"]


@pytest.mark.thorough
@pytest.mark.parametrize(("rate_constant", "is_fast"), [(1e-6, False), (1, True)])
def test_loose_blocks_give_way_only_to_fast_kinetics(monkeypatch, rate_constant, is_fast):
    case = porous_cell(**USUAL | {"rate_constant": rate_constant}, cell_type="hexahedron")
    with_full = enp.solve(case)
    reuse.forget()
    strengthen, calls = iterative.Iterative.strengthen, []
    monkeypatch.setattr(iterative, "_MOST_UNKNOWNS_IN_FULL_BLOCKS", 0)
    monkeypatch.setattr(
        iterative.Iterative,
        "strengthen",
        lambda own, is_stuck: calls.append(strengthen(own, is_stuck)),
    )
    from_loose = enp.solve(case)
    assert len(calls) == is_fast
    assert from_loose.iterations["outer"] <= with_full.iterations["outer"] + 3
    for name, electrode in with_full.electrodes.items():
        assert from_loose.electrodes[name].current == pytest.approx(electrode.current, rel=1e-5)


def test_a_sweep_of_the_solids_conductivity():
    ends = [enp.Collector("xmin", potential=0.01), enp.Reservoir("xmax", potential=0)]
    study = enp.Sweep("regions.felt.solid_conductivity", [2, 20, 200])
    for point in enp.solve(stirred([felt(solid_conductivity=1)], ends, study=study)).points:
        expected = 0.01 / newman_tobias(point.value)
        assert point.electrodes["xmin"].current == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("order", [1, 2])
def test_your_own_rate_behind_a_transfer_coefficient_equals_the_built_in_law(order):
    def current_with(**kinetics):
        reaction = enp.Reaction("r", electrons=order, oxidized={"S": order}, **kinetics)
        felt = enp.Porous(
            "felt",
            where="x > -1",
            porosity=0.8,
            reactions=[reaction],
            specific_area=1e4,
            mass_transfer_coefficient=1e-5,
        )
        case = enp.Case(
            mesh=enp.BoxMesh(size=[1e-4], cells=[4]),
            species=[enp.Species("S", charge=0, diffusivity=1e-9, concentration=5)],
            regions=[felt],
            boundaries=[enp.Collector("xmin", potential=0), enp.Reservoir("xmax")],
        )
        return enp.solve(case).electrodes["xmin"].current

    built_in = current_with(kinetics="cathodic-tafel", exchange_current_density=15)
    assert current_with(kinetics=f"-15*(c[S]/5)^{order}") == pytest.approx(built_in, rel=1e-6)
