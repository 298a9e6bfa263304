"""The current density of an electrode reaction. docs/theory/method.md explains the guards."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import ufl
from dolfinx.mesh import Mesh

from ...fem.symbols import Expr, constant
from ...model.chemistry.reactions import NERNST, Reaction, Surface

# Beyond this argument the exponential continues as its tangent, so that a wild Newton step
# gives a large residual instead of an overflow. exp(200) is 7e86.
_LARGEST_EXPONENT = 200.0
# Below about this fraction of its usual concentration, a rate becomes first order.
LINEAR_BELOW = 1e-10
_TINY = 1e-100


@dataclass(frozen=True)
class Rate:
    """`density` is anodic, in A/m². `slopes` has its size of change with each concentration
    that it depends on."""

    density: Expr
    slopes: Mapping[str, Expr]

    def behind_film(self, resistances: Mapping[str, Expr]) -> Expr:
        """The density, if each species first loses its resistance times the density on its way.

        Far past the limiting current, a rate is a huge constant times a concentration that is
        round-off. This turns it into a moderate constant times a small concentration.
        """
        lag = sum(self.slopes[k] * resistances[k] for k in self.slopes if k in resistances)
        return self.density / ufl.sqrt(1 + lag * lag)


def rate_by_law(
    mesh: Mesh,
    reaction: Reaction,
    surface: Surface,
    exchange_current_density: Expr,
    references: Mapping[str, float],
    usual: Mapping[str, float],
) -> Rate:
    """Butler-Volmer kinetics, or one of its branches. A species that the `surface` lacks is taken
    at its reference. `usual` has the size that each concentration has in this cell."""
    constants, powers, factors = {}, {}, {}
    for sign, reactants in reaction.branches.items():
        if reaction.tafel_slope is None:
            alpha = reaction.alpha_anodic if sign > 0 else reaction.alpha_cathodic
            if reaction.kinetics == NERNST:  # its equilibrium needs a sum of 1
                alpha = 0.5
            per_volt = constant(mesh, sign * alpha * reaction.electrons) / surface.thermal_voltage
        else:
            per_volt = constant(mesh, sign * math.log(10) / reaction.tafel_slope)
        constants[sign] = exchange_current_density * bounded_exp(per_volt * surface.overpotential)
        factors[sign] = {
            name: _Factor(
                surface.concentrations[name],
                constant(mesh, references[name]),
                constant(mesh, order),
                constant(mesh, LINEAR_BELOW * min(1, usual[name] / references[name])),
            )
            for name, order in reaction.orders_of(reactants).items()
            if name in surface.concentrations
        }
        powers[sign] = math.prod(factor.power for factor in factors[sign].values())

    terms = {sign: constants[sign] * powers[sign] for sign in constants}
    slopes: dict[str, Expr] = {}
    for sign in terms:
        for name, factor in factors[sign].items():
            others = math.prod(f.size for k, f in factors[sign].items() if k != name)
            slope = factor.slope(constants[sign] * others, terms.get(-sign, 0))
            slopes[name] = slopes.get(name, 0) + slope
    return Rate(sum(sign * term for sign, term in terms.items()), slopes)


class _Factor:
    """What one concentration contributes to a term of the rate."""

    def __init__(self, concentration: Expr, reference: Expr, order: Expr, small: Expr) -> None:
        self._reference, self._order = reference, order
        self._ratio = ratio = concentration / reference
        magnitude = _magnitude(ratio, order, small)
        secant = magnitude ** (order - 1)
        self.power, self.size = ratio * secant, magnitude * secant

    def slope(self, rest: Expr, opposite: Expr) -> Expr:
        """The slope of `rest` times the power, on the way to where it equals the `opposite` term.

        At an order below 1, the tangent at an empty surface would be far too steep.
        """
        larger = ufl.max_value(self.size, opposite / (rest + _TINY))
        from_above = larger ** (1 - 1 / self._order)
        from_below = -self.power * from_above / (abs(self._ratio) * from_above + larger)
        return rest * ufl.max_value(from_above, from_below) / self._reference


def bounded_exp(exponent: Expr) -> Expr:
    bounded = ufl.min_value(exponent, _LARGEST_EXPONENT)
    return ufl.exp(bounded) * (1 + (exponent - bounded))


def restoring_power(base: Expr, order: Expr, small: Expr) -> Expr:
    """base**order, with a finite slope at 0 and a restoring sign below it. Exact at order 1."""
    return base * _magnitude(base, order, small) ** (order - 1)


def _magnitude(base: Expr, order: Expr, small: Expr) -> Expr:
    # A root goes on straight below 0. It is then concave throughout, and Newton cannot cycle.
    kept = ufl.conditional(ufl.lt(order, 1), ufl.max_value(base, 0), base)
    return ufl.sqrt(kept * kept + small * small)
