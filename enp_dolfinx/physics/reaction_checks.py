"""Holds each electrode reaction's potential against thermodynamics, wherever the reaction runs."""

import math
from collections.abc import Hashable, Iterator
from typing import NamedTuple

from ..diagnostics import NOTE, WARNING, Diagnostic
from ..errors import InputError, at_key
from ..model.case import Case, bulk_of, reactors_of, zones_of
from ..model.chemistry.reactions import (
    NERNST,
    STANDARD_CONCENTRATION,
    Reaction,
    is_formal,
    references_of,
)
from ..model.regions import Membrane, Porous, Region
from ..model.rules.chemistry import check_references
from .constants import thermal_voltage_at
from .survey import Survey
from .thermodynamics import (
    Composition,
    equilibrium_power,
    nernst_potential,
    nernst_term,
    reference_potential,
    rest_potential,
)

_AMBIGUOUS = 0.1  # V, between the two readings of a reversible reaction's equilibrium_potential
_OFF_NERNST = 1e-3  # V


class Occurrence(NamedTuple):
    """A reaction on the electrode or in the porous region `place`, beside a `bulk` liquid."""

    reaction: Reaction
    place: str
    bulk: Composition


def occurrences(case: Case, survey: Survey) -> Iterator[Occurrence]:
    """An electrode that touches several liquids has one for each."""
    for reactor in reactors_of(case):
        if isinstance(reactor, Porous):
            zones: list[Region | None] = [reactor]
        else:
            touched = (zones_of(case)[tag] for tag in survey.touched[reactor.name])
            liquids = [zone for zone in touched if not isinstance(zone, Membrane)]
            zones = liquids or [survey.liquid_at(case, reactor.name)]
        for zone in zones:
            yield from (Occurrence(r, reactor.name, bulk_of(case, zone)) for r in reactor.reactions)


def check_reactions(case: Case, survey: Survey) -> None:
    thermal_voltage = thermal_voltage_at(case.temperature)
    first_of_kind: dict[Hashable, Occurrence] = {}
    for found in occurrences(case, survey) if case.species else ():
        with at_key(f"reactions.{found.reaction.name}"):
            check_references(found.reaction, found.bulk)
            _check_one_reference(found, first_of_kind.setdefault(_kind(found.reaction), found))
            _check_one_reading(found, thermal_voltage)
            _check_own_law(found, thermal_voltage)


def _kind(reaction: Reaction) -> Hashable:
    """A copy under another name is the same reaction, if it has the same equilibrium potential."""
    if reaction.formal_potential is not None:
        return reaction.name, tuple(reaction.participants)
    made = tuple((k, reaction.produced(k) / reaction.electrons) for k in reaction.participants)
    return made, reaction.equilibrium_potential, tuple(reaction.branches)


def _check_one_reference(own: Occurrence, other: Occurrence) -> None:
    """With a reference in each liquid, a cell at equilibrium would show a voltage."""
    reaction = own.reaction
    if reaction.kinetics == NERNST and reaction.formal_potential is not None:
        return
    mine, theirs = (references_of(each.reaction, each.bulk) for each in (own, other))
    differing = [
        name
        for side in reaction.branches.values()
        for name in reaction.orders_of(side)
        if own.bulk[name] != other.bulk[name] and mine[name] != theirs[name]
    ]
    is_stated = reaction.reference_concentrations and other.reaction.reference_concentrations
    if not differing or (is_stated and other.reaction != reaction):
        return
    name = differing[0]
    places = " and ".join(f"'{place}'" for place in dict.fromkeys([other.place, own.place]))
    advice = " Or give a `formal_potential`." if reaction.kinetics == NERNST else ""
    raise InputError(
        f"this reaction runs at {places} in liquids that have {other.bulk[name]:g} and "
        f"{own.bulk[name]:g} mol/m^3 of {name}, so there is no one bulk that its constants could "
        "refer to. Give the concentrations at which they hold, as in reference_concentrations = "
        f'{{ "{name}" = "{other.bulk[name] or own.bulk[name]:g} mM" }}.{advice}',
        "reference_concentrations",
    )


def _check_one_reading(found: Occurrence, thermal_voltage: float) -> None:
    """A trace of the product, written in place of none, must not move a wave unnoticed."""
    reaction, bulk = found.reaction, found.bulk
    is_settled = reaction.formal_potential is not None or reaction.reference_concentrations
    is_couple = reaction.kinetics == NERNST and reaction.oxidized and reaction.reduced
    if is_settled or not is_couple or is_formal(reaction, bulk):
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


def _check_own_law(found: Occurrence, thermal_voltage: float) -> None:
    reaction, bulk = found.reaction, found.bulk
    if reaction.branches or reaction.formal_potential is None:
        return
    rest = rest_potential(reaction, bulk, thermal_voltage)
    nernst = nernst_potential(reaction, bulk, thermal_voltage)
    if abs(rest - nernst) > _OFF_NERNST:
        in_bulk = f"{nernst:.4f} V" if math.isfinite(nernst) else "none, as a species is absent"
        raise InputError(
            f"in the bulk this law gives no current at {rest:.4f} V, but the equilibrium potential "
            f"that follows from formal_potential is {in_bulk}. `eta` is measured from the formal "
            "potential, so write the law with the concentrations over 1 M. Or give the bulk's "
            "`equilibrium_potential` in its place.",
            "kinetics",
        )


def reaction_diagnostics(case: Case, survey: Survey) -> Iterator[Diagnostic]:
    """Each reaction's equilibrium potential, and where its rate law departs from Nernst's."""
    thermal_voltage = thermal_voltage_at(case.temperature)
    liquids: dict[str, dict[Hashable, Occurrence]] = {}
    for found in occurrences(case, survey):
        seen = tuple(found.bulk.get(name) for name in found.reaction.participants)
        liquids.setdefault(found.reaction.name, {}).setdefault(seen, found)
    for name, own in liquids.items():
        for found in own.values():
            subject = f"'{name}'" if len(own) == 1 else f"'{name}' at '{found.place}'"
            text = _describe_potential(found, subject, thermal_voltage)
            key = name if len(own) == 1 else f"{name} at {found.place}"
            yield Diagnostic("equilibrium-potential", NOTE, text, subject=key)
            yield from _departure_from_nernst(found, thermal_voltage)


def _describe_potential(found: Occurrence, subject: str, thermal_voltage: float) -> str:
    reaction, bulk = found.reaction, found.bulk
    rest = rest_potential(reaction, bulk, thermal_voltage)
    if math.isfinite(rest):
        return f"The equilibrium potential of {subject} in the bulk is {rest:+.4f} V."
    reference = reference_potential(reaction, bulk, thermal_voltage)
    if not reaction.branches:
        return f"The overpotential of {subject} is measured from {reference:+.4f} V."
    absent = " and no ".join(k for k in reaction.participants if bulk.get(k) == 0)
    references = references_of(reaction, bulk)
    formal = reference - thermal_voltage * nernst_term(
        reaction,
        {name: value or STANDARD_CONCENTRATION for name, value in references.items()},
        dict.fromkeys(bulk, STANDARD_CONCENTRATION),
    )
    return (
        f"The bulk has no {absent}, so {subject} has no equilibrium potential there. Its formal "
        f"potential is {formal:+.4f} V."
    )


def _departure_from_nernst(found: Occurrence, thermal_voltage: float) -> Iterator[Diagnostic]:
    """The user's orders or transfer coefficients may be measured ones, so they are kept."""
    reaction, bulk = found.reaction, found.bulk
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
    if abs(offset) <= _OFF_NERNST:
        text += " At the bulk composition the two agree."
        yield Diagnostic("not-nernstian", NOTE, text, subject=reaction.name)
        return
    advice = ""
    if math.isfinite(offset):
        text += f" In the bulk it is {1000 * offset:+.0f} mV from Nernst's."
        advice = "For the two to agree there, give the reaction's `formal_potential`."
    yield Diagnostic("off-nernst", WARNING, text, advice, reaction.name)
