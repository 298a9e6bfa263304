"""A case on one mesh, in UFL, before it has any unknowns."""

from typing import NamedTuple

import ufl
from dolfinx import fem

from ..fem.dg import Scheme
from ..fem.jit import Compiler
from ..fem.symbols import Expr, constant, scalar, unrecorded_constant
from ..meshing.domain import Domain
from ..model.boundaries import Conductor
from ..model.case import Case, is_transient, reactions_of
from ..model.wiring import leads_of
from ..problem.parameters import ORIGIN, Parameters
from ..problem.time_derivative import TimeDerivative
from .constants import FARADAY
from .given.coefficients import Coefficients
from .given.zones import Zones
from .setup.setup import Setup


class MetalPotential(NamedTuple):
    """The potential of a circuit in V: its `value`, and the `variable` that the forms hold."""

    value: fem.Constant
    variable: Expr


class Context:
    """What every term is written in. Build it, and the terms, while constants are being recorded.

    A compiled problem may later take on another case's numbers. Its constants and this `setup` are
    then replaced. So code that runs after the build reads those, and keeps no number of its own.

    Attributes:
        origin: The potential in V from which the unknown potentials are measured.
        d_dt: Writes time derivatives.
        drive: 1. A cold start may begin at 0, where there are no sources, and every feed is like
            the bulk, at the `rest_potential`.
        current_scale: What makes a given current comparable with the fields' residual, in A.
    """

    def __init__(self, setup: Setup, domain: Domain, degree: int, compiler: Compiler) -> None:
        self.setup = setup
        self.compiler = compiler
        self.mesh = domain.mesh
        self.zones = Zones(setup.materials, domain)
        self.scheme = Scheme(domain, degree)
        self.given = Coefficients(setup.case, self.zones, degree)
        self.parameters = Parameters(self.mesh)
        self.origin = self.parameters.symbol(ORIGIN)
        self.d_dt = TimeDerivative(self.parameters, is_transient(setup.case))
        self.thermal_voltage = self.constant(setup.thermal_voltage)
        self.drive = self.constant(1)
        self.rest_potential = self.constant(0)
        self.current_scale = self.constant(FARADAY * _least_reacting_rate(setup))
        self._metal_potentials: dict[str, MetalPotential] = {}

    @property
    def case(self) -> Case:
        return self.setup.case

    def constant(self, value: float) -> Expr:
        """A number of the case. Changing it later compiles nothing."""
        return constant(self.mesh, value)

    def driven(self, value: Expr, at_rest: Expr) -> Expr:
        """A value that the case imposes, which a cold start raises from its value `at_rest`."""
        return self.drive * value + (1 - self.drive) * at_rest

    def metal_potential(self, conductor: str) -> MetalPotential:
        """The potential that a conductor shares with all that are connected to it."""
        lead = leads_of(self.case.boundaries)[conductor]
        if lead.name not in self._metal_potentials:
            is_unknown = lead.name in self.setup.gauge.controlled
            value = (
                unrecorded_constant(self.mesh)
                if is_unknown
                else scalar(self.mesh, lead.potential or 0)
            )
            self._metal_potentials[lead.name] = MetalPotential(value, ufl.variable(value))
        return self._metal_potentials[lead.name]

    def given_current(self, conductor: Conductor) -> Expr | None:
        """The current that a conductor's unknown potential has to drive, or None."""
        if conductor.name not in self.setup.gauge.controlled:
            return None
        return scalar(self.mesh, conductor.current)


def _least_reacting_rate(setup: Setup) -> float:
    """The least typical rate of a species that an electrode uses, in mol/s. With that of a trace
    which none uses, a current's round-off would outweigh the rest of the residual."""
    rates = setup.scales.equation_rates
    participants = {name for r in reactions_of(setup.case) for name in r.participants}
    used = participants & rates.keys() or rates.keys()
    return min((rates[name] for name in used), default=setup.scales.charge_rate)
