"""Solves a case's flow at one degree, and reads its results. Every function is collective."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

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
from .equations import Equations
from .inlets import inflows, inlet_velocity
from .linear import nodes_on
from .picard import TOLERANCE, Goal, solve_flow
from .pores import Pores
from .result import FlowResult
from .sliding import wall_speeds, wall_velocity

_TURBULENT = 2300  # the Reynolds number, as in a pipe


@dataclass(frozen=True)
class ComputedFlow:
    """Attributes:
    components: Each component of the velocity, and last the pressure.
    pressure_level: What results take off the pressure: its mean in a closed cell, or else 0.
    superficial_velocity: With the share that Darcy's law gives in pores.
    failure: Why it did not converge, or None.
    """

    components: Sequence[fem.Function]
    pressure_level: float
    superficial_velocity: Expr
    result: FlowResult
    failure: str | None


def compute_flow(
    case: Case,
    domain: Domain,
    compiler: Compiler,
    pores: Pores,
    degree: int,
    goal: Goal,
    start: ComputedFlow | None,
    say: Callable[[str], None],
) -> ComputedFlow:
    """It begins at rest, or at a `start` of any degree."""
    flow = case.flow
    assert flow is not None
    rates = inflows(domain, case.boundaries, compiler, pores.is_open)
    speeds = wall_speeds(domain, case.boundaries, compiler)
    equations = Equations(flow, case.boundaries, domain, compiler, pores, degree)
    fixed = _fixed_values(case, domain, equations, rates)
    guess = equations.interpolated(start.components) if start else None
    effort = solve_flow(equations, fixed, say, guess, goal)

    drop, level, diameter = _readings(case, domain, equations.pressure, pores.is_open, compiler)
    rate, area = np.sum([(0, 0), *rates.values()], axis=0, dtype=float).tolist()
    speed = rate / area if rates else max(speeds)
    reynolds = flow.density and flow.density * speed * diameter / equations.viscosity
    # A narrow inlet's jet is laminar by its own width, however large the vessel is.
    opening = 2 * area if domain.frame.cell_dimension == 2 else math.sqrt(4 * area / math.pi)
    _check_laminar(reynolds and reynolds * min(1, (opening or diameter) / diameter))
    failure = None
    if not effort.residual <= max(TOLERANCE, effort.tolerance):
        failure = (
            f"The flow's residual fell only to {effort.residual:.1e} in {effort.steps} steps. "
            "Refine the mesh. At a high Reynolds number there may be no steady flow."
        )
    counts = {"picard": effort.steps, "linear": effort.iterations}
    return ComputedFlow(
        components=[*equations.components, equations.pressure],
        pressure_level=level * equations.is_closed,
        superficial_velocity=equations.superficial_velocity,
        result=FlowResult(drop, rate, reynolds, counts),
        failure=failure,
    )


def _fixed_values(
    case: Case, domain: Domain, equations: Equations, rates: Mapping[str, tuple[float, float]]
) -> Floats:
    """The vector that has the velocities of the walls and the inlets, and is 0 elsewhere."""
    compiler, pores, space = equations.compiler, equations.pores, equations.space
    walls = wall_velocity(domain, case.boundaries, space, equations.sides.sticking, compiler)
    walls = walls * ~nodes_on(space, pores.shut)
    medium = 1 / pores.porosity, pores.drag / constant(domain.mesh, equations.viscosity)
    fixed = walls
    for inlet in (b for b in case.boundaries if isinstance(b, Inlet)):
        rate = rates[inlet.name][0]
        own = inlet_velocity(
            inlet, rate, domain, space, equations.sticking, walls, compiler, medium
        )
        fixed = np.where(own.any(axis=0), own, fixed)
    return np.concatenate([*fixed, np.zeros(len(equations.at_outlet))])


def _check_laminar(reynolds: float | None) -> None:
    if reynolds and reynolds > _TURBULENT:
        raise InputError(
            f"the Reynolds number is {reynolds:.0f}. Above about {_TURBULENT} a real flow is "
            "turbulent, and carries far more to the walls than this model's. Lower the speed. Or "
            'use electrolyte.model = "well-stirred", with a `diffusion_layer` on each electrode.',
            "flow.model",
        )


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
