"""Keeps a rate that does not depend on a reactant from using more of it than there is."""

from collections.abc import Collection, Mapping

import ufl

from ...fem.symbols import Expr
from ...model.chemistry.reactions import Reaction

_TINY = 1e-100


def ignored_reactants(reaction: Reaction, dependencies: Collection[str]) -> set[str]:
    """The species that a reaction can use up, although its rate depends only on others."""
    directions = reaction.branches or (1, -1)  # a user's own law may run either way
    ignored = set()
    for species in reaction.participants:
        is_used_up = any(direction * reaction.produced(species) < 0 for direction in directions)
        if is_used_up and species not in dependencies:
            ignored.add(species)
    return ignored


def within_supply(
    densities: Mapping[str, Expr], drops: Mapping[str, Expr], available: Expr
) -> dict[str, Expr]:
    """Slow all reactions that use one species alike, so that they keep their shares.

    Args:
        densities: The current density of each reaction.
        drops: By how much each A/m² of these reactions lowers the concentration at the surface.
        available: The concentration there without them. Below 0, they run backward to restore it.
    """
    demands = {name: drop * densities[name] for name, drop in drops.items()}
    used = sum(ufl.max_value(demand, 0) for demand in demands.values())
    made = sum(ufl.max_value(-demand, 0) for demand in demands.values())
    factor = ufl.min_value(1, (available + made) / (used + _TINY))
    limited = dict(densities)
    for name, demand in demands.items():
        limited[name] = ufl.conditional(ufl.gt(demand, 0), factor, 1) * densities[name]
    return limited
