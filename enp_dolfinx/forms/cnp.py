"""The charge-conservation Nernst-Planck (CNP) system. docs/method.md has the equations.

Terms are in SI units, with the potential psi in units of RT/F and charge counted in moles.
The scale of each equation rides on its test function.
"""

import math
from collections.abc import Sequence

import numpy as np
import ufl
from dolfinx import fem
from ufl import dot, grad
from ufl.algorithms import expand_derivatives

from ..meshing.arrays import Floats
from ..meshing.domain import Domain, in_standard_order
from ..model.boundaries import Boundary, Electrode, Inlet, Outlet, Reservoir
from ..model.case import Case, electrodes_of, is_transient
from ..model.checks import DOUBLE_LAYER
from ..model.reactions import Surface
from ..model.species import Species
from .accumulation import Accumulation
from .bulk import bulk_rate
from .closure import Closure
from .coefficients import Coefficients
from .constants import FARADAY
from .dg import Scheme
from .electrodes import ElectrodeSurfaces
from .scaling import Scales
from .symbols import Expr, constant, dial, recording, scalar


class CNPSystem:
    """The unknowns, potential first, and the residual of each one's equation.

    Attributes:
        constants: Every number of the case. Cases that differ only in these share their forms.
        drive: One of them. At 0 there are no sources, and all feeds are like the bulk, at
            the `rest_potential`.
        shift: A rate of decay, in 1/s, that makes a singular Jacobian regular.
        accumulation: None in a steady state.
    """

    def __init__(
        self,
        case: Case,
        domain: Domain,
        degree: int,
        scales: Scales,
        closure: Closure | None = None,
    ) -> None:
        self.case, self.domain, self.scales = case, domain, scales
        self.closure = closure or Closure()
        self.mesh = mesh = domain.mesh
        self.boundaries = in_standard_order(case.boundaries)
        self.scheme = Scheme(domain, degree)

        self.kept = [species.name for species in scales.kept]
        self.eliminated = scales.eliminated.name
        self.space = fem.functionspace(mesh, ("DG", degree))
        self.unknowns = [
            fem.Function(self.space.clone(), name=name) for name in ("potential", *self.kept)
        ]
        self.psi = self.unknowns[0]
        # psi is measured from here, so that round-off does not grow with the potentials' origin.
        self.reference_potential = dial(mesh)
        self.shift = dial(mesh)

        with recording() as self.constants:
            self._read_case()
            self._express_state()
            self._express_rates()
            self.residual = [self._charge_residual(), *map(self._species_residual, self.kept)]

    @property
    def numbers(self) -> Floats:
        """The values of `constants`."""
        return np.array([float(number.value) for number in self.constants])

    @numbers.setter
    def numbers(self, values: Floats) -> None:
        for number, value in zip(self.constants, values, strict=True):
            number.value = value

    @property
    def dials(self) -> list[fem.Constant]:
        """The numbers that the solver sets."""
        electrodes = self.electrodes
        unknown = [electrodes.potentials[name] for name in self.closure.controlled]
        films = [electrodes.shared_film, electrodes.layer]
        timing = self.accumulation.dials if self.accumulation else []
        return [self.reference_potential, self.shift, *films, *unknown, *timing]

    @property
    def past(self) -> list[fem.Function]:
        return self.accumulation.past if self.accumulation else []

    @property
    def diffusion_layer(self) -> float:
        """Roughly how far from an electrode the concentrations give way, in m."""
        layer, timing = self.scales.diffusion_layer, self.accumulation
        if timing and timing.rate.value:
            spread = timing.transport.value * self.scales.diffusivity / timing.rate.value
            return min(layer, math.sqrt(spread))
        return layer

    def copy_numbers(self, other: "CNPSystem") -> None:
        """Take over the numbers and dials of the same case on another mesh or degree."""
        self.numbers = other.numbers
        for own, theirs in zip(self.dials, other.dials, strict=True):
            own.value = theirs.value

    def adopt(self, other: "CNPSystem") -> bool:
        """Become `other`, on the same domain, if it differs only in its numbers."""
        if self._structure() != other._structure():
            return False
        self.case, self.scales, self.closure = other.case, other.scales, other.closure
        self.numbers = other.numbers
        return True

    def drive_as(self, case: Case, closure: Closure) -> None:
        """Become a case that differs only in its electrodes' potentials and currents."""
        self.case, self.closure = case, closure
        for electrode in electrodes_of(case):
            if electrode.current is None:
                self.electrodes.potentials[electrode.name].value = electrode.potential
            else:
                self.given_currents[electrode.name].value = electrode.current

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

    def _read_case(self) -> None:
        case, mesh = self.case, self.mesh
        self.given = given = Coefficients(case, mesh)
        self.drive = drive = constant(mesh, 1)
        self.rest_potential = constant(mesh, 0)
        self.thermal_voltage = constant(mesh, self.scales.thermal_voltage)
        self.bulk = bulk = {s.name: constant(mesh, s.concentration) for s in self._species}
        self.typical = {k: constant(mesh, self.scales.concentrations[k]) for k in bulk}
        self.z = {s.name: constant(mesh, s.charge) for s in self._species if s.charge}
        self.source = {k: drive * source for k, source in given.source.items()}
        self._feed = {
            (feed, k): drive * value + (1 - drive) * bulk[k]
            for (feed, k), value in given.feed_concentration.items()
        }
        electrodes = [b for b in self.boundaries if isinstance(b, Electrode)]
        self.given_currents = {
            e.name: scalar(mesh, e.current) for e in electrodes if e.current is not None
        }
        self.accumulation = Accumulation(self.unknowns, electrodes) if is_transient(case) else None
        self._per_coulomb = {
            (k, e.name, r.name): constant(mesh, r.produced(k) / (r.electrons * FARADAY))
            for e in electrodes
            for r in e.reactions
            for k in filter(r.produced, bulk)
        }

    def _express_state(self) -> None:
        z, m, D = self.z, self.eliminated, self.given.diffusivity
        kept_ions = list(z)[:-1]
        self.c = c = self._concentrations(self.unknowns)
        self._cross = {k: z[k] * (D[k] - D[m]) for k in kept_ions}
        self.conductivity = sum(z[k] * (z[k] * D[k] - z[m] * D[m]) * c[k] for k in kept_ions)

        thermal, x = self.thermal_voltage, ufl.SpatialCoordinate(self.mesh)
        self.electrodes = ElectrodeSurfaces(
            self.case,
            [b for b in self.boundaries if isinstance(b, Electrode)],
            self.closure.controlled,
            self.scheme,
            self.given,
            Surface(thermal * self.psi, dict(c), thermal, x),
            self.reference_potential,
            self.typical,
        )
        self.current_density = dict(self.electrodes.current_densities)

    def _express_rates(self) -> None:
        """Those of bulk reactions, of change in time, and of charging."""
        self.bulk_rates, self.bulk_gross = {}, {}
        for reaction in self.case.bulk_reactions:
            here, at_rest = (
                bulk_rate(self.mesh, reaction, c, self.typical, self.thermal_voltage)
                for c in (self.c, self.bulk)
            )
            self.bulk_rates[reaction.name] = here.net - (1 - self.drive) * at_rest.net
            self.bulk_gross[reaction.name] = here.gross
        self.change: dict[str, Expr] = {}
        if timing := self.accumulation:
            steps = [now - past for now, past in zip(self.unknowns, timing.past, strict=True)]
            self.change = {k: timing.rate * step for k, step in self._concentrations(steps).items()}
            voltages = {
                k: v - self.reference_potential for k, v in self.electrodes.variables.items()
            }
            for name, density in timing.charging(voltages, self.psi, self.thermal_voltage).items():
                self.current_density[name, DOUBLE_LAYER] = density

    def _concentrations(self, unknowns: Sequence[Expr]) -> dict[str, Expr]:
        z, m = self.z, self.eliminated
        c = {k: self.typical[k] * value for k, value in zip(self.kept, unknowns[1:], strict=True)}
        return c | {m: -sum(z[k] * c[k] for k in list(z)[:-1]) / z[m]}

    @property
    def _species(self) -> tuple[Species, ...]:
        return *self.scales.kept, self.scales.eliminated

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
        form = scheme.diffusion(self.conductivity, psi, w) - self.charge_source() * w * scheme.dx
        if self.closure.has_zero_mean:
            form += self.shift * self.typical[self.eliminated] * psi * w * scheme.dx
        for k, a in self._cross.items():
            form += scheme.cross_diffusion(a, self.c[k], w)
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
        form = scheme.diffusion(D, c, v) + scheme.advection(self._drift(k), c, v)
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
