"""A case in UFL: its numbers, its unknowns, and the concentrations and rates that follow."""

import math
from collections.abc import Sequence

import numpy as np
import ufl
from dolfinx import fem

from ..fem.dg import Scheme
from ..fem.symbols import Expr, constant, dial, recording, scalar
from ..meshing.arrays import Floats
from ..meshing.domain import Domain, in_standard_order
from ..model.boundaries import Electrode
from ..model.case import Case, electrodes_of, is_transient
from ..model.checks import DOUBLE_LAYER
from ..model.reactions import Surface
from ..model.species import Species
from .accumulation import Accumulation
from .coefficients import Coefficients
from .conservation import Closure
from .constants import FARADAY
from .electrodes import ElectrodeSurfaces
from .kinetics.bulk import bulk_rate
from .scaling import Scales


class Quantities:
    """The unknowns, potential first, and all that the equations are written in.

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

    def copy_numbers(self, other: "Quantities") -> None:
        """Take over the numbers and dials of the same case on another mesh or degree."""
        self.numbers = other.numbers
        for own, theirs in zip(self.dials, other.dials, strict=True):
            own.value = theirs.value

    def drive_as(self, case: Case, closure: Closure) -> None:
        """Become a case that differs only in its electrodes' potentials and currents."""
        self.case, self.closure = case, closure
        for electrode in electrodes_of(case):
            if electrode.current is None:
                self.electrodes.potentials[electrode.name].value = electrode.potential
            else:
                self.given_currents[electrode.name].value = electrode.current

    def _read_case(self) -> None:
        case, mesh = self.case, self.mesh
        self.given = given = Coefficients(case, self.domain)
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
