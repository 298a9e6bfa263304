"""The potentials at which electrode reactions are at equilibrium.

docs/theory/chemistry.md has the equations. All potentials are in V.
"""

import functools
import math
from collections.abc import Callable, Mapping

from ...errors import InputError
from ...model.chemistry.reactions import (
    BUTLER_VOLMER,
    STANDARD_CONCENTRATION,
    Reaction,
    references_of,
)
from ...values.expressions import (
    OVERPOTENTIAL,
    THERMAL_VOLTAGE,
    Expression,
    concentration_name,
    evaluate,
)

Composition = Mapping[str, float]

_SEARCH_RANGE = 40  # how far from its potential a user's own law may be at rest, in RT/(nF)


def reference_potential(reaction: Reaction, bulk: Composition, thermal_voltage: float) -> float:
    """The potential from which a reaction's overpotential is measured.

    A formal potential is moved to the reference concentrations. It is moved further by whatever the
    rate law's orders leave out of Nernst's equation, so that the law is at rest where the bulk is.
    """
    if reaction.formal_potential is None:
        return reaction.equilibrium_potential
    if not reaction.branches:
        return reaction.formal_potential
    references = references_of(reaction, bulk)
    logarithm = 0.0
    for name in reaction.participants:
        if not references.get(name):
            continue
        logarithm += reaction.produced(name) * math.log(references[name] / STANDARD_CONCENTRATION)
        if bulk[name]:
            left_out = reaction.produced(name) - equilibrium_power(reaction, name)
            logarithm += left_out * math.log(bulk[name] / references[name])
    return reaction.formal_potential + thermal_voltage * logarithm / reaction.electrons


def equilibrium_power(reaction: Reaction, species: str) -> float:
    """The power of a concentration in the equilibrium of the rate law. In Nernst's equation, it is
    the stoichiometric coefficient."""
    if reaction.kinetics != BUTLER_VOLMER:
        return reaction.produced(species)
    oxidized = reaction.orders_of(reaction.oxidized).get(species, 0)
    reduced = reaction.orders_of(reaction.reduced).get(species, 0)
    return (oxidized - reduced) / (reaction.alpha_anodic + reaction.alpha_cathodic)


def nernst_term(
    reaction: Reaction,
    composition: Composition,
    references: Composition,
    power_of: Callable[[str], float] | None = None,
) -> float:
    """How far the equilibrium potential in a `composition` is above that at the `references`, in
    units of RT/F. It is not finite if a species is absent from the composition.

    `power_of` gives each species' power, if that is not its stoichiometric coefficient.
    """
    power_of = power_of or reaction.produced
    logarithm = 0.0
    for name in reaction.participants:
        if name not in composition:
            continue
        power = power_of(name)
        if power and references[name] and composition[name] != references[name]:
            ratio = composition[name] / references[name]
            logarithm += power * (math.log(ratio) if ratio else -math.inf)
    return logarithm / reaction.electrons


def nernst_potential(reaction: Reaction, bulk: Composition, thermal_voltage: float) -> float:
    """The equilibrium potential in the bulk by Nernst's equation. It is not finite if a species is
    absent."""
    if reaction.formal_potential is None:
        potential = reaction.equilibrium_potential
        references = references_of(reaction, bulk)
    else:
        potential = reaction.formal_potential
        references = dict.fromkeys(bulk, STANDARD_CONCENTRATION)
    return potential + thermal_voltage * nernst_term(reaction, bulk, references)


def rest_potential(reaction: Reaction, bulk: Composition, thermal_voltage: float) -> float:
    """The potential at which the rate law gives no current in the bulk, or NaN if that cannot be
    told. One Tafel branch has none, so for it this is Nernst's."""
    reference = reference_potential(reaction, bulk, thermal_voltage)
    if not reaction.branches:
        return reference + _resting_overpotential(reaction, bulk, thermal_voltage)
    power_of = functools.partial(equilibrium_power, reaction)
    shift = nernst_term(reaction, bulk, references_of(reaction, bulk), power_of)
    return reference + thermal_voltage * shift


def _resting_overpotential(reaction: Reaction, bulk: Composition, thermal_voltage: float) -> float:
    """The root of a user's own law, by bisection. It is NaN unless the law is an expression in the
    state of the surface alone, and changes its sign."""
    law = reaction.kinetics
    if not isinstance(law, Expression):
        return math.nan
    state = {concentration_name(name): value for name, value in bulk.items()}
    state[THERMAL_VOLTAGE] = thermal_voltage

    def density(overpotential: float) -> float:
        return evaluate(law, state | {OVERPOTENTIAL: overpotential})

    high = _SEARCH_RANGE * thermal_voltage / reaction.electrons
    low = -high
    try:
        if not density(low) < 0 < density(high):
            return math.nan
        while high - low > 1e-9:
            middle = (low + high) / 2
            if density(middle) < 0:
                low = middle
            else:
                high = middle
    except (InputError, KeyError):  # it has no value there, or varies in space or time
        return math.nan
    return round((low + high) / 2, 8)
