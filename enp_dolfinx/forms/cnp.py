"""The charge-conservation Nernst-Planck (CNP) system. docs/method.md has the equations.

Terms are in SI units, with the potential psi in units of RT/F and charge counted in moles.
The scale of each equation rides on its test function.
"""

import ufl
from dolfinx import fem
from ufl import dot, grad
from ufl.algorithms import expand_derivatives

from ..errors import at_key
from ..meshing.domain import Domain, in_standard_order
from ..model.boundaries import Boundary, Electrode, Inlet, Outlet, Reservoir
from ..model.case import Case
from ..model.reactions import Reaction, Surface
from .coefficients import Coefficients
from .constants import FARADAY
from .dg import Scheme
from .kinetics import butler_volmer
from .scaling import Scales
from .symbols import Expr, call_with_ufl, constant, scalar


class CNPSystem:
    """The unknowns, potential first, and the residual of each one's equation."""

    def __init__(self, case: Case, domain: Domain, degree: int, scales: Scales) -> None:
        self.case, self.domain, self.scales = case, domain, scales
        self.mesh = mesh = domain.mesh
        self.boundaries = in_standard_order(case.boundaries)
        self.scheme = Scheme(domain, degree)
        self.given = Coefficients(case, mesh)

        self.kept = [species.name for species in scales.kept]
        self.eliminated = scales.eliminated.name
        self.space = fem.functionspace(mesh, ("DG", degree))
        self.unknowns = [
            fem.Function(self.space.clone(), name=name) for name in ("potential", *self.kept)
        ]

        # psi is measured from here, so that round-off does not grow with the potentials' origin.
        self.reference_potential = constant(mesh, 0.0)
        self.thermal_voltage = constant(mesh, scales.thermal_voltage)
        self.psi = self.unknowns[0]

        ions = [species for species in (*scales.kept, scales.eliminated) if species.charge]
        self.z = z = {ion.name: constant(mesh, ion.charge) for ion in ions}
        self.c = c = {
            name: constant(mesh, scales.concentrations[name]) * unknown
            for name, unknown in zip(self.kept, self.unknowns[1:], strict=True)
        }
        m, kept_ions, D = self.eliminated, list(z)[:-1], self.given.diffusivity
        c[m] = -sum(z[k] * c[k] for k in kept_ions) / z[m]
        self._cross = {k: z[k] * (D[k] - D[m]) for k in kept_ions}
        self._conductivity = sum(z[k] * (z[k] * D[k] - z[m] * D[m]) * c[k] for k in kept_ions)

        self.current_density = {
            (electrode.name, reaction.name): self._current_density(electrode, reaction)
            for electrode in self.boundaries
            if isinstance(electrode, Electrode)
            for reaction in electrode.reactions
        }
        self.residual = [self._charge_residual(), *map(self._species_residual, self.kept)]

    def jacobian_block(self, row: int, column: int) -> ufl.Form | None:
        """The derivative of one residual by one unknown, or None if it is zero."""
        block = expand_derivatives(ufl.derivative(self.residual[row], self.unknowns[column]))
        return None if block.empty() else block

    def charge_source(self) -> Expr:
        return sum(self.z[k] * self.given.source[k] for k in self.z if k in self.given.source)

    def charge_outflow(self, boundary: Boundary) -> Expr:
        """The flux of charge out through a boundary. The flow carries none."""
        if isinstance(boundary, Electrode):
            currents = (self.current_density[boundary.name, r.name] for r in boundary.reactions)
            return -sum(currents) / FARADAY
        if boundary.name not in self.given.reservoir_potential:
            return 0
        scheme = self.scheme
        ohmic = scheme.diffusive_outflow(self._conductivity, self.psi, self._fixed_psi(boundary))
        return ohmic + sum(
            scheme.cross_diffusive_outflow(a, self.c[k]) for k, a in self._cross.items()
        )

    def species_outflow(self, k: str, boundary: Boundary) -> Expr:
        """The flux of species k out through a boundary."""
        c, scheme = self.c[k], self.scheme
        match boundary:
            case Inlet():
                feed = self.given.feed_concentration[boundary.name, k]
                return dot(self.given.velocity, scheme.n) * feed
            case Outlet():
                return dot(self.given.velocity, scheme.n) * c
            case Electrode():
                return -sum(self.production(k, boundary, r) for r in boundary.reactions)
            case Reservoir() if k == self.eliminated:
                others = sum(self.z[j] * self.species_outflow(j, boundary) for j in self._cross)
                return (self.charge_outflow(boundary) - others) / self.z[k]
            case Reservoir():
                feed = self.given.feed_concentration[boundary.name, k]
                diffusive = scheme.diffusive_outflow(self.given.diffusivity[k], c, feed)
                return diffusive + scheme.advective_outflow(self._drift(k), c, feed)
        return 0

    def production(self, k: str, electrode: Electrode, reaction: Reaction) -> Expr:
        """The flux of species k that one reaction sends into the electrolyte."""
        if not reaction.produced(k):
            return 0
        per_coulomb = constant(self.mesh, reaction.produced(k) / (reaction.electrons * FARADAY))
        return per_coulomb * self.current_density[electrode.name, reaction.name]

    def _charge_residual(self) -> ufl.Form:
        scheme, psi = self.scheme, self.psi
        w = self._test_function(psi, self.scales.charge_rate)
        form = scheme.diffusion(self._conductivity, psi, w) - self.charge_source() * w * scheme.dx
        for k, a in self._cross.items():
            form += scheme.cross_diffusion(a, self.c[k], w)
        for boundary in self.boundaries:
            term = self.charge_outflow(boundary) * w
            if isinstance(boundary, Reservoir):
                for k, a in self._cross.items():
                    feed = self.given.feed_concentration[boundary.name, k]
                    term += scheme.symmetry_term(a, self.c[k], feed, w)
            if boundary.name in self.given.reservoir_potential:
                term += scheme.symmetry_term(self._conductivity, psi, self._fixed_psi(boundary), w)
            form += term * scheme.ds(boundary.name)
        return form

    def _species_residual(self, k: str) -> ufl.Form:
        scheme, c, D = self.scheme, self.c[k], self.given.diffusivity[k]
        unknown = self.unknowns[1 + self.kept.index(k)]
        v = self._test_function(unknown, self.scales.species_rates[k])
        form = scheme.diffusion(D, c, v) + scheme.advection(self._drift(k), c, v)
        form -= self.given.source.get(k, 0) * v * scheme.dx
        for boundary in self.boundaries:
            term = self.species_outflow(k, boundary) * v
            if isinstance(boundary, Reservoir):
                feed = self.given.feed_concentration[boundary.name, k]
                term += scheme.symmetry_term(D, c, feed, v)
            form += term * scheme.ds(boundary.name)
        return form

    def _drift(self, k: str) -> Expr:
        """The velocity at which flow and migration together carry species k."""
        mobility = self.z.get(k, 0) * self.given.diffusivity[k]
        return self.given.velocity - mobility * grad(self.psi)

    def _current_density(self, electrode: Electrode, reaction: Reaction) -> Expr:
        applied = constant(self.mesh, electrode.potential - reaction.equilibrium_potential)
        overpotential = (applied - self.reference_potential) - self.thermal_voltage * self.psi
        x = ufl.SpatialCoordinate(self.mesh)
        surface = Surface(overpotential, dict(self.c), self.thermal_voltage, x)
        if reaction.kinetics is not None:
            with at_key(f"reactions.{reaction.name}.kinetics"):
                return scalar(self.mesh, call_with_ufl(reaction.kinetics, surface))
        exchange = self.given.exchange_current_density[electrode.name, reaction.name]
        bulk = {species.name: species.concentration for species in self.case.species}
        return butler_volmer(self.mesh, reaction, surface, exchange, bulk)

    def _fixed_psi(self, reservoir: Boundary) -> Expr:
        potential = self.given.reservoir_potential[reservoir.name]
        return (potential - self.reference_potential) / self.thermal_voltage

    def _test_function(self, unknown: fem.Function, rate: float) -> Expr:
        return constant(self.mesh, 1 / rate) * ufl.TestFunction(unknown.function_space)
