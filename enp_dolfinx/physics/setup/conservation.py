"""The amounts that a closed cell keeps. `exchanged` names the species that can come and go."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from ...errors import InputError
from ...model.case import (
    Case,
    all_electrodes_of,
    interfaces_of,
    is_transient,
    reactions_of,
    transported_species_of,
)
from ...model.chemistry.stoichiometry import null_space
from ..constants import FARADAY
from ..given.survey import WiredReaction
from .gauge import is_unbalanced
from .runaway import refuse_runaway
from .setup import Setup


class _Sum(NamedTuple):
    """A sum of amounts, by the `weights` of its species, and what each mole of electrons through
    each lead whose current is given adds to it."""

    weights: dict[str, float]
    per_electron: list[float]


def conserved_sums(setup: Setup, exchanged: Collection[str]) -> list[dict[str, float]]:
    """The weights of each sum of amounts that a steady solve has to be told to keep. A transient
    finds them in its past. Refuses a case that has no steady state with its given currents."""
    case = setup.case
    if is_transient(case) or all(
        species.name in exchanged for species in transported_species_of(case)
    ):
        return []
    wired = list(setup.characteristics.survey.wired_reactions(case, setup.materials))
    currents: dict[str | None, float] = dict(setup.gauge.controlled.items())
    if any(lead is None for lead, _ in wired):  # what floats carries no net current
        currents[None] = 0.0

    sums = []
    for weights, per_electron in _unchanged_sums(case, wired, list(currents), exchanged):
        pairs = zip(per_electron, currents.values(), strict=True)
        gains = [change * current / FARADAY for change, current in pairs]
        gains += [w * setup.characteristics.sources.get(name, 0) for name, w in weights.items()]
        if is_unbalanced(gains):
            raise InputError(
                f"there is no steady state: in this closed cell, the amount of {as_text(weights)} "
                f"would {'rise' if sum(gains) > 0 else 'fall'} without end, as no reaction "
                "undoes what the given currents, fluxes or sources do to it. Add an inlet or a "
                "reservoir, or a reaction that does.",
                "boundaries",
            )
        sums.append(dict(sorted(weights.items())))
    refuse_runaway(setup, exchanged)
    return sorted(sums, key=lambda weights: list(weights.items()))


def invariant_sums(case: Case, exchanged: Collection[str]) -> list[dict[str, float]]:
    """The weights of each sum of amounts that nothing in a transient can change."""
    changing = {species.name for species in case.species if species.source is not None}
    changing |= {name for interface in interfaces_of(case) for name in interface.fluxes}
    if any(
        reactor.capacitance for reactor in all_electrodes_of(case)
    ):  # a double layer stores ions
        changing |= {species.name for species in case.species if species.charge}
    reactions = [WiredReaction(None, reaction) for reaction in reactions_of(case)]
    sums = _unchanged_sums(case, reactions, [], exchanged)
    return [weights for weights, _ in sums if not changing & weights.keys()]


def _unchanged_sums(
    case: Case,
    wired: Sequence[WiredReaction],
    driven_leads: Sequence[str | None],
    exchanged: Collection[str],
) -> list[_Sum]:
    """The sums that no reaction changes, or that all reactions on a lead with a given current
    change alike for each electron.

    They are the null space of a matrix that has a row for each process, and a column for each such
    lead and then for each species.
    """
    # Scarce species come first, so that their sums are free of the abundant ones.
    species = sorted(transported_species_of(case), key=lambda s: (s.concentration, s.name))
    names = [one.name for one in species]
    no_electrons = [0.0] * len(driven_leads)

    def freely_changed(changed: Collection[str]) -> list[float]:
        return [*no_electrons, *(float(name in changed) for name in names)]

    rows = []
    for lead, reaction in wired:
        electrons = [-reaction.electrons if lead == driven else 0 for driven in driven_leads]
        rows.append([*electrons, *map(reaction.produced, names)])
    if not wired:  # the potential's equation keeps the charge, so one ion needs no sum of its own
        ions = [one.name for one in species if one.charge]
        rows.append(freely_changed(ions[-1:]))
    rows += [[*no_electrons, *map(reaction.produced, names)] for reaction in case.bulk_reactions]
    rows += [freely_changed([name]) for name in names if name in exchanged]

    sums = []
    for vector in null_space(rows):
        of_species = zip(names, vector[len(driven_leads) :], strict=True)
        weights = {name: weight for name, weight in of_species if weight}
        sums.append(_Sum(weights, per_electron=vector[: len(driven_leads)]))
    return sums


def as_text(weights: Mapping[str, float]) -> str:
    """A sum as it is written by hand, such as "Cu + 2 H - Na"."""
    terms = []
    for name, weight in sorted(weights.items(), key=lambda item: item[1] < 0):
        sign = "-" if weight < 0 else "+"
        factor = "" if abs(weight) == 1 else f"{abs(weight):g} "
        terms.append(f"{sign} {factor}{name}")
    return " ".join(terms).removeprefix("+ ")
