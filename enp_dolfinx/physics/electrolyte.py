"""A case in UFL: its numbers, its unknowns, and all that its terms are written in.

All is in SI units, but the potential psi is in units of RT/F, and charge is counted in moles.
"""

from collections.abc import Iterator, Mapping

import ufl
from ufl import grad

from ..fem.dg import FacetMean, Scheme
from ..fem.symbols import Expr, constant, scalar, unrecorded
from ..meshing.domain import Domain
from ..model.boundaries import Conductor, Reservoir
from ..model.case import Case, is_transient, membranes_of, reactions_of
from ..model.donnan import Soaked
from ..model.regions import Membrane, Region, hindrance_of
from ..problem.contributions import Exchange, Source
from ..problem.layout import Role, Unknown
from ..problem.parameters import ORIGIN, Parameters
from ..problem.time_derivative import TimeDerivative
from .coefficients import Coefficients
from .constants import FARADAY
from .electroneutrality import Electroneutrality
from .gauge import Gauge
from .media import at_rest
from .scaling import Scales, reacting_species
from .survey import survey

CHARGE = "charge"  # the account beside those of the species
_LEAST_PARTITION = 1e-30  # two cells that both keep a species out still need a ratio
_LEAST_SHARE = 0.5  # of the conductivity, which negative concentrations have to leave


class Electrolyte:
    """Build it, and its terms, while constants are being recorded.

    Attributes:
        c, z: The concentration of each species that is a field, and the charge of each such ion.
        bulk, typical, D: Every species' bulk concentration, its scale, and its effective
            diffusivity.
        fixed_charge: That of the membranes, or 0.
        partition: If there are membranes, each species' partition coefficient.
        conductivity: In mol/(m s), which is that in S/m times RT/F².
        psi: The scaled potential, from the `origin`.
        drive: 1. A cold start may begin at 0, where there are no sources, and every feed is like
            the bulk, at the `rest_potential`.
        d_dt: None in a steady state.
    """

    def __init__(
        self, case: Case, domain: Domain, degree: int, scales: Scales, gauge: Gauge
    ) -> None:
        self.case, self.gauge, self.mesh = case, gauge, domain.mesh
        self.scheme, self.given = Scheme(domain, degree), Coefficients(case, domain, degree)
        self.scales, self.survey, media = scales, survey(case, domain), self.given.media
        self.scheme.porosity = self.given.porosity
        if membranes_of(case):
            is_liquid = media.outside_membranes(1, lambda membrane: 0)
            self.scheme.continuous = is_liquid("+") * is_liquid("-")
        self.parameters = Parameters(domain.mesh)
        self.origin = self.parameters.symbol(ORIGIN)
        self.d_dt = TimeDerivative(self.parameters) if is_transient(case) else None
        self.drive, self.rest_potential = self.constant(1), self.constant(0)
        self.thermal_voltage = self.constant(scales.thermal_voltage)

        # Not that of a trace which no electrode uses: a current's round-off would then outweigh
        # the rest of the residual.
        rates = scales.equation_rates
        used = {k for r in reactions_of(case) for k in r.participants} & rates.keys() or rates
        least_rate = min((rates[k] for k in used), default=scales.charge_rate)
        self.current_scale = self.constant(FARADAY * least_rate)
        self._metal_potentials: dict[str, tuple[Expr, Expr]] = {}

        fields = [*scales.kept, *filter(None, [scales.eliminated])]
        species = fields or case.species
        self.bulk = {s.name: self._at_rest(s.name) for s in species}
        self.typical = {k: self.constant(scales.concentrations[k]) for k in self.bulk}
        self.z = z = {s.name: self.constant(s.charge) for s in fields if s.charge}
        self.D = D = {k: self._diffusivity(k) for k in self.given.diffusivity}
        self.fixed_charge = media.outside_membranes(0, lambda membrane: membrane.fixed_charge)
        self.partition = {k: self._partition(k) for k in self.bulk if membranes_of(case)}
        self.neutrality = neutrality = Electroneutrality(z, scales.neutrality.eliminated)

        space, reacting = self.scheme.new_space(), reacting_species(case)
        self.psi = Unknown("potential", Role.POTENTIAL, space, self.thermal_voltage)
        self.unknowns = {
            k: Unknown(k, Role.CONCENTRATION, space.clone(), self.typical[k], k in reacting)
            for k in (s.name for s in scales.kept)
        }
        self.potential = self.origin + self.thermal_voltage * self.psi
        self.kept = {k: unknown.scale * unknown for k, unknown in self.unknowns.items()}
        self.c = neutrality.completed(self.kept, total=-self.fixed_charge)
        self.cross_diffusivities = neutrality.weights(D)
        if z:
            self.conductivity = self._conductivity()
        else:
            self.conductivity = media.factor(hindrance_of) * self.constant(scales.conductivity)

    def _at_rest(self, k: str) -> Expr:
        return self.given.media.piecewise(lambda zone: at_rest(self.case, zone).concentrations[k])

    def _partition(self, k: str) -> Expr:
        return self.given.media.outside_membranes(
            1, lambda membrane: max(membrane.partition.get(k, 1.0), _LEAST_PARTITION)
        )

    def _diffusivity(self, k: str) -> Expr:
        def within(membrane: Membrane) -> Expr:
            return membrane.diffusivities.get(k, self.given.diffusivity[k])

        media = self.given.media
        return media.factor(hindrance_of) * media.outside_membranes(
            self.given.diffusivity[k], within
        )

    def _conductivity(self) -> Expr:
        """On a coarse mesh an ion may dip below zero. It must not make this negative."""
        z, D, c = self.z, self.D, self.c
        mobilities = self.neutrality.weights({k: z[k] * D[k] for k in z})
        last = self.neutrality.eliminated or ""
        of_fixed_charge = z[last] * D[last] * self.fixed_charge
        return ufl.max_value(
            sum(mobility * c[k] for k, mobility in mobilities.items()) - of_fixed_charge,
            _LEAST_SHARE * sum(z[k] * z[k] * D[k] * ufl.max_value(c[k], 0) for k in z),
        )

    def constant(self, value: float) -> Expr:
        """A number of the case. Changing it later compiles nothing."""
        return constant(self.mesh, value)

    def flux(self, k: str) -> Expr:
        """The flux of species k inside a cell, relative to the flow."""
        return -self.D[k] * (grad(self.c[k]) + self.z.get(k, 0) * self.c[k] * grad(self.psi))

    @property
    def ionic_current(self) -> Expr:
        """In A/m²."""
        if self.z:
            return FARADAY * sum(charge * self.flux(k) for k, charge in self.z.items())
        return -FARADAY * self.conductivity * grad(self.psi)

    def drift(self, k: str) -> Expr:
        """The velocity at which flow and migration together carry species k."""
        return self.given.velocity - self.z.get(k, 0) * self.D[k] * grad(self.psi)

    def feed(self, boundary: str, k: str) -> Expr:
        """The concentration that a boundary supplies."""
        fed = self.given.feed_concentration[boundary, k]
        if any(isinstance(b, Reservoir) and b.name == boundary for b in self.case.boundaries):
            fed = self.given.media.outside_membranes(
                fed, lambda membrane: self._soaked(membrane, boundary).concentrations[k]
            )
        return self.drive * fed + (1 - self.drive) * self.bulk[k]

    def donnan_potential(self, reservoir: str) -> Expr:
        """In units of RT/F, that of any membrane on this boundary."""
        fed, resting = (
            self.given.media.outside_membranes(0, lambda m, at=at: self._soaked(m, at).potential)  # type: ignore[misc]
            for at in (reservoir, None)
        )
        return self.drive * fed + (1 - self.drive) * resting

    def _soaked(self, zone: Region, reservoir: str | None) -> Soaked:
        feeds = (
            b for b in self.case.boundaries if isinstance(b, Reservoir) and b.name == reservoir
        )
        given = {k: c for b in feeds for k, c in b.concentrations.items() if isinstance(c, float)}
        return at_rest(self.case, zone, given)

    def metal_potential(self, lead: Conductor) -> tuple[Expr, Expr]:
        """As a constant and as a variable, which all of the lead's circuit shares."""
        if lead.name not in self._metal_potentials:
            is_unknown = lead.name in self.gauge.controlled
            level = unrecorded(self.mesh) if is_unknown else scalar(self.mesh, lead.potential or 0)
            self._metal_potentials[lead.name] = level, ufl.variable(level)
        return self._metal_potentials[lead.name]

    def facet_mean(self, shares: Mapping[str, Expr]) -> FacetMean:
        """The mean on a facet for an equation whose coefficient is about this sum of the species'
        diffusivities."""
        if not (self.case.regions or shares.keys() & self.given.varying_diffusivities):
            return FacetMean()
        if not shares:
            return FacetMean(self.conductivity)
        return FacetMean(sum(share * self.D[k] for k, share in shares.items()))

    def gains(
        self, densities: Mapping[str, Expr], measure: ufl.Measure, kind: type[Source] = Exchange
    ) -> Iterator[Source]:
        """What some species gain, in mol/s for each unit of the measure, with their charge."""
        yield from (kind(k, density, measure) for k, density in densities.items())
        if charges := [self.z[k] * densities[k] for k in self.z if k in densities]:
            yield kind(CHARGE, sum(charges), measure)
