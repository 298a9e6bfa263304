"""The values of a case that may vary in space, as UFL in SI units."""

import ufl
from ufl.classes import Coefficient, GeometricQuantity
from ufl.corealg.traversal import traverse_unique_terminals

from ..errors import at_key
from ..fem.symbols import Expr, scalar, vector
from ..meshing.domain import Domain
from ..model.boundaries import Reservoir
from ..model.case import Case, composition, electrodes_of, feeds_of, is_transient
from ..values.coercion import Field

# Of the way to a cell's middle. It is above the round-off in a mesh's nodes, and far below the
# scheme's error.
_INSET = 1e-6


class Coefficients:
    """`varying_diffusivities` names the species whose own may differ from place to place."""

    def __init__(self, case: Case, domain: Domain) -> None:
        mesh = domain.mesh

        def convert(key: str, value: Field) -> Expr:
            with at_key(key):
                return scalar(mesh, value)

        with at_key("flow.velocity"):
            still = ufl.zero(mesh.geometry.dim)
            self.velocity = vector(mesh, case.flow.velocity) if case.flow else still
        self.diffusivity = {
            s.name: convert(f"species.{s.name}.diffusivity", s.diffusivity) for s in case.species
        }
        self.varying_diffusivities = {k for k, D in self.diffusivity.items() if _varies(D)}
        for name in self.varying_diffusivities:
            self.diffusivity[name] = _from_inside(self.diffusivity[name], domain)
        self.source = {
            s.name: convert(f"species.{s.name}.source", s.source)
            for s in case.species
            if s.source is not None
        }
        is_own = is_transient(case) and any(s.initial is not None for s in case.species)
        self.initial = {  # of all species, if any has its own
            s.name: convert(
                f"species.{s.name}.initial", s.concentration if s.initial is None else s.initial
            )
            for s in case.species
            if is_own
        }
        self.feed_concentration = {
            (feed.name, name): convert(f"boundaries.{feed.name}.concentrations.{name}", value)
            for feed in feeds_of(case)
            for name, value in composition(case, feed).items()
        }
        self.reservoir_potential = {
            feed.name: convert(f"boundaries.{feed.name}.potential", feed.potential)
            for feed in feeds_of(case)
            if isinstance(feed, Reservoir) and feed.potential is not None
        }
        self.exchange_current_density = {
            (electrode.name, reaction.name): convert(
                f"reactions.{reaction.name}.exchange_current_density",
                reaction.exchange_current_density,
            )
            for electrode in electrodes_of(case)
            for reaction in electrode.reactions
            if reaction.exchange_current_density is not None
        }


def _varies(value: Expr) -> bool:
    terminals = traverse_unique_terminals(value)
    return any(isinstance(terminal, Coefficient | GeometricQuantity) for terminal in terminals)


def _from_inside(value: Expr, domain: Domain) -> Expr:
    """As each cell has it. Where it jumps at a facet, the two sides then get their own values."""
    x = ufl.SpatialCoordinate(domain.mesh)
    return ufl.replace(value, {x: x + _INSET * (domain.cell_middles - x)})
