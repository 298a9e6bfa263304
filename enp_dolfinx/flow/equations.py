"""The Navier-Stokes equations, linearised about the present velocity, in Taylor-Hood elements.

Every component of the velocity then has the same matrix. docs/theory/flow.md has the equations.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import ufl
from dolfinx import fem
from dolfinx import mesh as meshes
from mpi4py import MPI
from petsc4py import PETSc
from ufl import dot, grad

from ..fem.dg import Scheme
from ..fem.geometry import radius
from ..fem.integrals import assemble_owned_entries, positive_part, sum_forms
from ..fem.jit import Compiler
from ..fem.symbols import Expr, constant
from ..meshing.arrays import Floats
from ..meshing.domain import Domain
from ..model.boundaries import Boundary
from ..model.flow import NAVIER_STOKES, Flow
from ..model.settings import FLOW_DEGREE
from .algebra.matrices import SparseAssembler, diagonal_of, fix_rows, matrix_of, product
from .algebra.nodes import Mask, assign, is_node_on, owned_node_count, owned_values
from .pores import Pores
from .sides import INLETS, OBLIQUE_SYMMETRY, OUTLETS, Sides

_TINY = 1e-100  # added to a speed or its square, so that a liquid at rest is not divided by
_BEYOND_ALL_NODES = 2**62  # a number that no node has

Blocks = dict[tuple[int, int], PETSc.Mat]  # by the axis of the row and that of the column


class FlowFunctions(NamedTuple):
    """A flow as scalar Functions: one for each component of the velocity, and the pressure."""

    velocity: Sequence[fem.Function]
    pressure: fem.Function


class StateParts(NamedTuple):
    """Views into a state or a residual: the rows of each component, and those of the pressure."""

    velocity: list[Floats]
    pressure: Floats


def viscous_quadrature(mesh: meshes.Mesh, degree: int) -> dict[str, object]:
    """Return the quadrature of the viscous term, as the metadata of a measure.

    On hexahedra, quadrature at the nodes keeps the order, and leaves a sixth of the entries.
    """
    if mesh.topology.cell_name() == "hexahedron":
        return {"quadrature_rule": "GLL", "quadrature_degree": 2 * degree - 1}
    return {"quadrature_degree": 2 * degree + 1}


class FlowEquations:
    """The discrete equations of a flow, and their present state. The methods are collective.

    A state is a vector with this rank's owned nodes: those of each component of the velocity in
    turn, and then those of the pressure. The masks are by owned node too.

    Attributes:
        velocity_space: The scalar space of one component.
        is_no_slip: Whether a velocity node is on a wall, or in a cell that no liquid can move in.
        is_prescribed: Whether it is one of those, or on an inlet.
        is_fixed_by_axis: For each component, whether it is prescribed, or held by a plane of
            symmetry.
        is_closed: Whether the domain has no outlet.
        is_reference_pressure: Whether a pressure node is on an outlet. If the domain is closed, it
            is true of any one node.
        is_pressure_in_still_zone: Whether a pressure node belongs to no cell with moving liquid.
        momentum: The block that all components share in the equations of momentum.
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
        degree: int,
    ) -> None:
        mesh = domain.mesh
        self.dimension = domain.dimension
        self.compiler = compiler
        self.pores = pores
        self.degree = degree
        self.has_inertia = flow.model == NAVIER_STOKES
        self.viscosity = flow.viscosity or 0.0
        self._mesh = mesh
        self._is_axisymmetric = domain.frame.is_axisymmetric

        self.velocity_space = fem.functionspace(mesh, ("Lagrange", degree))
        self.pressure_space = fem.functionspace(mesh, ("Lagrange", degree - 1))
        self.velocity_node_count = owned_node_count(self.velocity_space)
        components = [fem.Function(self.velocity_space) for _ in range(self.dimension)]
        self.functions = FlowFunctions(
            components, fem.Function(self.pressure_space, name="pressure")
        )
        self._velocity = ufl.as_vector(components)
        self._mu = constant(mesh, self.viscosity)
        self._rho = constant(mesh, flow.density or 0)

        self.sides = Sides(domain, boundaries)
        self.is_no_slip = self._find_no_slip_nodes()
        pores.set_darcy_shares(self.velocity_space, self.is_no_slip, compiler)
        self.is_pressure_in_still_zone = pores.is_idle_node(self.pressure_space)
        self.is_prescribed = self.is_no_slip | is_node_on(self.velocity_space, self.sides.inlets)
        self.is_fixed_by_axis = [
            self.is_prescribed | is_node_on(self.velocity_space, facets)
            for facets in self.sides.symmetry_by_axis
        ]
        self.is_reference_pressure = is_node_on(self.pressure_space, self.sides.outlets)
        self.is_closed = not mesh.comm.allreduce(len(self.sides.outlets))
        if self.is_closed:
            self.is_reference_pressure = self._first_active_pressure_node()

        self._scheme = Scheme(self.sides.tagged_domain(), degree)
        self._viscous_dx = self._scheme.dx(metadata=viscous_quadrature(mesh, degree))
        self._pressure_dx = self._scheme.dx(degree=2 * degree - 1)
        self._compile_and_assemble()

    def _find_no_slip_nodes(self) -> Mask:
        pores = self.pores
        is_no_slip = is_node_on(
            self.velocity_space, np.union1d(self.sides.walls, pores.shut_facets)
        )
        if pores.has_regions:  # a cell's inner nodes are on none of its facets
            is_no_slip |= pores.is_node_in_shut_cell(self.velocity_space)
        return is_no_slip

    def _first_active_pressure_node(self) -> Mask:
        """Mark the node with the lowest global number among those that are not idle."""
        numbers = np.arange(*self.pressure_space.dofmap.index_map.local_range)
        lowest_here = numbers[~self.is_pressure_in_still_zone].min(initial=_BEYOND_ALL_NODES)
        return np.asarray(numbers == self._mesh.comm.allreduce(lowest_here, MPI.MIN))

    def _compile_and_assemble(self) -> None:
        """Compile the forms all together, and assemble every block for the liquid at rest."""
        mesh = self._mesh
        # One form serves every component, as these are set to the unit vector of each in turn.
        axis = fem.Constant(mesh, np.zeros(self.dimension))
        other_axis = fem.Constant(mesh, np.zeros(self.dimension))
        self._momentum_ufl = self._momentum_form()
        has_oblique_symmetry = bool(mesh.comm.allreduce(len(self.sides.oblique_symmetry)))
        continuity = self._continuity_form(axis, has_oblique_symmetry)
        hoop_stress = self._hoop_stress_form() if self._is_axisymmetric else None
        symmetry = self._oblique_symmetry_form(axis, other_axis) if has_oblique_symmetry else None
        action = self._action_on_all_components() if self.has_inertia else None
        self._compiled_momentum, self._momentum_action, continuity, symmetry, hoop_stress = (
            self.compiler.forms([self._momentum_ufl, action, continuity, symmetry, hoop_stress])
        )

        self.divergence: list[PETSc.Mat] = []
        self._extra_blocks: Blocks = {}  # the terms of momentum that differ by component
        continuity_assembler = SparseAssembler(continuity)
        unit_vectors = np.eye(self.dimension)
        for i in range(self.dimension):
            axis.value = unit_vectors[i]
            self.divergence.append(continuity_assembler.assemble(continuity))
            if symmetry is not None:
                for j in range(self.dimension):
                    other_axis.value = unit_vectors[j]
                    self._extra_blocks[i, j] = matrix_of(symmetry)
        if hoop_stress is not None:  # it acts on the radial component, which is the first
            self._extra_blocks[0, 0] = self.with_extra_block(matrix_of(hoop_stress), axis=0)
        self._momentum_assembler = SparseAssembler(self._compiled_momentum)
        self.momentum = self._momentum_assembler.assemble(self._compiled_momentum)
        self._pressure_block = self._assemble_pressure_block()
        self.matrix = self._nested_matrix()

    def _action_on_all_components(self) -> ufl.Form:
        """Return the momentum form applied to each component of the present velocity. As one form,
        they share the work on the geometry."""
        # It has the nodes of the scalar space, in the same order.
        vector_space = fem.functionspace(self._mesh, ("Lagrange", self.degree, (self.dimension,)))
        tests = ufl.TestFunction(vector_space)
        test, trial = self._momentum_ufl.arguments()
        return sum_forms(
            ufl.replace(self._momentum_ufl, {test: tests[axis], trial: component})
            for axis, component in enumerate(self.functions.velocity)
        )

    @property
    def _brinkman_viscosity(self) -> Expr:
        return self._mu / self.pores.porosity

    def _momentum_form(self) -> ufl.Form:
        """Return the viscosity, the pores' drag and the convection of one component."""
        u = ufl.TrialFunction(self.velocity_space)
        v = ufl.TestFunction(self.velocity_space)
        dx = self._viscous_dx
        pores = self.pores
        form = self._brinkman_viscosity * dot(grad(u), grad(v)) * dx
        if pores.has_regions:
            form += (1 - pores.darcy_share) * pores.drag * u * v * dx
        if self.has_inertia:
            density = self._rho / pores.porosity**2
            form += density * dot(self._velocity, grad(u)) * v * dx
            # Without this term, a flow back through an outlet would bring in energy.
            backflow = positive_part(-dot(self._velocity, self._scheme.n)) / 2
            form += density * backflow * u * v * self._scheme.ds(OUTLETS)
        return form

    def _continuity_form(self, axis: fem.Constant, has_oblique_symmetry: bool) -> ufl.Form:
        """Return minus the divergence that the component along the unit vector `axis` gives."""
        u = ufl.TrialFunction(self.velocity_space)
        q = ufl.TestFunction(self.pressure_space)
        scheme = self._scheme
        pores = self.pores
        form = -pores.is_open * q * dot(axis, grad(u)) * scheme.dx
        if pores.has_regions:  # Darcy's law carries this share of the flow instead
            form -= pores.darcy_share * u * dot(axis, grad(q)) * scheme.dx
        if self._is_axisymmetric:  # a ring of liquid that moves outward is stretched
            form -= pores.is_open * q * axis[0] * u / radius(self._mesh) * scheme.dx
        if has_oblique_symmetry:  # the pressure's part of Nitsche's method
            form += pores.is_open * q * u * dot(axis, scheme.n) * scheme.ds(OBLIQUE_SYMMETRY)
        return form

    def _hoop_stress_form(self) -> ufl.Form:
        u = ufl.TrialFunction(self.velocity_space)
        v = ufl.TestFunction(self.velocity_space)
        return self._brinkman_viscosity * u * v / radius(self._mesh) ** 2 * self._viscous_dx

    def _oblique_symmetry_form(self, axis: fem.Constant, other_axis: fem.Constant) -> ufl.Form:
        """Return Nitsche's terms that hold the normal velocity at 0 on slanted planes of symmetry.

        They couple the components along the two unit vectors.
        """
        u = ufl.TrialFunction(self.velocity_space)
        v = ufl.TestFunction(self.velocity_space)
        scheme = self._scheme
        viscosity = self._brinkman_viscosity
        nitsche = scheme.diffusive_outflow(viscosity, u, 0) * v
        nitsche += scheme.symmetry_term(viscosity, u, 0, v)
        ds = scheme.ds(OBLIQUE_SYMMETRY)
        return dot(axis, scheme.n) * dot(other_axis, scheme.n) * nitsche * ds

    def _assemble_pressure_block(self) -> PETSc.Mat:
        """Return the pressure's block in the equation of continuity: Darcy's law, or else 0."""
        if self.pores.has_regions:
            p = ufl.TrialFunction(self.pressure_space)
            q = ufl.TestFunction(self.pressure_space)
            darcy = -self.pores.darcy_mobility * dot(grad(p), grad(q))
            return matrix_of(self.compiler.form(darcy * self._scheme.dx))
        # PETSc wants every diagonal entry to exist, also the pressure's zeros.
        row_sizes, _ = self.divergence[0].sizes
        zeros = PETSc.Mat().createAIJ([row_sizes, row_sizes], nnz=1, comm=self._mesh.comm)
        zeros.setDiagonal(zeros.createVecLeft())
        return zeros

    def _nested_matrix(self) -> PETSc.Mat:
        """Return the saddle-point matrix [[momentum, divergence.T], [divergence, pressure]]."""
        axes = range(self.dimension)
        velocity_blocks = dict(self._extra_blocks)
        for i in axes:
            velocity_blocks[i, i] = self.with_extra_block(self.momentum, i)
        rows = []
        for i in axes:
            gradient = PETSc.Mat().createTranspose(self.divergence[i])
            rows.append([*(velocity_blocks.get((i, j)) for j in axes), gradient])
        rows.append([*self.divergence, self._pressure_block])
        return PETSc.Mat().createNest(rows, comm=self.momentum.comm)

    def with_extra_block(self, shared_block: PETSc.Mat, axis: int) -> PETSc.Mat:
        """Return a component's diagonal block: the shared one, plus any terms of its own."""
        if (axis, axis) in self._extra_blocks:
            return shared_block + self._extra_blocks[axis, axis]
        return shared_block

    @property
    def components_share_matrix(self) -> bool:
        """Whether all components have one matrix, but for their fixed nodes."""
        return not self._extra_blocks

    @property
    def superficial_velocity(self) -> Expr:
        """The whole velocity, with the share that Darcy's law gives in pores."""
        pores = self.pores
        if not pores.has_regions:
            return self._velocity
        brinkman_velocity = (1 - pores.darcy_share) * self._velocity
        return brinkman_velocity - pores.darcy_mobility * grad(self.functions.pressure)

    def split(self, x: Floats) -> StateParts:
        part_ends = self.velocity_node_count * np.arange(1, self.dimension + 1)
        *velocity, pressure = np.split(x, part_ends)
        return StateParts(velocity, pressure)

    def state(self) -> Floats:
        """Return a copy of the state that the Functions hold."""
        velocity = [owned_values(component) for component in self.functions.velocity]
        return np.concatenate([*velocity, owned_values(self.functions.pressure)])

    def set_state(self, x: Floats) -> None:
        parts = self.split(x)
        for component, values in zip(self.functions.velocity, parts.velocity, strict=True):
            assign(component, values)
        assign(self.functions.pressure, parts.pressure)

    def interpolate_state(self, flow: FlowFunctions) -> Floats:
        """Interpolate a flow of any degree into the Functions, and return it as a state."""
        for component, source in zip(self.functions.velocity, flow.velocity, strict=True):
            component.interpolate(source)
        self.functions.pressure.interpolate(flow.pressure)
        return self.state()

    def linearise(self) -> None:
        """Assemble `momentum` and `matrix` about the present state's velocity."""
        self.momentum = self._momentum_assembler.assemble(self._compiled_momentum)
        self.matrix = self._nested_matrix()

    def residual(self) -> Floats:
        """Return the present state's nonlinear residual. It costs far less than to linearise."""
        residual = product(self.matrix, self.state())
        if not self.has_inertia:
            return residual
        # The matrix has the convection of an earlier velocity, so the present one's replaces that.
        momentum_rows = self.split(residual).velocity
        actions = assemble_owned_entries(self._momentum_action).reshape(-1, self.dimension)
        for axis, component in enumerate(self.functions.velocity):
            momentum_rows[axis] += actions[:, axis] - product(
                self.momentum, owned_values(component)
            )
        return residual

    def stabilised_momentum(self) -> PETSc.Mat:
        """Return the momentum block with added diffusion along the streamlines.

        Without that, ILU is unstable in a fast flow.
        """
        if not self.has_inertia:
            return self.momentum
        u = ufl.TrialFunction(self.velocity_space)
        v = ufl.TestFunction(self.velocity_space)
        w = self._velocity
        reference_velocity = ufl.JacobianInverse(self._mesh) * w  # in cells per second
        # This is 2 over the time that the liquid takes from node to node.
        crossing_rate = 4 * ufl.sqrt(dot(reference_velocity, reference_velocity)) + _TINY
        damping = positive_part(self._rho / crossing_rate - self._mu / (dot(w, w) + _TINY))
        streamline_diffusion = damping * dot(w, grad(u)) * dot(w, grad(v)) * self._viscous_dx
        form = self.compiler.form(self._momentum_ufl + streamline_diffusion)
        return self._momentum_assembler.assemble(form)

    def pressure_mass(self, weight: Expr = 1) -> PETSc.Mat:
        p = ufl.TrialFunction(self.pressure_space)
        q = ufl.TestFunction(self.pressure_space)
        return matrix_of(self.compiler.form(weight * p * q * self._pressure_dx))

    def pressure_volumes(self) -> Floats:
        """Return the volume that each pressure node stands for, weighted by the `viscous_share`."""
        if self.degree == FLOW_DEGREE:
            return self.basis_integrals(self.pressure_space, self.viscous_share)
        # A quadratic basis function's integral may be negative.
        return diagonal_of(self.pressure_mass(self.viscous_share))

    def pressure_laplacian(self, weight: Expr) -> PETSc.Mat:
        """Return the matrix of -div(weight grad p), with the reference and the idle nodes fixed."""
        p = ufl.TrialFunction(self.pressure_space)
        q = ufl.TestFunction(self.pressure_space)
        form = self.pores.is_open * weight * dot(grad(p), grad(q)) * self._pressure_dx
        matrix = matrix_of(self.compiler.form(form))
        return fix_rows(matrix, self.is_reference_pressure | self.is_pressure_in_still_zone)

    def pressure_convection(self) -> PETSc.Mat:
        """Return the matrix of the pressure's convection, with a Robin term on the inlets."""
        p = ufl.TrialFunction(self.pressure_space)
        q = ufl.TestFunction(self.pressure_space)
        mass_flux = self._rho * self._velocity
        inlet_term = dot(mass_flux, self._scheme.n) * p * q * self._scheme.ds(INLETS)
        convection = dot(mass_flux, grad(p)) * q * self._pressure_dx
        return matrix_of(self.compiler.form(convection - inlet_term))

    def basis_integrals(self, space: fem.FunctionSpace, weight: Expr) -> Floats:
        """Return the weighted integral of each owned node's basis function."""
        return assemble_owned_entries(
            self.compiler.form(weight * ufl.TestFunction(space) * self._scheme.dx)
        )

    @property
    def viscous_share(self) -> Expr:
        """The share that viscosity has of all that resists a flow on the scale of the nodes."""
        if not self.pores.has_regions:
            return 1
        return 1 / (1 + self.pores.drag * self._scheme.finest_in_cell**2 / self._mu)
