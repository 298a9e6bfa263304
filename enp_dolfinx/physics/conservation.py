"""The amounts that a closed cell keeps. `exchanged` names the species that can come and go."""

from collections.abc import Collection, Mapping, Sequence

from ..errors import InputError
from ..model.case import (
    Case,
    interfaces_of,
    is_transient,
    reactions_of,
    reactors_of,
    transported_of,
)
from ..model.chemistry.reactions import Reaction
from ..model.chemistry.stoichiometry import null_space
from .characteristics import Characteristics
from .constants import FARADAY
from .gauge import is_unbalanced
from .runaway import refuse_runaway


def conserved_sums(
    case: Case, measured: Characteristics, currents: Mapping[str, float], exchanged: Collection[str]
) -> list[dict[str, float]]:
    """The weights of each sum of amounts that a steady solve has to be told to keep. A transient
    finds them in its past. Refuses a case that has no steady state with these given `currents`."""
    if is_transient(case) or all(species.name in exchanged for species in transported_of(case)):
        return []
    sums, wired = [], list(measured.survey.wired_reactions(case))
    given: dict[str | None, float] = dict(currents.items())
    given |= {lead: 0.0 for lead, _ in wired if lead is None}  # a solid that floats
    for per_electron, kept in _unchanged_sums(case, wired, list(given), exchanged):
        gains = [w * i / FARADAY for w, i in zip(per_electron, given.values(), strict=True)]
        gains += [weight * measured.sources.get(name, 0) for name, weight in kept.items()]
        if is_unbalanced(gains):
            raise InputError(
                f"there is no steady state: in this closed cell, the amount of {as_text(kept)} "
                f"would {'rise' if sum(gains) > 0 else 'fall'} without end, as no reaction "
                "undoes what the given currents, fluxes or sources do to it. Add an inlet or a "
                "reservoir, or a reaction that does.",
                "boundaries",
            )
        sums.append(dict(sorted(kept.items())))
    refuse_runaway(case, measured, currents, exchanged)
    return sorted(sums, key=lambda weights: list(weights.items()))


def invariant_sums(case: Case, exchanged: Collection[str]) -> list[dict[str, float]]:
    """The weights of each sum of amounts that nothing in a transient can change."""
    has_layers = any(electrode.capacitance for electrode in reactors_of(case))
    changing = {s.name for s in case.species if s.source is not None or (s.charge and has_layers)}
    changing |= {name for interface in interfaces_of(case) for name in interface.fluxes}
    sums = _unchanged_sums(case, [(None, r) for r in reactions_of(case)], [], exchanged)
    return [weights for _, weights in sums if not changing & weights.keys()]


def _unchanged_sums(
    case: Case,
    wired: Sequence[tuple[str | None, Reaction]],
    controlled: Sequence[str | None],
    exchanged: Collection[str],
) -> list[tuple[list[float], dict[str, float]]]:
    """A sum is kept if no reaction changes it, or if those of an electrode whose current is given
    all change it alike for each electron. Each comes after these changes."""
    # Scarce species come first, so that their sums are free of the abundant ones.
    species = sorted(transported_of(case), key=lambda s: (s.concentration, s.name))
    names = [s.name for s in species]
    changes = [
        [
            *(-reaction.electrons * (lead == name) for name in controlled),
            *map(reaction.produced, names),
        ]
        for lead, reaction in wired
    ]
    if not changes:  # electroneutrality keeps the charge already
        most = [s.name for s in species if s.charge][-1:]
        changes = [[*[0.0] * len(controlled), *(float(name in most) for name in names)]]
    count = len(controlled)
    changes += [
        [*[0.0] * count, *map(reaction.produced, names)] for reaction in case.bulk_reactions
    ]
    changes += [[*[0.0] * count, *(k == j for k in names)] for j in names if j in exchanged]
    return [
        (vector[:count], {k: w for k, w in zip(names, vector[count:], strict=True) if w})
        for vector in null_space(changes)
    ]


def as_text(weights: Mapping[str, float]) -> str:
    terms = (
        f"{'-' if w < 0 else '+'} {'' if abs(w) == 1 else f'{abs(w):g} '}{name}"
        for name, w in sorted(weights.items(), key=lambda item: item[1] < 0)
    )
    return " ".join(terms).removeprefix("+ ")
