"""The charge-conservation Nernst-Planck (CNP) system. docs/method.md has the equations.

Terms are in SI units, with the potential psi in units of RT/F and charge counted in moles.
The scale of each equation rides on its test function.
"""

from collections.abc import Mapping

import ufl
from dolfinx import fem
from ufl import dot, grad
from ufl.algorithms import expand_derivatives

from ..fem.dg import FacetMean
from ..fem.symbols import Expr, constant, recording
from ..meshing.domain import Domain
from ..model.boundaries import Boundary, Electrode, Inlet, Outlet, Reservoir
from ..model.case import Case
from ..model.checks import DOUBLE_LAYER
from .conservation import Closure
from .constants import FARADAY
from .electrolyte import Quantities
from .scaling import Scales


class CNPSystem(Quantities):
    """The `residual` of each unknown's equation, and the fluxes that it is made of."""

    def __init__(
        self,
        case: Case,
        domain: Domain,
        degree: int,
        scales: Scales,
        closure: Closure | None = None,
    ) -> None:
        super().__init__(case, domain, degree, scales, closure)
        with recording() as weights:
            self.residual = [self._charge_residual(), *map(self._species_residual, self.kept)]
        self.constants += weights

    def adopt(self, other: "CNPSystem") -> bool:
        """Become `other`, on the same domain, if it differs only in its numbers."""
        if self._structure() != other._structure():
            return False
        self.case, self.scales, self.closure = other.case, other.scales, other.closure
        self.numbers = other.numbers
        return True

    def _structure(self) -> object:
        own = {
            id(item): place
            for place, item in enumerate([*self.constants, *self.dials, *self.unknowns])
        }
        own[id(self.scheme.strength)] = -1
        forms = [
            (f.signature(), [own.get(id(t), id(t)) for t in (*f.constants(), *f.coefficients())])
            for f in self.residual
        ]
        closure = self.closure
        names: tuple[object, ...] = (
            self.kept,
            self.eliminated,
            list(self.current_density),
            list(self._per_coulomb),
        )
        names += self.scales.groups, self.scales.equations
        return forms, names, len(self.constants), closure.controlled, len(closure.conserved)

    def jacobian_block(self, row: int, column: int) -> ufl.Form | None:
        """The derivative of one residual by one unknown, or None if it is zero."""
        block = expand_derivatives(ufl.derivative(self.residual[row], self.unknowns[column]))
        return None if block.empty() else block

    def flux(self, k: str) -> Expr:
        """That of species k inside a cell, relative to the flow."""
        D = self.given.diffusivity[k]
        return -D * (grad(self.c[k]) + self.z.get(k, 0) * self.c[k] * grad(self.psi))

    def charge_source(self) -> Expr:
        return sum(self.z[k] * self.source[k] for k in self.z if k in self.source)

    def currents_of(self, electrode: str) -> dict[str, Expr]:
        """The current density of each reaction, and of the double layer."""
        return {r: density for (e, r), density in self.current_density.items() if e == electrode}

    def charge_outflow(self, boundary: Boundary) -> Expr:
        """The flux of charge out through a boundary. The flow carries none."""
        if isinstance(boundary, Electrode):
            return -sum(self.currents_of(boundary.name).values()) / FARADAY
        if boundary.name not in self.given.reservoir_potential:
            return 0
        scheme = self.scheme
        ohmic = scheme.diffusive_outflow(self.conductivity, self.psi, self._fixed_psi(boundary))
        return ohmic + sum(
            scheme.cross_diffusive_outflow(a, self.c[k]) for k, a in self._cross.items()
        )

    def species_outflow(self, k: str, boundary: Boundary) -> Expr:
        """The flux of species k out through a boundary."""
        c, scheme = self.c[k], self.scheme
        match boundary:
            case Inlet():
                feed = self._feed[boundary.name, k]
                return dot(self.given.velocity, scheme.n) * feed
            case Outlet():
                return dot(self.given.velocity, scheme.n) * c
            case Electrode():
                return -sum(
                    self.production(k, boundary, r) for r in self.currents_of(boundary.name)
                )
            case Reservoir() if k == self.eliminated:
                others = sum(self.z[j] * self.species_outflow(j, boundary) for j in self._cross)
                return (self.charge_outflow(boundary) - others) / self.z[k]
            case Reservoir():
                feed = self._feed[boundary.name, k]
                diffusive = scheme.diffusive_outflow(self.given.diffusivity[k], c, feed)
                return diffusive + scheme.advective_outflow(self._drift(k), c, feed)
        return 0

    def production(self, k: str, electrode: Electrode, reaction: str) -> Expr:
        """The flux of species k that one reaction sends into the electrolyte."""
        density = self.current_density[electrode.name, reaction]
        if reaction == DOUBLE_LAYER and k in self.z:  # each ion carries its share, as in the bulk
            mobile = self.z[k] * self.given.diffusivity[k] * self.c[k]
            return mobile / self.conductivity * density / FARADAY
        per_coulomb = self._per_coulomb.get((k, electrode.name, reaction))
        return 0 if per_coulomb is None else per_coulomb * density

    def _charge_residual(self) -> ufl.Form:
        scheme, psi = self.scheme, self.psi
        w = self._test_function(psi, self.scales.charge_rate)
        mean = self._facet_mean({k: z * z * self.typical[k] for k, z in self.z.items()})
        form = scheme.diffusion(self.conductivity, psi, w, mean)
        form -= self.charge_source() * w * scheme.dx
        if self.closure.has_zero_mean:
            form += self.shift * self.typical[self.eliminated] * psi * w * scheme.dx
        for k, a in self._cross.items():
            form += scheme.cross_diffusion(a, self.c[k], w, mean)
        for boundary in self.boundaries:
            term = self.charge_outflow(boundary) * w
            if isinstance(boundary, Reservoir):
                for k, a in self._cross.items():
                    feed = self._feed[boundary.name, k]
                    term += scheme.symmetry_term(a, self.c[k], feed, w)
            if boundary.name in self.given.reservoir_potential:
                term += scheme.symmetry_term(self.conductivity, psi, self._fixed_psi(boundary), w)
            form += term * scheme.ds(boundary.name)
        return form

    def _species_residual(self, k: str) -> ufl.Form:
        equation, scheme = self.scales.equations[k], self.scheme
        v = self._test_function(
            self.unknowns[1 + self.kept.index(k)], self.scales.equation_rates[k]
        )
        moving = self.accumulation.transport * v if self.accumulation else v
        form = sum(self._transport(j, weight * moving) for j, weight in equation.species.items())
        for j, weight in equation.species.items() if self.change else ():
            form += weight * self.change[j] * v * scheme.dx
        for reaction, weight in equation.reactions.items():
            form -= weight * self.bulk_rates[reaction] * moving * scheme.dx_reactions
        return form

    def _transport(self, k: str, v: Expr) -> ufl.Form:
        scheme, c, D = self.scheme, self.c[k], self.given.diffusivity[k]
        mean = self._facet_mean({k: 1})
        form = scheme.diffusion(D, c, v, mean) + scheme.advection(self._drift(k), c, v, mean)
        form -= self.source.get(k, 0) * v * scheme.dx
        if self.closure.conserved:
            form += self.shift * c * v * scheme.dx
        for boundary in self.boundaries:
            term = self.species_outflow(k, boundary) * v
            if isinstance(boundary, Reservoir):
                feed = self._feed[boundary.name, k]
                term += scheme.symmetry_term(D, c, feed, v)
            form += term * scheme.ds(boundary.name)
        return form

    def _facet_mean(self, shares: Mapping[str, Expr]) -> FacetMean:
        """For an equation whose coefficient is about this sum of the species' diffusivities."""
        if not shares.keys() & self.given.varying_diffusivities:
            return FacetMean()
        return FacetMean(sum(share * self.given.diffusivity[k] for k, share in shares.items()))

    def _drift(self, k: str) -> Expr:
        """The velocity at which flow and migration together carry species k."""
        mobility = self.z.get(k, 0) * self.given.diffusivity[k]
        return self.given.velocity - mobility * grad(self.psi)

    def _fixed_psi(self, reservoir: Boundary) -> Expr:
        potential = self.given.reservoir_potential[reservoir.name]
        held = self.drive * potential + (1 - self.drive) * self.rest_potential
        return (held - self.reference_potential) / self.thermal_voltage

    def _test_function(self, unknown: fem.Function, rate: float) -> Expr:
        return constant(self.mesh, 1 / rate) * ufl.TestFunction(unknown.function_space)
