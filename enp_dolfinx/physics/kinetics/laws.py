"""The current density of an electrode reaction. docs/theory/method.md explains the guards."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import ufl
from dolfinx.mesh import Mesh

from ...fem.symbols import Expr, constant
from ...model.boundaries import Electrode
from ...model.chemistry.reactions import NERNST, Reaction, Surface

# Beyond this argument the exponential continues as its tangent, so that a wild Newton step
# gives a large residual instead of an overflow. exp(200) is 7e86.
_LARGEST_EXPONENT = 200.0
# Below about this fraction of its usual concentration, a rate becomes first order.
LINEAR_BELOW = 1e-10
_TINY = 1e-100


@dataclass(frozen=True)
class Rate:
    """`density` is anodic, in A/m². `slopes` has the magnitude of its change with each
    concentration that it depends on."""

    density: Expr
    slopes: Mapping[str, Expr]

    def behind_film(self, resistances: Mapping[str, Expr]) -> Expr:
        """The density, if each species first loses its resistance times the density on its way.

        Far past the limiting current, a rate is a huge constant times a concentration that is
        round-off. This turns it into a moderate constant times a small concentration.
        """
        damkoehler = sum(self.slopes[k] * resistances[k] for k in self.slopes if k in resistances)
        return self.density / ufl.sqrt(1 + damkoehler * damkoehler)


def is_only_reversible(electrode: Electrode) -> bool:
    """Whether an electrode has no kinetics but Nernst's equation, and no diffusion layer of its
    own."""
    is_reversible = all(reaction.kinetics == NERNST for reaction in electrode.reactions)
    return is_reversible and not electrode.diffusion_layer


def rate_by_law(
    mesh: Mesh,
    reaction: Reaction,
    surface: Surface,
    exchange_current_density: Expr,
    references: Mapping[str, float],
    usual: Mapping[str, float],
) -> Rate:
    """Butler-Volmer kinetics, or one of its branches. A species that the `surface` lacks is taken
    at its reference. `usual` has the size that each concentration has in this cell.

    Each branch is known by its sign, 1 if it is anodic and -1 if it is cathodic. Its term is a
    prefactor that depends on the overpotential, times a factor for each of its reactants.
    """
    prefactors = {}
    factors: dict[int, dict[str, _ConcentrationFactor]] = {}
    terms = {}
    for sign, reactants in reaction.branches.items():
        exponent = _per_volt(mesh, reaction, sign, surface.thermal_voltage) * surface.overpotential
        prefactors[sign] = exchange_current_density * bounded_exp(exponent)
        factors[sign] = {
            name: _ConcentrationFactor(
                surface.concentrations[name],
                reference=constant(mesh, references[name]),
                order=constant(mesh, order),
                linear_below=constant(mesh, LINEAR_BELOW * min(1, usual[name] / references[name])),
            )
            for name, order in reaction.orders_of(reactants).items()
            if name in surface.concentrations
        }
        terms[sign] = prefactors[sign] * math.prod(f.power for f in factors[sign].values())

    slopes: dict[str, Expr] = {}
    for sign in terms:
        for name, factor in factors[sign].items():
            others = math.prod(f.magnitude for k, f in factors[sign].items() if k != name)
            slope = factor.slope(prefactors[sign] * others, opposite_term=terms.get(-sign, 0))
            slopes[name] = slopes.get(name, 0) + slope
    return Rate(sum(sign * term for sign, term in terms.items()), slopes)


def _per_volt(mesh: Mesh, reaction: Reaction, sign: int, thermal_voltage: Expr) -> Expr:
    """The factor on the overpotential in the exponent of one branch."""
    if reaction.tafel_slope is not None:
        return constant(mesh, sign * math.log(10) / reaction.tafel_slope)
    alpha = reaction.alpha_anodic if sign > 0 else reaction.alpha_cathodic
    if reaction.kinetics == NERNST:  # its equilibrium needs a sum of 1
        alpha = 0.5
    return constant(mesh, sign * alpha * reaction.electrons) / thermal_voltage


class _ConcentrationFactor:
    """(c / reference)^order, which is linear below a small ratio, and keeps the sign of c.

    Attributes:
        power: That factor.
        magnitude: Its size, which never quite falls to 0.
    """

    def __init__(self, c: Expr, reference: Expr, order: Expr, linear_below: Expr) -> None:
        self._reference = reference
        self._order = order
        self._ratio = c / reference
        size = _smooth_magnitude(self._ratio, order, linear_below)
        secant = size ** (order - 1)
        self.power = self._ratio * secant
        self.magnitude = size * secant

    def slope(self, rest: Expr, opposite_term: Expr) -> Expr:
        """The slope by c of `rest` times this factor, on the way to where that product equals the
        `opposite_term` of the rate. At an order below 1, the tangent at an empty surface would be
        far too steep."""
        larger = ufl.max_value(self.magnitude, opposite_term / (rest + _TINY))
        from_above = larger ** (1 - 1 / self._order)  # the secant from 0 to that power
        from_below_zero = -self.power * from_above / (abs(self._ratio) * from_above + larger)
        return rest * ufl.max_value(from_above, from_below_zero) / self._reference


def bounded_exp(exponent: Expr) -> Expr:
    """The exponential, which goes on as its tangent where it would soon overflow."""
    bounded = ufl.min_value(exponent, _LARGEST_EXPONENT)
    return ufl.exp(bounded) * (1 + (exponent - bounded))


def restoring_power(base: Expr, order: Expr, linear_below: Expr) -> Expr:
    """base**order, with a finite slope at 0 and a restoring sign below it. Exact at order 1."""
    return base * _smooth_magnitude(base, order, linear_below) ** (order - 1)


def _smooth_magnitude(base: Expr, order: Expr, least: Expr) -> Expr:
    """About |base|, but no less than `least`. At an order below 1, it is `least` for every negative
    base: a root then goes on straight below 0 and is concave throughout, so Newton cannot cycle."""
    kept = ufl.conditional(ufl.lt(order, 1), ufl.max_value(base, 0), base)
    return ufl.sqrt(kept * kept + least * least)
