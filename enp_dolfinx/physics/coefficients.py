"""The values of a case that may vary in space, as UFL in SI units."""

from collections.abc import Mapping

import ufl
from ufl.classes import Coefficient, GeometricQuantity
from ufl.corealg.traversal import traverse_unique_terminals

from ..errors import at_key
from ..fem.symbols import ByDegree, Expr, scalar, vector
from ..meshing.domain import Domain
from ..model.boundaries import Electrode, Reservoir
from ..model.case import (
    Case,
    bulk_of,
    feeds_of,
    interfaces_of,
    is_transient,
    reactors_of,
    solids_of,
)
from ..model.flow import is_rotating
from ..model.regions import Porous, porosity_of
from ..values.coercion import Field
from ..values.expressions import SPEED, Expression
from ..values.levels import steps_in
from .media import Media
from .von_karman import disk_velocity

# Of the way to a cell's middle. It is above the round-off in a mesh's nodes, and far below the
# scheme's error.
_INSET = 1e-6


class Coefficients:
    """`fields` lists all but the velocity, each with its boundary if it has one, and its key in
    the case file. `varying_diffusivities` names the species whose own is not uniform.

    Diffusivities are those of the free electrolyte, and sources are for each volume of the mesh.
    """

    def __init__(self, case: Case, domain: Domain, degree: int | None = None) -> None:
        mesh, self.media = domain.mesh, Media(case, domain)
        self.porosity = self.media.factor(porosity_of)
        self.fields: dict[tuple[str, ...], tuple[Expr, str | None, str]] = {}

        def convert(label: tuple[str, ...], boundary: str | None, key: str, value: Field) -> Expr:
            with at_key(key):
                self.fields[label] = scalar(mesh, value), boundary, key
            return self.fields[label][0]

        def of_species(kind: str, values: Mapping[str, Field]) -> dict[str, Expr]:
            given = ((k, value) for k, value in values.items() if value is not None)
            return {k: convert((kind, k), None, f"species.{k}.{kind}", v) for k, v in given}

        def in_bulk(k: str) -> Field:
            if any(k in region.concentrations for region in case.regions):
                return self.media.piecewise(lambda zone: float(bulk_of(case, zone)[k]))
            return bulk_of(case)[k]

        self.velocity = _velocity(case, domain, degree)
        if case.flow:
            self.velocity *= self.media.outside_membranes(1, lambda membrane: 0)
        self.diffusivity = of_species("diffusivity", {s.name: s.diffusivity for s in case.species})
        for species in case.species if mesh.geometry.cmaps[0].degree > 1 else ():
            if isinstance(species.diffusivity, Expression):
                self.diffusivity[species.name] = _stepping_by_cell(species.diffusivity, domain)
        self.varying_diffusivities = {k for k, D in self.diffusivity.items() if _varies(D)}
        for name in self.varying_diffusivities:
            self.diffusivity[name] = _from_inside(self.diffusivity[name], domain)
        made = {s.name: s.source for s in case.species if s.source is not None}
        for k, value in made.items() if case.regions else ():
            with at_key(f"species.{k}.source"):
                made[k] = self.porosity * scalar(mesh, value)
        self.source = of_species("source", made)
        is_own = is_transient(case) and any(s.initial is not None for s in case.species)
        started = case.species if is_own else ()  # all species, or none
        start = {s.name: in_bulk(s.name) if s.initial is None else s.initial for s in started}
        self.initial = of_species("initial", start)
        self.feed_concentration, self.reservoir_potential = {}, {}
        for feed in feeds_of(case):
            at, path = feed.name, f"boundaries.{feed.name}"
            for k in (species.name for species in case.species):
                value = feed.concentrations[k] if k in feed.concentrations else in_bulk(k)
                key = f"{path}.concentrations.{k}"
                self.feed_concentration[at, k] = convert(("feed", at, k), at, key, value)
            if isinstance(feed, Reservoir) and (held := feed.potential) is not None:
                key = f"{path}.potential"
                self.reservoir_potential[at] = convert(("potential", at), at, key, held)
        self.transfer_coefficient: dict[tuple[str, str], Expr] = {}
        self.flux: dict[tuple[str, str], Expr] = {}
        for interface in interfaces_of(case):
            for label, key, found in (
                ("feed", "concentrations", self.feed_concentration),
                ("transfer", "transfer_coefficients", self.transfer_coefficient),
                ("flux", "fluxes", self.flux),
            ):
                for k, value in sorted(getattr(interface, key).items()):
                    at, path = interface.name, f"boundaries.{interface.name}.{key}.{k}"
                    found[at, k] = convert((label, at, k), at, path, value)
        self.rate_coefficient = {}  # an exchange current density, or a rate constant
        for reactor, r in ((own, r) for own in reactors_of(case) for r in own.reactions):
            site, place = site_key(reactor), None if isinstance(reactor, Porous) else reactor.name
            for key in ("exchange_current_density", "rate_constant"):
                if (value := getattr(r, key)) is not None:
                    about, path = ("rate", site, r.name), f"reactions.{r.name}.{key}"
                    self.rate_coefficient[site, r.name] = convert(about, place, path, value)
        self.pore_transfer = {}
        speed = {SPEED: ufl.sqrt(ufl.dot(self.velocity, self.velocity))}
        for region in (own for own in solids_of(case) if own.mass_transfer_coefficient is not None):
            site = site_key(region)
            with at_key(path := f"{site}.mass_transfer_coefficient"):
                value = scalar(mesh, region.mass_transfer_coefficient, speed)
            self.pore_transfer[site] = convert(("pore", site), None, path, ufl.as_ufl(value))


def site_key(reactor: Electrode | Porous) -> str:
    return f"{'regions' if isinstance(reactor, Porous) else 'boundaries'}.{reactor.name}"


def _velocity(case: Case, domain: Domain, degree: int | None) -> Expr:
    if case.flow is None:
        return ufl.zero(domain.dimension)
    if is_rotating(case.flow):
        return disk_velocity(case.flow, domain)
    given = case.flow.velocity
    with at_key("flow.velocity"):
        return vector(domain.mesh, given.at(degree) if isinstance(given, ByDegree) else given)


def _varies(value: Expr) -> bool:
    terminals = traverse_unique_terminals(value)
    return any(isinstance(terminal, Coefficient | GeometricQuantity) for terminal in terminals)


def _stepping_by_cell(value: Expression, domain: Domain) -> Expr:
    """A curved facet strays to both sides of the step that it follows, so each cell takes the side
    that its middle is on."""
    mesh, steps = domain.mesh, steps_in(value)
    at_middles = {ufl.SpatialCoordinate(mesh): domain.cell_middles}
    signs = {
        f"step {number}": ufl.sign(ufl.replace(scalar(mesh, step), at_middles))
        for number, step in enumerate(steps)
    }

    def rewritten(part: Expression | float) -> Expression | float:
        if not isinstance(part, Expression):
            return part
        if part.head in ("sign", "abs") and (step := part.operands[0]) in steps:
            sign = Expression(f"step {steps.index(step)}")
            return sign if part.head == "sign" else Expression("*", (sign, step))
        return Expression(part.head, tuple(map(rewritten, part.operands)))

    return scalar(mesh, rewritten(value), signs)


def _from_inside(value: Expr, domain: Domain) -> Expr:
    """A value as each cell has it. Where it jumps at a facet, the two sides then get their own
    values."""
    x = ufl.SpatialCoordinate(domain.mesh)
    return ufl.replace(value, {x: x + _INSET * (domain.cell_middles - x)})
