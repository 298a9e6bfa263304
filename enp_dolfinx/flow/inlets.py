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
from ..fem.symbols import constant, vector
from ..meshing.arrays import Floats
from ..meshing.domain import Domain
from ..model.boundaries import Boundary, Inlet
from .equations import viscous_rule
from .linear import Inverse, Mask, matrix_of, nodes_on


def inflows(
    domain: Domain, boundaries: Sequence[Boundary], compiler: Compiler
) -> dict[str, tuple[float, float]]:
    """Each inlet's flow rate and area."""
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
        terms |= {("rate", inlet.name): (speed, ds), ("area", inlet.name): (1.0, ds)}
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
    compiler: Compiler,
) -> Floats:
    """The developed profile, by axis and owned node. It is 0 at the walls, and has this flow rate
    all the same."""
    mesh, geometry = domain.mesh, Geometry(domain, 2)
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

    if inlet.mean_velocity is None:
        given = compiler.expression(
            vector(mesh, inlet.velocity), space.element.interpolation_points
        )
        cells = np.arange(len(space.dofmap.list), dtype=np.int32)
        nodal = np.zeros((space.dofmap.list.max(initial=0) + 1, domain.dimension))
        nodal[space.dofmap.list] = given.eval(mesh, cells).reshape(*space.dofmap.list.shape, len(n))
        velocity = nodal[: len(free)].T
    else:
        has_walls = mesh.comm.allreduce(int(np.sum(on_inlet & sticking)))
        profile = (
            _developed(space, ds(metadata=viscous_rule(mesh)), free, compiler) if has_walls else 1
        )
        velocity = profile * _inward(space, ds, axis, compiler)
    velocity = np.where(free, velocity, 0)
    if not (found := mesh.comm.allreduce(float(np.vdot(weights, velocity)))) > 0:
        raise InputError("it is too narrow for a flow. Mesh it finer.", f"boundaries.{inlet.name}")
    return np.asarray(velocity * rate / found)


def _developed(space: fem.FunctionSpace, ds: ufl.Measure, free: Mask, compiler: Compiler) -> Floats:
    """The profile of a long duct with this section: its Laplacian is constant."""
    u, v, n = ufl.TrialFunction(space), ufl.TestFunction(space), ufl.FacetNormal(space.mesh)
    load = vector_of(compiler.form(v * ds))
    along = ufl.grad(u) - ufl.dot(ufl.grad(u), n) * n
    stiffness = matrix_of(compiler.form(ufl.dot(along, ufl.grad(v)) * ds))
    first = stiffness.getOwnershipRange()[0]
    rows = PETSc.IS().createGeneral(
        (first + np.flatnonzero(free)).astype(PETSc.IntType), stiffness.comm
    )
    profile = np.zeros(len(free))
    profile[free] = Inverse.of_laplacian(stiffness.createSubMatrix(rows, rows), 2).iterated(
        load[free], 1e-10
    )
    return profile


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
