"""No pulse of an expression in t is missed, however short it is."""

import dataclasses
import math

import numpy as np
import pytest
from helpers import FARADAY
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from silver import PLATING, SPECIES, silver

import enp_dolfinx as enp
from enp_dolfinx.values.enclosures import departure_from_line
from enp_dolfinx.values.expressions import FUNCTIONS, Expression, parse
from enp_dolfinx.values.schedules import unchecked_values_at, value_at
from enp_dolfinx.values.waveforms import trace

DEEP = enp.BoxMesh(size=[1e-2], cells=[40], growth=[1.25])
EVEN = np.linspace(0, 1030, 2001)


def surface_gain(current, end):
    boundaries = [
        enp.Electrode("xmin", reactions=[PLATING], current=current),
        enp.Reservoir("xmax", potential=0),
    ]
    changes = {"study": enp.Transient([end]), "discretization": enp.Discretization(degree=2)}
    result = enp.solve(silver(DEEP, boundaries=boundaries, probes={"p": [0]}, **changes))
    return result.probes["p"]["Ag"] - 1


def after_short_pulses(charge, times, end):
    """Each spreads as from a plane source: its amount over the root of pi D t."""
    return sum(charge / FARADAY / math.sqrt(math.pi * 1e-9 * (end - time)) for time in times)


@pytest.mark.parallel
@pytest.mark.slow
def test_a_train_of_short_pulses():
    """At 1030 s the surface has 1.1746 mM. Migration takes 0.05% of the silver away."""
    train = "5*max(0, sign(sin(2*pi*t/100) - cos(pi*0.002)))"
    expected = after_short_pulses(5 * 0.2, range(25, 1030, 100), 1030)
    assert surface_gain(train, 1030) == pytest.approx(expected, rel=3e-3)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("shape", "area"),
    [("exp(-((t - 1020.5)/0.01)^2)", math.sqrt(math.pi)), ("1/cosh((t - 1020.5)/0.01)", math.pi)],
)
@pytest.mark.thorough
def test_a_smooth_pulse(shape, area):
    expected = after_short_pulses(50 * 0.01 * area, [1020.5], 1030)
    assert surface_gain(f"50*{shape}", 1030) == pytest.approx(expected, rel=3e-3)


@pytest.mark.parallel
def test_a_pulse_in_space_and_time():
    """A closed cell keeps what the source makes."""
    source = "100*exp(-((t - 700.26)/0.01)^2 - (x/1e-3)^2)"
    species = [dataclasses.replace(s, source=None if s.name == "K" else source) for s in SPECIES]
    mesh = enp.BoxMesh(size=[1e-3], cells=[10])
    result = enp.solve(enp.Case(mesh=mesh, species=species, study=enp.Transient([1030])))
    made = math.sqrt(math.pi) * quad(lambda x: math.exp(-x * x), 0, 1)[0]
    assert result.statistics["Ag"]["mean"] - 1 == pytest.approx(made, rel=3e-3)


@pytest.mark.parametrize(
    ("text", "corners"),
    [
        ("max(0, sign(1e-6 - abs(t - 77.7)))", [77.7 - 1e-6, 77.7, 77.7 + 1e-6]),
        ("atan(tan(pi*t/500))", [250, 750]),
        ("atan2(sin(t/100), cos(t/100))", [100 * math.pi, 300 * math.pi]),
        ("sign(abs(t - 500) - (t - 500))", [500]),
        ("t + table(t, 1, 0, 1, 5, 2, 0)", [1, 2]),
        ("sin(t/100)^2 + cos(t/100)^2", []),
    ],
)
def test_corners_are_found(text, corners):
    found = trace(parse(text, {}), EVEN, 5e-4)[1]
    assert np.unique(found.round(8)) == pytest.approx(corners, abs=1e-8)


def test_a_small_pulse_on_a_large_ramp_is_sampled():
    samples, _ = trace(parse("t + 5*exp(-((t - 77.7)/1e-4)^2)", {}), EVEN, 5e-4)
    assert np.abs(samples - 77.7).min() < 5e-5


def test_a_waveform_that_no_run_could_follow_is_refused():
    with pytest.raises(enp.InputError, match="changes too often"):
        trace(parse("sin(1e6*t)", {}), EVEN, 5e-4)


def test_a_part_may_overflow_but_not_the_whole():
    assert value_at(parse("1/(1 + exp(1000*(5 - t)))", {}), 0) == 0
    with pytest.raises(enp.InputError, match="at t = 0 s, it has no finite value"):
        value_at(parse("exp(1000*(5 - t))", {}), 0)


PAIRED = ["+", "-", "*", "/", "**", "min", "max", "atan2"]
SINGLE = sorted(FUNCTIONS.keys() - {"table", *PAIRED})
EXPRESSIONS = st.recursive(
    st.just(Expression("t")) | st.sampled_from([-2.0, -1.0, 0.3, 0.5, 2.0, 3.0]),
    lambda inner: (
        st.builds(Expression, st.sampled_from(SINGLE), st.tuples(inner))
        | st.builds(Expression, st.sampled_from(PAIRED), st.tuples(inner, inner))
    ),
    max_leaves=6,
)


@settings(max_examples=600)
@given(EXPRESSIONS, st.floats(0.01, 5), st.sampled_from([1e-3, 0.1, 2]))
def test_the_bound_holds_for_any_expression(expression, start, width):
    """The reference is 200 samples."""
    times = np.linspace(start, start + width, 200)
    values = unchecked_values_at(expression, times)
    if np.abs(values).max() < 1e8:  # and none is NaN
        departure = np.abs(values - np.linspace(values[0], values[-1], 200)).max()
        (bound,) = departure_from_line(expression, times[:1], times[-1:])
        assert departure <= bound + 1e-9 * (1 + np.abs(values).max())
