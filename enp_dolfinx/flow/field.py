"""The velocity that transport sees, where it has to be computed or projected first."""

import contextlib
import dataclasses
import math
from collections.abc import Callable, Iterator

import numpy as np
from dolfinx import fem
from ufl.domain import extract_unique_domain

from ..diagnostics import ADD_A_TOLERANCE, DOUBT, Diagnostic
from ..errors import InputError, at_key
from ..fem.geometry import Geometry, is_simplex, radius
from ..fem.integrals import Integrals, Terms
from ..fem.jit import Compiler
from ..fem.symbols import ByDegree, Expr, constant, recording, vector
from ..meshing.arrays import Floats
from ..meshing.binding import in_standard_order
from ..meshing.domain import Domain
from ..model.boundaries import Boundary, Inlet, Outlet, Reservoir, Symmetry, Wall
from ..model.case import Case
from ..model.flow import Flow, is_computed
from ..model.regions import porosity_of
from ..solvers.lifetime import free_garbage
from .equations import DEGREE, Equations
from .inlets import inflows, inlet_velocity
from .linear import nodes_on
from .picard import TOLERANCE, solve_flow
from .pores import Pores
from .projection import conserving_space, project
from .result import FlowResult
from .richer import RicherFlow, squared_slopes_of_change
from .sides import facets_but, facets_of
from .sliding import wall_speeds, wall_velocity

_TURBULENT = 2300  # the Reynolds number, as in a pipe
_LARGE_CHANGE = 0.05
_EXACTLY = 1e-10  # of the first residual
_ROUGHLY = 0.05  # of the residual that a flow leaves at the next degree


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
        self._solution: Floats | None = None  # of the equations, before it is projected
        self._guess: Floats | None = None
        self._tolerance = TOLERANCE
        self._degree = DEGREE
        self._components: list[fem.Function] = []  # of the solution's velocity, and its pressure
        self._start: list[fem.Function] = []  # the same at a lower degree
        self._richer: RicherFlow | None = None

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
    def richer(self) -> RicherFlow:
        """The computed flow at the next degree, whose change shows the error. Collective."""
        if self._richer is None:
            assert self._case is not None
            other = FlowField(self._domain, self._compiler, lambda line: None)
            other._degree = self._degree + 1
            other._start = self._components
            other.follow(self._case)
            changes = squared_slopes_of_change(self._components, other._components, self._compiler)
            self._richer = RicherFlow(other.fluxes, other.result, changes, not other.failure)
        return self._richer

    def differs_in(self, case: Case) -> bool:
        return self._case is None or _inputs(self._case) != _inputs(case)

    def nearby(self, case: Case) -> "FlowField":
        """The flow of a case that differs slightly, so exactly that the difference shows."""
        other = FlowField(self._domain, self._compiler, lambda line: None)
        other._guess, other._tolerance = self._solution, _EXACTLY
        other.follow(case)
        return other

    def follow(self, case: Case) -> bool:
        """Returns whether the flow has changed."""
        velocities = (getattr(part, "velocity", None) for part in (case.flow, *case.boundaries))
        may_differ = any(hasattr(velocity, "ufl_shape") for velocity in velocities)
        if not (may_differ or self.differs_in(case)):
            return False
        self._case, self.failure, self.diagnostics = case, None, []
        self._richer = None
        assert case.flow is not None
        domain, boundaries = self._domain, case.boundaries
        with self._compiler.stopwatch.phase("solve.flow"):
            pores, entering = Pores(case, domain), None
            if case.flow.model:
                equations, open_kinds = self._compute(case, case.flow, pores), [Inlet, Outlet]
                given = equations.superficial_velocity
                entering = self._spread * equations.velocity if pores.has_regions else None
                del equations  # to make room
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

    def _compute(self, case: Case, flow: Flow, pores: Pores) -> Equations:
        domain, compiler = self._domain, self._compiler
        rates = inflows(domain, case.boundaries, compiler, pores.is_open)
        speeds = wall_speeds(domain, case.boundaries, compiler)
        self._say(f"Computing the flow ({flow.model})")
        equations = Equations(flow, case.boundaries, domain, compiler, pores, self._degree)
        place = domain, case.boundaries, equations.space, equations.sides.sticking
        fixed = walls = wall_velocity(*place, compiler) * ~nodes_on(equations.space, pores.shut)
        medium = 1 / pores.porosity, pores.drag / constant(domain.mesh, equations.viscosity)
        for inlet in (b for b in case.boundaries if isinstance(b, Inlet)):
            nodes = domain, equations.space, equations.sticking, walls
            own = inlet_velocity(inlet, rates[inlet.name][0], *nodes, compiler, medium)
            fixed = np.where(own.any(axis=0), own, fixed)
        start = np.concatenate([*fixed, np.zeros(len(equations.at_outlet))])
        if self._start:
            guess = equations.interpolated(self._start)
            effort = solve_flow(equations, start, self._say, guess, self._tolerance, _ROUGHLY)
        else:
            effort = solve_flow(equations, start, self._say, self._guess, self._tolerance)
        self._solution = equations.values
        self._components = [*equations.components, equations.pressure]

        self.pressure = self.pressure or fem.Function(equations.pressures, name="pressure")
        drop, level, diameter = _readings(case, domain, equations.pressure, pores.is_open, compiler)
        self.pressure.x.array[:] = equations.pressure.x.array - level * equations.is_closed
        rate, area = np.sum([(0, 0), *rates.values()], axis=0, dtype=float).tolist()
        speed = rate / area if rates else max(speeds)
        reynolds = flow.density and flow.density * speed * diameter / equations.viscosity
        # A narrow inlet's jet is laminar by its own width, however large the vessel is.
        opening = 2 * area if domain.frame.cell_dimension == 2 else math.sqrt(4 * area / math.pi)
        _check_laminar(reynolds and reynolds * min(1, (opening or diameter) / diameter))
        counts = {"picard": effort.steps, "linear": effort.iterations}
        self.result = FlowResult(drop, rate, reynolds, counts)
        if not effort.residual <= max(TOLERANCE, effort.tolerance):
            self.failure = (
                f"The flow's residual fell only to {effort.residual:.1e} in {effort.steps} steps. "
                "Refine the mesh. At a high Reynolds number there may be no steady flow."
            )
        found = f"Pressure drop: {drop:.6g} Pa" if rates else "The flow is known"
        self._say(f"{found}, after {effort.iterations} linear iterations")
        return equations


def _check_laminar(reynolds: float | None) -> None:
    if reynolds and reynolds > _TURBULENT:
        raise InputError(
            f"the Reynolds number is {reynolds:.0f}. Above about {_TURBULENT} a real flow is "
            "turbulent, and carries far more to the walls than this model's. Lower the speed. Or "
            'use electrolyte.model = "well-stirred", with a `diffusion_layer` on each electrode.',
            "flow.model",
        )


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
    return case.flow, media, [[getattr(b, key, None) for key in keys] for b in case.boundaries]


def _readings(
    case: Case, domain: Domain, pressure: fem.Function, is_open: Expr, compiler: Compiler
) -> tuple[float, float, float]:
    """The pressure's drop and its mean, and 4 times the volume over the wetted area."""
    geometry, one, pressure = Geometry(domain, 1), is_open * 1.0, is_open * pressure
    terms: Terms = {"volume": (one, geometry.dx), ("area", None): (one, geometry.ds(None))}
    terms["pressure"] = pressure, geometry.dx
    for boundary in in_standard_order(case.boundaries):
        terms["area", boundary.name] = one, geometry.ds(boundary.name)
        terms["force", boundary.name] = pressure, geometry.ds(boundary.name)
    values = Integrals(domain.mesh, terms, compiler).evaluate()

    def total(quantity: str, *kinds: type) -> float:
        return sum(values[quantity, b.name] for b in case.boundaries if isinstance(b, kinds))

    before, after = (total("force", kind) / (total("area", kind) or 1) for kind in (Inlet, Outlet))
    wetted = values["area", None] + total("area", Boundary) - total("area", Inlet, Outlet, Symmetry)
    diameter = 4 * values["volume"] / max(wetted, total("area", Inlet))
    return before - after, values["pressure"] / values["volume"], diameter
