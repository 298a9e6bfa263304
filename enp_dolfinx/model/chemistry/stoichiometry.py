"""What reactions conserve, and how to keep each fast one out of all equations but one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

from .bulk import BulkReaction


@dataclass(frozen=True)
class Equation:
    """A weighted sum of species' mass balances.

    `species` has the weight of each balance, and `reactions` the coefficient that each bulk
    reaction's rate has in the sum.
    """

    species: Mapping[str, float]
    reactions: Mapping[str, float]


def separate(reactions: Sequence[BulkReaction], species: Sequence[str]) -> dict[str, Equation]:
    """Combine the species' mass balances so that each fast reaction appears in few of them.

    List the fastest reactions and the scarcest species first. Each reaction stays in the equation
    of its scarcest species. That equation is added to those of the later species so that the rate
    cancels there, because the round-off of a fast rate would otherwise drown their transport.
    """
    rows = {
        k: [*(Fraction(j == k) for j in species), *(_exact(r.produced(k)) for r in reactions)]
        for k in species
    }
    free = list(species)
    for column in range(len(species), len(species) + len(reactions)):
        if owner := next((k for k in free if rows[k][column]), None):
            free.remove(owner)
            for k in free:
                factor = rows[k][column] / rows[owner][column]
                rows[k] = [a - factor * b for a, b in zip(rows[k], rows[owner], strict=True)]

    def named(names: Sequence[str], weights: Sequence[Fraction]) -> dict[str, float]:
        return {k: float(w) for k, w in sorted(zip(names, weights, strict=True)) if w}

    count, names = len(species), [reaction.name for reaction in reactions]
    return {
        k: Equation(named(species, w[:count]), named(names, w[count:])) for k, w in rows.items()
    }


def null_space(matrix: Sequence[Sequence[float]]) -> list[list[float]]:
    """A basis of the matrix's null space, found in exact arithmetic.

    The last non-zero entry of each vector is 1, and all other vectors have 0 in that column.
    """
    rows = [list(map(_exact, row)) for row in matrix]
    width = len(rows[0])
    pivots: dict[int, list[Fraction]] = {}
    for column in range(width):
        if lead := next((row for row in rows if row[column]), None):
            pivot = [entry / lead[column] for entry in lead]
            for row in (*rows, *pivots.values()):
                row[:] = [a - row[column] * b for a, b in zip(row, pivot, strict=True)]
            pivots[column] = pivot
    return [
        [float(-pivots[i][free] if i in pivots else i == free) for i in range(width)]
        for free in range(width)
        if free not in pivots
    ]


def _exact(number: float) -> Fraction:
    return Fraction(number).limit_denominator(10**6)
