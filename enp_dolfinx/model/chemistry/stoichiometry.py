"""What reactions conserve, and how to keep each fast one out of all equations but one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

from .bulk import BulkReaction

_MAX_DENOMINATOR = 10**6  # of the fraction that stands for a stoichiometric coefficient


@dataclass(frozen=True)
class Equation:
    """A weighted sum of species' mass balances.

    `species` has the weight of each balance, and `reactions` the coefficient that each bulk
    reaction's rate has in the sum.
    """

    species: Mapping[str, float]
    reactions: Mapping[str, float]


def separate_fast_reactions(
    reactions: Sequence[BulkReaction], species: Sequence[str]
) -> dict[str, Equation]:
    """Combine the species' mass balances so that each fast reaction appears in few of them.

    List the fastest reactions and the scarcest species first. Each reaction stays in the equation
    of its scarcest species. That equation is added to those of the later species so that the rate
    cancels there, because the round-off of a fast rate would otherwise drown their transport.

    Returns:
        By species, the equation that replaces its mass balance.
    """
    # This is Gaussian elimination on the coefficients. The weights record the row operations.
    weights = {}
    coefficients = {}
    for name in species:
        weights[name] = [Fraction(other == name) for other in species]
        coefficients[name] = [_as_fraction(reaction.produced(name)) for reaction in reactions]

    remaining = list(species)  # those whose equations have not been given a reaction yet
    for column in range(len(reactions)):
        pivot = next((name for name in remaining if coefficients[name][column]), None)
        if pivot is None:
            continue
        remaining.remove(pivot)
        for name in remaining:
            factor = coefficients[name][column] / coefficients[pivot][column]
            weights[name] = _minus_multiple(weights[name], factor, weights[pivot])
            coefficients[name] = _minus_multiple(coefficients[name], factor, coefficients[pivot])

    reaction_names = [reaction.name for reaction in reactions]
    return {
        name: Equation(
            species=_nonzero_by_name(species, weights[name]),
            reactions=_nonzero_by_name(reaction_names, coefficients[name]),
        )
        for name in species
    }


def null_space(matrix: Sequence[Sequence[float]]) -> list[list[float]]:
    """Return a basis of the matrix's null space, by Gauss-Jordan elimination in exact arithmetic.

    The last non-zero entry of each vector is 1, and all other vectors have 0 in that column.
    """
    rows = [[_as_fraction(entry) for entry in row] for row in matrix]
    width = len(rows[0])
    pivot_rows: dict[int, list[Fraction]] = {}  # the reduced rows, by the column of their leading 1
    for column in range(width):
        leading_row = next((row for row in rows if row[column]), None)
        if leading_row is None:
            continue
        pivot_row = [entry / leading_row[column] for entry in leading_row]
        for row in (*rows, *pivot_rows.values()):
            row[:] = _minus_multiple(row, row[column], pivot_row)
        pivot_rows[column] = pivot_row

    basis = []
    for free_column in range(width):
        if free_column in pivot_rows:
            continue
        vector = [0.0] * width
        vector[free_column] = 1.0
        for column, pivot_row in pivot_rows.items():
            vector[column] = float(-pivot_row[free_column])
        basis.append(vector)
    return basis


def _minus_multiple(
    row: Sequence[Fraction], factor: Fraction, pivot_row: Sequence[Fraction]
) -> list[Fraction]:
    """Return row - factor * pivot_row."""
    return [entry - factor * pivot for entry, pivot in zip(row, pivot_row, strict=True)]


def _nonzero_by_name(names: Sequence[str], values: Sequence[Fraction]) -> dict[str, float]:
    """Return the values that are not 0, in the alphabetical order of their names."""
    pairs = sorted(zip(names, values, strict=True))
    return {name: float(value) for name, value in pairs if value}


def _as_fraction(number: float) -> Fraction:
    return Fraction(number).limit_denominator(_MAX_DENOMINATOR)
