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
from ..model.boundaries import Boundary, Inlet, Outlet, Reservoir
from ..model.case import Case
from ..model.flow import Flow, is_computed
from ..model.settings import FLOW_DEGREE
from ..solvers.lifetime import free_garbage
from .comparison import Comparison, shear_changes_and_decay
from .computation import ComputedFlow, compute_flow
from .conserving.projection import conserving_space, project
from .picard import StoppingRule
from .pores import Pores, has_permeable_region, inputs_of_regions
from .result import FlowResult
from .sides import facets_except, facets_of
from .sliding import is_sliding_wall

_MAX_PROJECTION_CHANGE = 0.05  # of the fluxes; a larger one is reported

_TIGHT_SOLVE = StoppingRule(tolerance=1e-10)
_ROUGH_SOLVE = StoppingRule(tolerance=1e-3)
# What these two leave is small beside the difference between the two degrees.
_CUBIC_SOLVE = StoppingRule(guess_reduction=2e-3)
_CUBIC_SOLVE_FOR_COMPARISON = StoppingRule(guess_reduction=0.05)


@dataclasses.dataclass(frozen=True)
class _WarmStart:
    """How to find a flow from another on the same mesh."""

    start: ComputedFlow
    degree: int
    stopping_rule: StoppingRule


def with_flow(case: Case, flow: Flow | None) -> Case:
    """Return the case with this flow in place of a computed one.

    Its inlets and walls lose their velocities, which only a computed flow may have.
    """

    def without_velocity(boundary: Boundary) -> Boundary:
        if isinstance(boundary, Inlet):
            return dataclasses.replace(boundary, mean_velocity=None, velocity=None)
        if is_sliding_wall(boundary):
            return dataclasses.replace(boundary, velocity=None)
        return boundary

    boundaries = [without_velocity(boundary) for boundary in case.boundaries]
    return dataclasses.replace(case, flow=flow, boundaries=boundaries)


class FlowField:
    """A computed or projected flow, which conserves mass exactly.

    Its Functions stay the same objects when it follows another case. `say` takes lines of progress.

    Attributes:
        velocity: The velocity for results. In a round cell's section, it is the one before the
            projection, as what conserves mass there is the velocity times the radius.
        pressure, result: None unless the flow is computed.
        failure: Why the flow did not converge, or None.
    """

    def __init__(self, domain: Domain, compiler: Compiler, say: Callable[[str], None]) -> None:
        self._domain = domain
        self._compiler = compiler
        self._say = say
        # The flux has no divergence in the mesh's coordinates. It is the velocity times the weight.
        self._flux = fem.Function(conserving_space(domain.mesh), name="velocity")
        self._quadratic_flux: fem.Function | None = None  # its interpolant, made on demand
        self._flux_weight: Expr = 1
        self.velocity = self._flux
        if domain.frame.is_axisymmetric:
            self.velocity = fem.Function(domain.vectors(2), name="velocity")
            self._flux_weight = radius(domain.mesh)
        self.pressure: fem.Function | None = None
        self.result: FlowResult | None = None
        self.failure: str | None = None
        self.diagnostics: list[Diagnostic] = []

        self._case: Case | None = None
        self._computed: ComputedFlow | None = None  # before it is projected
        self._computed_quadratic: ComputedFlow | None = None  # that, or what a cubic one began at
        self._warm_start: _WarmStart | None = None
        self._comparison: Comparison | None = None
        self._on_coarser_mesh: FlowField | None = None
        self._is_for_multigrid = False

    @property
    def fluxes(self) -> Floats:
        """A copy of the Raviart-Thomas coefficients of the velocity that transport sees."""
        return np.array(self._flux.x.array)

    @fluxes.setter
    def fluxes(self, values: Floats) -> None:
        self._flux.x.array[:] = values
        self._update_quadratic_flux()

    @contextlib.contextmanager
    def replaced_by(self, fluxes: Floats, result: FlowResult | None) -> Iterator[None]:
        """Let transport and outputs see another flow inside the block. Collective."""
        saved_fluxes = self.fluxes
        saved_result = self.result
        self.fluxes = fluxes
        self.result = result
        try:
            yield
        finally:
            self.fluxes = saved_fluxes
            self.result = saved_result

    @property
    def comparison(self) -> Comparison:
        """The computed flow at its other degree, which is solved for on first use. Collective."""
        if self._comparison is None:
            self._comparison = self._compare_with_other_degree()
        return self._comparison

    def has_other_inputs(self, case: Case) -> bool:
        """Return whether this case has other inputs for the flow than the last one followed."""
        return self._case is None or _flow_inputs(self._case) != _flow_inputs(case)

    def nearby(self, case: Case) -> "FlowField":
        """Return the flow of a slightly different case, so exact that the difference shows.

        Collective.
        """
        degree = case.discretization.flow_degree
        return self._solve_separately(case, self._computed, degree, _TIGHT_SOLVE)

    def follow(self, case: Case) -> bool:
        """Become the flow of this case, and return whether that took a new solve. Collective."""
        if not (_has_ufl_velocity(case) or self.has_other_inputs(case)):
            return False
        assert case.flow is not None
        self._case = case
        self.failure = None
        self.diagnostics = []
        self._comparison = None
        with self._compiler.stopwatch.phase("solve.flow"):
            pores = Pores(case, self._domain)
            if case.flow.model:
                self._computed = self._compute(case, pores)
                velocity = self._computed.superficial_velocity
                relative_change = self._project_computed(self._computed, case, pores)
            else:
                with at_key("flow.velocity"):
                    velocity = pores.is_open * vector(self._domain.mesh, case.flow.velocity)
                relative_change = self._project_given(velocity, case, pores)
            self._update_quadratic_flux()
            if self._domain.frame.is_axisymmetric:
                points = self.velocity.function_space.element.interpolation_points
                _interpolate(self._compiler.expression(velocity, points), self.velocity)
            free_garbage(self._domain.mesh.comm)

        is_change_small = relative_change <= _MAX_PROJECTION_CHANGE
        if not (is_change_small or self.failure or self._is_for_multigrid):
            self.diagnostics = [_refuse_or_doubt_projection(case.flow, relative_change)]
        if self._on_coarser_mesh is not None:
            self._on_coarser_mesh.follow(case)
        return True

    def applied(self, case: Case) -> Case:
        """Return the case with this field's velocity as a given one."""
        return with_flow(case, Flow(ByDegree(self._velocity_at), project=True))

    def _compute(self, case: Case, pores: Pores) -> ComputedFlow:
        """Solve for the flow, and take on its pressure, its result and any failure."""
        assert case.flow is not None
        self._say(f"Computing the flow ({case.flow.model})")
        computed = self._solve(case, pores)

        pressure = computed.functions.pressure
        if self.pressure is None or self.pressure.ufl_element() != pressure.ufl_element():
            self.pressure = fem.Function(pressure.function_space, name="pressure")
        self.pressure.x.array[:] = pressure.x.array - computed.pressure_offset
        self.result = computed.result
        self.failure = computed.failure

        if any(isinstance(boundary, Inlet) for boundary in case.boundaries):
            summary = f"Pressure drop: {computed.result.pressure_drop:.6g} Pa"
        else:
            summary = "The flow is known"
        self._say(f"{summary}, after {computed.result.iterations['linear']} linear iterations")
        return computed

    def _solve(self, case: Case, pores: Pores) -> ComputedFlow:
        """Solve from any warm start, or else from rest, for a cubic flow by way of a quadratic."""
        solve = functools.partial(
            compute_flow, case, self._domain, self._compiler, pores, self._say
        )
        warm_start = self._warm_start
        if warm_start is not None:
            return solve(warm_start.degree, warm_start.stopping_rule, warm_start.start)
        degree = case.discretization.flow_degree
        quadratic = solve(FLOW_DEGREE, StoppingRule() if degree == FLOW_DEGREE else _ROUGH_SOLVE)
        self._computed_quadratic = quadratic
        # From a start that has failed, any residual would seem a gain.
        if degree == FLOW_DEGREE or quadratic.failure:
            return quadratic
        return solve(degree, _CUBIC_SOLVE, quadratic)

    def _project_computed(self, computed: ComputedFlow, case: Case, pores: Pores) -> float:
        """Set the flux from a computed flow, and return the relative change that this took."""
        domain = self._domain
        inlet_flux = None
        if pores.has_regions:  # Darcy's share jumps between cells, and is not what was prescribed
            inlet_flux = self._flux_weight * ufl.as_vector(computed.functions.velocity)
        wall_facets = facets_except(domain, case.boundaries, Inlet, Outlet)
        return project(
            self._flux_weight * computed.superficial_velocity,
            self._flux,
            closed_facets=np.union1d(wall_facets, pores.shut_facets),
            inlet_facets=facets_of(domain, case.boundaries, Inlet),
            compiler=self._compiler,
            is_noisy=is_simplex(domain.mesh),
            inlet_velocity=inlet_flux,
        )

    def _project_given(self, velocity: Expr, case: Case, pores: Pores) -> float:
        """Set the flux from the user's velocity, and return the relative change that this took."""
        domain = self._domain
        wall_facets = facets_except(domain, case.boundaries, Inlet, Outlet, Reservoir)
        return project(
            self._flux_weight * velocity,
            self._flux,
            closed_facets=np.union1d(wall_facets, pores.shut_facets),
            inlet_facets=facets_of(domain, case.boundaries, Inlet),
            compiler=self._compiler,
            is_noisy=False,
        )

    def _compare_with_other_degree(self) -> Comparison:
        """Solve for a cubic flow if this one is quadratic, or the reverse, and compare the two."""
        assert self._case and self._computed
        case = self._case
        start = self._computed_quadratic
        is_other_cubic = case.discretization.flow_degree == FLOW_DEGREE
        if is_other_cubic:
            other = self._solve_separately(
                case, start, FLOW_DEGREE + 1, _CUBIC_SOLVE_FOR_COMPARISON
            )
            assert other._computed is not None
            quadratic = self._computed
            cubic = other._computed
        else:
            other = self._solve_separately(case, start, FLOW_DEGREE, _ROUGH_SOLVE)
            assert other._computed is not None
            quadratic = other._computed
            cubic = self._computed
        changes, decay = shear_changes_and_decay(
            quadratic.functions.velocity, cubic.functions.velocity, self._compiler
        )
        return Comparison(
            fluxes=other.fluxes,
            result=other.result,
            is_solved=not other.failure,
            is_higher_degree=is_other_cubic,
            changes=changes,
            decay=decay,
        )

    def _solve_separately(
        self, case: Case, start: ComputedFlow | None, degree: int, stopping_rule: StoppingRule
    ) -> "FlowField":
        """Return a new, silent field on the same mesh, solved from `start` if there is one."""
        other = FlowField(self._domain, self._compiler, lambda line: None)
        if start is not None:
            other._warm_start = _WarmStart(start, degree, stopping_rule)
        other.follow(case)
        return other

    def _velocity_at(self, x: Expr, degree: int | None) -> Expr:
        """Return the velocity as UFL on the mesh of the coordinates `x`, for transport at `degree`.

        Geometric multigrid asks for it on coarser meshes too, and each gets a flow of its own.
        """
        if extract_unique_domain(x) is self._domain.mesh.ufl_domain():
            flux = self._flux_for_degree(degree)
            return flux / self._flux_weight if self._domain.frame.is_axisymmetric else flux
        assert self._domain.coarser and self._case
        if self._on_coarser_mesh is None:
            self._on_coarser_mesh = FlowField(
                self._domain.coarser, self._compiler, lambda line: None
            )
            self._on_coarser_mesh._is_for_multigrid = True
            with recording():  # its numbers are not those of the system that asks
                self._on_coarser_mesh.follow(self._case)
        return self._on_coarser_mesh._velocity_at(x, degree)

    def _flux_for_degree(self, degree: int | None) -> fem.Function:
        """Return the flux, or its quadratic interpolant where that suits transport better.

        The Gauss points of quadrilaterals and hexahedra take a cubic velocity for one with sources,
        on which an error can feed. A quadratic one is integrated exactly. It loses nothing at
        degree 1, and little where jumps in the drag make the cubic part mere noise.
        """
        assert self._case is not None
        mesh = self._domain.mesh
        if is_simplex(mesh) or not degree:
            return self._flux
        drag_jumps = is_computed(self._case.flow) and has_permeable_region(self._case)
        if degree > 1 and not drag_jumps:
            return self._flux
        if self._quadratic_flux is None:
            self._quadratic_flux = fem.Function(conserving_space(mesh, degree=2))
            self._update_quadratic_flux()
        return self._quadratic_flux

    def _update_quadratic_flux(self) -> None:
        if self._quadratic_flux is not None:
            _interpolate(self._flux, self._quadratic_flux)


def _refuse_or_doubt_projection(flow: Flow, relative_change: float) -> Diagnostic:
    """Refuse a given velocity that changed much to conserve mass, or doubt a computed one."""
    if not flow.model:
        raise InputError(
            f"to conserve mass, this would have to change by {relative_change:.0%}, and so become "
            "another flow. Check it against the mesh and its boundaries: it is in m/s, with "
            'coordinates in metres. Or let the flow be computed, by model = "stokes".',
            "flow.velocity",
        )
    text = f"Conserving mass changed the velocity by {relative_change:.0%}."
    return Diagnostic("coarse-flow", DOUBT, text, ADD_A_TOLERANCE)


def _interpolate(source: fem.Function | fem.Expression, target: fem.Function) -> None:
    target.interpolate(source)
    target.x.scatter_forward()


def _has_ufl_velocity(case: Case) -> bool:
    """Return whether any velocity is UFL, whose values may change while the case stays equal."""
    velocities = (getattr(owner, "velocity", None) for owner in (case.flow, *case.boundaries))
    return any(hasattr(velocity, "ufl_shape") for velocity in velocities)


def _flow_inputs(case: Case) -> object:
    """Return all that the flow on one mesh depends on, for comparing two cases."""
    regions = inputs_of_regions(case)
    boundaries = [
        [getattr(boundary, key, None) for key in ("name", "mean_velocity", "velocity")]
        for boundary in case.boundaries
    ]
    return case.flow, case.discretization.flow_degree, regions, boundaries
