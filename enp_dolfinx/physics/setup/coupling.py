"""How reactions tie the species' equations together."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ...model.boundaries import crossing_species
from ...model.case import Case, reactions_of, transported_species_of
from ...model.chemistry.bulk import BulkReaction
from ...model.chemistry.stoichiometry import Equation, separate_fast_reactions
from ..concepts.closure import Closure
from .characteristics import Characteristics


@dataclass(frozen=True)
class Coupling:
    """Attributes:
    unknown_species: In the order of the unknowns, which like cases share.
    groups: The unknown species, in the groups that reactions couple.
    equations: By species, the sum of balances that is its equation.
    bulk_rates: The typical size of each bulk reaction's terms, in mol/(m³ s).
    """

    unknown_species: tuple[str, ...]
    groups: tuple[tuple[str, ...], ...]
    equations: Mapping[str, Equation]
    bulk_rates: Mapping[str, float]


def couple(
    case: Case,
    characteristics: Characteristics,
    closure: Closure,
    concentrations: Mapping[str, float],
) -> Coupling:
    """`concentrations` has the scale of each species."""
    reacting = reacting_species(case)
    unknown = [name for name in closure.species if name not in closure.dependent_species]
    unknown.sort(key=lambda name: (name not in reacting, name not in closure.charges, name))

    ties = []
    for reaction in case.bulk_reactions:
        involved = {
            *reaction.participants,
            *characteristics.users_rate_species.get(reaction.name, ()),
        }
        ties.append(closure.unknowns_behind(involved))
    unknown = [name for group in _joined(unknown, ties) for name in group]
    # If an electrode reaction is fast, each of its species follows the others at the surface, so
    # that solving for them in turn would get nowhere.
    ties = [set(group) for group in _joined(unknown, ties)]
    ties += [set(reaction.participants) for reaction in reactions_of(case)]

    bulk_rates = {
        r.name: _typical_rate(r, characteristics, concentrations) for r in case.bulk_reactions
    }
    return Coupling(
        unknown_species=tuple(unknown),
        groups=tuple(_joined(unknown, ties)),
        equations=_equations(case, closure, concentrations, bulk_rates),
        bulk_rates=bulk_rates,
    )


def reacting_species(case: Case) -> set[str]:
    """The fields that a reaction or a permeable boundary changes."""
    names = {name for participants in participants_by_reaction(case) for name in participants}
    names |= {name for boundary in case.boundaries for name in crossing_species(boundary)}
    return names & {species.name for species in transported_species_of(case)}


def participants_by_reaction(case: Case) -> list[list[str]]:
    """The species of each electrode reaction, and of each bulk reaction."""
    at_electrodes = [reaction.participants for reaction in reactions_of(case)]
    return at_electrodes + [reaction.participants for reaction in case.bulk_reactions]


def _typical_rate(
    reaction: BulkReaction, characteristics: Characteristics, concentrations: Mapping[str, float]
) -> float:
    """The geometric mean of the forward and the backward term, or the one that is not 0."""
    if reaction.rate is not None:
        return characteristics.users_rates[reaction.name]
    terms = [
        rate_constant * math.prod(concentrations[name] ** order for name, order in side.items())
        for rate_constant, side in reaction.sides
    ]
    return math.sqrt(math.prod(terms)) or max(terms)


def _equations(
    case: Case, closure: Closure, concentrations: Mapping[str, float], rates: Mapping[str, float]
) -> dict[str, Equation]:
    """Sums of balances in which each reaction stays only in the equation of its scarcest
    species."""

    def turnover_frequency(reaction: BulkReaction) -> float:
        return rates[reaction.name] / min(concentrations[k] for k in reaction.participants)

    fastest_first = sorted(case.bulk_reactions, key=lambda r: (-turnover_frequency(r), r.name))
    scarcest_first = sorted(
        closure.species, key=lambda k: (k in closure.dependent_species, concentrations[k], k)
    )
    return separate_fast_reactions(fastest_first, scarcest_first)


def _joined(species: Sequence[str], ties: Sequence[set[str]]) -> list[tuple[str, ...]]:
    """Group the species so that those of each tie are together. The groups keep their order."""
    group_of = [{name} for name in species]
    for tied in ties:
        joined = set().union(*(group for group in group_of if group & tied))
        group_of = [joined if group & tied else group for group in group_of]
    distinct = dict.fromkeys(map(frozenset, group_of))
    return [tuple(name for name in species if name in group) for group in distinct]
