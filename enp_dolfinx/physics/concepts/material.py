"""What a zone of the domain is made of."""

from collections.abc import Iterator, Mapping, Sequence
from typing import ClassVar, NamedTuple

from dolfinx.mesh import Mesh

from ...fem.symbols import Expr
from ...model.case import Case, bulk_of
from ...model.chemistry.reactions import Reaction
from ...model.regions import Region
from ...values.coercion import EMPTY
from .given_field import GivenField


class RestState(NamedTuple):
    """What a material's liquid holds in equilibrium with a solution: its `concentrations`, and its
    `potential` above the solution's, in units of RT/F."""

    concentrations: Mapping[str, float]
    potential: float


class Material:
    """The free electrolyte, and the base of all other materials. It holds on any mesh.

    Its numbers are ints, which leave no trace in the forms. A subclass gives floats, which become
    constants of the forms.

    Attributes:
        tag: That of its cells. The cells that are in no region have the tag 0, and no `region`.
        bulk: The composition of its own solution, or of the one in which it was soaked.
        noun: What messages call it.
        where_it_exchanges: Where advice says that a finer mesh may help, if anywhere.
        is_free_liquid: Whether nothing but a flow limits the diffusion layers in it.
        holds_bulk_solution: Whether its liquid has the composition of the solution beside it.
        has_jumps: Whether the concentrations and the potential jump at its faces.
        lets_liquid_flow: Whether a flow may have a velocity in it.
        is_flushed: Whether a flow does pass through its pores.
        liquid_fraction: The liquid's share of its volume.
        hindrance: Its factor on the diffusivities and on the liquid's conductivity.
        fixed_charge: The charge that cannot move, in mol for each m³ of its liquid.
        conducts_electrons: Whether it has a solid that carries a current.
        reactions: The electrode reactions that run throughout it.
        own_unknowns: The names of the unknowns that it needs beside the liquid's.
    """

    noun: ClassVar[str] = "region"
    is_free_liquid: ClassVar[bool] = True
    holds_bulk_solution: ClassVar[bool] = True
    has_jumps: ClassVar[bool] = False
    lets_liquid_flow: ClassVar[bool] = True
    where_it_exchanges = ""
    is_flushed = False
    liquid_fraction: float = 1
    hindrance: float = 1
    fixed_charge: float = 0
    conducts_electrons = False
    reactions: Sequence[Reaction] = ()
    own_unknowns: tuple[str, ...] = ()

    def __init__(self, case: Case, region: Region | None, tag: int) -> None:
        self.name = region.name if region else ""
        self.tag = tag
        self.bulk = bulk_of(case, region)

    @property
    def exchanges_species(self) -> bool:
        """Whether its faces take up or give off species, so that a diffusion layer lies on them."""
        return False

    @property
    def tied_species(self) -> set[str]:
        """The species that it ties so closely to the potential that they are solved for with it."""
        return set()

    def partition(self, species: str) -> float:
        """The material's factor on a species' concentration, beside that of the potential. 0 keeps
        it out."""
        return 1

    def diffusivity(self, species: str, in_solution: Expr) -> Expr:
        """A species' diffusivity in its liquid, before any hindrance."""
        return in_solution

    def at_rest(self, solution: Mapping[str, float] = EMPTY) -> RestState:
        """The material's state beside its bulk solution, in which some concentrations may be
        replaced."""
        return RestState(self.bulk | dict(solution), 0)

    def admitted(self, species: str, concentration: Expr, solution: Mapping[str, float]) -> Expr:
        """What its liquid holds of a species beside a solution that has this `concentration` of it.
        `solution` has those concentrations that are plain numbers, and not the bulk's."""
        return concentration

    def given_fields(self, mesh: Mesh, velocity: Expr) -> Iterator[GivenField]:
        """The material's own values that may vary in space."""
        return iter(())
