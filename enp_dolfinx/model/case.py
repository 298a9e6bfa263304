"""A whole problem, and the checks that need no mesh."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ..errors import InputError, at_key, suggest
from ..values import units
from ..values.coercion import (
    EMPTY,
    Field,
    as_instance,
    as_number,
    as_table,
    as_tuple,
    coerce,
    optional,
    positive,
)
from ..values.expressions import Expression, species_in
from .boundaries import BOUNDARY_TYPES, Boundary, Electrode, Feed
from .flow import Flow
from .meshes import GENERATORS, DolfinxMesh, MeshFile, MeshSource
from .reactions import Reaction
from .settings import Discretization, Solver
from .species import Species
from .studies import STUDY_TYPES, Sweep

# Net charge over the sum of all charges' magnitudes. The eliminated ion absorbs what is below it.
NEUTRALITY_TOLERANCE = 1e-6
# Results list these beside the species.
_RESERVED_NAMES = ("potential", "charge", "ionic_current")


@dataclass(frozen=True, kw_only=True)
class Case:
    """Everything that defines a solve. `dataclasses.replace` makes a variant.

    A number is in SI units. Wherever one is expected, a string such as "3 cm/s" also serves.

    Attributes:
        flow: None for a still electrolyte.
        temperature: In K.
        probes: Named points, in metres, at which the fields are reported.
        study: None for one steady solve.
    """

    mesh: MeshSource
    species: Sequence[Species]
    boundaries: Sequence[Boundary]
    flow: Flow | None = None
    temperature: float = 298.15
    probes: Mapping[str, Sequence[float]] = EMPTY
    discretization: Discretization = field(default_factory=Discretization)
    solver: Solver = field(default_factory=Solver)
    study: Sweep | None = None

    def __post_init__(self) -> None:
        boundary_types = tuple(BOUNDARY_TYPES.values())
        coerce(
            self,
            mesh=lambda mesh: as_instance(mesh, (MeshFile, DolfinxMesh, *GENERATORS.values())),
            species=lambda items: as_tuple(items, lambda item: as_instance(item, (Species,))),
            boundaries=lambda items: as_tuple(items, lambda b: as_instance(b, boundary_types)),
            flow=optional(lambda flow: as_instance(flow, (Flow,))),
            temperature=lambda value: positive(as_number(value, units.TEMPERATURE)),
            probes=lambda table: as_table(table, _as_point),
            discretization=lambda value: as_instance(value, (Discretization,)),
            solver=lambda value: as_instance(value, (Solver,)),
            study=optional(lambda value: as_instance(value, tuple(STUDY_TYPES.values()))),
        )
        with at_key("species"):
            _check_species(self)
        with at_key("boundaries"):
            _check_boundaries(self)
        for reaction in reactions_of(self):
            with at_key(f"reactions.{reaction.name}"):
                check_reaction(reaction, self.species)
        if self.solver.preset == "pmg" and self.discretization.degree == 1:
            message = (
                'p-multigrid needs a degree above 1. Raise discretization.degree, or use "asm".'
            )
            raise InputError(message, "solver.preset")
        eliminated, ions = self.discretization.eliminated, [s.name for s in ions_of(self)]
        if eliminated is not None and eliminated not in ions:
            message = f"'{eliminated}' is not a charged species. {suggest(eliminated, ions)}"
            raise InputError(message, "discretization.eliminated")


def ions_of(case: Case) -> list[Species]:
    return [species for species in case.species if species.charge]


def electrodes_of(case: Case) -> list[Electrode]:
    return [boundary for boundary in case.boundaries if isinstance(boundary, Electrode)]


def feeds_of(case: Case) -> list[Feed]:
    return [boundary for boundary in case.boundaries if isinstance(boundary, Feed)]


def reactions_of(case: Case) -> list[Reaction]:
    """Each electrode's reactions in turn; one that two electrodes share comes twice."""
    return [reaction for electrode in electrodes_of(case) for reaction in electrode.reactions]


def composition(case: Case, feed: Feed) -> dict[str, Field]:
    """The concentration of every species at an inlet or a reservoir."""
    return {s.name: feed.concentrations.get(s.name, s.concentration) for s in case.species}


def check_reaction(reaction: Reaction, all_species: Sequence[Species]) -> None:
    species = {one.name: one for one in all_species}
    for side in ("oxidized", "reduced"):
        for name in getattr(reaction, side):
            if name not in species:
                raise InputError(
                    f"'{name}' is not a species. Leave out solids and the solvent. "
                    + suggest(name, species),
                    side,
                )
    released = sum(reaction.produced(name) * species[name].charge for name in species)
    if abs(released - reaction.electrons) > 1e-9 * reaction.electrons:
        raise InputError(
            "the reaction does not balance charge: the oxidized side's charge minus the reduced "
            f"side's is {released:g}, but electrons = {reaction.electrons:g}. Correct `electrons`, "
            "`oxidized` or `reduced`; the reaction reads reduced <=> oxidized + n electrons."
        )
    if isinstance(reaction.kinetics, Expression):
        for name in sorted(species_in(reaction.kinetics) - species.keys()):
            raise InputError(f"'{name}' is not a species. {suggest(name, species)}", "kinetics")
    for reactants in reaction.branches.values():
        for name in reaction.orders_of(reactants):
            if not reaction.reference_concentrations.get(name, species[name].concentration):
                raise InputError(
                    f"'{name}' has no bulk concentration to serve as its reference. Give the "
                    "concentration at which the exchange current density and the equilibrium "
                    f'potential hold, as in reference_concentrations = {{ "{name}" = "1 mM" }}.',
                    "reference_concentrations",
                )


def _as_point(coordinates: object) -> tuple[float, ...]:
    return as_tuple(coordinates, lambda value: as_number(value, units.LENGTH))


def _check_unique(names: list[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"'{name}' is given {count} times. Give each name once.")


def _check_species(case: Case) -> None:
    _check_unique([species.name for species in case.species])
    for species in case.species:
        if species.name in _RESERVED_NAMES:
            raise InputError("results use this name already. Choose another.", species.name)
    if len(ions_of(case)) < 2:
        raise InputError("an electrolyte needs at least two charged species. Add the counter-ion.")
    _check_neutral(case, {s.name: s.concentration for s in case.species}, "the bulk composition")


def _check_boundaries(case: Case) -> None:
    _check_unique([boundary.name for boundary in case.boundaries])
    for feed in feeds_of(case):
        with at_key(f"{feed.name}.concentrations"):
            values = composition(case, feed)
            for name in feed.concentrations:
                if name not in values:
                    raise InputError(f"'{name}' is not a species. {suggest(name, values)}")
            if all(isinstance(values[ion.name], float) for ion in ions_of(case)):
                _check_neutral(case, values, "with bulk values for the rest, this composition")


def _check_neutral(case: Case, concentrations: Mapping[str, float], subject: str) -> None:
    charges = {ion.name: ion.charge * concentrations[ion.name] for ion in ions_of(case)}
    net, gross = sum(charges.values()), sum(map(abs, charges.values()))
    if gross == 0:
        raise InputError(
            f"{subject} has no ions, so it cannot conduct. Give some a concentration above 0."
        )
    if abs(net) > NEUTRALITY_TOLERANCE * gross:
        name = max(charges, key=lambda name: (charges[name] * net < 0, abs(charges[name])))
        charge = next(ion.charge for ion in case.species if ion.name == name)
        needed = concentrations[name] - net / charge
        fix = f"set {name} to {needed:.10g} mol/m^3" if needed > 0 else "add a counter-ion"
        raise InputError(
            f"{subject} is not electroneutral: charge times concentration sums to "
            f"{net:+.6g} mol/m^3, not 0. To make it neutral, {fix}."
        )
