"""Solves a case's flow at one degree, and reads its results. Every function is collective."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from dolfinx import fem

from ..errors import InputError
from ..fem.geometry import Geometry
from ..fem.integrals import Integrals, Terms
from ..fem.jit import Compiler
from ..fem.symbols import Expr, constant
from ..meshing.arrays import Floats
from ..meshing.domain import Domain
from ..meshing.tagging.boundaries import in_standard_order
from ..model.boundaries import Boundary, Inlet, Outlet, Symmetry
from ..model.case import Case
from .algebra.nodes import is_node_on, owned_node_count
from .equations import FlowEquations, FlowFunctions
from .inlets import Inflow, Resistance, inflows, inlet_velocity
from .picard import TOLERANCE, Convergence, StoppingRule, solve_flow
from .pores import Pores
from .result import FlowResult
from .sliding import wall_speeds, wall_velocity

_MAX_REYNOLDS = 2300  # above it a flow is turbulent, as in a pipe


@dataclass(frozen=True)
class ComputedFlow:
    """A Taylor-Hood solution, before it is corrected to conserve mass exactly.

    Attributes:
        pressure_offset: What results take off the pressure: its mean in a closed cell, or else 0.
        superficial_velocity: The velocity as UFL, with the share that Darcy's law gives in pores.
        failure: Why it did not converge, or None.
    """

    functions: FlowFunctions
    pressure_offset: float
    superficial_velocity: Expr
    result: FlowResult
    failure: str | None


class _Readings(NamedTuple):
    """The pressures are in Pa. The hydraulic diameter is 4 × volume / wetted area, in m."""

    pressure_drop: float
    mean_pressure: float
    hydraulic_diameter: float


def compute_flow(
    case: Case,
    domain: Domain,
    compiler: Compiler,
    pores: Pores,
    say: Callable[[str], None],
    degree: int,
    stopping_rule: StoppingRule,
    start: ComputedFlow | None = None,
) -> ComputedFlow:
    """Solve for the flow, and refuse it if it would be turbulent.

    The solve begins at rest, or at a `start` of any degree. `say` takes its lines of progress.
    """
    flow = case.flow
    assert flow is not None
    inflow_by_name = inflows(domain, case.boundaries, compiler, pores.is_open)
    sliding_speeds = wall_speeds(domain, case.boundaries, compiler)
    equations = FlowEquations(flow, case.boundaries, domain, compiler, pores, degree)
    at_rest = _state_at_rest(case, domain, equations, inflow_by_name)
    guess = equations.interpolate_state(start.functions) if start else None
    convergence = solve_flow(equations, at_rest, say, guess, stopping_rule)

    readings = _take_readings(case, domain, equations.functions.pressure, pores.is_open, compiler)
    flow_rate, inlet_area = np.sum([Inflow(0.0, 0.0), *inflow_by_name.values()], axis=0).tolist()
    speed = flow_rate / inlet_area if inflow_by_name else max(sliding_speeds)
    reynolds = None
    if flow.density:
        reynolds = flow.density * speed * readings.hydraulic_diameter / equations.viscosity
        _check_laminar(reynolds * _jet_width_share(domain, inlet_area, readings.hydraulic_diameter))
    iterations = {"picard": convergence.steps, "linear": convergence.linear_iterations}
    return ComputedFlow(
        functions=equations.functions,
        pressure_offset=readings.mean_pressure if equations.is_closed else 0.0,
        superficial_velocity=equations.superficial_velocity,
        result=FlowResult(readings.pressure_drop, flow_rate, reynolds, iterations),
        failure=_describe_failure(convergence),
    )


def _state_at_rest(
    case: Case, domain: Domain, equations: FlowEquations, inflow_by_name: Mapping[str, Inflow]
) -> Floats:
    """Return the state that has the velocities of the walls and the inlets, and is 0 elsewhere."""
    pores = equations.pores
    space = equations.velocity_space
    on_walls = wall_velocity(
        domain, case.boundaries, space, equations.sides.walls, equations.compiler
    )
    on_walls = on_walls * ~is_node_on(space, pores.shut_facets)
    resistance = Resistance(
        viscosity=1 / pores.porosity, drag=pores.drag / constant(domain.mesh, equations.viscosity)
    )
    velocity = on_walls
    for boundary in case.boundaries:
        if isinstance(boundary, Inlet):
            flow_rate = inflow_by_name[boundary.name].rate
            on_inlet = inlet_velocity(boundary, flow_rate, domain, equations, on_walls, resistance)
            velocity = np.where(on_inlet.any(axis=0), on_inlet, velocity)
    pressure = np.zeros(owned_node_count(equations.pressure_space))
    return np.concatenate([*velocity, pressure])


def _jet_width_share(domain: Domain, inlet_area: float, hydraulic_diameter: float) -> float:
    """Return the inlets' diameter over the vessel's, but at most 1, and 1 if there is no inlet.

    A narrow inlet's jet is laminar by its own width, however large the vessel is.
    """
    if not inlet_area:
        return 1
    if domain.frame.cell_dimension == 2:
        inlet_diameter = 2 * inlet_area  # the hydraulic diameter of a slit
    else:
        inlet_diameter = math.sqrt(4 * inlet_area / math.pi)
    return min(1, inlet_diameter / hydraulic_diameter)


def _check_laminar(reynolds: float) -> None:
    if reynolds > _MAX_REYNOLDS:
        raise InputError(
            f"the Reynolds number is {reynolds:.0f}. Above about {_MAX_REYNOLDS} a real flow is "
            "turbulent, and carries far more to the walls than this model's. Lower the speed. Or "
            'use electrolyte.model = "well-stirred", with a `diffusion_layer` on each electrode.',
            "flow.model",
        )


def _describe_failure(convergence: Convergence) -> str | None:
    """Return why a solve has failed, or None. One that met the usual tolerance has not."""
    residual = convergence.relative_residual
    if residual <= max(TOLERANCE, convergence.tolerance):
        return None
    return (
        f"The flow's residual fell only to {residual:.1e} in {convergence.steps} steps. "
        "Refine the mesh. At a high Reynolds number there may be no steady flow."
    )


def _take_readings(
    case: Case, domain: Domain, pressure: fem.Function, is_open: Expr, compiler: Compiler
) -> _Readings:
    """Integrate the pressure and the cell's size, over the part where `is_open` is 1."""
    geometry = Geometry(domain, degree=1)
    open_indicator = is_open * 1.0
    open_pressure = is_open * pressure
    terms: Terms = {
        "volume": (open_indicator, geometry.dx),
        "unlisted area": (open_indicator, geometry.ds(None)),
        "pressure": (open_pressure, geometry.dx),
    }
    for boundary in in_standard_order(case.boundaries):
        terms["area", boundary.name] = (open_indicator, geometry.ds(boundary.name))
        terms["force", boundary.name] = (open_pressure, geometry.ds(boundary.name))
    integrals = Integrals(domain.mesh, terms, compiler).evaluate()

    def total(quantity: str, *kinds: type) -> float:
        """Sum the area or the force over the boundaries of these kinds."""
        names = [boundary.name for boundary in case.boundaries if isinstance(boundary, kinds)]
        return sum(integrals[quantity, name] for name in names)

    def mean_pressure_on(kind: type) -> float:
        return total("force", kind) / (total("area", kind) or 1)

    outer_area = integrals["unlisted area"] + total("area", Boundary)
    wetted_area = outer_area - total("area", Inlet, Outlet, Symmetry)
    volume = integrals["volume"]
    return _Readings(
        pressure_drop=mean_pressure_on(Inlet) - mean_pressure_on(Outlet),
        mean_pressure=integrals["pressure"] / volume,
        # The inlets' area keeps it finite where there are no walls.
        hydraulic_diameter=4 * volume / max(wetted_area, total("area", Inlet)),
    )
