"""The Navier-Stokes equations, linearised about the present velocity, in Taylor-Hood elements.

Every component of the velocity then has the same matrix. docs/theory/flow.md has the equations.
"""

from collections.abc import Sequence

import numpy as np
import ufl
from dolfinx import fem
from dolfinx import mesh as meshes
from mpi4py import MPI
from petsc4py import PETSc
from ufl import dot, grad

from ..fem.dg import Scheme
from ..fem.geometry import radius
from ..fem.integrals import positive_part, vector_of
from ..fem.jit import Compiler
from ..fem.symbols import Expr, constant
from ..meshing.arrays import Floats
from ..meshing.domain import Domain
from ..model.boundaries import Boundary
from ..model.flow import NAVIER_STOKES, Flow
from .linear import SparseAssembler, assign, fix_rows, matrix_of, nodes_on, product
from .pores import Pores
from .sides import Sides

DEGREE = 2  # of the velocity
_INLET, _OUTLET, _OBLIQUE = 1, 2, 3


def viscous_rule(mesh: meshes.Mesh, degree: int) -> dict[str, object]:
    """The quadrature of the viscous term. On hexahedra, quadrature at the nodes keeps the order,
    and leaves a sixth of the entries."""
    if mesh.topology.cell_name() == "hexahedron":
        return {"quadrature_rule": "GLL", "quadrature_degree": 2 * degree - 1}
    return {"quadrature_degree": 2 * degree + 1}


class Equations:
    """A vector has each component of the velocity in turn, and then the pressure.

    Attributes:
        sticking, given: The owned nodes on walls, and on walls or inlets.
        fixed: For each component, those at which it is known.
        at_outlet: The pressure's owned nodes on outlets, or if it `is_closed`, any one node.
        idle: The pressure's owned nodes that no moving liquid has.
        divergence: For each component, its block in the equation of continuity.
        matrix: The whole of the last linearisation, with the rows of the fixed nodes still there.
    """

    def __init__(
        self,
        flow: Flow,
        boundaries: Sequence[Boundary],
        domain: Domain,
        compiler: Compiler,
        pores: Pores,
        degree: int = DEGREE,
    ) -> None:
        mesh, self.dimension, self.compiler = domain.mesh, domain.dimension, compiler
        self.has_inertia, self.viscosity = flow.model == NAVIER_STOKES, flow.viscosity or 0.0
        self.degree = degree
        self.space = fem.functionspace(mesh, ("Lagrange", degree))
        self.pressures = fem.functionspace(mesh, ("Lagrange", degree - 1))
        self.components = [fem.Function(self.space) for _ in range(self.dimension)]
        self.velocity = ufl.as_vector(self.components)
        self.pressure = fem.Function(self.pressures, name="pressure")
        self._mu, self._rho = constant(mesh, self.viscosity), constant(mesh, flow.density or 0)

        self.sides = sides = Sides(domain, boundaries)
        self.sticking = nodes_on(self.space, np.union1d(sides.sticking, pores.shut))
        if pores.has_regions:  # a cell's inner nodes are on none of its facets
            self.sticking |= pores.inside_shut(self.space)
        pores.line(self.space, self.sticking, compiler)
        self.pores, self.idle = pores, pores.idle(self.pressures)
        self.given = given = self.sticking | nodes_on(self.space, sides.inlets)
        self.fixed = [given | nodes_on(self.space, plane) for plane in sides.planes]
        self.at_outlet = nodes_on(self.pressures, sides.outlets)
        self.is_closed = not mesh.comm.allreduce(len(sides.outlets))
        if self.is_closed:
            numbers = np.arange(*self.pressures.dofmap.index_map.local_range)
            first = mesh.comm.allreduce(numbers[~self.idle].min(initial=2**62), MPI.MIN)
            self.at_outlet = numbers == first
        facets = np.concatenate(parts := [sides.inlets, sides.outlets, sides.oblique])
        kinds, order = (
            np.repeat([_INLET, _OUTLET, _OBLIQUE], list(map(len, parts))),
            facets.argsort(),
        )
        tags = meshes.meshtags(mesh, self.dimension - 1, facets[order], kinds[order].astype("i4"))
        names = {"in": _INLET, "out": _OUTLET, "oblique": _OBLIQUE}
        self._scheme = scheme = Scheme(Domain(mesh, tags, names, domain.frame), degree)

        u, v, q = (
            ufl.TrialFunction(self.space),
            ufl.TestFunction(self.space),
            ufl.TestFunction(self.pressures),
        )
        axis, other = (fem.Constant(mesh, np.zeros(self.dimension)) for _ in range(2))
        self._dx = dx = scheme.dx(metadata=viscous_rule(mesh, degree))
        self._pressure_dx = scheme.dx(degree=2 * degree - 1)
        viscosity, density = self._mu / pores.porosity, self._rho / pores.porosity**2
        self._momentum = viscosity * dot(grad(u), grad(v)) * dx
        if pores.has_regions:
            self._momentum += (1 - pores.darcy) * pores.drag * u * v * dx
        if self.has_inertia:
            # Without the second term, a flow back through an outlet would bring in energy.
            backflow = positive_part(-dot(self.velocity, scheme.n)) / 2
            self._momentum += density * dot(self.velocity, grad(u)) * v * dx
            self._momentum += density * backflow * u * v * scheme.ds("out")
        continuity, slip, hoop = -pores.is_open * q * dot(axis, grad(u)) * scheme.dx, None, None
        if pores.has_regions:
            continuity -= pores.darcy * u * dot(axis, grad(q)) * scheme.dx
        if domain.frame.is_axisymmetric:  # a ring of liquid that moves outward is stretched
            continuity -= pores.is_open * q * axis[0] * u / radius(mesh) * scheme.dx
            hoop = viscosity * u * v / radius(mesh) ** 2 * dx
        if mesh.comm.allreduce(len(sides.oblique)):  # Nitsche's method for the normal component
            normal, ds = dot(axis, scheme.n), scheme.ds("oblique")
            continuity += pores.is_open * q * u * normal * ds
            held = scheme.diffusive_outflow(viscosity, u, 0) * v
            held += scheme.symmetry_term(viscosity, u, 0, v)
            slip = normal * dot(other, scheme.n) * held * ds

        self._component = fem.Function(self.space)
        action = ufl.action(self._momentum, self._component) if self.has_inertia else None
        forms = compiler.forms([self._momentum, action, continuity, slip, hoop])
        self._form, self._action, by_axis, by_axes, radial = forms
        self.divergence, divergence = [], SparseAssembler(by_axis)
        self._further: dict[tuple[int, int], PETSc.Mat] = {}  # blocks that differ by component
        for i, unit in enumerate(np.eye(self.dimension)):
            axis.value = unit
            self.divergence.append(divergence(by_axis))
            for j, second in enumerate(np.eye(self.dimension)) if by_axes else ():
                other.value = second
                self._further[i, j] = matrix_of(by_axes)
        if radial:
            self._further[0, 0] = self.of_component(matrix_of(radial), 0)
        self._assembled = SparseAssembler(self._form)
        self.momentum = self._assembled(self._form)
        # PETSc wants every diagonal entry to exist, also the pressure's zeros.
        self._of_pressure = PETSc.Mat().createAIJ(
            [self.divergence[0].sizes[0]] * 2, nnz=1, comm=mesh.comm
        )
        self._of_pressure.setDiagonal(self._of_pressure.createVecLeft())
        if pores.has_regions:
            seeping = -pores.seepage * dot(grad(ufl.TrialFunction(self.pressures)), grad(q))
            self._of_pressure = matrix_of(compiler.form(seeping * scheme.dx))
        self.matrix = self._nested()

    @property
    def superficial_velocity(self) -> Expr:
        """The whole of it, with the share that Darcy's law gives."""
        pores = self.pores
        if not pores.has_regions:
            return self.velocity
        return (1 - pores.darcy) * self.velocity - pores.seepage * grad(self.pressure)

    def split(self, x: Floats) -> list[Floats]:
        return np.split(x, len(self.sticking) * np.arange(1, self.dimension + 1))

    @property
    def values(self) -> Floats:
        """The state that was last taken."""
        owned = [component.x.array[: len(self.given)] for component in self.components]
        return np.concatenate([*owned, self.pressure.x.array[: len(self.at_outlet)]])

    def take(self, x: Floats) -> None:
        for function, values in zip([*self.components, self.pressure], self.split(x), strict=True):
            assign(function, values)

    def interpolated(self, functions: Sequence[fem.Function]) -> Floats:
        """The vector of a flow at another degree."""
        for own, function in zip([*self.components, self.pressure], functions, strict=True):
            own.interpolate(function)
        return self.values

    def linearise(self) -> None:
        """About the velocity that was last taken."""
        self.momentum = self._assembled(self._form)
        self.matrix = self._nested()

    def residual(self) -> Floats:
        """The residual in the state that was last taken. It costs far less than to linearise."""
        owned = [f.x.array[: len(self.given)] for f in self.components]
        rows = product(self.matrix, self.values)
        for part, values in zip(self.split(rows), owned if self._action else (), strict=False):
            assign(self._component, values)
            part += vector_of(self._action) - product(self.momentum, values)
        return rows

    def _nested(self) -> PETSc.Mat:
        axes = range(self.dimension)
        blocks = dict(self._further) | {(i, i): self.of_component(self.momentum, i) for i in axes}
        rows = [
            [*(blocks.get((i, j)) for j in axes), PETSc.Mat().createTranspose(self.divergence[i])]
            for i in axes
        ]
        return PETSc.Mat().createNest(
            [*rows, [*self.divergence, self._of_pressure]], comm=self.momentum.comm
        )

    def of_component(self, momentum: PETSc.Mat, axis: int) -> PETSc.Mat:
        return momentum + self._further[axis, axis] if (axis, axis) in self._further else momentum

    @property
    def is_alike(self) -> bool:
        """Whether all components have one matrix, but for their fixed nodes."""
        return not self._further

    def damped_momentum(self) -> PETSc.Mat:
        """The momentum block with diffusion along the streamlines, without which ILU is unstable in
        a fast flow."""
        if not self.has_inertia:
            return self.momentum
        u, v, w = ufl.TrialFunction(self.space), ufl.TestFunction(self.space), self.velocity
        in_cells = ufl.JacobianInverse(self.space.mesh) * w
        crossing = 4 * ufl.sqrt(dot(in_cells, in_cells)) + 1e-100  # 2 over the time between nodes
        damping = positive_part(self._rho / crossing - self._mu / (dot(w, w) + 1e-100))
        added = damping * dot(w, grad(u)) * dot(w, grad(v)) * self._dx
        return self._assembled(self.compiler.form(self._momentum + added))

    def pressure_mass(self, weight: Expr = 1) -> PETSc.Mat:
        p, q = ufl.TrialFunction(self.pressures), ufl.TestFunction(self.pressures)
        return matrix_of(self.compiler.form(weight * p * q * self._pressure_dx))

    def pressure_volumes(self) -> Floats:
        """What each of the pressure's nodes stands for, weighted by the `ease`."""
        if self.degree == DEGREE:
            return self.load(self.pressures, self.ease)
        # A quadratic basis function's integral may be negative.
        return np.array(self.pressure_mass(self.ease).getDiagonal().array_r)

    def pressure_laplacian(self, weight: Expr) -> PETSc.Mat:
        p, q = ufl.TrialFunction(self.pressures), ufl.TestFunction(self.pressures)
        form = self.pores.is_open * weight * dot(grad(p), grad(q)) * self._pressure_dx
        return fix_rows(matrix_of(self.compiler.form(form)), self.at_outlet | self.idle)

    def pressure_convection(self) -> PETSc.Mat:
        p, q = ufl.TrialFunction(self.pressures), ufl.TestFunction(self.pressures)
        flux, scheme = self._rho * self.velocity, self._scheme
        entering = dot(flux, scheme.n) * p * q * scheme.ds("in")
        return matrix_of(self.compiler.form(dot(flux, grad(p)) * q * self._pressure_dx - entering))

    def load(self, space: fem.FunctionSpace, weight: Expr = 1) -> Floats:
        """The integral of each basis function."""
        return vector_of(self.compiler.form(weight * ufl.TestFunction(space) * self._scheme.dx))

    @property
    def ease(self) -> Expr:
        """The share that viscosity has of all that resists a flow on the scale of the nodes."""
        if not self.pores.has_regions:
            return 1
        return 1 / (1 + self.pores.drag * self._scheme.finest_in_cell**2 / self._mu)
