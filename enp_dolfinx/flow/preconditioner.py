"""The block-triangular preconditioner of the flow in 3D. Everything here is collective."""

import functools
from collections.abc import Callable

import numpy as np
from dolfinx import fem
from dolfinx.fem.petsc import interpolation_matrix
from petsc4py import PETSc

from ..control import CONTROL
from ..fem.symbols import Expr
from ..meshing.arrays import Floats
from ..model.settings import FLOW_DEGREE
from ..solvers.linear.base import has_mumps
from ..solvers.linear.multigrid.aggregation import Aggregation, galerkin, pruned
from ..solvers.linear.multigrid.k_cycle import k_cycle
from .algebra.inverse import Inverse
from .algebra.krylov import LinearMap
from .algebra.matrices import fix_rows, global_rows, product
from .algebra.nodes import Mask, assign
from .equations import FlowEquations

_MOBILITY_CYCLES = 3
_MAX_ROWS_WITHOUT_MULTIGRID = 5_000  # up to these, an exact solve costs no more than multigrid


class _TwoLevelCycle:
    """The preconditioner of one scalar field: a correction at degree 1, and then smoothing.

    Args:
        is_fixed: By owned node, whether its value is known.
        embedding: The matrix that interpolates from degree 1 into the field's space.
        make_coarse_solver, make_smoother: Each returns an approximate inverse of a matrix.
    """

    def __init__(
        self,
        matrix: PETSc.Mat,
        is_fixed: Mask,
        embedding: PETSc.Mat,
        make_coarse_solver: Callable[[PETSc.Mat], Inverse],
        make_smoother: Callable[[PETSc.Mat], Inverse],
    ) -> None:
        self._matrix = fix_rows(matrix.copy(), is_fixed)
        self._is_fixed = is_fixed
        self._embedding = embedding
        self._is_coarse_fixed = _fixed_coarse_nodes(embedding, is_fixed)
        coarse_matrix = fix_rows(galerkin(self._matrix, embedding), self._is_coarse_fixed)
        self._coarse_solver = make_coarse_solver(coarse_matrix)
        self._smoother = make_smoother(self._matrix)

    def __call__(self, b: Floats) -> Floats:
        b = np.where(self._is_fixed, 0, b)
        coarse_b = np.where(self._is_coarse_fixed, 0, product(self._embedding, b, transposed=True))
        x = product(self._embedding, self._coarse_solver(coarse_b))
        return x + self._smoother(self.residual(b, x))

    def residual(self, b: Floats, x: Floats) -> Floats:
        return b - product(self._matrix, x)


def _fixed_coarse_nodes(embedding: PETSc.Mat, is_fixed: Mask) -> Mask:
    """Return whether each node of degree 1 is at a vertex where the finer field is fixed."""
    # A node at a vertex is interpolated from that vertex alone, with the weight 1.
    row_starts = embedding.getValuesCSR()[0]
    is_vertex = np.diff(row_starts) == 1
    return product(embedding, (is_fixed & is_vertex).astype(float), transposed=True) > 0.5


class _ViscousSchurInverseWithDrag:
    """The viscous part of the Schur complement's inverse among pores, over the viscosity.

    Where Darcy's law carries the flow, the velocity has little drag left, and holds some of an
    outlet's pressures far more firmly than others. So those are solved for exactly, on their own.
    """

    def __init__(self, equations: FlowEquations) -> None:
        mass = equations.pressure_mass(equations.viscous_share)
        self._is_at_outlet = equations.is_reference_pressure
        rows = PETSc.IS().createGeneral(global_rows(mass, self._is_at_outlet), comm=mass.comm)
        outlet_matrix = mass.createSubMatrix(rows, rows)
        # Each component adds viscosity * B diag(A)⁻¹ Bᵀ, with its divergence B and its momentum A.
        momentum_diagonal = equations.momentum.getDiagonal()
        for divergence, is_fixed in zip(
            equations.divergence, equations.is_fixed_by_axis, strict=True
        ):
            scaled = divergence.createSubMatrix(rows)
            scales = momentum_diagonal.duplicate()
            scales.array_w[:] = ~is_fixed * np.sqrt(equations.viscosity / momentum_diagonal.array_r)
            scaled.diagonalScale(R=scales)
            outlet_matrix = outlet_matrix + scaled.matMult(scaled.transpose(PETSc.Mat()))
        self._outlet_inverse = Inverse.of_laplacian(outlet_matrix, dimension=2)
        self._inner_inverse = Inverse.of(fix_rows(mass, self._is_at_outlet), "bjacobi")

    def __call__(self, continuity: Floats) -> Floats:
        pressure = self._inner_inverse(continuity)
        pressure[self._is_at_outlet] = self._outlet_inverse(continuity[self._is_at_outlet])
        return pressure


class BlockPreconditioner:
    """Approximates the pressure from the Schur complement, and then the velocity from that.

    The Schur complement's inverse is a sum of three: that of viscosity within a cell, of a long
    duct, and of convection. Each rules at its own wavelengths.

    Make it while the `equations` are linearised at rest.
    """

    def __init__(self, equations: FlowEquations) -> None:
        self._equations = equations
        self._aggregation = Aggregation(equations.compiler)
        mesh = equations.velocity_space.mesh
        self._is_simplex = mesh.ufl_cell().is_simplex
        if equations.degree == FLOW_DEGREE:  # the pressure is of degree 1
            self._velocity_embedding = _embedding(
                equations.pressure_space, equations.velocity_space
            )
            self._pressure_embedding = None
        else:
            linear_space = fem.functionspace(mesh, ("Lagrange", 1))
            self._velocity_embedding = _embedding(linear_space, equations.velocity_space)
            self._pressure_embedding = _embedding(linear_space, equations.pressure_space)
        self._set_up_velocity_cycles(equations.momentum)

        pores = equations.pores
        self._mass_inverse = Inverse.of(equations.pressure_mass(), "bjacobi")
        self._inverse_with_drag = (
            _ViscousSchurInverseWithDrag(equations) if pores.has_regions else None
        )
        duct_mobility = fem.Function(equations.velocity_space)
        assign(duct_mobility, self._duct_mobility())
        mobility = (1 - pores.darcy_share) * abs(duct_mobility) + pores.darcy_mobility
        self._duct_inverse = self._pressure_laplacian_inverse(mobility)
        self._laplacian_inverse: LinearMap | None = None
        self._convection: PETSc.Mat | None = None

    @property
    def has_inertia(self) -> bool:
        """Whether it has taken on the inertia of any velocity yet."""
        return self._convection is not None

    def update_inertia(self) -> None:
        """Take on the inertia of the equations' present velocity."""
        self._set_up_velocity_cycles(self._equations.stabilised_momentum())
        if self._laplacian_inverse is None:
            self._laplacian_inverse = self._pressure_laplacian_inverse(1)
        self._convection = self._equations.pressure_convection()

    def __call__(self, residual: Floats) -> Floats:
        equations = self._equations
        parts = equations.split(residual)
        pressure = -self._apply_schur_inverse(parts.pressure)
        velocity = []
        for axis, cycle in enumerate(self._velocity_cycles):
            pressure_gradient = product(equations.divergence[axis], pressure, transposed=True)
            velocity.append(cycle(parts.velocity[axis] - pressure_gradient))
        return np.concatenate([*velocity, pressure])

    def _apply_schur_inverse(self, continuity: Floats) -> Floats:
        """Apply the approximate inverse of B A⁻¹ Bᵀ, with the divergence B and the momentum A."""
        equations = self._equations
        is_free = ~(equations.is_reference_pressure | equations.is_pressure_in_still_zone)
        per_volume = self._mass_inverse(continuity)
        viscous = (
            per_volume if self._inverse_with_drag is None else self._inverse_with_drag(continuity)
        )
        result = equations.viscosity * viscous + self._duct_inverse(continuity * is_free)
        if self._laplacian_inverse is not None:
            result += self._laplacian_inverse(product(self._convection, per_volume) * is_free)
        return result

    def _set_up_velocity_cycles(self, momentum: PETSc.Mat) -> None:
        """Make a cycle for each component. Those that no plane of symmetry holds can share one."""
        equations = self._equations
        comm = equations.velocity_space.mesh.comm
        self._velocity_cycles: list[_TwoLevelCycle] = []
        self._shared_cycle: _TwoLevelCycle | None = None
        for axis, is_fixed in enumerate(equations.is_fixed_by_axis):
            is_held_by_symmetry = comm.allreduce(int(np.sum(is_fixed != equations.is_prescribed)))
            if is_held_by_symmetry or not equations.components_share_matrix:
                cycle = self._velocity_cycle(equations.with_extra_block(momentum, axis), is_fixed)
            else:
                if self._shared_cycle is None:
                    self._shared_cycle = self._velocity_cycle(momentum, is_fixed)
                cycle = self._shared_cycle
            self._velocity_cycles.append(cycle)

    def _velocity_cycle(self, matrix: PETSc.Mat, is_fixed: Mask) -> _TwoLevelCycle:
        """Return a two-level cycle for one component, which ILU smooths."""
        # A flow at a higher degree is solved for only roughly, so its ILU has no fill.
        fill_levels = 1 if self._equations.degree == FLOW_DEGREE else 0
        pc_type = "asm" if matrix.comm.size > 1 else "bjacobi"
        return _TwoLevelCycle(
            matrix,
            is_fixed,
            self._velocity_embedding,
            make_coarse_solver=functools.partial(self._degree_one_inverse, is_symmetric=False),
            make_smoother=functools.partial(Inverse.of, pc_type=pc_type, fill_levels=fill_levels),
        )

    def _duct_mobility(self) -> Floats:
        """Return, by owned node, roughly the speed that a unit gradient of the pressure drives."""
        equations = self._equations
        cycle = self._shared_cycle or self._velocity_cycles[0]
        load = equations.basis_integrals(equations.velocity_space, 1 - equations.pores.darcy_share)
        speeds = np.zeros(len(load))
        for _ in range(_MOBILITY_CYCLES):
            speeds += cycle(cycle.residual(load, speeds))
        return speeds

    def _pressure_laplacian_inverse(self, weight: Expr) -> LinearMap:
        """Return an approximate inverse of -div(weight grad p)."""
        equations = self._equations
        matrix = equations.pressure_laplacian(weight)
        if self._pressure_embedding is None:  # the pressure is of degree one already
            return self._degree_one_inverse(matrix, is_symmetric=True)
        # On thin tetrahedra, the cycle below takes three times the iterations that factors take.
        if (
            self._is_simplex
            and has_mumps()
            and matrix.size[0] <= CONTROL.max_factorised_continuous_rows
        ):
            return Inverse.of(matrix, "cholesky")
        return _TwoLevelCycle(
            matrix,
            equations.is_reference_pressure | equations.is_pressure_in_still_zone,
            self._pressure_embedding,
            make_coarse_solver=functools.partial(self._degree_one_inverse, is_symmetric=True),
            # On thin tetrahedra ILU diverges. Gauss-Seidel cannot: the matrix is positive definite.
            make_smoother=functools.partial(Inverse.of, pc_type="sor"),
        )

    def _degree_one_inverse(self, matrix: PETSc.Mat, is_symmetric: bool) -> Inverse:
        """Return an approximate inverse of a matrix at degree 1, which may be scaled in place."""
        # On layers of tetrahedra, aggregation would be slow.
        if self._is_simplex or matrix.size[0] <= _MAX_ROWS_WITHOUT_MULTIGRID:
            return Inverse.of_laplacian(matrix, dimension=3, is_symmetric=is_symmetric)
        # In SI units, PETSc would take pivots for zero.
        _, smallest_diagonal = abs(matrix.getDiagonal()).min()
        matrix.scale(1 / smallest_diagonal)
        return Inverse(k_cycle(matrix, self._aggregation, is_symmetric), smallest_diagonal)


def _embedding(linear_space: fem.FunctionSpace, space: fem.FunctionSpace) -> PETSc.Mat:
    """Return the matrix that interpolates from the first space into the second."""
    matrix = interpolation_matrix(linear_space, space)
    matrix.assemble()
    return pruned(matrix)
