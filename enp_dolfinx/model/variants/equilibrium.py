"""Brings compositions to the equilibrium of their bulk reactions."""

import dataclasses
import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from ...errors import InputError, at_key
from ...values.coercion import as_name, as_one_or_more
from ..boundaries import Feed
from ..case import Case
from ..chemistry.bulk import BulkReaction
from ..chemistry.stoichiometry import null_space
from ..rules.chemistry import check_names

_LARGEST_STEP = 3.0  # in the logarithm of a concentration
_MISFIT = 0.05  # in that of an equilibrium constant. Published ones need not agree more closely


def equilibrate(case: Case, fixed: Sequence[str] = ()) -> Case:
    """Bring a case's bulk composition, regions, inlets and reservoirs to chemical equilibrium.

    Only reversible bulk reactions with mass-action kinetics count. Every total that they
    conserve, such as the dissolved carbon or the charge, keeps its value. An inlet or reservoir
    whose composition varies in space or time keeps that composition. Where regions have
    compositions of their own, so does one that does not list every species.

    Args:
        case: The `Case`, with the composition as it was mixed.
        fixed: The species that keep their concentrations, such as a gas that is bubbled through
            the liquid. If an ion is among them, as to hold the pH, the most abundant ion that takes
            no part in the reactions makes up the charge.

    Returns:
        A copy of the case with the equilibrium concentrations, in mol/m³.

    Raises:
        InputError: `case` is not a `Case`, `fixed` names no species, or no equilibrium was found.

    Example:
        Acetic acid at 0.1 M, with a dissociation constant of 1.75e-5 M. The case starts with a
        trace of ions, as every electrolyte must conduct.

        >>> import enp_dolfinx as enp
        >>> dissociation = enp.BulkReaction(
        ...     "acid",
        ...     reactants={"HAc": 1},
        ...     products={"H": 1, "Ac": 1},
        ...     forward="1.75e5 1/s",
        ...     backward="1e10 1/(M s)",
        ... )
        >>> mixed = enp.Case(
        ...     mesh=enp.BoxMesh(size=["1 mm"], cells=[10]),
        ...     species=[
        ...         enp.Species("HAc", charge=0, diffusivity=1.2e-9, concentration="0.1 M"),
        ...         enp.Species("H", charge=1, diffusivity=9.3e-9, concentration="1 nM"),
        ...         enp.Species("Ac", charge=-1, diffusivity=1.1e-9, concentration="1 nM"),
        ...     ],
        ...     bulk_reactions=[dissociation],
        ... )
        >>> {s.name: round(s.concentration, 2) for s in enp.equilibrate(mixed).species}
        {'HAc': 98.69, 'H': 1.31, 'Ac': 1.31}
    """
    if not isinstance(case, Case):
        raise InputError(f"expected an enp.Case, not {case!r:.100}.")
    before = {s.name: s.concentration for s in case.species}
    with at_key("fixed"):
        held = as_one_or_more(fixed, as_name)
        check_names(held, before)

    def settled(own: Mapping[str, float]) -> dict[str, float]:
        return _made_neutral(equilibrium(before | dict(own), case.bulk_reactions, held), case, held)

    def settled_feed(feed: Feed) -> Feed:
        if not is_known(case, feed):
            return feed
        given = before | dict(feed.concentrations)
        is_uniform = all(isinstance(value, float) for value in given.values())
        return dataclasses.replace(feed, concentrations=settled(given) if is_uniform else given)

    bulk = settled({})
    return dataclasses.replace(
        case,
        species=[dataclasses.replace(s, concentration=bulk[s.name]) for s in case.species],
        regions=[
            dataclasses.replace(own, concentrations=settled(own.concentrations))
            if own.concentrations
            else own
            for own in case.regions
        ],
        boundaries=[
            settled_feed(b) if isinstance(b, Feed) and b.concentrations else b
            for b in case.boundaries
        ],
    )


def _made_neutral(
    composition: dict[str, float], case: Case, held: Collection[str]
) -> dict[str, float]:
    """Holding an ion is a titration, which also adds or removes a counter-ion."""
    charges = {s.name: s.charge for s in case.species if s.charge}
    if not charges.keys() & held:
        return composition
    net = sum(charge * composition[name] for name, charge in charges.items())
    reacting = {name for reaction in case.bulk_reactions for name in reaction.participants}
    needed = {
        name: composition[name] - net / charge
        for name, charge in charges.items()
        if name not in reacting and name not in held
    }
    if not (possible := [name for name, value in needed.items() if value >= 0]):
        raise InputError(
            f"holding an ion leaves a charge of {net:+.6g} mol/m^3. To make that up, add "
            f"{'an anion' if net > 0 else 'a cation'} that takes part in no reaction.",
            "fixed",
        )
    counter_ion = max(possible, key=composition.__getitem__)
    return composition | {counter_ion: needed[counter_ion]}


def is_known(case: Case, feed: Feed) -> bool:
    """Whether its composition can be told without the mesh, which decides its region."""
    is_whole = len(feed.concentrations) == len(case.species)
    return is_whole or not any(region.concentrations for region in case.regions)


def equilibrium(
    given: Mapping[str, float], reactions: Sequence[BulkReaction], held: Collection[str] = ()
) -> dict[str, float]:
    """The equilibrium composition that the `given` one reaches, while some species are `held`.

    Newton's method works on the logarithms, which keeps every concentration positive and precise.
    """
    active = _able_to_run(given, [r for r in reactions if r.forward and r.backward])
    reacting = {k for reaction in active for k in reaction.participants}
    names, held = sorted(reacting.difference(held)), sorted(reacting.intersection(held))
    for name in (k for k in held if not given[k]):
        raise InputError(f"{name} cannot be held at 0. Give it a concentration.", "fixed")
    if not names:
        return dict(given)
    amounts = np.array([given[k] for k in names])
    changes = np.array([[r.produced(k) for k in names] for r in active])
    constants = np.array([math.log(r.sides[0][0]) - math.log(r.sides[1][0]) for r in active])
    constants -= [sum(r.produced(k) * math.log(given[k]) for k in held) for r in active]
    logs = np.log(np.where(amounts > 0, amounts, 1e-6 * (amounts.max() or 1)))
    logs += np.linalg.lstsq(changes, constants - changes @ logs, rcond=None)[0]
    if held and np.abs(constants - changes @ logs).max() > _MISFIT:
        raise InputError("these cannot all be at equilibrium at once. Hold fewer.", "fixed")

    with np.errstate(all="ignore"):
        for _ in range(1000):
            # Each conserved total has a most abundant species that is in no other total, so
            # that the total of a dilute species is not lost in the round-off of a larger one.
            order, c = np.argsort(logs), np.exp(logs)
            totals = np.reshape(null_space(changes[:, order].tolist()), (-1, len(names)))
            totals = totals[:, np.argsort(order)]
            slopes = totals * c @ totals.T
            sizes = np.diag(slopes)[:, None]
            if not (np.isfinite(slopes).all() and sizes.all()):
                break
            excess = (totals @ amounts - totals @ c) / sizes[:, 0]
            step = np.linalg.lstsq(slopes / sizes, excess, rcond=None)[0] @ totals
            logs += step / max(1, np.abs(step).max() / _LARGEST_STEP)
            if np.abs(step).max() < 1e-12:
                return {**given, **dict(zip(names, np.exp(logs).tolist(), strict=True))}
    raise InputError("no equilibrium was found. Check the constants' units.", "bulk_reactions")


def _able_to_run(given: Mapping[str, float], reactions: list[BulkReaction]) -> list[BulkReaction]:
    """The reactions for which all species of one side are present, or are made by the others."""
    present, active = {name for name, value in given.items() if value}, []
    for _ in reactions:
        active = [r for r in reactions if any(side.keys() <= present for _, side in r.sides)]
        present |= {k for reaction in active for k in reaction.participants}
    return active
