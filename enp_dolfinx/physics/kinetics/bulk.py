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
    """`gross` is the size of the terms that cancel in `net`. It `uses` these species."""

    net: Expr
    gross: Expr
    uses: frozenset[str]


def bulk_rate(
    mesh: Mesh,
    reaction: BulkReaction,
    concentrations: Mapping[str, Expr],
    typical: Mapping[str, Expr],
    thermal_voltage: Expr,
) -> BulkRate:
    """`typical` has the scale of each concentration."""
    if reaction.rate is None:
        forward, backward = (
            constant(mesh, rate_constant)
            * _product([concentrations[k] for k in sorted(side) for _ in range(round(side[k]))])
            for rate_constant, side in reaction.sides
        )
        uses = frozenset(reaction.participants)
        return BulkRate(forward - backward, abs(forward) + abs(backward), uses)

    c = {name: ufl.variable(value) for name, value in concentrations.items()}
    names = {concentration_name(name): value for name, value in c.items()}
    with at_key(f"bulk_reactions.{reaction.name}.rate"):
        written = reaction.rate
        if callable(written):
            written = call_with_ufl(written, Bulk(dict(c), ufl.SpatialCoordinate(mesh)))
        rate = scalar(mesh, written, names | {THERMAL_VOLTAGE: thermal_voltage})
    net, tangents = guarded_with_tangents(rate, c, typical)
    uses = frozenset(tangents)
    for name in filter(reaction.produced, reaction.participants):
        if (excess := _beyond_supply(reaction, name, net, c, typical)) is not None:
            net -= excess
            uses |= {name}
    gross = abs(net) + sum(abs(tangent * c[name]) for name, tangent in tangents.items())
    return BulkRate(net, gross, uses)


def _beyond_supply(
    reaction: BulkReaction,
    name: str,
    rate: Expr,
    c: Mapping[str, Expr],
    typical: Mapping[str, Expr],
) -> Expr | None:
    """What to take from a rate that would go on using a reactant when none is left, as one of order
    0 does. It is None if the rate plainly vanishes with the species."""
    when_empty = substituted(rate, {c[name]: ufl.zero()})
    if isinstance(when_empty, Zero):
        return None
    demand = (ufl.max_value if reaction.produced(name) < 0 else ufl.min_value)(when_empty, 0)
    return demand * ufl.max_value(1 - c[name] / (_EXHAUSTED * typical[name]), 0)


def _product(factors: Sequence[Expr]) -> Expr:
    """Below 0 it goes on smoothly, and falls as the reaction uses its factors up. A plain product
    would have a second equilibrium, with two negative concentrations."""
    if len(factors) < 2:
        return math.prod(factors)
    positive = [ufl.max_value(factor, 0) for factor in factors]
    total = math.prod(positive)
    for index, factor in enumerate(factors):
        deficit = factor - positive[index]
        total += deficit * math.prod(abs(f) - deficit for i, f in enumerate(factors) if i != index)
    return total
