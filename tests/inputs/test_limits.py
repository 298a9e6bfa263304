"""Each stated limit can be reached, and is refused one step further. scripts/limits.py solves the
cases that take long."""

from dataclasses import replace

import limits
import pytest
from cases.many_species import mixture, silver_film, silver_limit
from helpers import write

import enp_dolfinx as enp
from enp_dolfinx.casefile.document import parse_document, read_document
from enp_dolfinx.values.expressions import parse


def balanced_sum(nodes):
    """An expression with that many variables and operations."""
    if nodes < 3:
        return ["x", "-x"][nodes - 1]
    left = (nodes - 1) // 2
    return f"({balanced_sum(left)}+{balanced_sum(nodes - 1 - left)})"


def with_terms(nodes):
    """A text is too short to hold that many, so most come from a parameter."""
    part = 1999
    count, rest = divmod(nodes - 1, part + 1)
    text = "+".join([balanced_sum(rest + 1), *["p"] * count])
    return parse(text, {"p": parse(balanced_sum(part), {})})


def reaction_of_order(order):
    return enp.BulkReaction("r", reactants={"A": order}, forward=1)


def wall_with_long_condition(length):
    ending = "and y < 0"
    return enp.Wall("wall", where="x < 1".ljust(length - len(ending)) + ending)


LIMITS = {
    "species": (100, lambda n: replace(silver_film(3), species=mixture(n))),
    "charge": (1000, lambda n: enp.Species("A", charge=n, diffusivity=1e-9, concentration=1)),
    "order": (6, reaction_of_order),
    "degree": (6, lambda n: enp.Discretization(degree=n)),
    "refinements": (20, lambda n: enp.BoxMesh(size=[1e-3], cells=[1], refine=n)),
    "range": (100_000, lambda n: enp.Transient({"start": 1, "stop": 2, "count": n})),
    "characters": (20_000, lambda n: parse("x".ljust(n), {})),
    "characters of a condition": (20_000, wall_with_long_condition),
    "depth": (100, lambda n: parse("sin(" * (n - 1) + "x" + ")" * (n - 1), {})),
    "terms": (20_000, with_terms),
    "nesting": (20, lambda n: parse_document("a = " + "[" * n + "]" * n)),
}


@pytest.mark.parametrize("name", LIMITS)
def test_the_manuals_limit_is_taken_and_one_more_is_refused(name):
    most, make = LIMITS[name]
    make(most)
    with pytest.raises(enp.InputError, match=f"{most}|{most:,}"):
        make(most + 1)


def test_a_case_file_may_have_one_mebibyte(folder):
    assert read_document(write(folder / "case.toml", "a = 1\n#".ljust(2**20))) == {"a": 1}
    with pytest.raises(enp.InputError, match="1 MiB"):
        read_document(write(folder / "case.toml", "a = 1\n#".ljust(2**20 + 1)))


@pytest.mark.parallel
def test_more_species_than_one_tile_of_the_jacobian_holds():
    """Against the exact limiting current. With a wrong tile, Newton would not be quadratic."""
    result = enp.solve(silver_film(13))
    assert result.electrodes["xmin"].current == pytest.approx(silver_limit(13), rel=1e-4)
    assert result.iterations["newton"] <= 5
    assert "MUMPS" not in result.linear_solver  # whose forms take far longer to compile


@pytest.mark.slow
@pytest.mark.parallel
@pytest.mark.parametrize(
    "name", ["sea-water-1d", "equilibria-2d", "species-1d", "degree-triangle-iterative"]
)
def test_a_case_at_a_limit_has_its_exact_current(name):
    assert limits.all_checks(species=40)[name]() == pytest.approx(1, abs=limits.ALLOWED_ERROR)
