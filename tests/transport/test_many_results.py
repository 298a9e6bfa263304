"""Transients whose steps pass over results, or over the rows of a table. The expected currents are
superpositions of Cottrell's, unless a test says otherwise."""

import dataclasses
import math

import numpy as np
import pytest
from benches import COPPER_METAL, slab
from helpers import FARADAY, PLATING
from redox import cottrell, currents, redox, superposed_currents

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


def test_a_long_table_is_stored_whole(folder):
    case = redox({"times": ROWS, "values": as_measured(sine(ROWS))}, [0.1])
    result = enp.solve(case)
    result.save(folder, plots=False)
    assert enp.load_result(folder).case.boundaries == result.case.boundaries


def test_the_log_of_a_long_study_is_short():
    lines = []
    enp.solve(redox(SINE, np.linspace(0.01, 4, 400)), progress=lines.append)
    assert len(lines) < 25
