"""Quantities and expressions. Expected values follow from the units' definitions."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from enp_dolfinx import InputError
from enp_dolfinx.casefile.parameters import Parameters
from enp_dolfinx.errors import Mistakes
from enp_dolfinx.values import units
from enp_dolfinx.values.coercion import as_field, as_number, using_parameters
from enp_dolfinx.values.expressions import Expression


@pytest.mark.parametrize(
    ("text", "dimension", "expected"),
    [
        ("0.01 M", units.CONCENTRATION, 10),
        ("10mM", units.CONCENTRATION, 10),
        ("1e-3 mol/L", units.CONCENTRATION, 1),
        ("3 cm/s", units.VELOCITY, 0.03),
        ("25 degC", units.TEMPERATURE, 298.15),
        ("3 mA/cm^2", units.CURRENT_DENSITY, 30),
        ("3 mA cm**-2", units.CURRENT_DENSITY, 30),
        ("-50 mV", units.POTENTIAL, -0.05),
        ("2 mol/(m^3 s)", units.VOLUMETRIC_RATE, 2),
        ("7.2e-6 cm²/s", units.DIFFUSIVITY, 7.2e-10),
        ("5 µm", units.LENGTH, 5e-6),
        ("1e3", units.LENGTH, 1000),
        ("2 1/min", None, 1 / 30),
        ("2*3^2 - -1", None, 19),
        ("-2**2", None, -4),
        ("max(1, 5, 3) + log(exp(2)) + cos(pi)", None, 6),
    ],
)
def test_text_becomes_si(text, dimension, expected):
    assert as_number(text, dimension) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("3 mV", "wrong dimension. This needs a length"),
        ("3 furlongz", "'furlongz' is not a known unit"),
        ("1 m**9**9**9", "not a known unit"),
        ("2*3 mm", "Units cannot stand inside an expression"),
        ("gap", "unknown name 'gap'"),
        ("expp(1)", "Did you mean 'exp'"),
        ("exp(1, 2)", "exp takes 1"),
        ("0,5", "Write decimals with a point"),
        ("1/0", "no finite value"),
        ("9**9**9", "no finite value"),
        ("sqrt(-1)", "no finite value"),
        ("2*t", "cannot vary in space or time"),
        ("2*x", "cannot vary in space"),
        ("__import__('os').getcwd()", "is not allowed"),
        ("(1).real", "is not allowed"),
        ("+".join(["x"] * 200), "nested more than"),
        ("", "is not a number"),
        (True, "must be a number"),
        ([1], "must be a number"),
        (math.nan, "finite"),
        (10**400, "finite"),
    ],
)
def test_a_bad_value_is_explained(value, message):
    with pytest.raises(InputError, match=message):
        as_number(value, units.LENGTH)


def test_parameters_refer_to_each_other_in_any_order():
    parameters = Parameters({"profile": "y/half", "half": "gap/2", "gap": "1 cm"}, Mistakes())
    with using_parameters(parameters):
        assert as_field("profile", None) == Expression("/", (Expression("y"), 0.005))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"a": "b", "b": "2*a"}, r"parameters.a: is defined by itself \(a -> b -> a\)"),
        ({"a": "b", "b": "c"}, "parameters.b: .*unknown name 'c'"),
        ({"x": 1}, "cannot name a parameter"),
    ],
)
def test_a_bad_parameter_is_named(table, message):
    mistakes = Mistakes()
    Parameters(table, mistakes.at("parameters"))
    with pytest.raises(InputError, match=message):
        mistakes.raise_any()


@given(st.text(alphabet="0123456789.e+-*/^(), xmVs°µ%[]_'", max_size=14) | st.text(max_size=8))
def test_any_text_gives_a_value_or_our_error(text):
    try:
        value = as_field(text, None)
    except InputError as error:
        assert error.message
    else:
        assert isinstance(value, Expression) or math.isfinite(value)
