"""Tells the user each reaction's equilibrium potential, and where its law departs from Nernst's."""

import math
from collections.abc import Hashable, Iterator, Sequence

from ...diagnostics import NOTE, WARNING, Diagnostic
from ...model.case import Case
from ...model.chemistry.reactions import STANDARD_CONCENTRATION, references_of
from ..concepts.material import Material
from ..constants import thermal_voltage_at
from ..given.survey import Survey
from ..kinetics.thermodynamics import (
    equilibrium_power,
    nernst_potential,
    nernst_term,
    reference_potential,
    rest_potential,
)
from .reactions import OFF_NERNST, Occurrence, occurrences


def reaction_notes(
    case: Case, materials: Sequence[Material], survey: Survey
) -> Iterator[Diagnostic]:
    """The notes on each reaction, once for each composition of its species that it meets."""
    thermal_voltage = thermal_voltage_at(case.temperature)
    by_reaction: dict[str, dict[Hashable, Occurrence]] = {}
    for occurrence in occurrences(case, materials, survey):
        reaction = occurrence.reaction
        composition = tuple(occurrence.bulk.get(name) for name in reaction.participants)
        by_reaction.setdefault(reaction.name, {}).setdefault(composition, occurrence)
    for name, by_composition in by_reaction.items():
        has_one_liquid = len(by_composition) == 1
        for occurrence in by_composition.values():
            label = f"'{name}'" if has_one_liquid else f"'{name}' at '{occurrence.place}'"
            subject = name if has_one_liquid else f"{name} at {occurrence.place}"
            text = _describe_potential(occurrence, label, thermal_voltage)
            yield Diagnostic("equilibrium-potential", NOTE, text, subject=subject)
            yield from _departure_from_nernst(occurrence, thermal_voltage)


def _describe_potential(occurrence: Occurrence, label: str, thermal_voltage: float) -> str:
    reaction, _, bulk = occurrence
    rest = rest_potential(reaction, bulk, thermal_voltage)
    if math.isfinite(rest):
        return f"The equilibrium potential of {label} in the bulk is {rest:+.4f} V."
    reference = reference_potential(reaction, bulk, thermal_voltage)
    if not reaction.branches:
        return f"The overpotential of {label} is measured from {reference:+.4f} V."
    absent = " and no ".join(k for k in reaction.participants if bulk.get(k) == 0)
    references = {
        name: concentration or STANDARD_CONCENTRATION
        for name, concentration in references_of(reaction, bulk).items()
    }
    standard = dict.fromkeys(bulk, STANDARD_CONCENTRATION)
    formal = reference - thermal_voltage * nernst_term(reaction, references, standard)
    return (
        f"The bulk has no {absent}, so {label} has no equilibrium potential there. Its formal "
        f"potential is {formal:+.4f} V."
    )


def _departure_from_nernst(occurrence: Occurrence, thermal_voltage: float) -> Iterator[Diagnostic]:
    """A note or a warning if a law's equilibrium is not Nernst's. The user's orders or transfer
    coefficients may be measured ones, so they are kept."""
    reaction, _, bulk = occurrence
    names = [
        name
        for name in reaction.participants
        if name in bulk and abs(equilibrium_power(reaction, name) - reaction.produced(name)) > 1e-6
    ]
    if not names:
        return
    alphas = reaction.alpha_anodic + reaction.alpha_cathodic
    cause = "its `orders`" if reaction.orders else f"transfer coefficients that sum to {alphas:g}"
    text = (
        f"With {cause}, the equilibrium of '{reaction.name}' does not follow Nernst's equation in "
        f"{', '.join(names)}."
    )
    rest = rest_potential(reaction, bulk, thermal_voltage)
    offset = rest - nernst_potential(reaction, bulk, thermal_voltage)
    if abs(offset) <= OFF_NERNST:
        text += " At the bulk composition the two agree."
        yield Diagnostic("not-nernstian", NOTE, text, subject=reaction.name)
        return
    advice = ""
    if math.isfinite(offset):
        text += f" In the bulk it is {1000 * offset:+.0f} mV from Nernst's."
        advice = "For the two to agree there, give the reaction's `formal_potential`."
    yield Diagnostic("off-nernst", WARNING, text, advice, reaction.name)
