"""The current density of an electrode reaction."""

from collections.abc import Mapping

import ufl
from dolfinx.mesh import Mesh

from ..model.reactions import Reaction, Surface
from .symbols import Expr, constant

# Beyond this argument the exponential continues as its tangent, so that a wild Newton step
# gives a large residual instead of an overflow. exp(200) is 7e86.
_LARGEST_EXPONENT = 200.0
# Below about this fraction of the reference concentration, a rate becomes first order.
_LINEAR_BELOW = 1e-10


def butler_volmer(
    mesh: Mesh,
    reaction: Reaction,
    surface: Surface,
    exchange_current_density: Expr,
    bulk: Mapping[str, float],
) -> Expr:
    """The anodic current density, in A/m²."""

    def branch(alpha: float, reactants: Mapping[str, float]) -> Expr:
        slope = constant(mesh, alpha * reaction.electrons)
        rate = _bounded_exp(slope * surface.overpotential / surface.thermal_voltage)
        for name, order in reaction.orders_of(reactants).items():
            reference = constant(mesh, reaction.reference_concentrations.get(name, bulk[name]))
            rate *= _odd_power(surface.concentrations[name] / reference, constant(mesh, order))
        return rate

    anodic = branch(reaction.alpha_anodic, reaction.reduced)
    cathodic = branch(-reaction.alpha_cathodic, reaction.oxidized)
    return exchange_current_density * (anodic - cathodic)


def _bounded_exp(exponent: Expr) -> Expr:
    bounded = ufl.min_value(exponent, _LARGEST_EXPONENT)
    return ufl.exp(bounded) * (1 + (exponent - bounded))


def _odd_power(base: Expr, order: Expr) -> Expr:
    """base**order, with a finite slope at 0 and a restoring sign below it. Exact at order 1."""
    return base * (base * base + _LINEAR_BELOW**2) ** ((order - 1) / 2)
