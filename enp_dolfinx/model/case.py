"""The Case, which describes a whole problem, and queries of its parts."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeVar

from ..errors import Mistakes, suggest
from ..values import units
from ..values.coercion import (
    EMPTY,
    Field,
    as_instance,
    as_number,
    as_one_or_more,
    as_table,
    as_tuple,
    coerce,
    optional,
    positive,
)
from .boundaries import BOUNDARY_TYPES, Boundary, Collector, Conductor, Electrode, Feed, Interface
from .chemistry.bulk import BulkReaction
from .chemistry.reactions import Reaction
from .chemistry.species import Species, at_temperature
from .effects import Effect
from .electrolyte import WELL_STIRRED, Electrolyte
from .flow import Flow, is_computed
from .meshes import GENERATORS, DolfinxMesh, MeshFile, MeshSource
from .regions import REGION_TYPES, Membrane, Porous, Region, conducts
from .rules.chemistry import check_chemistry, check_unique
from .rules.consistency import (
    check_boundaries,
    check_charge_paths,
    check_diffusion_layers,
    check_time,
)
from .rules.regions import check_regions
from .settings import Derivatives, Discretization, Solver
from .studies import STUDY_TYPES, Sweep, Transient
from .wiring import check_wiring

EffectType = TypeVar("EffectType", bound=Effect)


class ParameterTable(Protocol):
    """The [parameters] of the file that a case was read from."""

    @property
    def numbers(self) -> Mapping[str, float]:
        """The parameters that are single numbers, by name, in SI units."""

    def edited(self, case: "Case", name: str, value: float) -> "Case":
        """Return the case as it would be if the parameter `name` had this `value`."""


@dataclass(frozen=True, kw_only=True)
class Case:
    """A whole problem: the mesh, the electrolyte, the boundaries and the study.

    Here and in every part of a case, a plain number is in SI units, and a string may give a
    quantity with its unit, such as ``"3 cm/s"``. A case cannot be changed once it is made;
    ``dataclasses.replace`` makes a changed copy.

    Args:
        mesh: A `MeshFile`, `BoxMesh`, `ReactorMesh`, `UnstructuredReactorMesh` or `DolfinxMesh`.
        species: A list of each `Species`. The bulk composition must be electroneutral. If no
            species is charged, the electrolyte's potential is 0 everywhere.
        electrolyte: An `Electrolyte`, which chooses the model. Default: Nernst-Planck.
        boundaries: A list of each `Electrode`, `Collector`, `Inlet`, `Outlet`, `Permeable`,
            `Reservoir`, `Symmetry` and `Wall`. Any part of the boundary that is not listed is a
            wall.
        regions: A list of each `Porous`, `Membrane` and `Compartment`. Any cell that is in none of
            them is free electrolyte.
        bulk_reactions: A list of each `BulkReaction`.
        effects: A list of any further physics that a contributor has added. The package has none.
        flow: A `Flow`, or None for a still electrolyte.
        temperature: The temperature, in K.
        probes: Named positions in m, such as ``{"wake": [0.007, 5e-5]}``. The result gives the
            value of every field at each of them.
        discretization: A `Discretization`. By default, the results are held to 1%.
        solver: A `Solver`. By default, the method is chosen automatically.
        study: A `Sweep`, a `Transient`, or None for one steady solve.
        derivatives: The `Derivatives` to compute, or None.

    Raises:
        InputError: The parts do not fit together. For example, the bulk is not electroneutral,
            or a reaction names an unknown species or does not balance charge. The mesh is not
            read until the case is solved.

    Example:
        Silver deposits from its nitrate, across a diffusion layer of 50 µm.

        >>> import enp_dolfinx as enp
        >>> silver = enp.Reaction(
        ...     "silver", oxidized={"Ag": 1}, electrons=1, exchange_current_density=100
        ... )
        >>> case = enp.Case(
        ...     mesh=enp.BoxMesh(size=["50 um"], cells=[30], growth=[1.3]),
        ...     species=[
        ...         enp.Species("Ag", charge=1, diffusivity=1.65e-9, concentration="10 mM"),
        ...         enp.Species("NO3", charge=-1, diffusivity=1.9e-9, concentration="10 mM"),
        ...     ],
        ...     boundaries=[
        ...         enp.Electrode("xmin", reactions=[silver], potential="-80 mV"),
        ...         enp.Reservoir("xmax", potential=0),
        ...     ],
        ...     discretization=enp.Discretization(degree=3),
        ... )
        >>> print(f"{enp.solve(case).electrodes['xmin'].current:.2f} A/m²")
        -43.95 A/m²
    """

    mesh: MeshSource
    species: Sequence[Species] = ()
    electrolyte: Electrolyte = field(default_factory=Electrolyte)
    boundaries: Sequence[Boundary] = ()
    regions: Sequence[Region] = ()
    bulk_reactions: Sequence[BulkReaction] = ()
    effects: Sequence[Effect] = ()
    flow: Flow | None = None
    temperature: float = 298.15
    probes: Mapping[str, Sequence[float]] = EMPTY
    discretization: Discretization = field(default_factory=Discretization)
    solver: Solver = field(default_factory=Solver)
    study: Sweep | Transient | None = None
    derivatives: Derivatives | None = None
    _parameters: ParameterTable | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        coerce(
            self,
            mesh=_one_of(MeshFile, DolfinxMesh, *GENERATORS.values()),
            species=_list_of(Species),
            electrolyte=_one_of(Electrolyte),
            boundaries=_list_of(*BOUNDARY_TYPES.values()),
            regions=_list_of(*REGION_TYPES.values()),
            bulk_reactions=_list_of(BulkReaction),
            effects=_list_of(Effect),
            flow=optional(_one_of(Flow)),
            temperature=as_temperature,
            probes=as_probes,
            discretization=_one_of(Discretization),
            solver=_one_of(Solver),
            study=optional(_one_of(*STUDY_TYPES.values())),
            derivatives=optional(_one_of(Derivatives)),
        )
        corrected = tuple(at_temperature(species, self.temperature) for species in self.species)
        object.__setattr__(self, "species", corrected)
        mistakes = Mistakes()
        _check_physics(self, mistakes)
        _check_numerics(self, mistakes)
        mistakes.raise_any()


def _one_of(*classes: type) -> Callable[[object], Any]:
    """Return a converter that accepts an instance of any of the classes."""
    return lambda value: as_instance(value, classes)


def _list_of(*classes: type) -> Callable[[object], tuple[Any, ...]]:
    """Return a converter that accepts a list of instances of the classes, and makes it a tuple."""
    return lambda items: as_tuple(items, _one_of(*classes))


def _check_physics(case: Case, mistakes: Mistakes) -> None:
    """Note each way in which the chemistry, regions, boundaries and study do not fit together."""
    check_unique((species.name for species in case.species), mistakes.at("species"))
    check_unique((boundary.name for boundary in case.boundaries), mistakes.at("boundaries"))
    check_unique((reaction.name for reaction in case.bulk_reactions), mistakes.at("bulk_reactions"))
    check_chemistry(
        electrolyte=case.electrolyte,
        species={species.name: species for species in case.species},
        reactions=reactions_of(case),
        bulk_reactions=case.bulk_reactions,
        boundaries=case.boundaries,
        regions=case.regions,
        mistakes=mistakes,
    )
    check_unique((region.name for region in case.regions), mistakes.at("regions"))
    check_unique((effect.name for effect in case.effects), mistakes.at("effects"))
    check_regions(
        case.regions, case.species, case.boundaries, is_stirred(case), is_transient(case), mistakes
    )
    check_wiring(case.boundaries, mistakes)
    check_diffusion_layers(case.boundaries, case.species, is_stirred(case), mistakes)
    if case.species and not is_stirred(case):
        check_charge_paths(case.boundaries, [ion.name for ion in ions_of(case)], mistakes)
    check_time(case, is_transient(case), mistakes)
    check_boundaries(case.boundaries, case.flow, is_transient(case), mistakes)


def _check_numerics(case: Case, mistakes: Mistakes) -> None:
    """Note each setting of the discretization or the solver that the rest of the case rules out."""
    if case.discretization.outputs and not estimates_errors(case):
        message = "these are held to a `tolerance`. Give one, or remove them."
        mistakes.add(message, "discretization.outputs")
    if case.solver.preset == "pmg" and case.discretization.degree == 1:
        message = 'p-multigrid needs a degree above 1. Raise discretization.degree, or use "asm".'
        mistakes.add(message, "solver.preset")
    eliminated = case.discretization.eliminated
    ion_names = [ion.name for ion in ions_of(case)]
    if eliminated is not None and eliminated not in ion_names:
        message = f"'{eliminated}' is not a charged species. {suggest(eliminated, ion_names)}"
        mistakes.add(message, "discretization.eliminated")


def estimates_errors(case: Case) -> bool:
    return bool(case.discretization.tolerance or case.solver.estimate_error)


def is_transient(case: Case) -> bool:
    return isinstance(case.study, Transient)


def is_stirred(case: Case) -> bool:
    return case.electrolyte.model == WELL_STIRRED


def has_potential(case: Case) -> bool:
    """Whether the electrolyte's potential is an unknown. With neutral species alone, it is 0."""
    return is_stirred(case) or bool(ions_of(case))


def transported_species_of(case: Case) -> Sequence[Species]:
    """Return the species whose concentrations are fields. A well-stirred bath has none."""
    return () if is_stirred(case) else case.species


def bulk_of(case: Case, region: Region | None = None) -> dict[str, float]:
    """Return each species' bulk concentration in mol/m³, in a region or in the free electrolyte.

    For a membrane, it is that of the solution in which the membrane was soaked.
    """
    overrides = region.concentrations if region else EMPTY
    return {
        species.name: overrides.get(species.name, species.concentration) for species in case.species
    }


def zones_of(case: Case) -> list[Region | None]:
    """Return None, for the free electrolyte, and then the regions in the order of their names.

    A zone's index in this list is the tag of its cells on the mesh.
    """
    return [None, *sorted(case.regions, key=lambda region: region.name)]


def solids_of(case: Case) -> list[Porous]:
    """Return the porous regions that conduct electrons."""
    return [zone for zone in zones_of(case) if isinstance(zone, Porous) and conducts(zone)]


def membranes_of(case: Case) -> list[Membrane]:
    return [zone for zone in zones_of(case) if isinstance(zone, Membrane)]


def effect_of(case: Case, kind: type[EffectType]) -> EffectType | None:
    """Return the case's effect of this class, or None if it has none."""
    return next((effect for effect in case.effects if isinstance(effect, kind)), None)


def ions_of(case: Case) -> list[Species]:
    return [species for species in case.species if species.charge]


def electrodes_of(case: Case) -> list[Electrode]:
    return [boundary for boundary in case.boundaries if isinstance(boundary, Electrode)]


def collectors_of(case: Case) -> list[Collector]:
    return [boundary for boundary in case.boundaries if isinstance(boundary, Collector)]


def conductors_of(case: Case) -> list[Conductor]:
    """Return the electrodes and the collectors."""
    return [boundary for boundary in case.boundaries if isinstance(boundary, Conductor)]


def all_electrodes_of(case: Case) -> list[Electrode | Porous]:
    """Return all that can have electrode reactions: the flat electrodes, then the porous ones."""
    return [*electrodes_of(case), *solids_of(case)]


def key_of(reactor: Electrode | Porous) -> str:
    """Return the dotted key of a flat or porous electrode's table in a case file."""
    section = "regions" if isinstance(reactor, Porous) else "boundaries"
    return f"{section}.{reactor.name}"


def interfaces_of(case: Case) -> list[Interface]:
    """Return the electrodes and the permeable boundaries."""
    return [boundary for boundary in case.boundaries if isinstance(boundary, Interface)]


def feeds_of(case: Case) -> list[Feed]:
    """Return the inlets and the reservoirs."""
    return [boundary for boundary in case.boundaries if isinstance(boundary, Feed)]


def reactions_of(case: Case) -> list[Reaction]:
    """Return the reactions of all flat and porous electrodes. A shared one is listed twice."""
    return [reaction for electrode in all_electrodes_of(case) for reaction in electrode.reactions]


def feed_composition(case: Case, feed: Feed) -> dict[str, Field]:
    """Return every species' concentration at an inlet or a reservoir, by default the bulk's."""
    return {
        species.name: feed.concentrations.get(species.name, species.concentration)
        for species in case.species
    }


def as_temperature(value: object) -> float:
    return positive(as_number(value, units.TEMPERATURE))


def as_probes(table: object) -> Mapping[str, tuple[float, ...]]:
    """Convert a table of named positions to coordinates in m."""
    return as_table(table, _as_position)


def _as_position(coordinates: object) -> tuple[float, ...]:
    return as_one_or_more(coordinates, lambda value: as_number(value, units.LENGTH))


def needs_flow_field(case: Case) -> bool:
    """Return whether the case's velocity has to be computed or projected before it is used."""
    return case.flow is not None and (is_computed(case.flow) or case.flow.project)
