"""The liquid: its species, its potential, and the law and the closure that they obey."""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
import ufl

from ...cell.fields import Field, InnerFlux, UnknownField
from ...fem.dg import PLAIN_MEAN, FacetMean
from ...fem.symbols import Expr
from ...meshing.arrays import Floats
from ...problem.contributions import Equation, Exchange, Part, Source, Storage
from ...problem.unknown import Unknown
from ...values.field_units import CONCENTRATION_UNIT
from ..concepts.transport_law import LocalState, TransportLaw
from ..constants import CHARGE
from ..context import Context
from ..given.zones import Zones
from .phase import Phase
from .unknowns import Concentration, LiquidPotential


class Liquid(Phase):
    """The liquid's fields and fluxes. All is UFL in SI units, but `psi` is in units of RT/F.

    `diffusivity_factor` gives what other unknowns do to a species' diffusivity.

    Attributes:
        scheme: Its fluxes leave out the facets on which the liquid's fields jump. Any other field
            is continuous there, and takes the context's scheme.
        concentrations: Those of the species that are fields.
        charges: Those of the ions among them.
        bulk, typical: Each species' concentration at rest, and its scale.
        species_unknowns: By species, those concentrations that are unknowns.
        potential: In V.
        fixed_charge: That of the materials, in mol/m³ of liquid.
    """

    def __init__(
        self,
        context: Context,
        law: type[TransportLaw],
        diffusivity_factor: Callable[[str], Expr],
    ) -> None:
        setup = context.setup
        zones = context.zones
        self.context = context
        self.scheme = context.scheme.only_across(_continuous_facets(zones))
        self.velocity = context.given.velocity
        self.volume_fraction = context.given.volume_fraction

        fields = [*setup.coupling.unknown_species, *setup.closure.dependent_species]
        listed = fields or [species.name for species in setup.case.species]
        self.bulk = {name: self._at_rest(name) for name in listed}
        self.typical = {k: context.constant(setup.scales.concentrations[k]) for k in listed}
        charges = setup.closure.charges
        self.charges = {k: context.constant(charges[k]) for k in fields if k in charges}
        self.closure = setup.closure.with_charges(self.charges)
        self.fixed_charge = zones.piecewise(lambda material: material.fixed_charge)

        self.psi = LiquidPotential(context)
        self.potential = self.psi.in_si
        self.species_unknowns = {
            name: Concentration(name, context, self.typical[name])
            for name in setup.coupling.unknown_species
        }
        unknown_concentrations = {k: u.in_si for k, u in self.species_unknowns.items()}
        self.concentrations = self.closure.completed(unknown_concentrations, -self.fixed_charge)

        hindrance = zones.piecewise(lambda material: material.hindrance)
        diffusivities = {
            name: hindrance * self._diffusivity(name) * diffusivity_factor(name)
            for name in context.given.diffusivity
        }
        bulk_conductivity = hindrance * context.constant(setup.conductivity)
        state = LocalState(
            concentrations=self.concentrations,
            charges=self.charges,
            bulk=self.bulk,
            psi=self.psi,
            velocity=self.velocity,
            diffusivities=diffusivities,
            bulk_conductivity=bulk_conductivity * _conductivity_factor(context, diffusivity_factor),
        )
        self.law = law(state)
        self.potential_flux = self.closure.potential_flux(self.law)

    def _at_rest(self, species: str) -> Expr:
        return self.context.zones.piecewise(lambda m: m.at_rest().concentrations[species])

    def _diffusivity(self, species: str) -> Expr:
        in_solution = self.context.given.diffusivity[species]
        return self.context.zones.piecewise(lambda m: m.diffusivity(species, in_solution))

    # What terms and boundaries write with.

    def gains(
        self, densities: Mapping[str, Expr], measure: ufl.Measure, kind: type[Source] = Exchange
    ) -> Iterator[Source]:
        """What some species gain, in mol/s for each unit of the measure, and the charge that they
        bring."""
        for species, density in densities.items():
            yield kind(species, density, measure)
        charges = [z * densities[ion] for ion, z in self.charges.items() if ion in densities]
        if charges:
            yield kind(CHARGE, sum(charges), measure)

    def feed(self, boundary: str, species: str) -> Expr:
        """The concentration that a boundary supplies."""
        supplied = self.context.given.feed_concentration[boundary, species]
        return self.context.driven(supplied, at_rest=self.bulk[species])

    def facet_mean(self, shares: Mapping[str, Expr]) -> FacetMean:
        """The mean on a facet, for an equation whose coefficient is about this weighted sum of the
        species' diffusivities. With no `shares`, the coefficient is the conductivity."""
        varying = self.context.given.varying_diffusivities
        if not (self.context.case.regions or shares.keys() & varying):
            return PLAIN_MEAN
        if not shares:
            return FacetMean(self.law.conductivity)
        return FacetMean(sum(share * self.law.diffusivities[k] for k, share in shares.items()))

    # Its part in the problem.

    @property
    def unknowns(self) -> Sequence[Unknown]:
        potentials = [self.psi] if self.closure.has_potential else []
        return [*potentials, *self.species_unknowns.values()]

    def equations(self) -> Iterator[Part]:
        """A species' equation is a sum of balances, in which all faster reactions cancel."""
        setup = self.context.setup
        if self.closure.has_potential:
            yield Equation(CHARGE, {CHARGE: 1}, self.psi, setup.scales.charge_rate)
        for name in self.closure.species:
            sums = setup.coupling.equations[name]
            unknown = self.species_unknowns.get(name)
            rate = setup.scales.equation_rates[name]
            yield Equation(name, sums.species, unknown, rate, sums.reactions)

        # An unknown species declares its own storage. A fixed charge does not change.
        d_dt = self.context.d_dt
        rates = self.closure.completed({k: d_dt.of(u) for k, u in self.species_unknowns.items()})
        for name in self.closure.dependent_species:
            yield Storage(name, -self.volume_fraction * rates[name], self.scheme.dx)

    def fields(self) -> Iterator[Field]:
        """The species in the case's order, and then the potential."""
        for name in self.closure.species:
            unknown = self.species_unknowns.get(name)
            yield _DependentConcentration(name, self) if unknown is None else UnknownField(unknown)
        yield UnknownField(self.psi)

    def inner_fluxes(self) -> Iterator[InnerFlux]:
        if self.closure.has_potential:
            yield InnerFlux(self.psi.name, CHARGE, self.law.charge_flux)
        users_laws = [r for r in self.context.case.bulk_reactions if r.rate is not None]
        may_saturate = {name for reaction in users_laws for name in reaction.participants}
        for name in self.species_unknowns:
            flux = self.law.flux(name) + self.concentrations[name] * self.velocity
            stiffening = 1 + self._cell_peclet(name) if name in may_saturate else None
            yield InnerFlux(name, name, flux, stiffening)

    def _cell_peclet(self, species: str) -> Expr:
        """The Péclet number of the cell behind a facet, across its thickness."""
        if not self.context.case.flow:
            return 0
        crossings = ufl.JacobianInverse(self.context.mesh) * self.velocity  # cells each second
        frequency = ufl.sqrt(ufl.dot(crossings, crossings))
        return frequency * self.scheme.thickness**2 / self.law.diffusivities[species]

    def nodal_fixed_charge(self) -> Floats | float:
        """The materials' fixed charge at this rank's nodes."""
        charges = [material.fixed_charge for material in self.context.setup.materials]
        return self.context.zones.at_nodes(charges, self.scheme.space) if any(charges) else 0.0


def _continuous_facets(zones: Zones) -> Expr:
    """1 on the facets that touch no material with jumps, and 0 on the others."""
    is_smooth = zones.piecewise(lambda material: int(not material.has_jumps))
    return is_smooth if isinstance(is_smooth, int) else is_smooth("+") * is_smooth("-")


def _conductivity_factor(context: Context, diffusivity_factor: Callable[[str], Expr]) -> Expr:
    """What other unknowns do to the bulk's conductivity: the mean of the ions' factors, weighted by
    the shares of the current that they carry."""
    ions = [species for species in context.case.species if species.charge * species.concentration]
    factors = [diffusivity_factor(ion.name) for ion in ions]
    if all(factor == 1 for factor in factors):
        return 1
    diffusivities = context.setup.characteristics.diffusivities
    conductivities = [
        context.constant(ion.charge**2 * diffusivities[ion.name] * ion.concentration)
        for ion in ions
    ]
    weighted = [k * factor for k, factor in zip(conductivities, factors, strict=True)]
    return sum(weighted) / sum(conductivities)


class _DependentConcentration(Field):
    """The concentration of a species that follows from the unknown ones."""

    def __init__(self, species: str, liquid: Liquid) -> None:
        super().__init__(species, CONCENTRATION_UNIT, liquid.concentrations[species])
        self._liquid = liquid

    def nodal_values(self) -> Floats:
        liquid = self._liquid
        of_unknowns = {k: u.values_in_si() for k, u in liquid.species_unknowns.items()}
        values = liquid.context.setup.closure.completed(of_unknowns, -liquid.nodal_fixed_charge())
        return np.asarray(values[self.name])

    def slopes(self) -> Mapping[str, float]:
        weights = self._liquid.context.setup.closure.weights_on_unknowns({self.name: 1})
        unknowns = self._liquid.species_unknowns
        return {name: weight * float(unknowns[name].scale) for name, weight in weights.items()}

    @property
    def typical_size(self) -> float:
        return float(self._liquid.typical[self.name])
