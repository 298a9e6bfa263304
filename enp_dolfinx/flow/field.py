"""The velocity that transport sees, where it has to be computed or projected first."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterator

import numpy as np
import ufl
from dolfinx import fem
from ufl.domain import extract_unique_domain

from ..diagnostics import ADD_A_TOLERANCE, DOUBT, Diagnostic
from ..errors import InputError, at_key
from ..fem.geometry import is_simplex, radius
from ..fem.jit import Compiler
from ..fem.symbols import ByDegree, Expr, recording, vector
from ..meshing.arrays import Floats
from ..meshing.domain import Domain
from ..model.boundaries import Boundary, Inlet, Outlet, Reservoir, Wall
from ..model.case import Case
from ..model.flow import Flow, is_computed
from ..model.regions import porosity_of
from ..solvers.lifetime import free_garbage
from .comparison import Comparison, changes_and_decay
from .computation import ComputedFlow, compute_flow
from .equations import DEGREE
from .picard import Goal
from .pores import Pores
from .projection import conserving_space, project
from .result import FlowResult
from .sides import facets_but, facets_of

_LARGE_CHANGE = 0.05
_EXACTLY = Goal(tolerance=1e-10)
_FOR_A_START = Goal(tolerance=1e-3)
# What these leave is small beside the difference between the two degrees.
_AT_HIGHER_DEGREE = Goal(gain=2e-3)
_TO_COMPARE = Goal(gain=0.05)


@dataclasses.dataclass(frozen=True)
class _Origin:
    """Of a flow that is found from another on the same mesh."""

    start: ComputedFlow
    degree: int
    goal: Goal


def needs_flow_field(case: Case) -> bool:
    return bool(case.flow and (is_computed(case.flow) or case.flow.project))


def with_flow(case: Case, flow: Flow | None) -> Case:
    """The case with this flow in place of one that is computed."""

    def still(boundary: Boundary) -> Boundary:
        if isinstance(boundary, Inlet):
            return dataclasses.replace(boundary, mean_velocity=None, velocity=None)
        if isinstance(boundary, Wall) and boundary.velocity is not None:
            return dataclasses.replace(boundary, velocity=None)
        return boundary

    return dataclasses.replace(case, flow=flow, boundaries=list(map(still, case.boundaries)))


class FlowField:
    """A computed or projected flow. Its Functions stay the same objects when it follows another
    case.

    Attributes:
        velocity: For results. In a round cell's section, it is the velocity before its projection,
            as what conserves mass there is the velocity times the radius.
        pressure, result: None unless the flow is computed.
        failure: Why it did not converge, or None.
    """

    def __init__(self, domain: Domain, compiler: Compiler, say: Callable[[str], None]) -> None:
        self._is_for_multigrid = False
        self._domain, self._compiler, self._say = domain, compiler, say
        self.velocity = self._flux = fem.Function(conserving_space(domain.mesh), name="velocity")
        self._spread: Expr = 1
        if domain.frame.is_axisymmetric:
            self.velocity = fem.Function(domain.vectors(2), name="velocity")
            self._spread = radius(domain.mesh)
        self.pressure: fem.Function | None = None
        self.result: FlowResult | None = None
        self.failure: str | None = None
        self.diagnostics: list[Diagnostic] = []
        self._case: Case | None = None
        self._coarser: FlowField | None = None
        self._plainer: fem.Function | None = None
        self._computed: ComputedFlow | None = None  # before it is projected
        self._origin: _Origin | None = None
        self._quadratic: ComputedFlow | None = None  # the same, or what a cubic one began at
        self._comparison: Comparison | None = None

    @property
    def fluxes(self) -> Floats:
        """The numbers that make up the velocity which transport sees."""
        return np.array(self._flux.x.array)

    @fluxes.setter
    def fluxes(self, values: Floats) -> None:
        self._flux.x.array[:] = values
        if self._plainer:
            _interpolate(self._flux, self._plainer)

    @contextlib.contextmanager
    def replaced_by(self, fluxes: Floats, result: FlowResult | None) -> Iterator[None]:
        usual = self.fluxes, self.result
        self.fluxes, self.result = fluxes, result
        try:
            yield
        finally:
            self.fluxes, self.result = usual

    @property
    def comparison(self) -> Comparison:
        """The computed flow at its other degree. Collective."""
        if self._comparison is None:
            assert self._case and self._computed
            is_richer = self._case.discretization.flow_degree == DEGREE
            goal = _TO_COMPARE if is_richer else _FOR_A_START
            other = self._derived(self._case, self._quadratic, DEGREE + is_richer, goal)
            assert other._computed is not None
            flows = [self._computed.components, other._computed.components]
            quadratic, cubic = flows if is_richer else flows[::-1]
            by_cell = changes_and_decay(quadratic, cubic, self._compiler)
            is_solved = not other.failure
            self._comparison = Comparison(
                other.fluxes, other.result, is_solved, is_richer, *by_cell
            )
        return self._comparison

    def differs_in(self, case: Case) -> bool:
        return self._case is None or _inputs(self._case) != _inputs(case)

    def nearby(self, case: Case) -> "FlowField":
        """The flow of a case that differs slightly, so exactly that the difference shows."""
        return self._derived(case, self._computed, case.discretization.flow_degree, _EXACTLY)

    def _derived(
        self, case: Case, start: ComputedFlow | None, degree: int, goal: Goal
    ) -> "FlowField":
        other = FlowField(self._domain, self._compiler, lambda line: None)
        other._origin = _Origin(start, degree, goal) if start else None
        other.follow(case)
        return other

    def follow(self, case: Case) -> bool:
        """Returns whether the flow has changed."""
        velocities = (getattr(part, "velocity", None) for part in (case.flow, *case.boundaries))
        may_differ = any(hasattr(velocity, "ufl_shape") for velocity in velocities)
        if not (may_differ or self.differs_in(case)):
            return False
        self._case, self.failure, self.diagnostics = case, None, []
        self._comparison = None
        assert case.flow is not None
        domain, boundaries = self._domain, case.boundaries
        with self._compiler.stopwatch.phase("solve.flow"):
            pores, entering = Pores(case, domain), None
            if case.flow.model:
                self._computed = self._compute(case, pores)
                given, open_kinds = self._computed.superficial_velocity, [Inlet, Outlet]
                if pores.has_regions:
                    entering = self._spread * ufl.as_vector(self._computed.components[:-1])
            else:
                with at_key("flow.velocity"):
                    given, open_kinds = (
                        pores.is_open * vector(domain.mesh, case.flow.velocity),
                        [Inlet, Outlet, Reservoir],
                    )
            sides = (
                np.union1d(facets_but(domain, boundaries, *open_kinds), pores.shut),
                facets_of(domain, boundaries, Inlet),
            )
            is_noisy = bool(case.flow.model) and is_simplex(domain.mesh)
            change = project(
                self._spread * given, self._flux, *sides, self._compiler, is_noisy, entering
            )
            if self._plainer:
                _interpolate(self._flux, self._plainer)
            if self.velocity is not self._flux:
                points = self.velocity.function_space.element.interpolation_points
                _interpolate(self._compiler.expression(given, points), self.velocity)
            free_garbage(domain.mesh.comm)
        if not (change <= _LARGE_CHANGE or self.failure or self._is_for_multigrid):
            self.diagnostics = [_judge_projection(case.flow, change)]
        if self._coarser:
            self._coarser.follow(case)
        return True

    def applied(self, case: Case) -> Case:
        """The case with this velocity as a given one."""
        return with_flow(case, Flow(ByDegree(self._velocity_at), project=True))

    def _velocity_at(self, x: Expr, degree: int | None) -> Expr:
        """Geometric multigrid asks for it on coarser meshes too."""
        if extract_unique_domain(x) is self._domain.mesh.ufl_domain():
            flux = self._flux_for(degree)
            return flux / self._spread if self._domain.frame.is_axisymmetric else flux
        assert self._domain.coarser and self._case
        if not self._coarser:
            self._coarser = FlowField(self._domain.coarser, self._compiler, lambda line: None)
            self._coarser._is_for_multigrid = True
            with recording():  # its numbers are not those of the system that asks
                self._coarser.follow(self._case)
        return self._coarser._velocity_at(x, degree)

    def _flux_for(self, degree: int | None) -> fem.Function:
        """The Gauss points of quadrilaterals and hexahedra take a cubic velocity for one with
        sources, on which an error can feed. A quadratic one is integrated exactly. It loses nothing
        at degree 1, and little where the faces of porous regions make the cubic part mere noise."""
        assert self._case is not None
        mesh, zones = self._domain.mesh, self._case.regions
        seeps = is_computed(self._case.flow) and any(getattr(z, "permeability", 0) for z in zones)
        if is_simplex(mesh) or not (degree == 1 or (degree and seeps)):
            return self._flux
        if self._plainer is None:
            _interpolate(self._flux, plainer := fem.Function(conserving_space(mesh, 2)))
            self._plainer = plainer
        return self._plainer

    def _compute(self, case: Case, pores: Pores) -> ComputedFlow:
        """A cubic flow starts from a quadratic one."""
        assert case.flow is not None
        self._say(f"Computing the flow ({case.flow.model})")
        compute = functools.partial(compute_flow, case, self._domain, self._compiler, pores)
        degree = case.discretization.flow_degree
        if self._origin:
            found = compute(self._origin.degree, self._origin.goal, self._origin.start, self._say)
        elif degree == DEGREE:
            found = self._quadratic = compute(degree, Goal(), None, self._say)
        else:
            found = self._quadratic = compute(DEGREE, _FOR_A_START, None, self._say)
            if not found.failure:  # or any residual would seem a gain
                found = compute(degree, _AT_HIGHER_DEGREE, found, self._say)

        pressure = found.components[-1]
        if not self.pressure or self.pressure.ufl_element() != pressure.ufl_element():
            self.pressure = fem.Function(pressure.function_space, name="pressure")
        self.pressure.x.array[:] = pressure.x.array - found.pressure_level
        self.result = result = found.result
        self.failure = found.failure
        has_inlets = any(isinstance(boundary, Inlet) for boundary in case.boundaries)
        text = (
            f"Pressure drop: {result.pressure_drop:.6g} Pa" if has_inlets else "The flow is known"
        )
        self._say(f"{text}, after {result.iterations['linear']} linear iterations")
        return found


def _judge_projection(flow: Flow, change: float) -> Diagnostic:
    """For a velocity that had to change much in order to conserve mass."""
    if not flow.model:
        raise InputError(
            f"to conserve mass, this would have to change by {change:.0%}, and so become another "
            "flow. Check it against the mesh and its boundaries: it is in m/s, with coordinates in "
            'metres. Or let the flow be computed, by model = "stokes".',
            "flow.velocity",
        )
    text = f"Conserving mass changed the velocity by {change:.0%}."
    return Diagnostic("coarse-flow", DOUBT, text, ADD_A_TOLERANCE)


def _interpolate(given: fem.Function | fem.Expression, into: fem.Function) -> None:
    into.interpolate(given)
    into.x.scatter_forward()


def _inputs(case: Case) -> object:
    keys = "name", "mean_velocity", "velocity"
    media = [(r.name, porosity_of(r), getattr(r, "permeability", None)) for r in case.regions]
    sides = [[getattr(b, key, None) for key in keys] for b in case.boundaries]
    return case.flow, case.discretization.flow_degree, media, sides
