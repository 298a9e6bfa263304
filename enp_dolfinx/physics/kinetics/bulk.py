"""The rates of reactions within the electrolyte, in mol/(m³ s)."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import ufl
from dolfinx.mesh import Mesh
from ufl.classes import Zero

from ...errors import at_key
from ...fem.symbols import Expr, call_with_ufl, constant, scalar
from ...model.chemistry.bulk import Bulk, BulkReaction
from ...values.expressions import THERMAL_VOLTAGE, concentration_name
from .custom import guarded_with_tangents, substituted

_EXHAUSTED = 1e-6  # of a reactant's scale. Below this, any rate that uses it becomes first order


@dataclass(frozen=True)
class BulkRate:
    """`gross` is the size of the terms that cancel in `net`, which depends on these `species`."""

    net: Expr
    gross: Expr
    species: frozenset[str]


def bulk_rate(
    mesh: Mesh,
    reaction: BulkReaction,
    concentrations: Mapping[str, Expr],
    typical: Mapping[str, Expr],
    thermal_voltage: Expr,
) -> BulkRate:
    """`typical` has the scale of each concentration."""
    if reaction.rate is None:
        return _by_mass_action(mesh, reaction, concentrations)
    return _by_users_law(mesh, reaction, concentrations, typical, thermal_voltage)


def _by_mass_action(
    mesh: Mesh, reaction: BulkReaction, concentrations: Mapping[str, Expr]
) -> BulkRate:
    terms = []
    for rate_constant, side in reaction.sides:
        factors = [concentrations[name] for name in sorted(side) for _ in range(round(side[name]))]
        terms.append(constant(mesh, rate_constant) * _restoring_product(factors))
    forward, backward = terms
    gross = abs(forward) + abs(backward)
    return BulkRate(forward - backward, gross, frozenset(reaction.participants))


def _by_users_law(
    mesh: Mesh,
    reaction: BulkReaction,
    concentrations: Mapping[str, Expr],
    typical: Mapping[str, Expr],
    thermal_voltage: Expr,
) -> BulkRate:
    c = {name: ufl.variable(value) for name, value in concentrations.items()}
    symbols = {concentration_name(name): value for name, value in c.items()}
    symbols[THERMAL_VOLTAGE] = thermal_voltage
    with at_key(f"bulk_reactions.{reaction.name}.rate"):
        written = reaction.rate
        if callable(written):
            written = call_with_ufl(written, Bulk(dict(c), ufl.SpatialCoordinate(mesh)))
        rate = scalar(mesh, written, symbols)
    net, tangents = guarded_with_tangents(rate, c, typical)
    species = set(tangents)
    for name in filter(reaction.produced, reaction.participants):
        excess = _excess_over_supply(reaction.produced(name), net, c[name], typical[name])
        if excess is not None:
            net -= excess
            species.add(name)
    gross = abs(net) + sum(abs(tangent * c[name]) for name, tangent in tangents.items())
    return BulkRate(net, gross, frozenset(species))


def _excess_over_supply(produced: float, rate: Expr, c: Expr, typical: Expr) -> Expr | None:
    """What to take from a rate that would go on using a species when none is left, as one of order
    0 does. It is None if the rate plainly vanishes with the species.

    `c` is that species' variable, and `produced` is its stoichiometric coefficient.
    """
    when_empty = substituted(rate, {c: ufl.zero()})
    if isinstance(when_empty, Zero):
        return None
    # A reactant is used up by a forward rate, and a product by a backward one.
    demand = ufl.max_value(when_empty, 0) if produced < 0 else ufl.min_value(when_empty, 0)
    return demand * ufl.max_value(1 - c / (_EXHAUSTED * typical), 0)


def _restoring_product(factors: Sequence[Expr]) -> Expr:
    """The product of concentrations, continued below 0 so that it is smooth and negative there.

    A plain product would have a second equilibrium, with two negative concentrations.
    """
    if len(factors) < 2:
        return math.prod(factors)
    positive_parts = [ufl.max_value(factor, 0) for factor in factors]
    product = math.prod(positive_parts)
    for index, factor in enumerate(factors):
        deficit = factor - positive_parts[index]  # which is 0 or negative
        others = [other for place, other in enumerate(factors) if place != index]
        product += deficit * math.prod(abs(other) - deficit for other in others)
    return product
