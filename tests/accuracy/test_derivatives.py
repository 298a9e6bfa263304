"""Derivatives of outputs, against exact formulas and against differences of whole solves."""

import dataclasses
import functools
import math

import pytest
from helpers import (
    ACID_COPPER,
    COPPER,
    FARADAY,
    FILM_LIMIT,
    PLATING,
    THERMAL_VOLTAGE,
    THICKNESS,
    channel,
    film,
    read_summary,
    write,
)

import enp_dolfinx as enp
from enp_dolfinx.model.variants.numbers import number_at, with_shifted_number
from enp_dolfinx.results.io.point_entries import summary_entry
from enp_dolfinx.values.keys import split_key

CURRENT, POTENTIAL = "electrodes.xmin.current", "electrodes.xmin.potential"
REVERSIBLE = enp.Reaction("copper", oxidized={"Cu": 1}, electrons=2, kinetics="nernst")


def solve(case, parameters, outputs=(), **options):
    derivatives = enp.Derivatives(parameters, outputs)
    return enp.solve(dataclasses.replace(case, derivatives=derivatives), **options)


def at_path(point, path):
    return functools.reduce(lambda table, key: table[key], split_key(path), summary_entry(point))


def assert_like_differences(case, parameters, outputs=(), step=1e-3, rel=2e-4, floor=2e-5):
    """`floor` is the change of ln(output) with ln(parameter) that the solves cannot tell from 0."""
    result = solve(case, parameters, outputs)
    for key in next(iter(result.derivatives.values())):
        size = abs(number_at(case, key)) or 0.01
        below, above = (
            enp.solve(with_shifted_number(case, key, way * step * size)) for way in (-1, 1)
        )
        for own, low, high in zip(result.points, below.points, above.points, strict=True):
            for path, slopes in own.derivatives.items():
                expected = (at_path(high, path) - at_path(low, path)) / (2 * step * size)
                least = floor * abs(at_path(own, path)) / size
                assert slopes[key] == pytest.approx(expected, rel=rel, abs=least), (path, key)
    return result


def with_current(case, current):
    electrode = dataclasses.replace(case.boundaries[0], potential=None, current=current)
    return dataclasses.replace(case, boundaries=[electrode, *case.boundaries[1:]])


@pytest.mark.parallel
def test_a_binary_salt_at_a_reversible_electrode():
    """With j = i/i_L, the voltage is V_T ln(1 - j) for a 2:2 salt, and i_L goes as D c."""
    voltage = -0.03
    keys = ["boundaries.xmin.potential", "temperature", "species.Cu.diffusivity"]
    keys += ["species.SO4.diffusivity", "species.Cu.concentration"]
    slopes = solve(film(reactions=[REVERSIBLE], potential=voltage), keys).derivatives[CURRENT]
    left = math.exp(voltage / THERMAL_VOLTAGE)
    current, by_voltage = -FILM_LIMIT * (1 - left), FILM_LIMIT * left / THERMAL_VOLTAGE
    assert slopes[keys[0]] == pytest.approx(by_voltage, rel=1e-5)
    assert slopes[keys[1]] == pytest.approx(-by_voltage * voltage / 298.15, rel=1e-5)
    assert slopes[keys[2]] == pytest.approx(current / COPPER.diffusivity, rel=1e-5)
    assert abs(slopes[keys[3]] * COPPER.diffusivity / current) < 1e-5
    assert slopes[keys[4]] == pytest.approx(current / COPPER.concentration, rel=1e-5)


@pytest.mark.parallel
@pytest.mark.parametrize("outputs", [[], [POTENTIAL, "probes.surface.Cu", "probes.surface.SO4"]])
def test_near_the_limit_of_a_given_current(outputs):
    """The same formula, by an adjoint, and with more outputs than parameters, by tangents."""
    case = with_current(film(reactions=[REVERSIBLE]), -0.95 * FILM_LIMIT)
    keys = ["boundaries.xmin.current", "species.Cu.diffusivity"]
    result = solve(case, keys, outputs)
    by_current = THERMAL_VOLTAGE / (0.05 * FILM_LIMIT)
    assert result.derivatives[POTENTIAL][keys[0]] == pytest.approx(by_current, rel=1e-4)
    by_diffusivity = 19 * THERMAL_VOLTAGE / COPPER.diffusivity
    assert result.derivatives[POTENTIAL][keys[1]] == pytest.approx(by_diffusivity, rel=1e-4)
    for path in outputs[1:]:
        assert result.sensitivities[path][keys[1]] == pytest.approx(19, rel=1e-4)


@pytest.mark.parallel
def test_all_numbers_and_many_kinds_of_output():
    copper = dataclasses.replace(PLATING, deposit=enp.Deposit(molar_mass=0.06355, density=8960))
    hydrogen = enp.Reaction(
        "hydrogen",
        oxidized={"H": 1},
        electrons=1,
        kinetics="cathodic-tafel",
        exchange_current_density=1,
    )
    outputs = [CURRENT, "electrodes.xmin.shares.copper", "electrodes.xmin.reactions.hydrogen"]
    outputs += ["electrodes.xmin.current_efficiency", "pH.electrodes.xmin", "pH.probes.surface"]
    outputs += [f"electrodes.xmin.growth_rate.{kind}" for kind in ("mean", "max")]
    outputs += ["fields.Cu.min", "fields.SO4.mean", "probes.surface.potential"]
    result = assert_like_differences(film(ACID_COPPER, [copper, hydrogen]), "all", outputs)
    assert {"temperature", "boundaries.xmax.potential", "reactions.copper.alpha_cathodic"} < {
        *result.derivatives[CURRENT]
    }


def test_an_order_of_1_has_a_derivative_though_its_equations_differ():
    reaction = dataclasses.replace(PLATING, orders={"Cu": 1})
    assert_like_differences(film(reactions=[reaction]), ["reactions.copper.orders.Cu"])


def test_a_probe_by_its_own_position():
    """The profile of a binary salt is straight."""
    result = solve(film(probes={"p": [3e-5]}), ["probes.p.0"], ["probes.p.Cu"])
    slope = (COPPER.concentration - result.probes["p"]["Cu"]) / (THICKNESS - 3e-5)
    assert result.derivatives["probes.p.Cu"]["probes.p.0"] == pytest.approx(slope, rel=1e-5)


@pytest.mark.parallel
def test_a_closed_cell():
    ends = [
        enp.Electrode("xmin", reactions=[PLATING], current=-10),
        enp.Electrode("xmax", reactions=[PLATING], potential=0),
    ]
    keys = ["species.Cu.concentration", "boundaries.xmin.current", "species.Cu.diffusivity"]
    assert_like_differences(film(boundaries=ends), keys, [POTENTIAL, "probes.surface.Cu"])


@pytest.mark.parallel
@pytest.mark.parametrize("preset", ["iterative", "direct", "asm"])
def test_a_channel_with_each_kind_of_solver(preset):
    case = channel(solver=enp.Solver(preset))
    outputs = ["electrodes.anode.current", "electrodes.cathode.current"]
    outputs += ["outlets.outlet.concentrations.Cu"]
    keys = ["species.Cu.diffusivity", "reactions.copper.exchange_current_density", "temperature"]
    assert_like_differences(case, keys, outputs, step=1e-2, rel=5e-4)


@pytest.mark.parallel
@pytest.mark.thorough
@pytest.mark.parametrize("cell_type", ["triangle", "hexahedron", "tetrahedron"])
def test_the_iterative_adjoint_with_a_flow_and_a_given_current(cell_type):
    """The reference is the tangent, which needs no transpose."""
    dimension = 2 if cell_type == "triangle" else 3
    mesh = enp.BoxMesh(
        size=[1e-3, 2e-4, 2e-4][:dimension], cells=[12, 8, 2][:dimension], cell_type=cell_type
    )
    case = enp.Case(
        mesh=mesh,
        species=ACID_COPPER,
        flow=enp.Flow(["1*y", 0, 0][:dimension]),
        boundaries=[
            enp.Inlet("xmin"),
            enp.Outlet("xmax"),
            enp.Electrode("ymin", reactions=[PLATING], current=-5e-3 * 2e-4 ** (dimension - 2)),
            enp.Reservoir("ymax", potential=0),
        ],
        solver=enp.Solver("iterative"),
    )
    outputs = ["electrodes.ymin.potential", "outlets.xmax.conversion.Cu"]
    keys = ["species.Cu.diffusivity", "boundaries.ymin.current"]
    adjoint, tangent = (solve(case, own, outputs).derivatives for own in (keys, keys[:1]))
    for path in outputs:
        assert adjoint[path][keys[0]] == pytest.approx(tangent[path][keys[0]], rel=1e-4)


@pytest.mark.parallel
@pytest.mark.thorough
def test_the_numbers_of_a_computed_flow():
    """Poiseuille's pressure drop is in proportion to the viscosity and to the speed."""
    case = channel()
    inlet = enp.Inlet("inlet", mean_velocity=0.03)
    flow = enp.Flow(model="navier-stokes", viscosity="1 mPa s", density=1000)
    case = dataclasses.replace(case, flow=flow, boundaries=[inlet, *case.boundaries[1:]])
    keys = ["boundaries.inlet.mean_velocity", "flow.viscosity"]
    outputs = ["electrodes.anode.current", "flow.pressure_drop"]
    result = assert_like_differences(case, keys, outputs, step=1e-2, rel=5e-4)
    assert result.sensitivities[outputs[1]] == pytest.approx(dict.fromkeys(keys, 1), rel=1e-4)


@pytest.mark.parallel
@pytest.mark.thorough
def test_a_porous_electrode_behind_a_membrane():
    felt = enp.Porous(
        "felt",
        where="x < 4e-5",
        porosity=0.6,
        reactions=[PLATING],
        specific_area=1e4,
        solid_conductivity=0.05,
    )
    membrane = enp.Membrane("membrane", where="6e-5 < x < 8e-5", fixed_charge=-100, porosity=0.3)
    case = film(
        mesh=enp.BoxMesh(size=[THICKNESS], cells=[40]),
        regions=[felt, membrane],
        boundaries=[enp.Collector("xmin", current=-3), enp.Reservoir("xmax", potential=0)],
        probes={"inside": [7.1e-5], "felt": [2.1e-5]},
    )
    outputs = [POTENTIAL, "probes.inside.SO4", "probes.inside.Cu", "probes.felt.solid_potential"]
    outputs += ["regions.felt.means.Cu", "regions.felt.reactions.copper", "fluxes.membrane.Cu"]
    outputs += ["regions.membrane.current", "regions.felt.production.Cu"]
    outputs += ['regions.felt.inflows."(free electrolyte)".Cu', "fields.solid_potential.mean"]
    assert_like_differences(case, "all", outputs)


def cottrell(**changes):
    species = [enp.Species("A", charge=0, diffusivity=1e-9, concentration=2)]
    reaction = enp.Reaction("r", oxidized={"A": 1}, electrons=1, kinetics="nernst")
    case = enp.Case(
        mesh=enp.BoxMesh(size=[1e-3], cells=[30], growth=[1.3]),
        species=species,
        boundaries=[
            enp.Electrode("xmin", reactions=[reaction], potential=-0.05),
            enp.Reservoir("xmax"),
        ],
        discretization=enp.Discretization(degree=3),
        study=enp.Transient([0.1, 1], tolerance=1e-6),
    )
    return dataclasses.replace(case, **changes)


@pytest.mark.parallel
def test_cottrells_current():
    """i = -F c (1 - exp(V/V_T)) √(D/πt)."""
    keys = ["species.A.diffusivity", "species.A.concentration", "boundaries.xmin.potential"]
    left = math.exp(-0.05 / THERMAL_VOLTAGE)
    for point in solve(cottrell(), keys).points:
        found = point.sensitivities[CURRENT]
        assert found[keys[0]] == pytest.approx(0.5, rel=1e-4)
        assert found[keys[1]] == pytest.approx(1, rel=1e-4)
        exact = -0.05 / THERMAL_VOLTAGE * left / (left - 1)
        assert found[keys[2]] == pytest.approx(exact, rel=1e-4)
        expected = -FARADAY * (1 - left) * math.sqrt(1e-9 / (math.pi * point.value))
        assert point.derivatives[CURRENT][keys[1]] == pytest.approx(expected, rel=5e-4)


SCAN = """
[parameters]
rate = "0.1 V/s"
span = "0.2 V"
turn = "span/rate"
c0 = "2 mM"
[mesh]
generator = "box"
size = ["1 mm"]
cells = [30]
growth = [1.3]
[discretization]
degree = 3
[species]
A = { charge = 0, diffusivity = 1e-9, concentration = "c0" }
[reactions.r]
oxidized = { A = 1 }
electrons = 1
kinetics = "nernst"
[boundaries]
xmin = { type = "electrode", reactions = ["r"], potential = POTENTIAL }
xmax = { type = "reservoir" }
[derivatives]
"""
TRIANGLE = '{ times = [0, "turn", "2*turn"], values = [0, -0.2, 0] }'


@pytest.mark.parallel
def test_a_scan_rate_that_moves_the_turn_and_the_times(folder):
    """At a given point of the scan, a reversible current goes as the root of the rate."""
    text = SCAN.replace("POTENTIAL", TRIANGLE)
    text += '[study]\ntype = "transient"\ntimes = ["0.3*turn", "turn", "1.8*turn"]\n'
    result = enp.solve(enp.load_case(write(folder / "case.toml", text)))
    for point in result.points:
        assert point.sensitivities[CURRENT]["parameters.rate"] == pytest.approx(0.5, rel=1e-4)
        assert point.sensitivities[CURRENT]["parameters.c0"] == pytest.approx(1, rel=1e-4)


@pytest.mark.parallel
@pytest.mark.thorough
def test_a_pulse_of_current_with_a_double_layer_and_a_deposit():
    copper = dataclasses.replace(PLATING, deposit=enp.Deposit(molar_mass=0.06355, density=8960))
    pulse = {"times": [0, 0.05], "values": [-20, -5], "steps": True}
    electrode = enp.Electrode("xmin", reactions=[copper], current=pulse, capacitance=5)
    case = film(
        boundaries=[electrode, enp.Reservoir("xmax", potential=0)],
        study=enp.Transient([0.01, 0.06, 0.2], tolerance=1e-7),
    )
    keys = ["boundaries.xmin.capacitance", "species.Cu.concentration", "temperature"]
    outputs = [POTENTIAL, "electrodes.xmin.thickness.mean", "electrodes.xmin.reactions.copper"]
    assert_like_differences(case, keys, outputs, step=2e-2, rel=1e-3, floor=2e-4)


def test_a_sweep_of_one_parameter_has_derivatives_by_another_and_keeps_them(folder):
    """The limiting current is in proportion to the concentration."""
    text = SCAN.replace("POTENTIAL", '"-5*rate"').replace('"0.1 V/s"', "0.1")
    text += 'parameters = "parameters.c0"\n'
    text += '[study]\ntype = "sweep"\nparameter = "parameters.rate"\nvalues = [0.1, 0.2]\n'
    result = enp.solve(enp.load_case(write(folder / "case.toml", text)))
    result.save(folder / "out")
    for point in enp.load_result(folder / "out").points:
        assert point.derivatives[CURRENT] == pytest.approx({"parameters.c0": -FARADAY * 1e-6}, 1e-5)
    stored = read_summary(folder / "out")["points"][0]
    assert stored["sensitivities"][CURRENT]["parameters.c0"] == pytest.approx(1)
    assert f"d({CURRENT})/d(parameters.c0)" in (folder / "out" / "curve.csv").read_text()
    assert "What each output depends on" in (folder / "out" / "report.html").read_text()


def test_a_resumed_transient_has_the_derivatives_of_a_whole_one(folder):
    keys = ["species.A.diffusivity"]
    solve(cottrell(study=enp.Transient([0.1])), keys).save(folder, plots=False)
    resumed = solve(cottrell(study=enp.Transient([0.1, 0.12])), keys, restart=folder)
    assert resumed.sensitivities[CURRENT][keys[0]] == pytest.approx(0.5, rel=1e-4)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("parameters", "outputs", "message"),
    [
        (["species.Cu.difusivity"], [], "Did you mean 'species.Cu.diffusivity'"),
        (["mesh.size.0"], [], "moves the mesh"),
        (["parameters.U"], [], "only a case file has parameters"),
        (["temperature"], ["probes.surface.Zn"], "no output 'Zn' in 'probes.surface'"),
        (["temperature"], ["electrodes.xmin"], "not a single number"),
        ([], [], "at least one"),
    ],
)
def test_a_wrong_name_is_refused_before_the_solve(parameters, outputs, message):
    lines = []
    with pytest.raises(enp.InputError, match=message):
        solve(film(), parameters, outputs, progress=lines.append)
    assert not any("Newton" in line for line in lines)
