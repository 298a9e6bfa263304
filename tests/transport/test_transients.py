"""Integration in time, against exact solutions. Most cases are of one kind, to compile once."""

import dataclasses
import itertools
import math
import xml.etree.ElementTree as ET

import numpy as np
import pytest
from helpers import COPPER, FARADAY, PLATING, SULFATE, THERMAL_VOLTAGE, film, iterate, read_summary
from mpi4py import MPI
from redox import DEEP, D, cottrell, currents, redox

import enp_dolfinx as enp
from enp_dolfinx.cli.main import main
from enp_dolfinx.results.report import page as report
from enp_dolfinx.solvers.nonlinear.steady import SteadySolver
from enp_dolfinx.solvers.time.history import backward_weights

pytestmark = pytest.mark.parallel

# The salt's diffusivity, and the share of the current that copper carries by migration.
SALT_D = 2 / (1 / COPPER.diffusivity + 1 / SULFATE.diffusivity)
TRANSFERENCE = COPPER.diffusivity / (COPPER.diffusivity + SULFATE.diffusivity)


def test_cottrell():
    times = [1e-3, 0.1, 1, 10]
    result = enp.solve(redox(0.5, times))
    print(currents(result) / cottrell(times) - 1, [p.iterations for p in result.points])
    assert [point.value for point in result.points] == times
    assert currents(result) == pytest.approx(cottrell(times), rel=2e-3)
    assert all(max(point.balances.values()) <= 1e-5 for point in result.points)


@pytest.mark.parametrize(
    "potential",
    [
        {"times": [0, 3, 3.001], "values": [-0.6, 0.5, -0.6], "steps": True},
        "-0.05 + 0.55*sign(t - 3)*sign(3.001 - t)",
    ],
    ids=["table", "expression"],
)
def test_a_short_pulse_is_hit_exactly(potential):
    """After it, Cottrell's currents of the two steps add up."""
    result = enp.solve(redox(potential, [3, 3.001, 3.002, 3.005]))
    expected = [0, cottrell(1e-3), cottrell(2e-3) - cottrell(1e-3), cottrell(5e-3) - cottrell(4e-3)]
    assert currents(result) == pytest.approx(expected, rel=5e-3, abs=1e-3)
    assert [p.electrodes["xmin"].potential for p in result.points] == pytest.approx(
        [-0.6, 0.5, -0.6, -0.6]
    )


def test_randles_sevcik():
    rate, times = 0.1, np.linspace(3.1, 3.5, 21)
    peak = currents(enp.solve(redox(f"-0.3 + {rate}*t", times))).max()
    print(peak / (0.4463 * FARADAY * math.sqrt(rate * D / THERMAL_VOLTAGE)) - 1)
    assert peak == pytest.approx(0.4463 * FARADAY * math.sqrt(rate * D / THERMAL_VOLTAGE), rel=2e-3)


def test_sand():
    """The surface empties as the root of time, and then no voltage drives the current."""
    current, case = -100.0, film(mesh=DEEP)
    transition = math.pi * SALT_D * (2 * FARADAY * 10 / (2 * current * (1 - TRANSFERENCE))) ** 2
    electrode = dataclasses.replace(case.boundaries[0], potential=None, current=current)
    study = enp.Transient([transition / 4, 0.81 * transition, 2 * transition])
    with pytest.raises(enp.ConvergenceError, match=r"At t = .* limiting current") as caught:
        enp.solve(
            dataclasses.replace(case, boundaries=[electrode, case.boundaries[1]], study=study)
        )
    early, late, last = caught.value.result.points
    print(last.value / transition - 1)
    assert [p.probes["surface"]["Cu"] for p in (early, late)] == pytest.approx([5, 1], abs=5e-3)
    assert last.value == pytest.approx(transition, rel=2e-3)
    assert not last.converged


def test_a_long_run_reaches_the_steady_state_from_a_consistent_start():
    """At t = 0 the film is a uniform resistor in series with the kinetics."""
    result, steady = enp.solve(film(study=enp.Transient([0, 1e3]))), enp.solve(film())
    start = result.points[0]
    conductivity = 4 * FARADAY * 10 * (COPPER.diffusivity + SULFATE.diffusivity) / THERMAL_VOLTAGE
    drop, current = start.probes["surface"]["potential"], start.electrodes["xmin"].current
    assert drop == pytest.approx(current * 1e-4 / conductivity, rel=1e-5)
    assert current == pytest.approx(60 * math.sinh((-0.05 - drop) / THERMAL_VOLTAGE), rel=1e-5)
    assert start.statistics["Cu"]["min"] == start.statistics["Cu"]["max"] == 10
    assert currents(result)[1] == pytest.approx(currents(steady)[0], rel=1e-5)


@pytest.mark.slow
def test_a_stiff_buffer_settles_in_few_steps():
    """To the steady solve's current, over nine decades of time."""
    held = {"boundaries.xmin.potential": -1.3, "mesh.cells": [40], "mesh.growth": [1.25]}
    study = {"type": "transient", "times": [20, 1e3], "tolerance": 1e-2}
    case = enp.load_case("co2", held | {"study": study})
    result, steady = enp.solve(case), enp.solve(dataclasses.replace(case, study=None))
    assert currents(result)[1] == pytest.approx(currents(steady)[0], rel=1e-5)
    assert result.iterations["steps"] < 20


def test_a_junction_relaxes_with_the_salts_diffusivity():
    """A cosine decays as exp(-pi² D t / d²). With no electrode, the mean potential is 0."""
    species = [dataclasses.replace(s, initial="10 + cos(pi*x/1e-4)") for s in (COPPER, SULFATE)]
    result = enp.solve(film(species, boundaries=[], study=enp.Transient([1], tolerance=1e-5)))
    expected = math.exp(-(math.pi**2) * SALT_D / 1e-8)
    assert result.probes["surface"]["Cu"] - 10 == pytest.approx(expected, rel=1e-3)
    assert result.statistics["potential"]["mean"] == pytest.approx(0, abs=1e-10)


def test_steps_that_creep_end_the_run(monkeypatch):
    correct, calls = SteadySolver.correct, itertools.count()
    monkeypatch.setattr(SteadySolver, "correct_quickly", lambda *_: False)
    monkeypatch.setattr(SteadySolver, "correct", lambda *a: correct(*a) and next(calls) % 3 < 2)
    with pytest.raises(enp.ConvergenceError, match="Newton keeps failing"):
        enp.solve(film(study=enp.Transient([1], tolerance=1e-5)))


def test_a_double_layer_charges_through_the_electrolyte():
    """An electrode with no reaction is a resistor and a capacitor in series."""
    conductivity = 4 * FARADAY * 10 * (COPPER.diffusivity + SULFATE.diffusivity) / THERMAL_VOLTAGE
    resistance, case = 1e-4 / conductivity, film()
    blocking = enp.Electrode("xmin", potential=0.01, capacitance="20 uF/cm^2")
    times = 0.2 * resistance * np.array([0, 0.5, 2])
    result = enp.solve(film(boundaries=[blocking, case.boundaries[1]], study=enp.Transient(times)))
    assert currents(result) == pytest.approx(0.01 / resistance * np.exp([0, -0.5, -2]), rel=5e-3)
    assert result.electrodes["xmin"].reactions == {"double_layer": currents(result)[-1]}
    assert result.statistics["Cu"]["min"] == pytest.approx(10, rel=1e-6)


def test_a_current_step_charges_the_double_layer_from_rest():
    """A slow reaction and the double layer are in parallel: eta = iR (1 - exp(-t/RC))."""
    slow = dataclasses.replace(PLATING, exchange_current_density=1, equilibrium_potential=0.3)
    electrode = enp.Electrode("xmin", reactions=[slow], current=0.01, capacitance=0.2)
    resistance = THERMAL_VOLTAGE / 2
    study = enp.Transient([0, 0.2 * resistance], tolerance=1e-5)
    result = enp.solve(film(boundaries=[electrode, film().boundaries[1]], study=study))
    rises = [
        p.electrodes["xmin"].potential - p.probes["surface"]["potential"] - 0.3
        for p in result.points
    ]
    assert rises == pytest.approx([0, 0.01 * resistance * (1 - 1 / math.e)], rel=5e-3, abs=1e-8)


def manufactured(times, tolerance):
    """c = 10 + 2 sin(t) (1 - (2x/d - 1)²), which the elements hold exactly."""
    shape = "(1 - (2*x/1e-4 - 1)^2)"
    source = f"2*cos(t)*{shape} + 2*sin(t)*8*1e-9/1e-8"
    species = [dataclasses.replace(s, diffusivity=1e-9, source=source) for s in (COPPER, SULFATE)]
    boundaries = [enp.Reservoir("xmin"), enp.Reservoir("xmax", potential=0)]
    study = enp.Transient(times, tolerance=tolerance)
    result = enp.solve(
        dataclasses.replace(
            film(), species=species, boundaries=boundaries, study=study, probes={"p": [5e-5]}
        )
    )
    return abs(result.probes["p"]["Cu"] - 10 - 2 * math.sin(times[-1])), result


@pytest.mark.thorough
def test_the_order_in_time_rises_with_the_accuracy():
    """At second order, an error 1,000 times smaller would take 32 times the steps."""
    (rough, few), (fine, many) = (manufactured([10], tolerance) for tolerance in (1e-4, 1e-8))
    print(rough, fine, few.iterations, many.iterations)
    assert fine < 1e-3 * rough
    assert many.iterations["steps"] < 6 * few.iterations["steps"]


def test_a_backward_difference_is_exact_for_polynomials_of_its_order():
    earlier, now = [0.9, 0.85, 0.6, 0.5, 0.1], 1.0
    for order in range(1, 6):
        rate, weights = backward_weights(earlier[:order], now)
        past = np.dot(weights, np.power(earlier[:order], order))
        assert rate * (now**order - past) == pytest.approx(order, rel=1e-12)


def test_steps_in_c_agree_with_those_of_the_general_solver(monkeypatch):
    """With a given current and a double layer, so that there is a scalar unknown."""
    electrode = enp.Electrode("xmin", reactions=[PLATING], current="-20*sin(t)", capacitance=0.2)
    study = enp.Transient([0.01, 1, 3], tolerance=1e-6)
    case = film(boundaries=[electrode, film().boundaries[1]], study=study)
    correct_quickly, successes = SteadySolver.correct_quickly, []

    def counted(*given):
        successes.append(correct_quickly(*given))
        return successes[-1]

    monkeypatch.setattr(SteadySolver, "correct_quickly", counted)
    quick = [point.electrodes["xmin"].potential for point in enp.solve(case).points]
    if MPI.COMM_WORLD.size == 1:
        assert np.mean(successes) > 0.9
    monkeypatch.setattr(SteadySolver, "correct_quickly", lambda *_: False)
    general = [point.electrodes["xmin"].potential for point in enp.solve(case).points]
    assert quick == pytest.approx(general, abs=1e-7)


@pytest.mark.parametrize("cells", [[30], [12, 3]], ids=["direct", "iterative"])
def test_a_closed_cell_keeps_its_totals(cells):
    species = [dataclasses.replace(s, initial="12 + 4*sign(x - 5e-5)") for s in (COPPER, SULFATE)]
    boundaries = [
        enp.Electrode("xmin", reactions=[PLATING], potential=0),
        enp.Electrode("xmax", reactions=[PLATING], potential="0.05*sin(t)"),
    ]
    mesh, study = (
        enp.BoxMesh(size=[1e-4] * len(cells), cells=cells),
        enp.Transient([0, 1, 4], tolerance=1e-3),
    )
    case = film(species, degree=1, mesh=mesh, boundaries=boundaries, study=study, probes={})
    result = iterate(case) if len(cells) > 1 else enp.solve(case)
    print(result.linear_solver, [p.iterations for p in result.points])
    assert [p.statistics["SO4"]["mean"] for p in result.points] == pytest.approx(
        [12] * 3, rel=1e-10
    )
    assert result.points[0].statistics["Cu"]["max"] == pytest.approx(16)
    assert currents(result, "xmax")[1] > 0 > currents(result, "xmax")[2]


@pytest.mark.thorough
def test_a_feed_that_changes_arrives_after_the_residence_time():
    """In plug flow, a step passes x after x/u. It takes a third of a second to do so."""
    step = {"times": [0, 1, 1], "values": [10, 10, 20]}
    case = film(
        mesh=enp.BoxMesh(size=[1e-2], cells=[100]),
        flow=enp.Flow([1e-3]),
        boundaries=[
            enp.Inlet("xmin", concentrations={"Cu": step, "SO4": step}),
            enp.Reservoir("xmax", potential=0),
        ],
        study=enp.Transient([5, 6, 7]),
        probes={"middle": [5e-3]},
    )
    found = [point.probes["middle"]["Cu"] for point in enp.solve(case).points]
    assert found == pytest.approx([10, 15, 20], abs=0.5)


def test_a_transient_is_stored_as_it_goes_and_restarts(folder):
    case, solved = redox("-0.2 + 0.1*t", [1, 2, 3, 4], capacitance=0.2), []

    def save(result):
        solved.append(result.value)
        result.save(folder, plots=False)

    enp.solve(dataclasses.replace(case, study=enp.Transient([1, 2])), each=save)
    resumed = enp.solve(case, each=save, restart=folder)
    assert solved == [1, 2, 3, 4]
    assert currents(resumed) == pytest.approx(currents(enp.solve(case)), rel=2e-3)
    steps = ET.parse(folder / "fields" / "fields.pvd").iter("DataSet")
    assert [float(step.get("timestep")) for step in steps] == solved
    assert np.loadtxt(folder / "curve.csv", delimiter=",", skiprows=1)[:, 0].tolist() == solved
    assert enp.load_result(folder).case == case
    assert enp.solve(case, restart=folder).summary() == resumed.summary()


def test_each_time_is_saved_with_its_own_numbers(folder, monkeypatch):
    """What is kept from one saving to the next must not go stale, or be open to a user's edits."""
    monkeypatch.setattr(report, "_MAX_ROWS", 3)
    results = []

    def save(result):
        result.summary()["points"][0].clear()
        result.save(folder, plots=False)
        results.append(result)

    last = enp.solve(redox("-0.2 + 0.1*t", [1, 2, 3, 4, 5], capacitance=0.2), each=save)
    assert read_summary(folder) == last.summary()
    for index, result in enumerate(results):
        stored = enp.load_result(folder, index).profile("xmin")["current_density"]
        assert stored == pytest.approx([result.electrodes["xmin"].current], rel=1e-9)
    page = (folder / "report.html").read_text()
    assert "one point in 2" in page
    assert [f"<tr><td>{n}</td>" in page for n in range(1, 6)] == [False, True, False, True, True]


def test_the_command_runs_a_voltammogram(folder):
    times = "--set=study.times=[4, 8, 14]"
    assert (
        main(["run", "voltammogram", times, "--set=study.tolerance=1e-2", "-o", str(folder)]) == 0
    )
    summary = read_summary(folder)
    assert summary["complete"] and summary["study"]["type"] == "transient"
    assert [np.sign(p["electrodes"]["xmin"]["current"]) for p in summary["points"]] == [1, 1, -1]
    assert (folder / "curve.png").exists()


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("study", {}, "xmin.potential: a steady solve has no time"),
        ("study.times", [2, 1], "times: must rise"),
        ("study.times", ["1 V"], "This needs a time"),
        ("species.R.diffusivity", "1e-9*(1 + t)", "R.diffusivity: this cannot depend on time"),
        ("boundaries.xmin.potential", "x*t", "cannot vary in space"),
        ("boundaries.xmin.potential.times", [0, 2, 1], "must not fall"),
        ("boundaries.xmin.potential.values", [0], "a value for each of the 3 times"),
        ("boundaries.xmin.potential.values", [0, 0, "1 A"], "wrong dimension"),
        ("boundaries.xmin.potential", "sqrt(1 - t)", r"potential: at t = 1\.0.* no finite value"),
        ("species.K.initial", "2 mM", "K.initial: this composition is not electroneutral"),
    ],
)
def test_a_mistake_is_named(key, value, message):
    with pytest.raises(enp.InputError, match=message):
        enp.solve(enp.load_case("voltammogram", {key: value}))
