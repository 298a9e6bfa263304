"""Kinetics keep to Nernst's equation under every default, or the case is refused."""

import dataclasses
import math

import numpy as np
import pytest
from helpers import FARADAY, THERMAL_VOLTAGE, THICKNESS, film
from hypothesis import given, settings
from hypothesis import strategies as st

import enp_dolfinx as enp


def neutral(**concentrations):
    return [
        enp.Species(name, charge=0, diffusivity=1e-9, concentration=value)
        for name, value in concentrations.items()
    ]


def couple(**keys):
    return enp.Reaction("r", **{"oxidized": {"O": 1}, "reduced": {"R": 1}, "electrons": 1} | keys)


def at_open_circuit(species, reaction, **changes):
    electrode = enp.Electrode("xmin", reactions=[reaction], current=0)
    boundaries = [electrode, enp.Reservoir("xmax", potential=0)]
    return film(species, [reaction], boundaries=boundaries, **changes)


def kinds(result):
    return {each.kind: each for each in result.diagnostics}


decades = st.floats(-4, 3).map(lambda power: 10**power)
STIRRED = enp.Electrolyte("well-stirred", conductivity=10)


@pytest.mark.parallel
@pytest.mark.parametrize(
    "electrolyte",
    [pytest.param(enp.Electrolyte(), marks=pytest.mark.thorough), STIRRED],
    ids=["full", "stirred"],
)
@settings(max_examples=25)
@given(
    bulk=st.fixed_dictionaries({"O": decades, "R": decades, "H": decades}),
    moles=st.fixed_dictionaries({k: st.integers(1, 2) for k in "ORH"}),
    electrons=st.integers(1, 4),
    rate=st.sampled_from(
        [{"kinetics": "nernst"}, {"exchange_current_density": 1}, {"rate_constant": 1e-3}]
    ),
    alpha=st.sampled_from([{}, {"alpha_anodic": 0.35}, {"alpha_cathodic": 0.25}]),
    is_formal=st.booleans(),
    potential=st.floats(-1, 1),
    temperature=st.floats(275, 360),
)
def test_the_open_circuit_is_nernsts(
    bulk, moles, electrons, rate, alpha, is_formal, potential, temperature, electrolyte
):
    logs = {k: moles[k] * math.log(bulk[k] / 1000) for k in bulk}
    slope = THERMAL_VOLTAGE * temperature / 298.15 / electrons
    nernst = potential + slope * (logs["O"] + logs["H"] - logs["R"])
    # An equilibrium_potential holds at 1 M beside a rate constant, and otherwise in the bulk.
    if is_formal:
        level = {"formal_potential": potential}
    else:
        level = {"equilibrium_potential": potential if "rate_constant" in rate else nernst}
    sides = {"oxidized": {k: moles[k] for k in "OH"}, "reduced": {"R": moles["R"]}}
    reaction = couple(electrons=electrons, **sides, **rate, **alpha, **level)
    case = at_open_circuit(
        neutral(**bulk), reaction, temperature=temperature, electrolyte=electrolyte
    )
    if "kinetics" in rate and not is_formal and abs(nernst - potential) > 0.1:
        with pytest.raises(enp.InputError, match=r"formal_potential.*reference_concentrations"):
            enp.solve(case)
        return
    result = enp.solve(case)
    assert result.electrodes["xmin"].potential == pytest.approx(nernst, abs=2e-5)
    assert result.warnings == ()
    printed = float(kinds(result)["equilibrium-potential"].text.split()[-2])
    assert printed == pytest.approx(nernst, abs=1e-4)


def test_one_alpha_gives_the_current_of_both():
    """Across a film, j = F k (c_R a - c_O b) / (1 + k (a + b) δ/D), by the flux balance."""
    reaction = couple(rate_constant=1e-5, alpha_cathodic=0.3)
    result = enp.solve(film(neutral(O=1, R=2), [reaction], potential=0.05))
    a, b = (math.exp(alpha * 0.05 / THERMAL_VOLTAGE) for alpha in (0.7, -0.3))
    exact = FARADAY * 1e-5 * (2 * a - b) / (1 + 1e-5 * (a + b) * THICKNESS / 1e-9)
    assert result.electrodes["xmin"].current == pytest.approx(exact, rel=1e-5)
    assert dataclasses.replace(reaction, alpha_cathodic=0.4).alpha_anodic == 0.6
    assert dataclasses.replace(reaction, alpha_anodic=0.5).alpha_cathodic == 0.3


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"alpha_anodic": 1.5}, "would be negative"),
        ({"alpha_anodic": 1.5, "alpha_cathodic": 0.5}, "gives 0.75 and 0.25"),
    ],
)
def test_alphas_that_hold_the_electrons_already_are_refused(keys, message):
    reaction = couple(electrons=2, exchange_current_density=1, **keys)
    with pytest.raises(enp.InputError, match=message):
        enp.solve(film(neutral(O=1, R=1), [reaction]))


def test_a_trace_of_the_product_gives_the_same_wave_or_a_refusal():
    """At the formal potential, a reversible wave has half its limiting current."""
    half = -FARADAY * 1e-9 / THICKNESS / 2
    for trace in (0, 1e-6):
        formal = couple(kinetics="nernst", formal_potential=0.2)
        result = enp.solve(film(neutral(O=1, R=trace), [formal], potential=0.2))
        assert result.electrodes["xmin"].current == pytest.approx(half, rel=1e-5)
    ambiguous = couple(kinetics="nernst", equilibrium_potential=0.2)
    with pytest.raises(enp.InputError, match=r"formal potential.*in the bulk.*differ by 0\.35 V"):
        enp.solve(film(neutral(O=1, R=1e-6), [ambiguous]))
    settled = dataclasses.replace(ambiguous, reference_concentrations={"O": 1, "R": 1e-6})
    result = enp.solve(at_open_circuit(neutral(O=1, R=1e-6), settled))
    assert result.electrodes["xmin"].potential == pytest.approx(0.2, abs=1e-5)
    with pytest.raises(enp.InputError, match="not both"):
        dataclasses.replace(ambiguous, formal_potential=0.2)


def test_a_reversible_wave_is_reversible_at_any_ph():
    """Two protons at pH 10 leave 1e-20 of the rate that they have at 1 M."""
    species = neutral(O=1e-10, R=0, H=1e-7)
    reaction = couple(oxidized={"O": 1, "H": 2}, electrons=2, kinetics="nernst", formal_potential=0)
    half_wave = THERMAL_VOLTAGE * math.log((1e-7 - 1e-10) / 1000)
    result = enp.solve(film(species, [reaction], potential=half_wave))
    limit = -2 * FARADAY * 1e-9 * 1e-10 / THICKNESS
    assert result.electrodes["xmin"].current == pytest.approx(limit / 2, rel=1e-4)


def test_an_order_of_zero_keeps_nernsts_equilibrium_or_says_that_it_does_not():
    species, sides = neutral(O=750, R=750, H=4500), {"oxidized": {"O": 1, "H": 2}}
    protons = 2 * THERMAL_VOLTAGE * math.log(4.5)
    keys = {**sides, "rate_constant": 1e-6, "orders": {"H": 0}}
    right = enp.solve(at_open_circuit(species, couple(formal_potential=1, **keys)))
    assert right.electrodes["xmin"].potential == pytest.approx(1 + protons, abs=1e-5)
    assert right.warnings == ()
    assert kinds(right)["not-nernstian"].severity == "note"
    as_asked = enp.solve(at_open_circuit(species, couple(equilibrium_potential=1, **keys)))
    assert as_asked.electrodes["xmin"].potential == pytest.approx(1, abs=1e-5)
    assert f"{-1000 * protons:.0f} mV from Nernst's" in kinds(as_asked)["off-nernst"].text


def test_an_own_law_with_a_formal_potential_has_to_rest_at_nernsts():
    law = "c[R]*exp(eta/V_T/2) - c[O]*exp(-eta/V_T/2)"
    case = at_open_circuit(neutral(O=10, R=1), couple(kinetics=law, formal_potential=0.1))
    nernst = 0.1 + THERMAL_VOLTAGE * math.log(10)
    assert enp.solve(case).electrodes["xmin"].potential == pytest.approx(nernst, abs=1e-5)
    blind = couple(kinetics="sinh(eta/V_T/2)", formal_potential=0.1)
    with pytest.raises(enp.InputError, match=f"no current at 0.1000 V.* is {nernst:.4f} V"):
        enp.solve(at_open_circuit(neutral(O=10, R=1), blind))


def concentration_cell(left, right):
    """Ag | 1 mM AgNO3 | ideal cation exchanger | 100 mM AgNO3 | Ag."""
    return enp.Case(
        mesh=enp.BoxMesh(size=["0.3 mm"], cells=[30]),
        species=[enp.Species(name, concentration=1) for name in ("Ag+", "NO3-")],
        regions=[
            enp.Membrane("m", where="1e-4 < x < 2e-4", fixed_charge="-1 M", partition={"NO3-": 0}),
            enp.Compartment("strong", where="x > 2e-4", concentrations={"Ag+": 100, "NO3-": 100}),
        ],
        boundaries=[
            enp.Electrode("xmin", reactions=[left], potential=0),
            enp.Electrode("xmax", reactions=[right], current=0),
        ],
        study=enp.Transient(times=[1e-3]),
    )


def silver(name="r", **keys):
    return enp.Reaction(name, oxidized={"Ag+": 1}, electrons=1, **keys)


@pytest.mark.parallel
@pytest.mark.parametrize(
    "keys",
    [
        {"kinetics": "nernst", "equilibrium_potential": 0.8},
        {"exchange_current_density": 10},
        {"exchange_current_density": 10, "formal_potential": 0.8},
    ],
)
def test_one_reaction_in_two_liquids_needs_one_reference(keys):
    with pytest.raises(enp.InputError, match=r"1 and 100 mol/m\^3 of Ag\+.*reference_concentr"):
        enp.solve(concentration_cell(silver(**keys), silver(**keys)))


def test_a_copy_under_another_name_is_the_same_reaction():
    left, right = (silver(name, exchange_current_density=10) for name in ("left", "right"))
    with pytest.raises(enp.InputError, match="no one bulk"):
        enp.solve(concentration_cell(left, right))


@pytest.mark.thorough
@pytest.mark.parallel
@pytest.mark.parametrize(
    "keys",
    [
        {"kinetics": "nernst", "formal_potential": 0.8},
        {"exchange_current_density": 10, "reference_concentrations": {"Ag+": 1}},
    ],
)
def test_a_cell_at_equilibrium_has_no_voltage(keys):
    """Ag+ has one electrochemical potential throughout, so the second law leaves no voltage."""
    result = enp.solve(concentration_cell(silver(**keys), silver(**keys)))
    assert result.electrodes["xmax"].potential == pytest.approx(0, abs=1e-5)


def test_each_point_has_the_bulks_conductivity():
    """Kohlrausch's law, with 149.79 S cm²/mol for KCl (CRC Handbook)."""

    def potassium_chloride(case, concentration):
        salt = [enp.Species(name, concentration=concentration) for name in ("K+", "Cl-")]
        return dataclasses.replace(case, species=salt, electrolyte=enp.Electrolyte("well-stirred"))

    inert = enp.Reaction("r", electrons=1, exchange_current_density=1)
    sweep = enp.Sweep("c", [1, 10], vary=potassium_chloride)
    lines = []
    boundaries = [enp.Electrode("xmin", reactions=[inert], potential=0.01), film().boundaries[1]]
    case = film(boundaries=boundaries, electrolyte=STIRRED, study=sweep)
    result = enp.solve(case, progress=lines.append)
    found = [point["conductivity"] for point in result.summary()["points"]]
    assert found == pytest.approx(149.79e-4 * np.array([1, 10]), rel=5e-4)
    assert result.summary()["conductivity"] == result.conductivity == found[-1]
    assert sum("conductivity is 0.01498 S/m" in line for line in lines) == 1
    assert kinds(result)["conductivity"].text.startswith("At c = 1: ")
