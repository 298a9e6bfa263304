"""Reactions behind a stagnant layer of thickness δ, where c = c_bulk + flux δ/D.

The rates depend on c, so each point of the electrode has a small system of equations for its
current densities j. Its solution is written out in UFL, and so adds no unknown.
"""

from collections.abc import Mapping, Sequence

import ufl
from ufl.algorithms import expand_derivatives

from ...fem.symbols import Expr
from ...model.chemistry.reactions import Reaction
from ..constants import FARADAY
from ..electrolyte import Electrolyte
from ..kinetics.laws import Rate
from .rates import Currents, surface_rate
from .sites import Site
from .supply import blind_to, within_supply

# For rates that are not of first order. They leave an error below 0.1% of the limiting current.
_BISECTIONS, _NEWTON_STEPS = 8, 5
# Two reactions that use one species are both slowed alike, until the slower has this rate constant
# in units of D/δ. That keeps their shares, which round-off would otherwise decide.
_FASTEST = 1e7


class NernstLayer:
    """The site's resistances lie between its surface and the concentrations `outside`."""

    def __init__(
        self, site: Site, etas: Mapping[str, Expr], outside: Mapping[str, Expr], e: Electrolyte
    ) -> None:
        self._site, self._etas, self._outside, self._e = site, etas, outside, e
        self._reactions = site.reactions
        # How much each concentration rises for each A/m² of each reaction.
        self._rises = {
            r.name: {
                k: e.constant(r.produced(k) / (r.electrons * FARADAY)) * site.resistances[k]
                for k in filter(r.produced, outside)
            }
            for r in site.reactions
        }
        self._changed = {k for rises in self._rises.values() for k in rises}

    def solved(self) -> Currents:
        """Newton's first step is exact if every rate is linear in the concentrations."""
        densities: dict[str, Expr] = {r.name: 0 for r in self._reactions}
        is_linear = all(map(self._is_linear, self._reactions))
        for reaction in () if is_linear else self._reactions:
            densities[reaction.name] = self._bracketed(reaction, densities)
        for _ in range(1 if is_linear else _NEWTON_STEPS):
            densities = self._newton_step(densities)
        densities = self._within_supply(densities)
        return densities, {k: c for k, c in self._at(densities).items() if k in self._changed}

    def _within_supply(self, densities: dict[str, Expr]) -> dict[str, Expr]:
        """A rate that does not depend on a reactant stops at that reactant's limiting current."""
        blind = {r.name: blind_to(r, self._law(r, self._outside).slopes) for r in self._reactions}
        for k in sorted(set().union(*blind.values()) & self._changed):
            drops = {name: -self._rises[name][k] for name in blind if k in blind[name]}
            others = [r for r in self._reactions if r.name not in drops and r.produced(k)]
            surface = self._at(densities)
            is_spent = ufl.lt(surface[k], 0)
            for other in others:  # which were solved for at a concentration below 0
                starved = self._rate(other, surface | {k: ufl.max_value(surface[k], 0)})
                densities[other.name] = ufl.conditional(is_spent, starved, densities[other.name])
            made = sum(self._rises[other.name][k] * densities[other.name] for other in others)
            densities = within_supply(densities, drops, self._outside[k] + made)
        return densities

    def _is_linear(self, reaction: Reaction) -> bool:
        sides = (reaction.orders_of(side) for side in reaction.branches.values())
        orders = ([side[k] for k in side.keys() & self._changed] for side in sides)
        return bool(reaction.branches) and all(each in ([], [1]) for each in orders)

    def _at(self, densities: Mapping[str, Expr]) -> dict[str, Expr]:
        return {
            k: c + sum(rises[k] * densities[r] for r, rises in self._rises.items() if k in rises)
            for k, c in self._outside.items()
        }

    def _law(self, reaction: Reaction, c: Mapping[str, Expr]) -> Rate:
        return surface_rate(self._site, reaction, self._etas[reaction.name], c, self._e)

    def _rate(self, reaction: Reaction, c: Mapping[str, Expr]) -> Expr:
        return self._law(reaction, c).density

    def _bracketed(self, reaction: Reaction, others: Mapping[str, Expr]) -> Expr:
        """Near its density beside the `others`. That lies between 0 and its rate with no current of
        its own, and short of where a reactant runs out."""
        rises, c = self._rises[reaction.name], self._at(others)
        if not rises:
            return 0
        free = self._rate(reaction, c)
        way, low, high = ufl.sign(free), 0, abs(free)
        for k, rise in rises.items():
            limit = ufl.min_value(high, ufl.max_value(c[k], 0) / abs(rise))
            high = ufl.conditional(ufl.lt(way * rise, 0), limit, high)
        usual = 1 / sum(abs(rise) / self._e.typical[k] for k, rise in rises.items())
        for _ in range(_BISECTIONS):  # in the logarithm, where the bracket is far above the usual
            middle = ufl.sqrt((low + usual) * (high + usual)) - usual
            rate = self._rate(reaction, self._at({**others, reaction.name: way * middle}))
            is_short = ufl.gt(way * rate, middle)
            low = ufl.conditional(is_short, middle, low)
            high = ufl.conditional(is_short, high, middle)
        return way * (low + high) / 2

    def _newton_step(self, densities: Mapping[str, Expr]) -> dict[str, Expr]:
        c = {k: ufl.variable(value) for k, value in self._at(densities).items()}
        rates = {r.name: self._rate(r, c) for r in self._reactions}
        slopes = {r: {k: expand_derivatives(ufl.diff(rates[r], c[k])) for k in c} for r in rates}
        rows = []
        for name, rate in rates.items():
            own = 1 + self._rivalry(name, slopes) / _FASTEST
            row = [
                (own if other == name else 0)
                - sum(slopes[name][k] * rise for k, rise in rises.items())
                for other, rises in self._rises.items()
            ]
            rows.append([*row, rate - own * densities[name]])
        steps = zip(densities.items(), _eliminated(rows), strict=True)
        return {name: density + step for (name, density), step in steps}

    def _rivalry(self, name: str, slopes: Mapping[str, Mapping[str, Expr]]) -> Expr:
        """For each species that this reaction shares with another, the lesser of their two rate
        constants, in units of D/δ."""
        return sum(
            ufl.min_value(abs(slopes[name][k] * rise), abs(slopes[other][k] * rises[k]))
            for k, rise in self._rises[name].items()
            for other, rises in self._rises.items()
            if other != name and k in rises
        )


def _eliminated(rows: Sequence[Sequence[Expr]]) -> list[Expr]:
    """The solution of linear equations, whose right sides are the rows' last entries."""
    if not rows:
        return []
    first = [entry / rows[0][0] for entry in rows[0][1:]]
    rest = _eliminated(
        [[a - r[0] * b for a, b in zip(r[1:], first, strict=True)] for r in rows[1:]]
    )
    return [first[-1] - sum(a * x for a, x in zip(first, rest, strict=False)), *rest]
