"""What must hold between the species, the reactions and the boundaries of a case."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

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
_CHARGE_BALANCE_TOLERANCE = 1e-9  # for the round-off in a reaction's coefficients
_REACTION_SIDE_KEYS = ("oxidized", "reduced", "reactants", "products")
# Results list these quantities beside the species, so no species may have such a name.
_RESERVED_NAMES = ("potential", "charge", "ionic_current", "velocity", "speed", "pressure", "pH")
# The fields of porous solids, and the name of their balance.
SOLID_POTENTIAL = "solid_potential"
REACTION_CURRENT = "reaction_current"
SOLID = "electrons"
DOUBLE_LAYER = "double_layer"  # results list the charging current as a reaction of this name


@dataclass(frozen=True)
class _Solution:
    """What the checks know of the electrolyte, some of whose species may have had mistakes.

    Attributes:
        names: The names of all species, the faulty ones included.
        species: The species that could be read, by name.
        has_one_bulk: Whether no region has a composition of its own. Otherwise it takes the mesh
            to tell which bulk a boundary sees.
    """

    electrolyte: Electrolyte
    names: Collection[str]
    species: Mapping[str, Species]
    has_one_bulk: bool

    @property
    def is_complete(self) -> bool:
        """Whether every species could be read."""
        return len(self.species) == len(self.names)

    @property
    def is_stirred(self) -> bool:
        return self.electrolyte.model == WELL_STIRRED

    @property
    def has_given_conductivity(self) -> bool:
        return self.electrolyte.conductivity is not None

    @property
    def ions(self) -> list[Species]:
        return [species for species in self.species.values() if species.charge]

    @property
    def bulk(self) -> dict[str, float]:
        return {name: species.concentration for name, species in self.species.items()}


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
        mistakes.add(message, "species")
        return
    _check_reserved_names(species, bool(regions), mistakes)
    solution = _Solution(
        electrolyte,
        names=species.keys(),
        species={name: solute for name, solute in species.items() if solute is not None},
        has_one_bulk=not any(region.concentrations for region in regions),
    )

    # A boundary's composition is held to neutrality only if the bulk has passed that check.
    is_bulk_neutral = False
    with mistakes.collecting("species"):
        is_bulk_neutral = _check_bulk(solution)
    for boundary in boundaries:
        if isinstance(boundary, Feed):
            with mistakes.collecting(f"boundaries.{boundary.name}.concentrations"):
                _check_feed(boundary, solution, is_bulk_neutral)
    for boundary in boundaries:
        if isinstance(boundary, Interface):
            with mistakes.collecting(f"boundaries.{boundary.name}"):
                _check_interface(boundary, solution, is_bulk_neutral)

    distinct_reactions = {id(reaction): reaction for reaction in reactions}  # electrodes may share
    for reaction in distinct_reactions.values():
        with mistakes.collecting(f"reactions.{reaction.name}"):
            _check_electrode_reaction(reaction, solution)
    for bulk_reaction in bulk_reactions:
        with mistakes.collecting(f"bulk_reactions.{bulk_reaction.name}"):
            _check_bulk_reaction(bulk_reaction, solution)


def _check_reserved_names(names: Collection[str], has_regions: bool, mistakes: Mistakes) -> None:
    """Note each species whose name is that of another quantity in the results."""
    reserved = list(_RESERVED_NAMES)
    if has_regions:
        reserved += [SOLID_POTENTIAL, REACTION_CURRENT, SOLID]
    for name in reserved:
        if name in names:
            mistakes.add("results use this name already. Choose another.", f"species.{name}")


def _check_bulk(solution: _Solution) -> bool:
    """Refuse a bulk that is empty or charged. Return whether its neutrality could be checked."""
    if solution.has_given_conductivity:
        return False
    if not solution.names:
        alternative = ", or give electrolyte.conductivity" if solution.is_stirred else ""
        raise InputError(f"list at least one{alternative}.")
    if solution.is_complete and (solution.ions or solution.is_stirred):
        check_neutral(solution.ions, solution.bulk, "the bulk composition")
        return True
    return False


def _check_feed(feed: Feed, solution: _Solution, is_bulk_neutral: bool) -> None:
    """Refuse an unknown species in a feed, or a constant composition that is charged."""
    check_species_names(feed.concentrations, solution.names)
    if not (is_bulk_neutral and solution.has_one_bulk):
        return
    composition = solution.bulk | dict(feed.concentrations)
    if all(isinstance(composition[ion.name], float) for ion in solution.ions):
        subject = "with bulk values for the rest, this composition"
        check_neutral(solution.ions, composition, subject)


def _check_interface(boundary: Interface, solution: _Solution, is_bulk_neutral: bool) -> None:
    """Refuse an unknown species, or a charged composition if every ion is held at a constant."""
    check_species_names(boundary.concentrations, solution.names, "concentrations")
    check_species_names(boundary.fluxes, solution.names, "fluxes")
    if not (is_bulk_neutral and solution.ions):
        return
    held = {name: boundary.concentrations[name] for name in held_species(boundary)}
    if all(isinstance(held.get(ion.name), float) for ion in solution.ions):
        with at_key("concentrations"):
            check_neutral(solution.ions, held, "this composition")


def _check_electrode_reaction(reaction: Reaction, solution: _Solution) -> None:
    """Check a reaction's names, and if all its species could be read, its charge and references."""
    _check_reaction_names(reaction, solution.names)
    if not set(reaction.participants) <= solution.species.keys():
        return
    # With no ions, or a given conductivity, some that carry the charge are left out.
    may_have_ions = bool(solution.ions) or not solution.is_complete
    lists_charge_carriers = may_have_ions and not solution.has_given_conductivity
    if lists_charge_carriers and (reaction.participants or not solution.is_stirred):
        _check_charge_balance(reaction, solution.species)
    if solution.has_one_bulk:
        check_references(reaction, solution.bulk)


def _check_reaction_names(reaction: Reaction, species_names: Collection[str]) -> None:
    """Refuse a reaction whose own name is reserved, or which names an unknown species."""
    if reaction.name == DOUBLE_LAYER:
        raise InputError("results use this name already. Choose another.")
    # In a bath that lists no species, a reaction's own are taken at their references.
    if species_names or reaction.rate_constant is not None or reaction.reference_concentrations:
        check_species_names(reaction.oxidized, species_names, "oxidized")
        check_species_names(reaction.reduced, species_names, "reduced")
    if isinstance(reaction.kinetics, Expression):
        check_species_names(sorted(species_in(reaction.kinetics)), species_names, "kinetics")


def _check_charge_balance(reaction: Reaction, species: Mapping[str, Species]) -> None:
    released = sum(reaction.produced(name) * species[name].charge for name in species)
    if not abs(released - reaction.electrons) <= _CHARGE_BALANCE_TOLERANCE * reaction.electrons:
        raise InputError(
            "the reaction does not balance charge: the oxidized side's charge minus the reduced "
            f"side's is {released:g}, but electrons = {reaction.electrons:g}. Correct `electrons`, "
            "`oxidized` or `reduced`; the reaction reads reduced <=> oxidized + n electrons."
        )


def _check_bulk_reaction(reaction: BulkReaction, solution: _Solution) -> None:
    """Refuse a bulk reaction that names an unknown species, or does not conserve charge."""
    check_species_names(reaction.reactants, solution.names, "reactants")
    check_species_names(reaction.products, solution.names, "products")
    if isinstance(reaction.rate, Expression):
        check_species_names(sorted(species_in(reaction.rate)), solution.names, "rate")
    if not set(reaction.participants) <= solution.species.keys():
        return
    participants = [solution.species[name] for name in reaction.participants]
    net_charge = sum(reaction.produced(species.name) * species.charge for species in participants)
    if not abs(net_charge) <= _CHARGE_BALANCE_TOLERANCE:
        raise InputError(
            f"the reaction does not conserve charge: the products' charge minus the reactants' is "
            f"{net_charge:g}. Correct `reactants` or `products`, and list every ion."
        )


def check_species_names(names: Iterable[str], species: Collection[str], key: str = "") -> None:
    """Refuse the first of the `names` that is not among the `species`. The error has this `key`."""
    for name in names:
        if name not in species:
            advice = "Leave out solids and the solvent. " if key in _REACTION_SIDE_KEYS else ""
            raise InputError(f"'{name}' is not a species. {advice}{suggest(name, species)}", key)


def check_references(reaction: Reaction, bulk: Mapping[str, float]) -> None:
    """Refuse a reaction whose rate law would divide by a reference concentration of 0."""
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


def check_neutral(
    ions: Sequence[Species], concentrations: Mapping[str, float], subject: str
) -> None:
    """Refuse a composition that is charged or has no ions. `subject` names it in the message."""
    if len(ions) < 2:
        raise InputError("an electrolyte needs at least two charged species. Add the counter-ion.")
    charges = [ion.charge * concentrations[ion.name] for ion in ions]
    net = sum(charges)
    gross = sum(abs(charge) for charge in charges)
    if gross == 0:
        raise InputError(
            f"{subject} has no ions, so it cannot conduct. Give some a concentration above 0."
        )
    if not abs(net) <= NEUTRALITY_TOLERANCE * gross:
        # Advise changing the ion that carries the most charge, if possible against the excess.
        largest = max(charges, key=lambda charge: (charge * net < 0, abs(charge)))
        ion = ions[charges.index(largest)]
        needed = concentrations[ion.name] - net / ion.charge
        fix = f"set {ion.name} to {needed:.10g} mol/m^3" if needed > 0 else "add a counter-ion"
        raise InputError(
            f"{subject} is not electroneutral: charge times concentration sums to "
            f"{net:+.6g} mol/m^3, not 0. To make it neutral, {fix}."
        )
