"""What must hold between the species, the reactions and the boundaries of a case."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence

from ...errors import InputError, Mistakes, at_key, suggest
from ...values.expressions import Expression, species_in
from ..boundaries import Boundary, Feed, Interface, held_species
from ..chemistry.bulk import BulkReaction
from ..chemistry.reactions import Reaction, references_of
from ..chemistry.species import Species
from ..electrolyte import WELL_STIRRED, Electrolyte
from ..regions import Region

MAX_SPECIES = 100
# The largest |sum(z c)| / sum(|z c|) that counts as neutral. The eliminated ion makes up the rest.
NEUTRALITY_TOLERANCE = 1e-6
_SIDES = ("oxidized", "reduced", "reactants", "products")
# Results list these quantities beside the species, so no species may have such a name.
_RESERVED_NAMES = ("potential", "charge", "ionic_current", "velocity", "speed", "pressure", "pH")
# The fields of porous solids, and the name of their balance.
SOLID_FIELDS = SOLID_POTENTIAL, REACTION_CURRENT = "solid_potential", "reaction_current"
SOLID = "electrons"
DOUBLE_LAYER = "double_layer"  # results list the charging current as a reaction of this name


def check_unique(names: Iterable[str], mistakes: Mistakes) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            mistakes.add(f"'{name}' is given {count} times. Give each name once.")


def check_chemistry(
    electrolyte: Electrolyte,
    species: Mapping[str, Species | None],
    reactions: Iterable[Reaction],
    bulk_reactions: Iterable[BulkReaction],
    boundaries: Sequence[Boundary],
    regions: Sequence[Region],
    mistakes: Mistakes,
) -> None:
    """Add to `mistakes` all that is wrong with the species, the feeds and the reactions.

    A species that could not be read is None in `species`. Reactions may still refer to its name.
    """
    if len(species) > MAX_SPECIES:
        message = f"there are {len(species)}, and the limit is {MAX_SPECIES}. Leave some out."
        return mistakes.add(message, "species")
    reserved = _RESERVED_NAMES + (*SOLID_FIELDS, SOLID) * bool(regions)
    for name in [name for name in reserved if name in species]:
        mistakes.add("results use this name already. Choose another.", f"species.{name}")
    known = {name: one for name, one in species.items() if one}
    is_whole, is_neutral = len(known) == len(species), False
    ions, bulk = [s for s in known.values() if s.charge], {k: known[k].concentration for k in known}
    is_stirred = electrolyte.model == WELL_STIRRED
    # Otherwise it takes the mesh to tell which bulk a boundary sees.
    has_one_bulk = not any(region.concentrations for region in regions)
    with mistakes.collecting("species"):
        if not species and electrolyte.conductivity is None:
            fix = ", or give electrolyte.conductivity" * is_stirred
            raise InputError(f"list at least one{fix}.")
        if is_whole and electrolyte.conductivity is None and (ions or is_stirred):
            check_neutral(ions, bulk, "the bulk composition")
            is_neutral = True

    for feed in [boundary for boundary in boundaries if isinstance(boundary, Feed)]:
        with mistakes.collecting(f"boundaries.{feed.name}.concentrations"):
            check_names(feed.concentrations, species)
            values = bulk | dict(feed.concentrations)
            if (
                is_neutral
                and has_one_bulk
                and all(isinstance(values[ion.name], float) for ion in ions)
            ):
                check_neutral(ions, values, "with bulk values for the rest, this composition")
    for interface in [boundary for boundary in boundaries if isinstance(boundary, Interface)]:
        with mistakes.collecting(f"boundaries.{interface.name}"):
            _check_interface(interface, species, ions if is_neutral else [])
    for reaction in {id(reaction): reaction for reaction in reactions}.values():
        with mistakes.collecting(f"reactions.{reaction.name}"):
            _check_participants(reaction, species, needs_species=bool(species))
            if set(reaction.participants) <= known.keys():
                # With no ions, or a given conductivity, some that carry the charge are left out.
                is_listed = (ions or not is_whole) and electrolyte.conductivity is None
                if is_listed and (reaction.participants or not is_stirred):
                    _check_charge(reaction, known)
                if has_one_bulk:
                    check_references(reaction, bulk)
    for in_bulk in bulk_reactions:
        with mistakes.collecting(f"bulk_reactions.{in_bulk.name}"):
            _check_bulk_reaction(in_bulk, species)


def _check_bulk_reaction(reaction: BulkReaction, species: Mapping[str, Species | None]) -> None:
    check_names(reaction.reactants, species, "reactants")
    check_names(reaction.products, species, "products")
    if isinstance(reaction.rate, Expression):
        check_names(sorted(species_in(reaction.rate)), species, "rate")
    known = [one for name in reaction.participants if (one := species[name])]
    made = sum(reaction.produced(one.name) * one.charge for one in known)
    if len(known) == len(reaction.participants) and not abs(made) <= 1e-9:
        raise InputError(
            f"the reaction does not conserve charge: the products' charge minus the reactants' is "
            f"{made:g}. Correct `reactants` or `products`, and list every ion."
        )


def check_names(names: Iterable[str], species: Collection[str], key: str = "") -> None:
    for name in names:
        if name not in species:
            advice = "Leave out solids and the solvent. " * (key in _SIDES)
            raise InputError(f"'{name}' is not a species. {advice}{suggest(name, species)}", key)


def _check_interface(boundary: Interface, species: Collection[str], ions: list[Species]) -> None:
    for key in ("concentrations", "fluxes"):
        check_names(getattr(boundary, key), species, key)
    held = {k: boundary.concentrations[k] for k in held_species(boundary)}
    if ions and all(isinstance(held.get(ion.name), float) for ion in ions):
        with at_key("concentrations"):
            check_neutral(ions, held, "this composition")


def _check_participants(reaction: Reaction, species: Collection[str], needs_species: bool) -> None:
    """In a bath that lists no species, a reaction's own are taken at their references."""
    if reaction.name == DOUBLE_LAYER:
        raise InputError("results use this name already. Choose another.")
    if needs_species or reaction.rate_constant is not None or reaction.reference_concentrations:
        check_names(reaction.oxidized, species, "oxidized")
        check_names(reaction.reduced, species, "reduced")
    if isinstance(reaction.kinetics, Expression):
        check_names(sorted(species_in(reaction.kinetics)), species, "kinetics")


def _check_charge(reaction: Reaction, species: Mapping[str, Species]) -> None:
    released = sum(reaction.produced(name) * species[name].charge for name in species)
    if not abs(released - reaction.electrons) <= 1e-9 * reaction.electrons:
        raise InputError(
            "the reaction does not balance charge: the oxidized side's charge minus the reduced "
            f"side's is {released:g}, but electrons = {reaction.electrons:g}. Correct `electrons`, "
            "`oxidized` or `reduced`; the reaction reads reduced <=> oxidized + n electrons."
        )


def check_references(reaction: Reaction, bulk: Mapping[str, float]) -> None:
    for reactants in reaction.branches.values():
        for name in reaction.orders_of(reactants):
            if not references_of(reaction, bulk)[name]:
                raise InputError(
                    f"'{name}' has no bulk concentration to serve as its reference. Give the "
                    "concentration at which the exchange current density and the equilibrium "
                    f'potential hold, as in reference_concentrations = {{ "{name}" = "1 mM" }}. '
                    "Or give a `rate_constant`, with the formal potential.",
                    "reference_concentrations",
                )


def check_neutral(ions: Sequence[Species], values: Mapping[str, float], subject: str) -> None:
    if len(ions) < 2:
        raise InputError("an electrolyte needs at least two charged species. Add the counter-ion.")
    charges = [ion.charge * values[ion.name] for ion in ions]
    net, gross = sum(charges), sum(map(abs, charges))
    if gross == 0:
        raise InputError(
            f"{subject} has no ions, so it cannot conduct. Give some a concentration above 0."
        )
    if not abs(net) <= NEUTRALITY_TOLERANCE * gross:
        ion = ions[charges.index(max(charges, key=lambda part: (part * net < 0, abs(part))))]
        needed = values[ion.name] - net / ion.charge
        fix = f"set {ion.name} to {needed:.10g} mol/m^3" if needed > 0 else "add a counter-ion"
        raise InputError(
            f"{subject} is not electroneutral: charge times concentration sums to "
            f"{net:+.6g} mol/m^3, not 0. To make it neutral, {fix}."
        )
