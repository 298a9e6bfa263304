"""The only way into the physics: from a case to its `Cell`, or to what is known before that."""

from ..cell.base import Cell
from ..cell.layers import Layers
from ..cell.outline import Outline
from ..fem.jit import Compiler
from ..fem.symbols import Expr
from ..meshing.domain import Domain
from ..model.case import Case, transported_species_of
from .choices import layers_of, set_up, terms_of
from .given.coefficients import given_velocity
from .given.zones import Zones
from .materials import materials_of
from .problem import CellProblem


def pose(
    case: Case,
    domain: Domain,
    compiler: Compiler,
    *,
    degree: int | None = None,
    knows_flow: bool = True,
    reference: str | None = None,
    earlier: Cell | None = None,
) -> Cell:
    """Write the equations of a case on a mesh. Collective.

    Args:
        degree: That of the polynomials, if it is not the case's.
        knows_flow: False if the case's velocity is only a stand-in, and must not be judged.
        reference: The electrode that a study's earlier points held at 0 V.
        earlier: The cell of a sweep's last point, whose choice of unknowns stays while it will do.
    """
    earlier_closure = earlier.setup.closure if isinstance(earlier, CellProblem) else None
    setup = set_up(case, domain, compiler, knows_flow, reference, earlier_closure)
    return CellProblem(setup, domain, degree or case.discretization.degree, compiler)


def expected_layers(case: Case, domain: Domain, compiler: Compiler) -> Layers:
    """The thin layers that a case's solution will have, if its velocity is roughly right.
    Collective."""
    return layers_of(set_up(case, domain, compiler, knows_flow=False))


def liquid_velocity(case: Case, domain: Domain) -> Expr:
    """The velocity that a case gives, as the species see it."""
    return given_velocity(case, Zones(materials_of(case), domain))


def outline(case: Case) -> Outline:
    materials = materials_of(case)
    # The potential takes the place of one species, or of all if none is a field.
    fields = len(transported_species_of(case)) or 1
    fields += len({name for material in materials for name in material.own_unknowns})
    fields += sum(term.unknown_count for term in terms_of(case))

    reacting_in_bulk = {name for r in case.bulk_reactions for name in r.participants}
    tied = set().union(*(material.tied_species for material in materials))
    has_volume_electrodes = any(material.conducts_electrons for material in materials)
    coupled = len(reacting_in_bulk)
    if tied or has_volume_electrodes:
        potentials = 2 if has_volume_electrodes else 1
        coupled = min(len(reacting_in_bulk | tied) + potentials, fields)
    return Outline(
        fields=fields,
        coupled_fields=coupled,
        bulk_reactant_count=len(reacting_in_bulk),
        has_volume_electrodes=has_volume_electrodes,
        regions_with_jumps=tuple(material.name for material in materials if material.has_jumps),
    )
