"""Brings compositions to the equilibrium of their bulk reactions."""

import dataclasses
import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from ...errors import InputError, at_key
from ...values.coercion import as_name, as_one_or_more
from ...values.schedules import Floats
from ..boundaries import Boundary, Feed
from ..case import Case
from ..chemistry.bulk import BulkReaction
from ..chemistry.stoichiometry import null_space
from ..regions import Region
from ..rules.chemistry import check_species_names

_MAX_NEWTON_STEPS = 1000
# Both are changes in the logarithm of a concentration.
_MAX_LOG_STEP = 3.0
_CONVERGED_LOG_STEP = 1e-12
# In the logarithm of an equilibrium constant. Published ones need not agree more closely.
_MAX_LOG_MISFIT = 0.05
_ABSENT_SPECIES_GUESS = 1e-6  # as a fraction of the largest concentration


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
    mixed_bulk = {species.name: species.concentration for species in case.species}
    with at_key("fixed"):
        held = as_one_or_more(fixed, as_name)
        check_species_names(held, mixed_bulk)

    def settle(concentrations: Mapping[str, float]) -> dict[str, float]:
        """Return the equilibrium of a composition, with bulk values for the species it omits."""
        settled = equilibrium(mixed_bulk | dict(concentrations), case.bulk_reactions, held)
        return _restore_neutrality(settled, case, held)

    def settle_region(region: Region) -> Region:
        if not region.concentrations:
            return region
        return dataclasses.replace(region, concentrations=settle(region.concentrations))

    def settle_boundary(boundary: Boundary) -> Boundary:
        if not (isinstance(boundary, Feed) and boundary.concentrations):
            return boundary
        if not is_composition_known(case, boundary):
            return boundary
        # Listing every species keeps a varying feed as it is, although the bulk changes.
        composition = mixed_bulk | dict(boundary.concentrations)
        if all(isinstance(value, float) for value in composition.values()):
            composition = settle(composition)
        return dataclasses.replace(boundary, concentrations=composition)

    bulk = settle({})
    return dataclasses.replace(
        case,
        species=[
            dataclasses.replace(species, concentration=bulk[species.name])
            for species in case.species
        ],
        regions=[settle_region(region) for region in case.regions],
        boundaries=[settle_boundary(boundary) for boundary in case.boundaries],
    )


def _restore_neutrality(
    composition: dict[str, float], case: Case, held: Collection[str]
) -> dict[str, float]:
    """Return the composition with the charge that `held` ions leave made up by a spectator ion.

    Holding an ion is a titration, which also adds or removes a counter-ion.
    """
    charges = {species.name: species.charge for species in case.species if species.charge}
    if not any(name in charges for name in held):
        return composition
    net = sum(charge * composition[name] for name, charge in charges.items())
    reacting = {name for reaction in case.bulk_reactions for name in reaction.participants}
    # For each spectator ion, the concentration at which it alone would cancel the net charge.
    neutralising = {
        name: composition[name] - net / charge
        for name, charge in charges.items()
        if name not in reacting and name not in held
    }
    candidates = [name for name, value in neutralising.items() if value >= 0]
    if not candidates:
        raise InputError(
            f"holding an ion leaves a charge of {net:+.6g} mol/m^3. To make that up, add "
            f"{'an anion' if net > 0 else 'a cation'} that takes part in no reaction.",
            "fixed",
        )
    counter_ion = max(candidates, key=lambda name: composition[name])
    return composition | {counter_ion: neutralising[counter_ion]}


def is_composition_known(case: Case, feed: Feed) -> bool:
    """Whether a feed's composition can be told without the mesh.

    The species that it leaves out take the bulk values of its region, which the mesh decides.
    """
    lists_every_species = len(feed.concentrations) == len(case.species)
    return lists_every_species or not any(region.concentrations for region in case.regions)


def equilibrium(
    initial: Mapping[str, float], reactions: Sequence[BulkReaction], held: Collection[str] = ()
) -> dict[str, float]:
    """Return the equilibrium that an `initial` composition reaches, while some species are `held`.

    Newton's method works on the logarithms, which keeps every concentration positive and precise.
    """
    reversible = [reaction for reaction in reactions if reaction.forward and reaction.backward]
    active = _reactions_able_to_run(initial, reversible)
    reacting = {name for reaction in active for name in reaction.participants}
    free_names = sorted(reacting.difference(held))
    held_names = sorted(reacting.intersection(held))
    for name in held_names:
        if not initial[name]:
            raise InputError(f"{name} cannot be held at 0. Give it a concentration.", "fixed")
    if not free_names:
        return dict(initial)

    # At equilibrium, stoichiometry @ log_c = log_constants, with one row for each reaction.
    stoichiometry = np.array(
        [[reaction.produced(name) for name in free_names] for reaction in active]
    )
    held_values = {name: initial[name] for name in held_names}
    log_constants = np.array([_log_constant(reaction, held_values) for reaction in active])

    # Start from the nearest composition that satisfies mass action, whatever its totals are.
    initial_c = np.array([initial[name] for name in free_names])
    trace = _ABSENT_SPECIES_GUESS * (initial_c.max() or 1)
    log_c = np.log(np.where(initial_c > 0, initial_c, trace))
    log_c += np.linalg.lstsq(stoichiometry, log_constants - stoichiometry @ log_c, rcond=None)[0]
    if held_names and np.abs(log_constants - stoichiometry @ log_c).max() > _MAX_LOG_MISFIT:
        raise InputError("these cannot all be at equilibrium at once. Hold fewer.", "fixed")

    settled_c = _restore_totals(log_c, initial_c, stoichiometry)
    return {**initial, **dict(zip(free_names, settled_c.tolist(), strict=True))}


def _log_constant(reaction: BulkReaction, held: Mapping[str, float]) -> float:
    """Return log K of a reversible reaction, less the share of the `held` concentrations in it."""
    (forward, _), (backward, _) = reaction.sides
    log_constant = math.log(forward) - math.log(backward)
    held_share = sum(reaction.produced(name) * math.log(c) for name, c in held.items())
    return log_constant - held_share


def _restore_totals(log_c: Floats, initial_c: Floats, stoichiometry: Floats) -> Floats:
    """Return the equilibrium concentrations that have the same conserved totals as `initial_c`.

    Newton's steps lie in the null space of the stoichiometry, so mass action stays satisfied.

    Args:
        log_c: The logarithms of concentrations that satisfy mass action, of shape (species,).
        initial_c: The concentrations before any reaction, of shape (species,).
        stoichiometry: The moles that each reaction produces, of shape (reactions, species).
    """
    with np.errstate(all="ignore"):
        for _ in range(_MAX_NEWTON_STEPS):
            c = np.exp(log_c)
            totals = _conserved_totals(stoichiometry, log_c)
            jacobian = (totals * c) @ totals.T
            row_scales = np.diag(jacobian)
            if not (np.isfinite(jacobian).all() and row_scales.all()):
                break
            scaled_jacobian = jacobian / row_scales[:, None]
            scaled_deficit = (totals @ initial_c - totals @ c) / row_scales
            step = np.linalg.lstsq(scaled_jacobian, scaled_deficit, rcond=None)[0] @ totals
            step_size = np.abs(step).max()
            log_c = log_c + step / max(1, step_size / _MAX_LOG_STEP)
            if step_size < _CONVERGED_LOG_STEP:
                return np.exp(log_c)
    raise InputError("no equilibrium was found. Check the constants' units.", "bulk_reactions")


def _conserved_totals(stoichiometry: Floats, log_c: Floats) -> Floats:
    """Return the weights of the sums that the reactions conserve, of shape (totals, species).

    Each conserved total has a most abundant species that is in no other total, so that the total
    of a dilute species is not lost in the round-off of a larger one.
    """
    scarcest_first = np.argsort(log_c)
    basis = null_space(stoichiometry[:, scarcest_first].tolist())
    totals = np.reshape(basis, (-1, len(log_c)))  # an empty basis needs its columns too
    return totals[:, np.argsort(scarcest_first)]  # argsort inverts the permutation


def _reactions_able_to_run(
    composition: Mapping[str, float], reactions: list[BulkReaction]
) -> list[BulkReaction]:
    """Return those for which all species of one side are present, or are made by the others."""
    present = {name for name, value in composition.items() if value}
    active: list[BulkReaction] = []
    for _ in range(len(reactions)):  # until none is left to start, each pass starts one or more
        active = [
            reaction
            for reaction in reactions
            if reaction.reactants.keys() <= present or reaction.products.keys() <= present
        ]
        for reaction in active:
            present.update(reaction.participants)
    return active
