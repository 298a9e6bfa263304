"""The Navier-Stokes equations, linearised about the present velocity, in Taylor-Hood elements.

Every component of the velocity then has the same matrix. docs/flow.md has the equations.
"""

from collections.abc import Sequence

import numpy as np
import ufl
from dolfinx import fem
from dolfinx import mesh as meshes
from dolfinx.fem.petsc import assemble_matrix
from petsc4py import PETSc
from ufl import dot, grad

from ..forms.dg import Scheme
from ..forms.integrals import positive_part
from ..forms.jit import Compiler
from ..forms.symbols import constant
from ..meshing.arrays import Floats
from ..meshing.domain import Domain
from ..model.boundaries import Boundary
from ..model.flow import NAVIER_STOKES, Flow
from .linear import assign, matrix_of, nodes_on, vector_of
from .sides import Sides

_INLET, _OUTLET, _OBLIQUE = 1, 2, 3


class Equations:
    """A vector has each component of the velocity in turn, and then the pressure.

    Attributes:
        sticking, given: The owned nodes on walls, and on walls or inlets.
        fixed: For each component, those at which it is known.
        divergence: For each component, its block in the equation of continuity.
    """

    def __init__(
        self, flow: Flow, boundaries: Sequence[Boundary], domain: Domain, compiler: Compiler
    ) -> None:
        mesh, self.dimension, self._compiler = domain.mesh, domain.dimension, compiler
        self.has_inertia, self.viscosity = flow.model == NAVIER_STOKES, flow.viscosity or 0.0
        self.space, self.pressures = (fem.functionspace(mesh, ("Lagrange", p)) for p in (2, 1))
        self.components = [fem.Function(self.space) for _ in range(self.dimension)]
        self.velocity = ufl.as_vector(self.components)
        self.pressure = fem.Function(self.pressures, name="pressure")
        self._mu, self._rho = constant(mesh, self.viscosity), constant(mesh, flow.density or 0)

        sides = Sides(domain, boundaries)
        self.sticking = nodes_on(self.space, sides.sticking)
        self.given = given = self.sticking | nodes_on(self.space, sides.inlets)
        self.fixed = [given | nodes_on(self.space, plane) for plane in sides.planes]
        self.at_outlet = nodes_on(self.pressures, sides.outlets)
        facets = np.concatenate(parts := [sides.inlets, sides.outlets, sides.oblique])
        kinds, order = (
            np.repeat([_INLET, _OUTLET, _OBLIQUE], list(map(len, parts))),
            facets.argsort(),
        )
        tags = meshes.meshtags(mesh, self.dimension - 1, facets[order], kinds[order].astype("i4"))
        self._scheme = scheme = Scheme(
            Domain(mesh, tags, {"in": _INLET, "out": _OUTLET, "oblique": _OBLIQUE}, domain.frame), 2
        )

        u, v, q = (
            ufl.TrialFunction(self.space),
            ufl.TestFunction(self.space),
            ufl.TestFunction(self.pressures),
        )
        axis, other = (fem.Constant(mesh, np.zeros(self.dimension)) for _ in range(2))
        self._momentum = self._mu * dot(grad(u), grad(v)) * scheme.dx
        if self.has_inertia:
            # Without the second term, a flow back through an outlet would bring in energy.
            backflow = positive_part(-dot(self.velocity, scheme.n)) / 2
            self._momentum += self._rho * dot(self.velocity, grad(u)) * v * scheme.dx
            self._momentum += self._rho * backflow * u * v * scheme.ds("out")
        continuity, slip = -q * dot(axis, grad(u)) * scheme.dx, None
        if mesh.comm.allreduce(len(sides.oblique)):  # Nitsche's method for the normal component
            normal, ds = dot(axis, scheme.n), scheme.ds("oblique")
            continuity += q * u * normal * ds
            held = scheme.diffusive_outflow(self._mu, u, 0) * v + scheme.symmetry_term(
                self._mu, u, 0, v
            )
            slip = normal * dot(other, scheme.n) * held * ds

        self._form, by_axis, by_axes = compiler.forms([self._momentum, continuity, slip])
        self.divergence, self._slip = [], {}
        for i, unit in enumerate(np.eye(self.dimension)):
            axis.value = unit
            self.divergence.append(matrix_of(by_axis))
            for j, second in enumerate(np.eye(self.dimension)) if by_axes else ():
                other.value = second
                self._slip[i, j] = matrix_of(by_axes)
        self.momentum = matrix_of(self._form)
        # PETSc wants every diagonal entry to exist, also the pressure's zeros.
        self._nothing = PETSc.Mat().createAIJ(
            [self.divergence[0].sizes[0]] * 2, nnz=1, comm=mesh.comm
        )
        self._nothing.setDiagonal(self._nothing.createVecLeft())

    def split(self, x: Floats) -> list[Floats]:
        return np.split(x, len(self.sticking) * np.arange(1, self.dimension + 1))

    def take(self, x: Floats) -> None:
        for function, values in zip([*self.components, self.pressure], self.split(x), strict=True):
            assign(function, values)
        if self.has_inertia:
            self.momentum.zeroEntries()
            assemble_matrix(self.momentum, self._form)
            self.momentum.assemble()

    def matrix(self) -> PETSc.Mat:
        """The whole of it, with the rows of the fixed nodes still there."""
        axes = range(self.dimension)
        blocks = dict(self._slip) | {(i, i): self.with_slip(self.momentum, i) for i in axes}
        rows = [
            [*(blocks.get((i, j)) for j in axes), PETSc.Mat().createTranspose(self.divergence[i])]
            for i in axes
        ]
        return PETSc.Mat().createNest(
            [*rows, [*self.divergence, self._nothing]], comm=self.momentum.comm
        )

    def with_slip(self, momentum: PETSc.Mat, axis: int) -> PETSc.Mat:
        return momentum + self._slip[axis, axis] if self._slip else momentum

    @property
    def is_alike(self) -> bool:
        """Whether all components have one matrix, but for their fixed nodes."""
        return not self._slip

    def damped_momentum(self) -> PETSc.Mat:
        """With diffusion along the streamlines, without which ILU is unstable in a fast flow."""
        if not self.has_inertia:
            return self.momentum
        u, v, w = ufl.TrialFunction(self.space), ufl.TestFunction(self.space), self.velocity
        in_cells = ufl.JacobianInverse(self.space.mesh) * w
        crossing = 4 * ufl.sqrt(dot(in_cells, in_cells)) + 1e-100  # 2 over the time between nodes
        damping = positive_part(self._rho / crossing - self._mu / (dot(w, w) + 1e-100))
        added = damping * dot(w, grad(u)) * dot(w, grad(v)) * self._scheme.dx
        return matrix_of(self._compiler.form(self._momentum + added))

    def on_pressures(self, mobility: fem.Function) -> list[PETSc.Mat]:
        """The mass matrix, the Laplacian weighted by `mobility`, and with inertia, the plain
        Laplacian and convection."""
        p, q, scheme = (
            ufl.TrialFunction(self.pressures),
            ufl.TestFunction(self.pressures),
            self._scheme,
        )
        dx, w = scheme.dx(degree=3), self.velocity
        forms = [p * q * dx, abs(mobility) * dot(grad(p), grad(q)) * dx]
        if self.has_inertia:
            entering = self._rho * dot(w, scheme.n) * p * q * scheme.ds("in")
            forms += [dot(grad(p), grad(q)) * dx, self._rho * dot(w, grad(p)) * q * dx - entering]
        return list(map(matrix_of, self._compiler.forms(forms)))

    def load(self, space: fem.FunctionSpace) -> Floats:
        """The integral of each basis function."""
        return vector_of(self._compiler.form(ufl.TestFunction(space) * self._scheme.dx))
