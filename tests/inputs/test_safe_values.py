"""A value means the same however it is written, and one that may be a slip is refused."""

import dataclasses
import math

import pytest
from helpers import FARADAY, write
from hypothesis import given, settings
from hypothesis import strategies as st

import enp_dolfinx as enp
from enp_dolfinx.model.review.solvability import check_solvable
from enp_dolfinx.model.variants.editing import swept_case

DISK = """
[mesh]
generator = "box"
size = ["1 mm"]
cells = [30]
growth = [1.2]
[discretization]
degree = 3
[flow]
model = "rotating-disk"
rotation = "1600 rpm"
viscosity = "1 mPa s"
density = "1 g/cm^3"
[species]
A = { charge = 0, diffusivity = 1e-9, concentration = "1 mM" }
[reactions.r]
oxidized = { A = 1 }
electrons = 1
kinetics = "cathodic-tafel"
exchange_current_density = 1
deposit = { molar_mass = 0.1, density = 9000 }
[boundaries]
xmin = { type = "electrode", reactions = ["r"], potential = -1 }
xmax = { type = "reservoir", potential = 0 }
"""
# For each key, a usual value in SI units, and units with their size in those.
UNITS = {
    "flow.rotation": (
        77,
        {"rpm": math.pi / 30, "Hz": math.tau, "kHz": 1e3 * math.tau, "mHz": 1e-3 * math.tau}
        | {"rad/s": 1, "rev/min": math.pi / 30, "turn/s": math.tau, "deg/s": math.pi / 180},
    ),
    "flow.viscosity": (1e-3, {"cP": 1e-3, "mPa s": 1e-3, "poise": 0.1}),
    "flow.density": (900, {"g/cm^3": 1e3, "kg/L": 1e3}),
    "species.A.concentration": (2, {"mM": 1, "M": 1e3, "umol/L": 1e-3}),
    "species.A.diffusivity": (1e-9, {"cm^2/s": 1e-4, "um^2/ms": 1e-9}),
    "reactions.r.exchange_current_density": (1e-8, {"mA/cm^2": 10, "A/dm^2": 100}),
    "boundaries.xmin.potential": (-0.1, {"mV": 1e-3}),
    "temperature": (150, {"K": 1, "degR": 5 / 9}),
}
PAIRS = [(key, unit) for key, (_, units) in UNITS.items() for unit in units]


@pytest.fixture
def disk(folder):
    path = write(folder / "disk.toml", DISK)
    return lambda overrides=None: enp.load_case(path, overrides)


def sweep(key, values):
    return {"study": {"type": "sweep", "parameter": key, "values": values}}


def current(case, point=-1):
    return enp.solve(case).points[point].electrodes["xmin"].current


@pytest.mark.parallel
@settings(max_examples=8)
@given(pair=st.sampled_from(PAIRS), factor=st.floats(2, 2.4))
def test_a_number_a_quantity_a_parameter_and_a_point_of_a_range_agree(disk, pair, factor):
    key, unit = pair
    number = UNITS[key][0] * factor

    def written(times=1.0):
        return f"{times * number / UNITS[key][1][unit]!r} {unit}"

    span = {"start": written(0.9), "stop": written(1.1), "count": 3}
    parameter = {"parameters.p": written(), key: "p"}
    expected = pytest.approx(current(disk({key: number})), rel=1e-6)
    assert current(disk({key: written()})) == expected
    assert current(disk(parameter)) == expected
    tau = "2*pi*" if unit.endswith("Hz") else ""  # which an expression has to say
    assert current(disk(parameter | {"parameters.p": written(0.5), key: f"{tau}2*p"})) == expected
    assert current(disk(sweep(key, span)), 1) == expected
    assert current(disk(parameter | sweep("parameters.p", span)), 1) == expected


@pytest.mark.parametrize("unit", UNITS["flow.rotation"][1])
def test_every_unit_of_rotation_counts_turns_as_a_rotator_does(disk, unit):
    size = UNITS["flow.rotation"][1][unit]
    span = {"start": f"10 {unit}", "stop": f"40 {unit}", "count": 4}
    parameter = {"parameters.f": f"25 {unit}", "flow.rotation": "f"}
    assert disk(parameter).flow.rotation == pytest.approx(25 * size)
    for case in (disk(sweep("flow.rotation", span)), disk(parameter | sweep("parameters.f", span))):
        speeds = [swept_case(case, value).flow.rotation for value in case.study.values]
        assert speeds == pytest.approx([size * turns for turns in (10, 20, 30, 40)])


def test_a_parameter_in_hertz_gives_levichs_current(disk):
    """With Newman's correction for a Schmidt number of 1000."""
    levich = 0.62048 * FARADAY * 1e-9 ** (2 / 3) * 1e-6 ** (-1 / 6) * math.sqrt(25 * math.tau)
    exact = -levich / (1 + 0.2980 * 1e3 ** (-1 / 3) + 0.14514 * 1e3 ** (-2 / 3))
    case = disk({"parameters.f": "25 Hz", "flow.rotation": "f"})
    assert current(case) == pytest.approx(exact, rel=5e-4)


@pytest.mark.parametrize("written", ["25 1/s", "1500 1/minute", "1500 min^-1"])
def test_a_rotation_that_may_count_turns_or_radians_is_refused(disk, written):
    span = {"start": written, "stop": written, "count": 3}
    parameter = {"parameters.f": written, "flow.rotation": "f"}
    for overrides in ({"flow.rotation": written}, parameter, sweep("flow.rotation", span)):
        with pytest.raises(enp.InputError, match="turns or radians"):
            disk(overrides)


def test_a_rims_speed_has_its_two_pi_once(disk):
    def speed(rate, expression):
        parameters = {"parameters.w": rate, "parameters.r": "1 cm"}
        return disk(parameters | {"flow": {"velocity": [expression]}}).flow.velocity[0]

    for rate, expression in (("60 rpm", "w*r"), ("1 Hz", "2*pi*w*r")):
        assert speed(rate, expression) == pytest.approx(math.tau / 100)
    for rate, expression in (("1 Hz", "w*r"), ("60 rpm", "2*pi*w*r")):
        with pytest.raises(enp.InputError, match=r"2\*pi"):
            speed(rate, expression)


@pytest.mark.parametrize(
    ("key", "number", "si_unit"),
    [
        ("temperature", 25, "K"),
        ("species.A.diffusivity", 1.6e-5, "m^2/s"),
        ("species.A.diffusivity", 0.72, "m^2/s"),
        ("flow.viscosity", 1e-6, "Pa s"),
        ("flow.viscosity", 0.89, "Pa s"),
        ("flow.density", 1, "kg/m^3"),
        ("flow.rotation", 1600, "rad/s"),
        ("reactions.r.deposit.molar_mass", 63.55, "kg/mol"),
        ("reactions.r.deposit.density", 8.96, "kg/m^3"),
        ("reactions.r.formal_potential", 250, "V"),
        ("reactions.r.tafel_slope", 120, "V"),
        ("boundaries.xmin.capacitance", 20, "F/m^2"),
        ("mesh.size", 50, "m"),
    ],
)
def test_a_plain_number_in_another_unit_is_refused_unless_its_unit_is_written(
    disk, key, number, si_unit
):
    for overrides in ({key: number}, {key: "p", "parameters.p": number}):
        with pytest.raises(enp.InputError) as raised:
            enp.solve(disk(overrides))
        assert raised.value.key == key
        assert f'"{number:g} {si_unit}"' in raised.value.message
    check_solvable(disk({key: f"{number} {si_unit}"}))
    check_solvable(disk({key: "p", "parameters.p": f"{number} {si_unit}"}))


def test_a_sweep_is_refused_before_its_first_point(disk):
    solved = []
    with pytest.raises(enp.InputError, match=r"with flow\.viscosity = 1e-06"):
        enp.solve(disk(sweep("flow.viscosity", [1e-3, 1e-6])), each=solved.append)
    assert solved == []


def test_a_stored_case_is_trusted_to_be_in_si_units(disk, folder):
    result = enp.solve(disk({"flow.rotation": "200 rad/s"}))
    result.save(folder / "out", plots=False)
    assert current(enp.load_result(folder / "out").case) == result.electrodes["xmin"].current


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"species.A.concentration": "500 M"}, "500 M, which no solution can hold"),
        ({"mesh.size": ["18 um"]}, r"ends 18 um from the disk.*at least 37 um"),
        (
            {
                "boundaries.xmax": {"type": "electrode", "reactions": ["r"], "potential": -1},
                "boundaries.xmin": {"type": "reservoir", "potential": 0},
            },
            "disk is at x = 0, but 'xmax' is elsewhere",
        ),
    ],
)
def test_a_case_whose_result_would_mislead_is_refused(disk, overrides, message):
    with pytest.raises(enp.InputError, match=message):
        enp.solve(disk(overrides))


@pytest.mark.parametrize(
    ("reaction", "transfer", "message"),
    [
        ({"deposit": {"molar_mass": 0.06, "density": 9000}}, None, "would narrow the pores"),
        ({}, "1e-6 + 1.6e-4*speed^0.4", "well-stirred bath has no flow"),
    ],
)
def test_a_porous_electrode_drops_nothing_in_silence(reaction, transfer, message):
    reactions = [enp.Reaction("r", electrons=2, exchange_current_density=1, **reaction)]
    keys = {"porosity": 0.9, "specific_area": 1e4, "mass_transfer_coefficient": transfer}
    case = enp.Case(
        mesh=enp.BoxMesh(size=[1e-3], cells=[10]),
        electrolyte=enp.Electrolyte("well-stirred", conductivity=20),
        regions=[enp.Porous("felt", where="x < 5e-4", reactions=reactions, **keys)],
        boundaries=[enp.Collector("xmin", potential=-0.05), enp.Reservoir("xmax", potential=0)],
    )
    with pytest.raises(enp.InputError, match=message):
        enp.solve(case)


def dissolved(cation, anion, temperature):
    species = [enp.Species(name, concentration=1) for name in (cation, anion)]
    mesh = enp.BoxMesh(size=[1e-3], cells=[1])
    return enp.Case(mesh=mesh, species=species, temperature=temperature)


@pytest.mark.parametrize(
    ("celsius", "conductivities"),
    [
        (5, {"H+": 250.1, "Na+": 30.3, "Cl-": 47.5}),
        (45, {"H+": 441.4, "Na+": 73.7, "Cl-": 108.9}),
        (55, {"H+": 483.1, "Na+": 86.9, "Cl-": 126.4}),
    ],
)
def test_a_named_species_has_its_diffusivity_at_the_temperature(celsius, conductivities):
    """Limiting conductivities in S cm²/mol, from Robinson and Stokes, Electrolyte Solutions,
    appendix 6.2. The correction is made from other data."""
    for cation in ("H+", "Na+"):
        case = dissolved(cation, "Cl-", f"{celsius} degC")
        for species in case.species:
            exact = 1e-4 * conductivities[species.name] * 8.314462 * case.temperature / FARADAY**2
            assert species.diffusivity == pytest.approx(exact, rel=0.07)
        cooled = dataclasses.replace(case, temperature=298.15)
        assert cooled.species == dissolved(cation, "Cl-", 298.15).species


def test_the_table_ends_where_water_boils_and_a_given_diffusivity_is_kept():
    with pytest.raises(enp.InputError, match=r"0 to 100 °C.*`diffusivity` of Na\+, Cl-"):
        enp.solve(dissolved("Na+", "Cl-", "150 degC"))
    own = [enp.Species(name, diffusivity=2e-9, concentration=1) for name in ("Na+", "Cl-")]
    assert dataclasses.replace(dissolved("Na+", "Cl-", 350), species=own).species == tuple(own)
