"""The rates of reactions within the electrolyte, in mol/(m³ s)."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import ufl
from dolfinx.mesh import Mesh

from ...errors import at_key
from ...fem.symbols import Expr, call_with_ufl, constant, scalar
from ...model.bulk import Bulk, BulkReaction
from ...values.expressions import THERMAL_VOLTAGE, concentration_name
from .custom import guarded_with_tangents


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
    gross = abs(net) + sum(abs(tangent * c[name]) for name, tangent in tangents.items())
    return BulkRate(net, gross, frozenset(tangents))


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
