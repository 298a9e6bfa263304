"""Transients whose steps pass over results, or over the rows of a table. The expected currents are
superpositions of Cottrell's, unless a test says otherwise."""

import dataclasses
import math

import numpy as np
import pytest
from benches import COPPER_METAL, slab
from helpers import FARADAY, PLATING, THERMAL_VOLTAGE
from redox import D, cottrell, currents, redox, superposed_currents
from scipy.integrate import solve_ivp
from scipy.sparse import diags

import enp_dolfinx as enp
from enp_dolfinx.values.tables.curves import curve_through

pytestmark = pytest.mark.parallel

SINE = "-0.05 - 0.35*cos(2*pi*t/8)"
ROWS = np.linspace(0, 8, 4000)
RESULTS = np.linspace(0.2, 8, 40)


def sine(time):
    return -0.05 - 0.35 * np.cos(2 * np.pi * time / 8)


def triangle(time):
    return 0.3 - 0.175 * np.abs(time - 4)


def as_measured(values):
    """With 0.1 mV of noise, and rounded to 0.1 mV."""
    return (values + 1e-4 * np.random.default_rng(0).standard_normal(len(values))).round(4)


def steps_of(result):
    return sum(point.iterations["steps"] for point in result.points)


def assert_follows(result, waveform, share_of_peak):
    expected = superposed_currents(waveform, [point.value for point in result.points])
    assert currents(result) == pytest.approx(expected, abs=share_of_peak * expected.max())


def test_the_results_do_not_set_the_steps():
    result = enp.solve(redox(SINE, np.linspace(0.004, 8, 2000)))
    assert_follows(result, sine, 1e-3)
    assert steps_of(result) < 300
    between = next(point for point in result.points[600:] if not point.iterations["steps"])
    assert between.electrodes["xmin"].potential == pytest.approx(sine(between.value), abs=1e-12)
    assert between.statistics["O"]["max"] == pytest.approx(between.probes["surface"]["O"], rel=1e-6)


def test_nothing_is_interpolated_across_a_jump():
    jump = {"times": [0, 1], "values": [-0.6, 0.5], "steps": True}
    times = np.linspace(0.01, 3, 300)
    result = enp.solve(redox(jump, times))
    expected = (times > 1.001) * cottrell(np.abs(times - 1) + 1e-12)
    assert currents(result) == pytest.approx(expected, rel=2e-3, abs=1e-5)
    assert steps_of(result) < 200


def test_a_kink_between_results_is_within_the_stated_error():
    """A rate of order 0 empties a closed cell along a straight line, and then stops."""
    times = np.linspace(0.01, 10, 1000)
    case = enp.Case(
        mesh=enp.BoxMesh(size=[1e-4], cells=[4]),
        species=[enp.Species(name, charge=0, diffusivity=D, concentration=1) for name in "SQ"],
        bulk_reactions=[
            enp.BulkReaction("decay", reactants={"S": 1}, products={"Q": 1}, rate="0.17")
        ],
        boundaries=[],
        probes={"middle": [5e-5]},
        study=enp.Transient(times),
        discretization=enp.Discretization(tolerance=0.01),
    )
    for point in enp.solve(case).points:
        error = point.probes["middle"]["S"] - max(1 - 0.17 * point.value, 0)
        assert abs(error) < min(4 * point.errors["probes.middle.S"] + 1e-5, 1e-3)


@pytest.mark.parametrize("times", [np.linspace(0.01, 4, 400), [3.73]], ids=["dense", "single"])
def test_the_potential_where_a_reactant_runs_out(times):
    """Hydrogen takes over a given current. The reference is by finite volumes and SciPy's BDF."""
    widths = 4e-9 * 1.02 ** np.arange(420)
    volumes = np.convolve(widths, [0.5, 0.5])[:-1]

    def rates(_time, c):
        fluxes = -D * np.diff([*c, 10]) / widths
        return -np.diff([-14 / FARADAY * c[0] / (c[0] + 1e-3), *fluxes]) / volumes

    pattern = diags([1.0] * 3, [-1, 0, 1], shape=(420, 420))
    accuracy = {"rtol": 1e-8, "atol": 1e-10, "jac_sparsity": pattern}
    surface = solve_ivp(rates, (0, 4), np.full(420, 10.0), "BDF", times, **accuracy).y[0]
    expected = 2 * THERMAL_VOLTAGE * np.log((surface + 1e-3) / 14)

    tafel = {"electrons": 1, "kinetics": "cathodic-tafel"}
    reactions = [
        enp.Reaction("metal", oxidized={"M": 1}, exchange_current_density=10, **tafel),
        enp.Reaction("gas", exchange_current_density=1e-3, **tafel),
    ]
    case = enp.Case(
        mesh=enp.BoxMesh(size=[1e-3], cells=[30], growth=[1.2]),
        species=[enp.Species("M", charge=0, diffusivity=D, concentration=10)],
        boundaries=[enp.Electrode("xmin", reactions=reactions, current=-14), enp.Reservoir("xmax")],
        study=enp.Transient(times),
        discretization=enp.Discretization(tolerance=0.01),
    )
    potentials = [point.electrodes["xmin"].potential for point in enp.solve(case).points]
    assert potentials == pytest.approx(expected, rel=0.01)


def test_an_interpolated_result_is_stored_and_resumed(folder):
    times = np.linspace(0.02, 4, 200)
    first = enp.solve(redox(SINE, times[:150]))
    first.save(folder, plots=False)
    assert not all(point.iterations["steps"] for point in first.points)
    assert currents(enp.load_result(folder)).tolist() == currents(first).tolist()
    assert_follows(enp.solve(redox(SINE, times), restart=folder), sine, 1e-3)


def test_an_interpolated_result_has_its_error_and_its_derivatives():
    """The current is proportional to the concentration."""
    case = dataclasses.replace(
        redox(SINE, np.linspace(1.5, 3, 100)),
        discretization=enp.Discretization(tolerance=0.01),
        derivatives=enp.Derivatives(["species.R.concentration"]),
    )
    case = dataclasses.replace(case, mesh=dataclasses.replace(case.mesh, cells=[30]))
    result = enp.solve(case)
    expected = superposed_currents(sine, [point.value for point in result.points])
    assert currents(result) == pytest.approx(expected, rel=0.01)
    assert result.accuracy == "met"
    assert not all(point.iterations["steps"] for point in result.points)
    for point, exact in zip(result.points, expected, strict=True):
        slope = point.derivatives["electrodes.xmin.current"]["species.R.concentration"]
        assert slope == pytest.approx(exact, rel=0.02)


def test_an_interpolated_deposit_in_3d_follows_faradays_law():
    metal = dataclasses.replace(PLATING, deposit=COPPER_METAL)
    times = np.linspace(0.02, 2, 100)
    case = dataclasses.replace(
        slab({"reactions": [metal], "current": "-1e-3*(2 + sin(t))"}, study=enp.Transient(times)),
        mesh=enp.BoxMesh(size=[0.01] * 3, cells=[4, 2, 2]),
    )
    result = enp.solve(case)
    charges = 10 * (2 * times + 1 - np.cos(times))  # per m²
    thicknesses = [point.electrodes["xmin"].thickness["mean"] for point in result.points]
    assert thicknesses == pytest.approx(charges * 0.06355 / 8960 / (2 * FARADAY), rel=1e-3, abs=0)
    assert not all(point.iterations["steps"] for point in result.points)


@pytest.mark.parametrize("waveform", [sine, triangle])
@pytest.mark.parametrize("is_noisy", [False, True])
def test_the_rows_of_a_table_do_not_set_the_steps(waveform, is_noisy):
    values = as_measured(waveform(ROWS)) if is_noisy else waveform(ROWS)
    result = enp.solve(redox({"times": ROWS, "values": values}, RESULTS))
    assert_follows(result, waveform, 2e-3)
    assert steps_of(result) < 300
    assert any(note.kind == "noisy-table" for note in result.diagnostics) == is_noisy


@pytest.mark.parametrize("is_noisy", [False, True])
def test_a_pulse_of_one_row_in_a_long_table_is_kept(is_noisy):
    values = as_measured(sine(ROWS)) if is_noisy else sine(ROWS)
    values[1000] += 0.005
    curve = curve_through(tuple(np.column_stack([ROWS, values]).ravel()))
    assert ROWS[1000] in curve.corners
    assert curve.at_time(ROWS[1000]) - sine(ROWS[1000]) == pytest.approx(0.005, abs=4e-4)
    assert len(curve.corners) < 8


def test_a_small_ripple_in_a_table_is_no_noise():
    """As in a.c. voltammetry: 0.5 mV, with 40 rows to a period."""
    values = triangle(ROWS) + 5e-4 * np.sin(2 * math.pi * np.arange(len(ROWS)) / 40)
    curve = curve_through(tuple(np.column_stack([ROWS, values]).ravel()))
    assert curve.at(ROWS).values == pytest.approx(values, abs=1e-9)


INDEX = np.arange(len(ROWS))
MEANT = {
    "staircase": triangle(ROWS[INDEX // 8 * 8]),
    "square wave": triangle(ROWS) + 5e-4 * (-1) ** (INDEX // 10),
    "fast ripple": triangle(ROWS) + 5e-4 * np.sin(2 * math.pi * INDEX / 5),
    "random bits": triangle(ROWS) + np.random.default_rng(0).choice([-5e-4, 5e-4], len(ROWS)),
    "random bits on a level": 3.7 + np.random.default_rng(0).choice([-5e-3, 5e-3], len(ROWS)),
    "small pulses after a large": np.where(INDEX < 50, 1000, 1.5 * (INDEX // 10 % 2)),
    "one small pulse after a large": np.where(INDEX < 50, 1000, INDEX // 40 == 50),
}


@pytest.mark.parametrize("values", MEANT.values(), ids=MEANT)
def test_a_small_signal_that_is_meant_keeps_its_straight_lines(values):
    curve = curve_through(tuple(np.column_stack([ROWS, values]).ravel()))
    times = ROWS[1:] - 0.3 * ROWS[1]
    assert curve.at(times).values == pytest.approx(np.interp(times, ROWS, values), abs=1e-9)


def test_a_long_table_is_stored_whole(folder):
    case = redox({"times": ROWS, "values": as_measured(sine(ROWS))}, [0.1])
    result = enp.solve(case)
    result.save(folder, plots=False)
    assert enp.load_result(folder).case.boundaries == result.case.boundaries


def test_the_log_of_a_long_study_is_short():
    lines = []
    enp.solve(redox(SINE, np.linspace(0.01, 4, 400)), progress=lines.append)
    assert len(lines) < 25
