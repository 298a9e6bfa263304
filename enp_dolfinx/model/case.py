"""The Case, which describes a whole problem, and queries of its parts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol, TypeVar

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
from .flow import Flow
from .meshes import GENERATORS, DolfinxMesh, MeshFile, MeshSource
from .regions import REGION_TYPES, Membrane, Porous, Region, conducts
from .rules.chemistry import check_chemistry, check_unique
from .rules.consistency import check_boundaries, check_charge_paths, check_layers, check_time
from .rules.regions import check_regions
from .settings import Derivatives, Discretization, Solver
from .studies import STUDY_TYPES, Sweep, Transient
from .wiring import check_wiring

EffectType = TypeVar("EffectType", bound=Effect)


class ParameterTable(Protocol):
    """The [parameters] of the file that a case was read from."""

    @property
    def numbers(self) -> Mapping[str, float]:
        """Those that are single numbers, in SI units."""

    def edited(self, case: "Case", name: str, value: float) -> "Case":
        """The case as it is if the parameter has that value."""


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
        boundary_types, region_types = tuple(BOUNDARY_TYPES.values()), tuple(REGION_TYPES.values())
        coerce(
            self,
            mesh=lambda mesh: as_instance(mesh, (MeshFile, DolfinxMesh, *GENERATORS.values())),
            species=lambda items: as_tuple(items, lambda item: as_instance(item, (Species,))),
            electrolyte=lambda value: as_instance(value, (Electrolyte,)),
            boundaries=lambda items: as_tuple(items, lambda b: as_instance(b, boundary_types)),
            regions=lambda items: as_tuple(items, lambda r: as_instance(r, region_types)),
            bulk_reactions=lambda items: as_tuple(items, lambda r: as_instance(r, (BulkReaction,))),
            effects=lambda items: as_tuple(items, lambda effect: as_instance(effect, (Effect,))),
            flow=optional(lambda flow: as_instance(flow, (Flow,))),
            temperature=as_temperature,
            probes=as_probes,
            discretization=lambda value: as_instance(value, (Discretization,)),
            solver=lambda value: as_instance(value, (Solver,)),
            study=optional(lambda value: as_instance(value, tuple(STUDY_TYPES.values()))),
            derivatives=optional(lambda value: as_instance(value, (Derivatives,))),
        )
        corrected = tuple(at_temperature(species, self.temperature) for species in self.species)
        object.__setattr__(self, "species", corrected)
        mistakes = Mistakes()
        check_unique((species.name for species in self.species), mistakes.at("species"))
        check_unique((boundary.name for boundary in self.boundaries), mistakes.at("boundaries"))
        species = {species.name: species for species in self.species}
        check_unique((r.name for r in self.bulk_reactions), mistakes.at("bulk_reactions"))
        chemistry = reactions_of(self), self.bulk_reactions, self.boundaries, self.regions
        check_chemistry(self.electrolyte, species, *chemistry, mistakes)
        check_unique((region.name for region in self.regions), mistakes.at("regions"))
        check_unique((effect.name for effect in self.effects), mistakes.at("effects"))
        kind = is_stirred(self), is_transient(self)
        check_regions(self.regions, self.species, self.boundaries, *kind, mistakes)
        check_wiring(self.boundaries, mistakes)
        check_layers(self.boundaries, self.species, is_stirred(self), mistakes)
        if self.species and not is_stirred(self):
            check_charge_paths(self.boundaries, [s.name for s in ions_of(self)], mistakes)
        check_time(self, is_transient(self), mistakes)
        check_boundaries(self.boundaries, self.flow, is_transient(self), mistakes)
        numerics = self.discretization
        if numerics.outputs and not estimates_errors(self):
            message = "these are held to a `tolerance`. Give one, or remove them."
            mistakes.add(message, "discretization.outputs")
        if self.solver.preset == "pmg" and numerics.degree == 1:
            message = (
                'p-multigrid needs a degree above 1. Raise discretization.degree, or use "asm".'
            )
            mistakes.add(message, "solver.preset")
        eliminated, ions = self.discretization.eliminated, [s.name for s in ions_of(self)]
        if eliminated is not None and eliminated not in ions:
            message = f"'{eliminated}' is not a charged species. {suggest(eliminated, ions)}"
            mistakes.add(message, "discretization.eliminated")
        mistakes.raise_any()


def estimates_errors(case: Case) -> bool:
    return bool(case.discretization.tolerance or case.solver.estimate_error)


def is_transient(case: Case) -> bool:
    return isinstance(case.study, Transient)


def is_stirred(case: Case) -> bool:
    return case.electrolyte.model == WELL_STIRRED


def has_potential(case: Case) -> bool:
    """Whether the electrolyte's potential is an unknown. With neutral species alone, it is 0."""
    return is_stirred(case) or bool(ions_of(case))


def transported_of(case: Case) -> Sequence[Species]:
    """The species whose concentrations are fields."""
    return () if is_stirred(case) else case.species


def bulk_of(case: Case, region: Region | None = None) -> dict[str, float]:
    """For a membrane, it is the solution in which that was soaked."""
    own = region.concentrations if region else EMPTY
    return {s.name: own.get(s.name, s.concentration) for s in case.species}


def zones_of(case: Case) -> list[Region | None]:
    """The free electrolyte, and then each region. Their places here are their tags on the mesh."""
    return [None, *sorted(case.regions, key=lambda region: region.name)]


def solids_of(case: Case) -> list[Porous]:
    """The porous regions that conduct electrons."""
    return [zone for zone in zones_of(case) if isinstance(zone, Porous) and conducts(zone)]


def membranes_of(case: Case) -> list[Membrane]:
    return [zone for zone in zones_of(case) if isinstance(zone, Membrane)]


def effect_of(case: Case, kind: type[EffectType]) -> EffectType | None:
    """The case's effect of this class, if it has one."""
    return next((effect for effect in case.effects if isinstance(effect, kind)), None)


def ions_of(case: Case) -> list[Species]:
    return [species for species in case.species if species.charge]


def electrodes_of(case: Case) -> list[Electrode]:
    return [boundary for boundary in case.boundaries if isinstance(boundary, Electrode)]


def collectors_of(case: Case) -> list[Collector]:
    return [boundary for boundary in case.boundaries if isinstance(boundary, Collector)]


def conductors_of(case: Case) -> list[Conductor]:
    """The electrodes and the collectors."""
    return [boundary for boundary in case.boundaries if isinstance(boundary, Conductor)]


def reactors_of(case: Case) -> list[Electrode | Porous]:
    """All that can have electrode reactions."""
    return [*electrodes_of(case), *solids_of(case)]


def key_of(reactor: Electrode | Porous) -> str:
    """The dotted key of an electrode's table in a case file."""
    return f"{'regions' if isinstance(reactor, Porous) else 'boundaries'}.{reactor.name}"


def interfaces_of(case: Case) -> list[Interface]:
    """The electrodes and the permeable boundaries."""
    return [boundary for boundary in case.boundaries if isinstance(boundary, Interface)]


def feeds_of(case: Case) -> list[Feed]:
    return [boundary for boundary in case.boundaries if isinstance(boundary, Feed)]


def reactions_of(case: Case) -> list[Reaction]:
    """The reactions of all electrodes, flat or porous. One that two share is listed twice."""
    return [reaction for electrode in reactors_of(case) for reaction in electrode.reactions]


def composition(case: Case, feed: Feed) -> dict[str, Field]:
    """The concentration of every species at an inlet or a reservoir."""
    return {s.name: feed.concentrations.get(s.name, s.concentration) for s in case.species}


def as_temperature(value: object) -> float:
    return positive(as_number(value, units.TEMPERATURE))


def as_probes(table: object) -> Mapping[str, tuple[float, ...]]:
    return as_table(
        table, lambda point: as_one_or_more(point, lambda x: as_number(x, units.LENGTH))
    )
