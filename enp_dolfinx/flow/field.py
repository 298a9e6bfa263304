"""The velocity that transport sees, where it has to be computed or projected first."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from dolfinx import fem
from ufl.domain import extract_unique_domain

from ..errors import at_key
from ..fem.geometry import Geometry, is_simplex
from ..fem.integrals import Integrals, Terms
from ..fem.jit import Compiler
from ..fem.symbols import Expr, recording, vector
from ..meshing.binding import in_standard_order
from ..meshing.domain import Domain
from ..model.boundaries import Boundary, Inlet, Outlet, Reservoir, Symmetry
from ..model.case import Case
from ..model.flow import Flow
from ..model.settings import ADVICE
from ..solvers.lifetime import free_garbage
from .equations import Equations
from .inlets import inflows, inlet_velocity
from .picard import TOLERANCE, solve_flow
from .projection import conserving_space, project
from .sides import facets_but, facets_of

_LARGE_CHANGE = 0.05


@dataclass(frozen=True)
class FlowResult:
    """The overall figures of a computed flow.

    Attributes:
        pressure_drop: The mean pressure at the inlets minus that at the outlets, in Pa.
        flow_rate: The volume that enters per second: in m³/s in 3D, and m²/s in 2D.
        reynolds: The Reynolds number, from the inlets' mean speed and the hydraulic diameter
            (4 × volume / wetted area). It is None if the `Flow` has no density.
        iterations: The number of "picard" steps, and the total of "linear" iterations.
    """

    pressure_drop: float
    flow_rate: float
    reynolds: float | None
    iterations: dict[str, int]


def needs_flow_field(case: Case) -> bool:
    return bool(case.flow and (case.flow.model or case.flow.project))


def with_flow(case: Case, flow: Flow | None) -> Case:
    """The case with this flow in place of one that is computed."""
    boundaries = [
        dataclasses.replace(b, mean_velocity=None, velocity=None) if isinstance(b, Inlet) else b
        for b in case.boundaries
    ]
    return dataclasses.replace(case, flow=flow, boundaries=boundaries)


class FlowField:
    """A computed or projected flow. Its Functions stay the same objects when it follows another
    case.

    Attributes:
        pressure, result: None unless the flow is computed.
        failure: Why it did not converge, or None.
    """

    def __init__(self, domain: Domain, compiler: Compiler, say: Callable[[str], None]) -> None:
        self._domain, self._compiler, self._say = domain, compiler, say
        self.velocity = fem.Function(conserving_space(domain.mesh), name="velocity")
        self.pressure: fem.Function | None = None
        self.result: FlowResult | None = None
        self.failure: str | None = None
        self.warnings: list[str] = []
        self._case: Case | None = None
        self._coarser: FlowField | None = None

    def follow(self, case: Case) -> bool:
        """Returns whether the flow has changed."""
        velocities = (getattr(part, "velocity", None) for part in (case.flow, *case.boundaries))
        may_differ = any(hasattr(velocity, "ufl_shape") for velocity in velocities)
        if self._case and not may_differ and _inputs(self._case) == _inputs(case):
            return False
        self._case, self.failure, self.warnings = case, None, []
        assert case.flow is not None
        domain, boundaries = self._domain, case.boundaries
        with self._compiler.stopwatch.phase("solve.flow"):
            if case.flow.model:
                given, open_kinds = self._compute(case, case.flow), [Inlet, Outlet]
            else:
                with at_key("flow.velocity"):
                    given, open_kinds = (
                        vector(domain.mesh, case.flow.velocity),
                        [Inlet, Outlet, Reservoir],
                    )
            sides = (
                facets_but(domain, boundaries, *open_kinds),
                facets_of(domain, boundaries, Inlet),
            )
            is_noisy = bool(case.flow.model) and is_simplex(domain.mesh)
            change = project(given, self.velocity, *sides, self._compiler, is_noisy)
            free_garbage(domain.mesh.comm)
        if not (change <= _LARGE_CHANGE or self.failure):
            advice = f"The mesh is too coarse for the flow. {ADVICE}"
            advice = advice if case.flow.model else "Check flow.velocity against the mesh."
            self.warnings = [f"Conserving mass changed the velocity by {change:.0%}. {advice}"]
        if self._coarser:
            self._coarser.follow(case)
        return True

    def applied(self, case: Case) -> Case:
        """The case with this velocity as a given one."""
        return with_flow(case, Flow(self._velocity_at, project=True))

    def _velocity_at(self, x: Expr) -> fem.Function:
        """Geometric multigrid asks for it on coarser meshes too."""
        if extract_unique_domain(x) is self._domain.mesh.ufl_domain():
            return self.velocity
        assert self._domain.coarser and self._case
        if not self._coarser:
            self._coarser = FlowField(self._domain.coarser, self._compiler, lambda line: None)
            with recording():  # its numbers are not those of the system that asks
                self._coarser.follow(self._case)
        return self._coarser._velocity_at(x)

    def _compute(self, case: Case, flow: Flow) -> Expr:
        domain, compiler = self._domain, self._compiler
        rates = inflows(domain, case.boundaries, compiler)
        self._say(f"Computing the flow ({flow.model})")
        equations = Equations(flow, case.boundaries, domain, compiler)
        fixed = np.zeros((domain.dimension, len(equations.given)))
        for inlet in (b for b in case.boundaries if isinstance(b, Inlet)):
            place = domain, equations.space, equations.sticking
            own = inlet_velocity(inlet, rates[inlet.name][0], *place, compiler)
            fixed = np.where(own.any(axis=0), own, fixed)
        start = np.concatenate([*fixed, np.zeros(len(equations.at_outlet))])
        effort = solve_flow(equations, start, self._say)

        self.pressure = self.pressure or fem.Function(equations.pressures, name="pressure")
        self.pressure.x.array[:] = equations.pressure.x.array
        drop, diameter = _readings(case, domain, equations.pressure, compiler)
        rate, area = np.sum(list(rates.values()), axis=0).tolist()
        reynolds = flow.density and flow.density * rate / area * diameter / equations.viscosity
        counts = {"picard": effort.steps, "linear": effort.iterations}
        self.result = FlowResult(drop, rate, reynolds, counts)
        if not effort.residual <= TOLERANCE:
            self.failure = (
                f"The flow's residual fell only to {effort.residual:.1e} in {effort.steps} steps. "
                "Refine the mesh. At a high Reynolds number there may be no steady flow."
            )
        self._say(f"Pressure drop: {drop:.6g} Pa, after {effort.iterations} linear iterations")
        return equations.velocity


def _inputs(case: Case) -> object:
    inlets = (b for b in case.boundaries if isinstance(b, Inlet))
    return case.flow, [(inlet.name, inlet.mean_velocity, inlet.velocity) for inlet in inlets]


def _readings(
    case: Case, domain: Domain, pressure: fem.Function, compiler: Compiler
) -> tuple[float, float]:
    """The pressure drop, and 4 times the volume over the area to which the flow sticks."""
    geometry = Geometry(domain, 1)
    terms: Terms = {"volume": (1.0, geometry.dx), ("area", None): (1.0, geometry.ds(None))}
    for boundary in in_standard_order(case.boundaries):
        terms["area", boundary.name] = 1.0, geometry.ds(boundary.name)
        terms["force", boundary.name] = pressure, geometry.ds(boundary.name)
    values = Integrals(domain.mesh, terms, compiler).evaluate()

    def total(quantity: str, *kinds: type) -> float:
        return sum(values[quantity, b.name] for b in case.boundaries if isinstance(b, kinds))

    before, after = (total("force", kind) / total("area", kind) for kind in (Inlet, Outlet))
    wetted = values["area", None] + total("area", Boundary) - total("area", Inlet, Outlet, Symmetry)
    return before - after, 4 * values["volume"] / max(wetted, total("area", Inlet))
