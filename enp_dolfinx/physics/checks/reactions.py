"""Holds each electrode reaction's potential against thermodynamics, wherever the reaction runs."""

import math
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

from ...errors import InputError, at_key
from ...model.case import Case, electrodes_of
from ...model.chemistry.reactions import (
    NERNST,
    STANDARD_CONCENTRATION,
    Reaction,
    has_standard_references,
    references_of,
)
from ...model.rules.chemistry import check_references
from ..concepts.material import Material
from ..constants import thermal_voltage_at
from ..given.survey import Survey
from ..kinetics.thermodynamics import Composition, nernst_potential, nernst_term, rest_potential

_AMBIGUOUS = 0.1  # V, between the two readings of a reversible reaction's equilibrium_potential
OFF_NERNST = 1e-3  # V, by which a rate law's rest may differ from Nernst's potential


class Occurrence(NamedTuple):
    """A reaction on the electrode or in the region that is called `place`, beside a `bulk`."""

    reaction: Reaction
    place: str
    bulk: Composition


def occurrences(case: Case, materials: Sequence[Material], survey: Survey) -> Iterator[Occurrence]:
    """Every reaction in every place. An electrode that touches several liquids has one for each."""
    for electrode in electrodes_of(case):
        for liquid in survey.liquids_at(electrode.name, materials):
            for reaction in electrode.reactions:
                yield Occurrence(reaction, electrode.name, liquid.bulk)
    for material in materials:
        for reaction in material.reactions:
            yield Occurrence(reaction, material.name, material.bulk)


def check_reactions(case: Case, materials: Sequence[Material], survey: Survey) -> None:
    if not case.species:
        return
    thermal_voltage = thermal_voltage_at(case.temperature)
    first_of_kind: dict[Hashable, Occurrence] = {}
    for occurrence in occurrences(case, materials, survey):
        first = first_of_kind.setdefault(_kind_of(occurrence.reaction), occurrence)
        with at_key(f"reactions.{occurrence.reaction.name}"):
            check_references(occurrence.reaction, occurrence.bulk)
            _check_same_references(occurrence, first)
            _check_unambiguous_potential(occurrence, thermal_voltage)
            _check_users_law(occurrence, thermal_voltage)


def _kind_of(reaction: Reaction) -> Hashable:
    """A key that all copies of a reaction share. A copy under another name is the same reaction, if
    it has the same equilibrium potential."""
    if reaction.formal_potential is not None:
        return reaction.name, tuple(reaction.participants)
    made = tuple((k, reaction.produced(k) / reaction.electrons) for k in reaction.participants)
    return made, reaction.equilibrium_potential, tuple(reaction.branches)


def _check_same_references(here: Occurrence, there: Occurrence) -> None:
    """Refuse a reaction that would refer to another bulk in each of two liquids. A cell at
    equilibrium would then show a voltage."""
    reaction = here.reaction
    if reaction.kinetics == NERNST and reaction.formal_potential is not None:
        return
    references_here = references_of(reaction, here.bulk)
    references_there = references_of(there.reaction, there.bulk)
    reactants = [name for side in reaction.branches.values() for name in reaction.orders_of(side)]
    differing = [
        name
        for name in reactants
        if here.bulk[name] != there.bulk[name] and references_here[name] != references_there[name]
    ]
    both_stated = reaction.reference_concentrations and there.reaction.reference_concentrations
    if not differing or (both_stated and there.reaction != reaction):
        return
    name = differing[0]
    places = " and ".join(f"'{place}'" for place in dict.fromkeys([there.place, here.place]))
    advice = " Or give a `formal_potential`." if reaction.kinetics == NERNST else ""
    raise InputError(
        f"this reaction runs at {places} in liquids that have {there.bulk[name]:g} and "
        f"{here.bulk[name]:g} mol/m^3 of {name}, so there is no one bulk that its constants could "
        "refer to. Give the concentrations at which they hold, as in reference_concentrations = "
        f'{{ "{name}" = "{there.bulk[name] or here.bulk[name]:g} mM" }}.{advice}',
        "reference_concentrations",
    )


def _check_unambiguous_potential(occurrence: Occurrence, thermal_voltage: float) -> None:
    """Refuse a reversible couple whose potential could be the formal one or the bulk's, if the two
    are far apart. A trace of the product, written in place of none, must not move a wave."""
    reaction, _, bulk = occurrence
    is_settled = reaction.formal_potential is not None or reaction.reference_concentrations
    is_couple = reaction.kinetics == NERNST and reaction.oxidized and reaction.reduced
    if is_settled or not is_couple or has_standard_references(reaction, bulk):
        return
    standard = dict.fromkeys(bulk, STANDARD_CONCENTRATION)
    difference = abs(thermal_voltage * nernst_term(reaction, bulk, standard))
    if difference > _AMBIGUOUS:
        table = ", ".join(f'"{k}" = "{bulk[k]:g} mM"' for k in reaction.participants)
        raise InputError(
            "this may mean the formal potential, at 1 M of each species, or the equilibrium "
            f"potential in the bulk, and the two differ by {difference:.2f} V. For the first, "
            "write `formal_potential` in its place. For the second, add reference_concentrations "
            f"= {{ {table} }}.",
            "equilibrium_potential",
        )


def _check_users_law(occurrence: Occurrence, thermal_voltage: float) -> None:
    """Refuse a user's own law that is not at rest where its formal potential says that it is."""
    reaction, _, bulk = occurrence
    if reaction.branches or reaction.formal_potential is None:
        return
    rest = rest_potential(reaction, bulk, thermal_voltage)
    nernst = nernst_potential(reaction, bulk, thermal_voltage)
    if abs(rest - nernst) > OFF_NERNST:
        in_bulk = f"{nernst:.4f} V" if math.isfinite(nernst) else "none, as a species is absent"
        raise InputError(
            f"in the bulk this law gives no current at {rest:.4f} V, but the equilibrium potential "
            f"that follows from formal_potential is {in_bulk}. `eta` is measured from the formal "
            "potential, so write the law with the concentrations over 1 M. Or give the bulk's "
            "`equilibrium_potential` in its place.",
            "kinetics",
        )
