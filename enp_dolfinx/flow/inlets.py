"""The velocity at the inlets."""

from collections.abc import Sequence

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from ..errors import InputError, at_key
from ..fem.geometry import Geometry
from ..fem.integrals import Integrals, Terms, vector_of
from ..fem.jit import Compiler
from ..fem.symbols import Expr, constant, vector
from ..meshing.arrays import Floats
from ..meshing.domain import Domain
from ..model.boundaries import Boundary, Inlet
from .equations import viscous_rule
from .linear import Inverse, Mask, at_nodes, matrix_of, nodes_on, product


def inflows(
    domain: Domain, boundaries: Sequence[Boundary], compiler: Compiler, is_open: Expr = 1
) -> dict[str, tuple[float, float]]:
    """Each inlet's flow rate, and its area where it `is_open`."""
    if domain.dimension == 1:
        raise InputError("a 1D mesh has no flow to compute. Give `velocity`.", "flow.model")
    geometry, inlets = Geometry(domain, 2), [b for b in boundaries if isinstance(b, Inlet)]
    terms: Terms = {}
    for inlet in inlets:
        with at_key(f"boundaries.{inlet.name}.velocity"):
            if inlet.mean_velocity is None:
                speed = -ufl.dot(vector(domain.mesh, inlet.velocity), geometry.n)
            else:
                speed = constant(domain.mesh, inlet.mean_velocity)
        ds = geometry.ds(inlet.name)
        terms["rate", inlet.name] = is_open * speed, ds
        terms["area", inlet.name] = is_open * 1.0, ds
    values = Integrals(domain.mesh, terms, compiler).evaluate()
    for name in (inlet.name for inlet in inlets):
        if not 0 < values["rate", name] < np.inf:
            message = "it must be finite, and point into the cell. Or give `mean_velocity`."
            raise InputError(message, f"boundaries.{name}.velocity")
    return {i.name: (values["rate", i.name], values["area", i.name]) for i in inlets}


def inlet_velocity(
    inlet: Inlet,
    rate: float,
    domain: Domain,
    space: fem.FunctionSpace,
    sticking: Mask,
    walls: Floats,
    compiler: Compiler,
    medium: tuple[Expr, Expr] = (1, 0),
) -> Floats:
    """The developed profile, by axis and owned node. It has the velocity of the `walls` where it
    meets them, and this flow rate all the same. The `medium` has a viscosity and a drag, both
    over the liquid's viscosity."""
    degree = space.element.basix_element.degree
    mesh, geometry = domain.mesh, Geometry(domain, degree)
    ds, n, facets = (
        geometry.ds(inlet.name),
        geometry.n,
        domain.facets(inlet.name),
    )
    on_inlet, v = nodes_on(space, facets), ufl.TestFunction(space)
    free = on_inlet & ~sticking
    axis = fem.Constant(mesh, np.zeros(domain.dimension))
    inward = compiler.form(-ufl.dot(n, axis) * v * ds)
    weights = np.empty((domain.dimension, len(free)))  # of each node, in the flow rate
    for index, unit in enumerate(np.eye(domain.dimension)):
        axis.value = unit
        weights[index] = vector_of(inward)

    dragged = walls * (on_inlet & sticking)  # what sliding walls alone would bring in
    if inlet.mean_velocity is None:
        velocity = at_nodes(vector(mesh, inlet.velocity), space, compiler)
    else:
        velocity = normals = _inward(space, ds, axis, compiler)
        if mesh.comm.allreduce(int(np.sum(on_inlet & sticking))):
            rim, section = (dragged * normals).sum(axis=0), ds(metadata=viscous_rule(mesh, degree))
            pushed, pulled = _developed(space, section, free, rim, medium, compiler)
            velocity, dragged = pushed * normals, dragged + pulled * normals
    velocity = np.where(free, velocity, 0)
    found, drag = (mesh.comm.allreduce(float(np.vdot(weights, v))) for v in (velocity, dragged))
    if not found > 0:
        raise InputError("it is too narrow for a flow. Mesh it finer.", f"boundaries.{inlet.name}")
    return np.asarray(dragged + velocity * (rate - drag) / found)


def _developed(
    space: fem.FunctionSpace,
    ds: ufl.Measure,
    free: Mask,
    rim: Floats,
    medium: tuple[Expr, Expr],
    compiler: Compiler,
) -> Floats:
    """The two profiles of a long duct with this section. A pressure drives the first, whose
    Laplacian is constant. The walls' speeds on the `rim` drive the second, whose Laplacian is 0."""
    u, v, n = ufl.TrialFunction(space), ufl.TestFunction(space), ufl.FacetNormal(space.mesh)
    load = vector_of(compiler.form(v * ds))
    along = ufl.grad(u) - ufl.dot(ufl.grad(u), n) * n
    friction = medium[0] * ufl.dot(along, ufl.grad(v)) + medium[1] * u * v
    stiffness = matrix_of(compiler.form(friction * ds))
    first = stiffness.getOwnershipRange()[0]
    rows = PETSc.IS().createGeneral(
        (first + np.flatnonzero(free)).astype(PETSc.IntType), stiffness.comm
    )
    inverse = Inverse.of_laplacian(stiffness.createSubMatrix(rows, rows), 2)
    profiles = np.zeros((2, len(free)))
    for profile, drive in zip(profiles, (load, -product(stiffness, rim)), strict=True):
        profile[free] = inverse.iterated(drive[free], 1e-10)
    return profiles


def _inward(
    space: fem.FunctionSpace, ds: ufl.Measure, axis: fem.Constant, compiler: Compiler
) -> Floats:
    """The unit normal at each node. A basis function's integral may be 0, unlike its square's."""
    u, v, n = ufl.TrialFunction(space), ufl.TestFunction(space), ufl.FacetNormal(space.mesh)
    form, normals = compiler.form(-ufl.dot(n, axis) * u * v * ds), []
    for unit in np.eye(len(n)):
        axis.value = unit
        normals.append(np.array(matrix_of(form).getDiagonal().array_r))
    return np.asarray(normals / (np.linalg.norm(normals, axis=0) + np.finfo(float).tiny))
