"""Reactions behind a stagnant layer of thickness δ, where c = c_outside + flux δ/D.

The rates depend on c, so each point of the electrode has a small system of equations for its
current densities j. Its solution is written out in UFL, and so adds no unknown.
"""

from collections.abc import Mapping, Sequence

import ufl
from ufl.algorithms import expand_derivatives

from ...fem.frozen import frozen
from ...fem.symbols import Expr, constant
from ...model.chemistry.reactions import Reaction
from ..kinetics.custom import substituted
from .rates import moles_per_coulomb, surface_rate
from .site import Site, SurfaceState
from .supply import ignored_reactants, within_supply

# For rates that are not of first order. They leave an error below 0.1% of the limiting current.
_BISECTIONS = 8
_NEWTON_STEPS = 4  # and one more from the frozen result, which gives the derivatives
# Two reactions that use one species are both slowed alike, until the slower has this rate constant
# in units of D/δ. That keeps their shares, which round-off would otherwise decide.
_FASTEST_RATE_CONSTANT = 1e7

Densities = Mapping[str, Expr]  # by reaction


class NernstLayer:
    """The site's resistances lie between its surface and the concentrations `outside`."""

    def __init__(
        self, site: Site, overpotentials: Mapping[str, Expr], outside: Mapping[str, Expr]
    ) -> None:
        self._site = site
        self._outside = outside
        self._reactions = site.reactions
        # By reaction and species, how much the concentration at the surface rises for each A/m².
        self._rises: dict[str, dict[str, Expr]] = {}
        for reaction in site.reactions:
            self._rises[reaction.name] = {
                k: constant(site.mesh, moles_per_coulomb(reaction, k)) * site.resistances[k]
                for k in filter(reaction.produced, outside)
            }
        self._changed_species = {k for rises in self._rises.values() for k in rises}
        # Each rate is written once, in variables, and the iteration puts its values into those.
        self._variables = {k: ufl.variable(c) for k, c in outside.items()}
        self._rates = {
            r.name: surface_rate(site, r, overpotentials[r.name], self._variables)
            for r in site.reactions
        }
        self._slopes = {
            (name, k): expand_derivatives(ufl.diff(rate.density, self._variables[k]))
            for name, rate in self._rates.items()
            for k in sorted(self._changed_species)
        }

    def solved(self) -> SurfaceState:
        """Solve j = rate(c(j)) by Newton's method. Its first step is exact if every rate is linear
        in the concentrations. Otherwise it starts from a bisection for each reaction."""
        densities: dict[str, Expr] = {reaction.name: 0 for reaction in self._reactions}
        if all(map(self._is_linear, self._reactions)):
            densities = self._newton_step(densities)
        else:
            for reaction in self._reactions:
                densities[reaction.name] = self._bisected(reaction, densities)
            for _ in range(_NEWTON_STEPS):
                densities = self._newton_step(densities)
            root = {name: frozen(density) for name, density in densities.items()}
            densities = self._newton_step(root, is_at_root=True)
        densities = self._within_supply(densities)
        at_surface = self._concentrations_at(densities)
        changed = {k: c for k, c in at_surface.items() if k in self._changed_species}
        return SurfaceState(densities, changed)

    def _within_supply(self, densities: dict[str, Expr]) -> dict[str, Expr]:
        """Stop each rate that ignores a reactant at that reactant's limiting current."""
        ignored = {
            reaction.name: ignored_reactants(reaction, self._rates[reaction.name].slopes)
            for reaction in self._reactions
        }
        for k in sorted(set().union(*ignored.values()) & self._changed_species):
            drops = {name: -self._rises[name][k] for name in ignored if k in ignored[name]}
            others = [r for r in self._reactions if r.name not in drops and r.produced(k)]
            # The others were solved for at a concentration that may be below 0.
            at_surface = self._concentrations_at(densities)
            is_spent = ufl.lt(at_surface[k], 0)
            for other in others:
                emptied = at_surface | {k: ufl.max_value(at_surface[k], 0)}
                starved = self._rate(other, emptied)
                densities[other.name] = ufl.conditional(is_spent, starved, densities[other.name])
            made = sum(self._rises[other.name][k] * densities[other.name] for other in others)
            densities = within_supply(densities, drops, self._outside[k] + made)
        return densities

    def _is_linear(self, reaction: Reaction) -> bool:
        """Whether each term of a rate holds at most one changed concentration, at order 1."""
        for reactants in reaction.branches.values():
            orders = reaction.orders_of(reactants)
            changed_orders = [orders[k] for k in orders.keys() & self._changed_species]
            if changed_orders not in ([], [1]):
                return False
        return bool(reaction.branches)

    def _concentrations_at(self, densities: Densities) -> dict[str, Expr]:
        """The concentrations at the surface, if the reactions have these current densities."""
        at_surface = {}
        for k, outside in self._outside.items():
            rises = {name: rises[k] for name, rises in self._rises.items() if k in rises}
            at_surface[k] = outside + sum(rise * densities[name] for name, rise in rises.items())
        return at_surface

    def _rate(self, reaction: Reaction, concentrations: Mapping[str, Expr]) -> Expr:
        return self._at(self._rates[reaction.name].density, concentrations)

    def _at(self, expression: Expr, concentrations: Mapping[str, Expr]) -> Expr:
        values = {self._variables[k]: ufl.as_ufl(c) for k, c in concentrations.items()}
        return substituted(expression, values)

    def _bisected(self, reaction: Reaction, others: Densities) -> Expr:
        """A rough current density for one reaction, while the `others` keep theirs.

        Its magnitude lies between 0 and its rate with no current of its own, and short of where a
        reactant runs out.
        """
        rises = self._rises[reaction.name]
        if not rises:
            return 0
        concentrations = self._concentrations_at(others)
        unhindered = self._rate(reaction, concentrations)
        direction = ufl.sign(unhindered)
        low: Expr = 0
        high = abs(unhindered)
        for k, rise in rises.items():
            limiting = ufl.min_value(high, ufl.max_value(concentrations[k], 0) / abs(rise))
            high = ufl.conditional(ufl.lt(direction * rise, 0), limiting, high)

        # Where the bracket is far above the usual current, this bisects in the logarithm.
        usual = 1 / sum(abs(rise) / self._site.typical[k] for k, rise in rises.items())
        for _ in range(_BISECTIONS):
            middle = ufl.sqrt((low + usual) * (high + usual)) - usual
            at_middle = self._concentrations_at({**others, reaction.name: direction * middle})
            is_short = ufl.gt(direction * self._rate(reaction, at_middle), middle)
            low = ufl.conditional(is_short, middle, low)
            high = ufl.conditional(is_short, high, middle)
        return direction * (low + high) / 2

    def _newton_step(self, densities: Densities, is_at_root: bool = False) -> dict[str, Expr]:
        """One step on slowing * j = rate(c(j)) for all reactions, where `slowing` is nearly 1.

        If it `is_at_root`, the step is 0, so the derivatives of its matrix do not count.
        """
        c = self._concentrations_at(densities)
        rates = {reaction.name: self._rate(reaction, c) for reaction in self._reactions}
        slopes: dict[str, dict[str, Expr]] = {name: {} for name in rates}
        for (name, k), slope in self._slopes.items():
            slopes[name][k] = self._at(slope, c)
        matrix = []
        right_side = []
        for name, rate in rates.items():
            slowing = 1 + self._shared_rate_constant(name, slopes) / _FASTEST_RATE_CONSTANT
            row = []
            for other, rises in self._rises.items():
                feedback = sum(slopes[name][k] * rise for k, rise in rises.items())
                row.append((slowing if other == name else 0) - feedback)
            matrix.append(list(map(frozen, row)) if is_at_root else row)
            right_side.append(rate - slowing * densities[name])
        steps = _solve_linear(matrix, right_side)
        return {name: densities[name] + step for name, step in zip(densities, steps, strict=True)}

    def _shared_rate_constant(self, name: str, slopes: Mapping[str, Mapping[str, Expr]]) -> Expr:
        """The sum, over each species that this reaction shares with another, of the lesser of their
        two rate constants, in units of D/δ."""
        shared = 0
        for k, rise in self._rises[name].items():
            for other, rises in self._rises.items():
                if other != name and k in rises:
                    of_this = abs(slopes[name][k] * rise)
                    of_other = abs(slopes[other][k] * rises[k])
                    shared += ufl.min_value(of_this, of_other)
        return shared


def _solve_linear(matrix: Sequence[Sequence[Expr]], right_side: Sequence[Expr]) -> list[Expr]:
    """Solve a small linear system in UFL by Gauss's method, without pivoting."""
    if not matrix:
        return []
    pivot, *first_row = matrix[0]
    first_row = [entry / pivot for entry in first_row]
    first_right = right_side[0] / pivot
    reduced_matrix = []
    reduced_right = []
    for (factor, *row), right in zip(matrix[1:], right_side[1:], strict=True):
        reduced_matrix.append([a - factor * b for a, b in zip(row, first_row, strict=True)])
        reduced_right.append(right - factor * first_right)
    rest = _solve_linear(reduced_matrix, reduced_right)
    first = first_right - sum(a * x for a, x in zip(first_row, rest, strict=True))
    return [first, *rest]
