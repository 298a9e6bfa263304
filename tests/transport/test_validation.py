"""Every steady formula of docs/theory/validation.md, and random chemistries."""

import math

import pytest
from cases.exact_solutions import PROBLEMS, binary_film, junction_potential, ohmic_conductance
from hypothesis import given, settings
from hypothesis import strategies as st
from random_chemistries import THERMAL_VOLTAGE, random_case

import enp_dolfinx as enp


@pytest.mark.parallel
@pytest.mark.parametrize("name", PROBLEMS)
def test_a_known_solution(name):
    problem = PROBLEMS[name]
    values = problem.values[::2] if name in ("leveque", "ohmic") else problem.values
    expected = list(map(problem.exact, values))
    assert problem.computed(values) == pytest.approx(expected, rel=problem.tolerance)


def test_round_off_does_not_keep_a_slow_spectators_balance_open():
    """The cells at the reservoir are 1e-5 of the film. The kinetics alone set the current."""
    case = random_case(13, 2, ["metal"])
    electrode, (reaction,) = case.boundaries[0], case.boundaries[0].reactions
    drive = 3 * (electrode.potential - reaction.equilibrium_potential) / THERMAL_VOLTAGE
    branches = math.exp(reaction.alpha_anodic * drive) - math.exp(-reaction.alpha_cathodic * drive)
    current = enp.solve(case).electrodes["xmin"].current
    assert current == pytest.approx(reaction.exchange_current_density * branches, rel=1e-3)


def test_the_formulas_give_their_known_values():
    """From a separate evaluation: -20.411159 A/m² of 27.787776, and HCl against KCl."""
    assert binary_film(-0.05) == pytest.approx(20.411159 / 27.787776, rel=1e-7)
    assert ohmic_conductance(2) == pytest.approx(2.44127, rel=1e-5)
    assert junction_potential(9.311e-9) == pytest.approx(26.85, abs=0.005)


@pytest.mark.parametrize(
    ("count", "kinds"),
    [(2, ["metal"]), (3, ["metal"]), pytest.param(6, ["couple"], marks=pytest.mark.slow)],
)
@settings(max_examples=8)
@given(seed=st.integers(0, 10**6))
def test_random_chemistries_converge(count, kinds, seed):
    """A sample of few kinds, as each compiles anew. scripts/random_chemistries.py draws all."""
    result = enp.solve(random_case(seed, count, kinds))
    assert max(result.balances.values()) <= 1e-5
    (electrode,) = [b for b in result.case.boundaries if isinstance(b, enp.Electrode)]
    drive = electrode.potential - electrode.reactions[0].equilibrium_potential
    assert result.electrodes["xmin"].current * drive > 0  # the second law
