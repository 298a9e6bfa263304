"""The values of a case that may vary in space, as UFL in SI units."""

import ufl
from dolfinx.mesh import Mesh

from ..errors import at_key
from ..model.boundaries import Reservoir
from ..model.case import Case, composition, electrodes_of, feeds_of, is_transient
from ..values.coercion import Field
from .symbols import Expr, scalar, vector


class Coefficients:
    def __init__(self, case: Case, mesh: Mesh) -> None:
        def convert(key: str, value: Field) -> Expr:
            with at_key(key):
                return scalar(mesh, value)

        with at_key("flow.velocity"):
            still = ufl.zero(mesh.geometry.dim)
            self.velocity = vector(mesh, case.flow.velocity) if case.flow else still
        self.diffusivity = {
            s.name: convert(f"species.{s.name}.diffusivity", s.diffusivity) for s in case.species
        }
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
