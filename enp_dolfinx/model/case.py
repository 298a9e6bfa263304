"""A whole problem."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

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
    keeping_unit,
    optional,
    positive,
)
from .boundaries import BOUNDARY_TYPES, Boundary, Electrode, Feed
from .bulk import BulkReaction
from .checks import check_chemistry, check_unique
from .demands import check_boundaries, check_time
from .flow import Flow
from .meshes import GENERATORS, DolfinxMesh, MeshFile, MeshSource
from .reactions import Reaction
from .settings import Discretization, Solver
from .species import Species
from .studies import STUDY_TYPES, Sweep, Transient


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
    boundaries: Sequence[Boundary] = ()
    bulk_reactions: Sequence[BulkReaction] = ()
    flow: Flow | None = None
    temperature: float = 298.15
    probes: Mapping[str, Sequence[float]] = EMPTY
    discretization: Discretization = field(default_factory=Discretization)
    solver: Solver = field(default_factory=Solver)
    study: Sweep | Transient | None = None
    _doubts: tuple[str, ...] = field(default=(), repr=False, compare=False)  # from a case file

    def __post_init__(self) -> None:
        boundary_types = tuple(BOUNDARY_TYPES.values())
        coerce(
            self,
            mesh=lambda mesh: as_instance(mesh, (MeshFile, DolfinxMesh, *GENERATORS.values())),
            species=lambda items: as_tuple(items, lambda item: as_instance(item, (Species,))),
            boundaries=lambda items: as_tuple(items, lambda b: as_instance(b, boundary_types)),
            bulk_reactions=lambda items: as_tuple(items, lambda r: as_instance(r, (BulkReaction,))),
            flow=optional(lambda flow: as_instance(flow, (Flow,))),
            temperature=as_temperature,
            probes=as_probes,
            discretization=lambda value: as_instance(value, (Discretization,)),
            solver=lambda value: as_instance(value, (Solver,)),
            study=optional(lambda value: as_instance(value, tuple(STUDY_TYPES.values()))),
        )
        mistakes = Mistakes()
        check_unique((species.name for species in self.species), mistakes.at("species"))
        check_unique((boundary.name for boundary in self.boundaries), mistakes.at("boundaries"))
        species = {species.name: species for species in self.species}
        check_unique((r.name for r in self.bulk_reactions), mistakes.at("bulk_reactions"))
        check_chemistry(species, reactions_of(self), self.bulk_reactions, self.boundaries, mistakes)
        check_time(self, is_transient(self), mistakes)
        check_boundaries(self.boundaries, self.flow, is_transient(self), mistakes)
        if is_transient(self) and self.solver.estimate_error:
            message = "this is for steady solves. Compare with mesh.refine raised by 1 instead."
            mistakes.add(message, "solver.estimate_error")
        if self.solver.preset == "pmg" and self.discretization.degree == 1:
            message = (
                'p-multigrid needs a degree above 1. Raise discretization.degree, or use "asm".'
            )
            mistakes.add(message, "solver.preset")
        eliminated, ions = self.discretization.eliminated, [s.name for s in ions_of(self)]
        if eliminated is not None and eliminated not in ions:
            message = f"'{eliminated}' is not a charged species. {suggest(eliminated, ions)}"
            mistakes.add(message, "discretization.eliminated")
        mistakes.raise_any()


def is_transient(case: Case) -> bool:
    return isinstance(case.study, Transient)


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


def as_temperature(value: object) -> float:
    return positive(keeping_unit(value, as_number(value, units.TEMPERATURE)))


def as_probes(table: object) -> Mapping[str, tuple[float, ...]]:
    return as_table(
        table, lambda point: as_one_or_more(point, lambda x: as_number(x, units.LENGTH))
    )
