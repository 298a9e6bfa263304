"""The velocity at the inlets. Every function is collective."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from ..errors import InputError, at_key
from ..fem.geometry import Geometry
from ..fem.integrals import Integrals, Terms, assemble_owned_entries
from ..fem.jit import Compiler
from ..fem.symbols import Expr, constant, vector
from ..meshing.arrays import Floats
from ..meshing.domain import Domain
from ..model.boundaries import Boundary, Inlet
from .algebra.inverse import Inverse
from .algebra.matrices import diagonal_of, global_rows, matrix_of, product
from .algebra.nodes import Mask, is_node_on, values_at_nodes
from .equations import FlowEquations, viscous_quadrature

_PROFILE_TOLERANCE = 1e-10


class Inflow(NamedTuple):
    """An inlet's flow rate in m³/s and its open area in m², or in a plane cell m²/s and m."""

    rate: float
    area: float


class Resistance(NamedTuple):
    """Brinkman's viscosity and drag as UFL, both divided by the liquid's viscosity.

    In free liquid they are 1 and 0.
    """

    viscosity: Expr
    drag: Expr


def inflows(
    domain: Domain, boundaries: Sequence[Boundary], compiler: Compiler, is_open: Expr = 1
) -> dict[str, Inflow]:
    """Return what enters through each inlet, by name, and refuse one through which nothing does.

    `is_open` is 1 where the liquid may move, and elsewhere 0.
    """
    if domain.dimension == 1:
        raise InputError("a 1D mesh has no flow to compute. Give `velocity`.", "flow.model")
    geometry = Geometry(domain, degree=2)
    inlets = [boundary for boundary in boundaries if isinstance(boundary, Inlet)]
    terms: Terms = {}
    for inlet in inlets:
        with at_key(f"boundaries.{inlet.name}.velocity"):
            if inlet.mean_velocity is None:
                inward_speed = -ufl.dot(vector(domain.mesh, inlet.velocity), geometry.n)
            else:
                inward_speed = constant(domain.mesh, inlet.mean_velocity)
        ds = geometry.ds(inlet.name)
        terms["rate", inlet.name] = (is_open * inward_speed, ds)
        terms["area", inlet.name] = (is_open * 1.0, ds)
    integrals = Integrals(domain.mesh, terms, compiler).evaluate()

    inflow_by_name = {}
    for inlet in inlets:
        inflow = Inflow(integrals["rate", inlet.name], integrals["area", inlet.name])
        if not 0 < inflow.rate < np.inf:
            message = "it must be finite, and point into the cell. Or give `mean_velocity`."
            raise InputError(message, f"boundaries.{inlet.name}.velocity")
        inflow_by_name[inlet.name] = inflow
    return inflow_by_name


def inlet_velocity(
    inlet: Inlet,
    flow_rate: float,
    domain: Domain,
    equations: FlowEquations,
    wall_velocity: Floats,
    resistance: Resistance,
) -> Floats:
    """Return the velocity on an inlet, and 0 elsewhere, with the shape (axes, owned nodes).

    The profile is the inlet's own, or if it gives only a mean, that of a developed flow. Where it
    meets a wall it has the `wall_velocity`, and it is scaled to the `flow_rate` all the same.
    """
    mesh = domain.mesh
    space = equations.velocity_space
    compiler = equations.compiler
    ds = Geometry(domain, equations.degree).ds(inlet.name)
    is_on_inlet = is_node_on(space, domain.facets(inlet.name))
    is_on_rim = is_on_inlet & equations.is_no_slip
    is_free = is_on_inlet & ~equations.is_no_slip
    rate_weights = _flow_rate_weights(space, ds, compiler)

    # The velocity is what sliding walls alone would bring in, plus a multiple of the profile.
    wall_driven = wall_velocity * is_on_rim
    if inlet.mean_velocity is None:
        profile = values_at_nodes(vector(mesh, inlet.velocity), space, compiler)
    else:
        normals = _inward_normals(space, ds, compiler)
        has_rim = mesh.comm.allreduce(int(np.sum(is_on_rim))) > 0
        if has_rim:
            rim_speeds = (wall_driven * normals).sum(axis=0)
            viscous_ds = ds(metadata=viscous_quadrature(mesh, equations.degree))
            pressure_driven_speeds, wall_driven_speeds = _developed_profiles(
                space, viscous_ds, is_free, rim_speeds, resistance, compiler
            )
            profile = pressure_driven_speeds * normals
            wall_driven = wall_driven + wall_driven_speeds * normals
        else:  # with no wall to slow it, a developed flow is uniform
            profile = normals
    profile = np.where(is_free, profile, 0)

    profile_rate = mesh.comm.allreduce(float(np.vdot(rate_weights, profile)))
    wall_driven_rate = mesh.comm.allreduce(float(np.vdot(rate_weights, wall_driven)))
    if not profile_rate > 0:
        raise InputError("it is too narrow for a flow. Mesh it finer.", f"boundaries.{inlet.name}")
    return np.asarray(wall_driven + profile * (flow_rate - wall_driven_rate) / profile_rate)


def _flow_rate_weights(space: fem.FunctionSpace, ds: ufl.Measure, compiler: Compiler) -> Floats:
    """Return the inflow through `ds` per unit of each nodal velocity, by axis and owned node."""
    v = ufl.TestFunction(space)
    n = ufl.FacetNormal(space.mesh)
    axis = fem.Constant(space.mesh, np.zeros(len(n)))
    form = compiler.form(-ufl.dot(n, axis) * v * ds)
    weights = []
    for unit_vector in np.eye(len(n)):
        axis.value = unit_vector
        weights.append(assemble_owned_entries(form))
    return np.array(weights)


def _inward_normals(space: fem.FunctionSpace, ds: ufl.Measure, compiler: Compiler) -> Floats:
    """Return the inward unit normal of `ds` at its nodes, and 0 at others, by axis and owned node.

    The facets' normals are weighted by the square of the node's basis function, as the integral of
    the function itself may be 0.
    """
    u = ufl.TrialFunction(space)
    v = ufl.TestFunction(space)
    n = ufl.FacetNormal(space.mesh)
    axis = fem.Constant(space.mesh, np.zeros(len(n)))
    form = compiler.form(-ufl.dot(n, axis) * u * v * ds)
    components = []
    for unit_vector in np.eye(len(n)):
        axis.value = unit_vector
        components.append(diagonal_of(matrix_of(form)))
    normals = np.array(components)
    return np.asarray(normals / (np.linalg.norm(normals, axis=0) + np.finfo(float).tiny))


def _developed_profiles(
    space: fem.FunctionSpace,
    ds: ufl.Measure,
    is_free: Mask,
    rim_speeds: Floats,
    resistance: Resistance,
    compiler: Compiler,
) -> tuple[Floats, Floats]:
    """Return the speeds of two flows along a long duct that has the section `ds`.

    A pressure drives the first, whose Laplacian is constant. The walls' `rim_speeds` drive the
    second, whose Laplacian is 0. All arrays are by owned node, and the results are 0 at the nodes
    that are not free.
    """
    u = ufl.TrialFunction(space)
    v = ufl.TestFunction(space)
    n = ufl.FacetNormal(space.mesh)
    pressure_load = assemble_owned_entries(compiler.form(v * ds))
    tangential_gradient = ufl.grad(u) - ufl.dot(ufl.grad(u), n) * n
    viscous_term = resistance.viscosity * ufl.dot(tangential_gradient, ufl.grad(v))
    friction = viscous_term + resistance.drag * u * v
    stiffness = matrix_of(compiler.form(friction * ds))
    free_rows = PETSc.IS().createGeneral(global_rows(stiffness, is_free), stiffness.comm)
    inverse = Inverse.of_laplacian(stiffness.createSubMatrix(free_rows, free_rows), dimension=2)
    wall_load = -product(stiffness, rim_speeds)

    def speeds_for(load: Floats) -> Floats:
        speeds = np.zeros(len(is_free))
        speeds[is_free] = inverse.solve_by_cg(load[is_free], _PROFILE_TOLERANCE)
        return speeds

    return speeds_for(pressure_load), speeds_for(wall_load)
