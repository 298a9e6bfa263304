"""How reactions tie the species' equations together."""

import math
from collections.abc import Mapping, Sequence

from ..model.case import Case, membranes_of, reactions_of, solids_of, transported_of
from ..model.chemistry.bulk import BulkReaction
from ..model.chemistry.species import Species
from ..model.chemistry.stoichiometry import Equation, separate
from .characteristics import Characteristics


def typical_rates(
    case: Case, measured: Characteristics, scales: Mapping[str, float]
) -> dict[str, float]:
    """The size of each reaction's forward and backward terms, in mol/(m³ s)."""

    def typical(reaction: BulkReaction) -> float:
        if reaction.rate is not None:
            return measured.own_rates[reaction.name]
        terms = [k * math.prod(scales[s] ** side[s] for s in side) for k, side in reaction.sides]
        return math.sqrt(math.prod(terms)) or max(terms)

    return {reaction.name: typical(reaction) for reaction in case.bulk_reactions}


def equations_of(
    case: Case, eliminated: str | None, scales: Mapping[str, float], rates: Mapping[str, float]
) -> dict[str, Equation]:
    def speed(reaction: BulkReaction) -> tuple[float, str]:
        return -rates[reaction.name] / min(scales[k] for k in reaction.participants), reaction.name

    fields = (species.name for species in transported_of(case))
    scarcest_first = sorted(fields, key=lambda k: (k == eliminated, scales[k], k))
    return separate(sorted(case.bulk_reactions, key=speed), scarcest_first)


def grouped(
    case: Case, measured: Characteristics, kept: Sequence[Species], eliminated: str | None
) -> list[list[Species]]:
    """The species in the groups that bulk reactions couple, in the order of `kept`."""
    ties = [{*r.participants, *measured.rates_use.get(r.name, ())} for r in case.bulk_reactions]
    ions = {species.name for species in kept if species.charge}
    return _joined(kept, [tied | ions if eliminated in tied else tied for tied in ties])


def with_couples(case: Case, groups: Sequence[Sequence[Species]]) -> list[list[Species]]:
    """Also joins the species of each electrode reaction. If that is fast, each follows the others
    at the surface, so that solving for them in turn would get nowhere."""
    ties = [{species.name for species in group} for group in groups]
    ties += [{*reaction.participants} for reaction in reactions_of(case)]
    return _joined([species for group in groups for species in group], ties)


def tied_species(case: Case) -> set[str]:
    """Those that regions tie to the potential: the reactants in pores, and a membrane's ions."""
    reacting = {k for solid in solids_of(case) for r in solid.reactions for k in r.participants}
    return reacting | {s.name for s in case.species if s.charge and membranes_of(case)}


def _joined(kept: Sequence[Species], ties: Sequence[set[str]]) -> list[list[Species]]:
    groups = [{species.name} for species in kept]
    for tied in ties:
        joined = set().union(*(group for group in groups if group & tied))
        groups = [joined if group & tied else group for group in groups]
    distinct = dict.fromkeys(map(frozenset, groups))
    return [[species for species in kept if species.name in group] for group in distinct]
