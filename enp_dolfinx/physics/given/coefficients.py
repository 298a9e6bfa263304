"""The values of a case that may vary in space, as UFL in SI units."""

import ufl

from ...errors import at_key
from ...fem.symbols import ByDegree, Expr, scalar, vector
from ...meshing.domain import Domain
from ...model.boundaries import Electrode, Reservoir
from ...model.case import (
    Case,
    all_electrodes_of,
    bulk_of,
    feeds_of,
    interfaces_of,
    is_transient,
    key_of,
)
from ...model.flow import is_rotating
from ...values.coercion import Field
from ...values.expressions import Expression
from ..concepts.given_field import GivenField, Kind
from .steps import as_each_cell_has_it, stepping_by_cell, varies_in_space
from .von_karman import disk_velocity
from .zones import Zones

ByBoundaryAndSpecies = dict[tuple[str, str], Expr]


class Coefficients:
    """Attributes:
    fields: All of them but the velocity, to be measured and checked.
    diffusivity: By species, that in the free electrolyte.
    varying_diffusivities: The species whose diffusivity is not uniform.
    source: By species, for each volume of the mesh.
    initial: A transient's initial concentrations: of all species, or of none.
    rate_coefficients: By the key of an electrode or a region, and then by reaction: an exchange
        current density, or a rate constant.
    of_materials: The materials' own fields, by their keys.
    """

    def __init__(self, case: Case, zones: Zones, degree: int | None = None) -> None:
        self._case = case
        self._zones = zones
        self._mesh = zones.domain.mesh
        self.fields: list[GivenField] = []
        self.volume_fraction = zones.piecewise(lambda material: material.liquid_fraction)
        self.velocity = given_velocity(case, zones, degree)
        self._convert_diffusivities()
        self._convert_sources()
        self._convert_initial_concentrations()
        self._convert_feeds()
        self._convert_interfaces()
        self._convert_rate_coefficients()
        self.of_materials: dict[str, Expr] = {}
        for material in zones.materials:
            for field in material.given_fields(self._mesh, self.velocity):
                self.fields.append(field)
                self.of_materials[field.key] = field.expression

    def _converted(
        self,
        kind: Kind,
        key: str,
        value: Field,
        species: str = "",
        boundary: str | None = None,
        factor: Expr = 1,
    ) -> Expr:
        """Turn a value into UFL, and list it among the `fields`."""
        with at_key(key):
            expression = factor * scalar(self._mesh, value)
        self.fields.append(GivenField(kind, expression, key, species, boundary))
        return expression

    def _in_bulk(self, species: str) -> Field:
        if any(species in region.concentrations for region in self._case.regions):
            return self._zones.piecewise(lambda material: float(material.bulk[species]))
        return bulk_of(self._case)[species]

    def _convert_diffusivities(self) -> None:
        domain = self._zones.domain
        is_curved = self._mesh.geometry.cmaps[0].degree > 1
        self.diffusivity: dict[str, Expr] = {}
        self.varying_diffusivities: set[str] = set()
        for species in self._case.species:
            if species.diffusivity is None:
                continue
            key = f"species.{species.name}.diffusivity"
            diffusivity = self._converted(Kind.DIFFUSIVITY, key, species.diffusivity, species.name)
            if is_curved and isinstance(species.diffusivity, Expression):
                diffusivity = stepping_by_cell(species.diffusivity, domain)
            if varies_in_space(diffusivity):
                self.varying_diffusivities.add(species.name)
                diffusivity = as_each_cell_has_it(diffusivity, domain)
            self.diffusivity[species.name] = diffusivity

    def _convert_sources(self) -> None:
        self.source: dict[str, Expr] = {}
        for species in self._case.species:
            if species.source is not None:
                key = f"species.{species.name}.source"
                self.source[species.name] = self._converted(
                    Kind.SOURCE, key, species.source, species.name, factor=self.volume_fraction
                )

    def _convert_initial_concentrations(self) -> None:
        case = self._case
        self.initial: dict[str, Expr] = {}
        if not is_transient(case) or all(species.initial is None for species in case.species):
            return
        for species in case.species:
            name = species.name
            value = self._in_bulk(name) if species.initial is None else species.initial
            key = f"species.{name}.initial"
            self.initial[name] = self._converted(Kind.INITIAL, key, value, name)

    def _convert_feeds(self) -> None:
        self.feed_concentration: ByBoundaryAndSpecies = {}
        self.reservoir_potential: dict[str, Expr] = {}
        for feed in feeds_of(self._case):
            for name in (species.name for species in self._case.species):
                is_given = name in feed.concentrations
                value = feed.concentrations[name] if is_given else self._in_bulk(name)
                self._convert_feed(feed.name, name, value)
            if isinstance(feed, Reservoir) and feed.potential is not None:
                key = f"boundaries.{feed.name}.potential"
                self.reservoir_potential[feed.name] = self._converted(
                    Kind.POTENTIAL, key, feed.potential, boundary=feed.name
                )

    def _convert_feed(self, boundary: str, species: str, value: Field) -> None:
        key = f"boundaries.{boundary}.concentrations.{species}"
        converted = self._converted(Kind.FEED, key, value, species, boundary)
        self.feed_concentration[boundary, species] = converted

    def _convert_interfaces(self) -> None:
        self.transfer_coefficient: ByBoundaryAndSpecies = {}
        self.flux: ByBoundaryAndSpecies = {}
        for interface in interfaces_of(self._case):
            boundary = interface.name
            for species, value in sorted(interface.concentrations.items()):
                self._convert_feed(boundary, species, value)
            for species, value in sorted(interface.transfer_coefficients.items()):
                key = f"boundaries.{boundary}.transfer_coefficients.{species}"
                converted = self._converted(Kind.COEFFICIENT, key, value, species, boundary)
                self.transfer_coefficient[boundary, species] = converted
            for species, value in sorted(interface.fluxes.items()):
                key = f"boundaries.{boundary}.fluxes.{species}"
                converted = self._converted(Kind.FLUX, key, value, species, boundary)
                self.flux[boundary, species] = converted

    def _convert_rate_coefficients(self) -> None:
        self.rate_coefficients: dict[str, dict[str, Expr]] = {}
        for reactor in all_electrodes_of(self._case):
            boundary = reactor.name if isinstance(reactor, Electrode) else None
            by_reaction = self.rate_coefficients.setdefault(key_of(reactor), {})
            for reaction in reactor.reactions:
                for name in ("exchange_current_density", "rate_constant"):
                    value = getattr(reaction, name)
                    if value is not None:
                        key = f"reactions.{reaction.name}.{name}"
                        converted = self._converted(Kind.COEFFICIENT, key, value, boundary=boundary)
                        by_reaction[reaction.name] = converted


def given_velocity(case: Case, zones: Zones, degree: int | None = None) -> Expr:
    """The case's velocity, in the form that suits the scheme's `degree`. It is 0 in the materials
    that no liquid can flow in."""
    domain: Domain = zones.domain
    if case.flow is None:
        return ufl.zero(domain.dimension)
    if is_rotating(case.flow):
        velocity = disk_velocity(case.flow, domain)
    else:
        given = case.flow.velocity
        with at_key("flow.velocity"):
            velocity = vector(
                domain.mesh, given.at(degree) if isinstance(given, ByDegree) else given
            )
    return velocity * zones.piecewise(lambda material: int(material.lets_liquid_flow))
