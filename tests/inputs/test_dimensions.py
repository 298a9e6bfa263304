"""A parameter keeps its dimension, and a unit is never taken for another."""

import pytest
from helpers import write

import enp_dolfinx as enp

CONCENTRATION, DIFFUSIVITY = "species.Ag.concentration", "species.Ag.diffusivity"
RATE = "reactions.silver.exchange_current_density"
PARAMETERS = {"L": "1 mm", "U": "3 cm/s", "D": "1e-5 cm^2/s", "j": "3 mA/cm^2", "E": "5 mV"}


def film(edits, **parameters):
    named = {f"parameters.{name}": value for name, value in (PARAMETERS | parameters).items()}
    return enp.load_case("film", named | edits)


@pytest.mark.parametrize(
    ("key", "value", "parameters", "message"),
    [
        ("mesh.size", ["p"], {"p": "0.5 L"}, r'in m\^3.*For the parameter, write "0.5\*L"'),
        ("mesh.size", ["0.5 L"], {}, r'For the parameter, write "0.5\*L"'),
        ("mesh.size", ["p"], {"p": "2 deg"}, "is a pure number.*needs a length"),
        (CONCENTRATION, "p", {"p": "0.01 mol/kg"}, 'from p = "0.01 mol/kg".*a concentration'),
        (CONCENTRATION, "p", {"p": "0.01 N"}, "needs a concentration"),
        (CONCENTRATION, "q", {"p": "5 ppm", "q": "p"}, "needs a concentration"),
        ("temperature", "p", {"p": "25 C"}, "needs a temperature"),
        ("boundaries.xmin.potential", "-j", {}, "needs a potential"),
        (DIFFUSIVITY, "U*L*x", {}, "needs a diffusivity"),
        (DIFFUSIVITY, "D + U", {}, "two sides of '\\+' do not fit"),
        (DIFFUSIVITY, "D*(2 + sign(x - p))", {"p": "0.5 L"}, "two sides of '-' do not fit"),
        (RATE, "j*exp(-x/U)", {}, "exp needs a pure number"),
        (
            "reactions.silver",
            {"oxidized": {"Ag": 1}, "electrons": 1, "kinetics": "-U*c[Ag]"},
            {},
            "a current density",
        ),
        (
            "study",
            {"type": "sweep", "parameter": "parameters.thickness", "values": ["1 V"]},
            {},
            "a length",
        ),
        ("study", {"type": "transient", "times": ["L"]}, {}, "needs a time"),
        (
            "mesh",
            {"file": "a.geo", "unit": "mm", "parameters": {"h": "1 V"}},
            {},
            "needs a length",
        ),
    ],
)
def test_a_wrong_dimension_is_refused_where_it_is_used(key, value, parameters, message):
    with pytest.raises(enp.InputError, match=message):
        film({key: value}, **parameters)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        (DIFFUSIVITY, "U*L/1e4"),
        (DIFFUSIVITY, "6*D*x/0.01"),
        (DIFFUSIVITY, "D*(1 + x/L)^2"),
        (DIFFUSIVITY, "D*(1 + x)"),
        (DIFFUSIVITY, "D + 1e-5*x"),
        (DIFFUSIVITY, "D*sqrt(D/U/L)"),
        (DIFFUSIVITY, "max(D, 1e-10)*exp(-x/L)"),
        (RATE, "j*sin(pi*x/L)^2 + j"),
        (RATE, "x/L"),
        (RATE, "exp(-x)"),
        ("boundaries.xmin.potential", "E*(ln(L) - ln(U))"),
        ("boundaries.xmin.potential", "0.1 V"),
        ("boundaries.xmin.potential", "1e-4/j"),
        ("mesh.size", ["U*0.01"]),
        ("mesh", {"file": "a.geo", "parameters": {"h": "L"}}),
        ("mesh", {"file": "a.geo", "unit": "mm", "parameters": {"h": "1000*L"}}),
    ],
)
def test_a_right_dimension_or_a_bare_number_fits(key, value):
    assert film({key: value}, V="2 V") != film({})


@pytest.mark.parametrize(("key", "written"), [("temperature", "25 C"), (RATE, "0.5 L")])
def test_a_bare_factor_that_would_have_to_make_up_for_a_slip_is_refused(key, written):
    with pytest.raises(enp.InputError, match=f'from p = "{written}", unless its bare numbers have'):
        film({key: "20*p"}, p=written)


@pytest.mark.parametrize("current", ["-p", "-p*sin(pi*t/T)^2", {"times": [0], "values": ["p"]}])
def test_a_current_from_a_parameter_is_checked_against_the_mesh(current):
    edits = {"boundaries.xmin": {"type": "electrode", "reactions": "silver", "current": current}}
    edits["study"] = {"type": "transient", "times": 1}
    with pytest.raises(enp.InputError, match=r"the mesh is 1D.*a current density"):
        enp.solve(film(edits, p="1 mA", T="1 s"))


@pytest.mark.parametrize(
    ("written", "kelvins"),
    [
        ("298 degrees K", 298),
        ("298 °K", 298),
        ("25 deg C", 298.15),
        ("77 degrees Fahrenheit", 298.15),
    ],
)
def test_degrees_are_a_temperature(written, kelvins):
    assert film({"temperature": written}).temperature == pytest.approx(kelvins)
    assert film({"temperature": "p"}, p=written).temperature == pytest.approx(kelvins)


def test_a_tafel_slope_may_be_for_each_decade():
    edits = {"reactions.silver.kinetics": "cathodic-tafel", "reactions.silver.tafel_slope": "p"}
    assert film(edits, p="120 mV/dec").boundaries[0].reactions[0].tafel_slope == 0.12


def test_a_mil_is_a_thousandth_of_an_inch():
    assert film({"parameters.thickness": "2 mil"}).mesh.size == pytest.approx([50.8e-6])


@pytest.mark.parametrize(
    ("key", "value"),
    [("temperature", "298 K degree"), ("mesh.size", ["2 turn mm"]), ("mesh.growth", ["2 alpha"])],
)
def test_an_angle_or_a_constant_is_no_unit_of_something_else(key, value):
    with pytest.raises(enp.InputError, match="not a known unit"):
        film({key: value})


@pytest.mark.parametrize(
    ("edit", "usual"),
    [
        ({"format": "1"}, {}),
        ({"format": 1.0}, {}),
        ({"mesh.mirrored": [True]}, {"mesh.mirrored": True}),
        ({"mesh.size": "1 mm", "mesh.cells": 9}, {"mesh.size": [1e-3], "mesh.cells": [9]}),
        ({"mesh.growth": 1.1, "probes.surface": 0}, {"mesh.growth": [1.1]}),
        ({"boundaries.xmin.reactions": "silver"}, {}),
    ],
    ids=str,
)
def test_what_can_mean_only_one_thing_is_taken(edit, usual):
    assert film(edit) == film(usual)


@pytest.mark.parallel
def test_a_closed_box_needs_no_boundaries(folder):
    text = """[mesh]
    generator = "box"
    size = [1e-3, 1e-3]
    cells = 4
    growth = 2
    mirrored = [true, false]
    [species]
    K = { charge = 1, diffusivity = 2e-9, concentration = 5 }
    Cl = { charge = -1, diffusivity = 2e-9, concentration = 5 }
    """
    result = enp.solve(enp.load_case(write(folder / "box.toml", text)))
    assert result.statistics["K"] == pytest.approx({"min": 5, "max": 5, "mean": 5})
    result.save(folder / "out")
    assert enp.load_result(folder / "out").case == result.case
    x, y = (set(along.round(12)) for along in result.mesh.geometry.x[:, :2].T)
    assert x <= {round(k / 6e3, 12) for k in (0, 1, 3, 5, 6)}
    assert y <= {round(k / 15e3, 12) for k in (0, 1, 3, 7, 15)}


@pytest.mark.parametrize("where", ["x < p", "0 < x < p", "0 < y < x <= p"])
def test_every_comparison_of_a_chain_needs_like_dimensions(where):
    film({"boundaries.xmin.where": where}, p="2 mm")
    with pytest.raises(enp.InputError, match=r'wrong dimension.*p = "2 s"'):
        film({"boundaries.xmin.where": where}, p="2 s")
