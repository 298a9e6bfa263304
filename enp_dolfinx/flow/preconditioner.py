"""The block-triangular preconditioner of the flow in 3D."""

import functools
from collections.abc import Callable

import numpy as np
from dolfinx import fem
from dolfinx.fem.petsc import interpolation_matrix
from petsc4py import PETSc

from ..control import CONTROL
from ..fem.symbols import Expr
from ..meshing.arrays import Floats
from ..solvers.linear.base import has_mumps
from ..solvers.linear.multigrid.aggregation import Aggregation, galerkin, pruned
from ..solvers.linear.multigrid.k_cycle import k_cycle
from .equations import DEGREE, Equations
from .linear import Inverse, Mask, assign, fix_rows, product

_MOBILITY_CYCLES = 3
_FEW_ROWS = 5_000  # up to these, an exact solve costs no more than multigrid


class _TwoLevelCycle:
    """The preconditioner of one scalar field: a correction at degree 1, and then smoothing."""

    def __init__(
        self,
        matrix: PETSc.Mat,
        fixed: Mask,
        embedding: PETSc.Mat,
        invert: Callable[[PETSc.Mat], Inverse],
        smoother: Callable[[PETSc.Mat], Inverse],
    ) -> None:
        self._matrix, self._fixed = fix_rows(matrix.copy(), fixed), fixed
        self._embedding, is_vertex = embedding, np.diff(embedding.getValuesCSR()[0]) == 1
        self._coarse_fixed = product(embedding, 1.0 * (fixed & is_vertex), transposed=True) > 0.5
        coarse = fix_rows(galerkin(self._matrix, self._embedding), self._coarse_fixed)
        self._coarse = invert(coarse)
        self._smoother = smoother(self._matrix)

    def __call__(self, b: Floats) -> Floats:
        b = np.where(self._fixed, 0, b)
        coarse = np.where(self._coarse_fixed, 0, product(self._embedding, b, transposed=True))
        x = product(self._embedding, self._coarse(coarse))
        return x + self._smoother(self.residual(b, x))

    def residual(self, b: Floats, x: Floats) -> Floats:
        return b - product(self._matrix, x)


class _PorousViscous:
    """The Schur complement's inverse within a cell, among pores.

    Where Darcy's law carries the flow, the velocity has little drag left, and holds some of an
    outlet's pressures far more firmly than others. So those are solved for exactly, on their own.
    """

    def __init__(self, equations: Equations) -> None:
        mass = equations.pressure_mass(equations.ease)
        self._at_outlet = equations.at_outlet
        numbers = mass.getOwnershipRange()[0] + np.flatnonzero(self._at_outlet)
        rows = PETSc.IS().createGeneral(numbers.astype(PETSc.IntType), comm=mass.comm)
        outlet, diagonal = mass.createSubMatrix(rows, rows), equations.momentum.getDiagonal()
        for block, fixed in zip(equations.divergence, equations.fixed, strict=True):
            part, give = block.createSubMatrix(rows), diagonal.duplicate()
            give.array_w[:] = ~fixed * np.sqrt(equations.viscosity / diagonal.array_r)
            part.diagonalScale(R=give)
            outlet = outlet + part.matMult(part.transpose(PETSc.Mat()))
        self._outlet = Inverse.of_laplacian(outlet, 2)
        self._inside = Inverse.of(fix_rows(mass, self._at_outlet), "bjacobi")

    def __call__(self, continuity: Floats) -> Floats:
        found = self._inside(continuity)
        found[self._at_outlet] = self._outlet(continuity[self._at_outlet])
        return found


class BlockPreconditioner:
    """The Schur complement's inverse is a sum of three: that of viscosity within a cell, of a
    long duct, and of convection. Each rules at its own wavelengths."""

    def __init__(self, equations: Equations) -> None:
        """Make it at rest."""
        self._equations, self._aggregation = equations, Aggregation(equations.compiler)
        is_linear = equations.degree == DEGREE
        # A flow at a higher degree is solved for only roughly, so its ILU has no fill.
        kind = "asm" if equations.matrix.comm.size > 1 else "bjacobi"
        self._ilu = functools.partial(Inverse.of, kind=kind, levels=int(is_linear))
        mesh = equations.space.mesh
        linear = equations.pressures if is_linear else fem.functionspace(mesh, ("Lagrange", 1))
        self._embedding = _embedding(linear, equations.space)
        self._into_pressures = None if is_linear else _embedding(linear, equations.pressures)
        self._set_up_cycles(equations.momentum)
        self._mass = Inverse.of(equations.pressure_mass(), "bjacobi")
        self._porous = _PorousViscous(equations) if equations.pores.has_regions else None
        pores, speeds = equations.pores, fem.Function(equations.space)
        assign(speeds, self._mobility())
        self._duct = self._laplacian((1 - pores.darcy) * abs(speeds) + pores.seepage)
        self._plain: Callable[[Floats], Floats] | None = None

    def follow(self) -> None:
        """Take on the inertia of the equations' present velocity."""
        self._set_up_cycles(self._equations.damped_momentum())
        self._plain = self._plain or self._laplacian(1)
        self._convection = self._equations.pressure_convection()

    def __call__(self, residual: Floats) -> Floats:
        equations, inside = self._equations, ~(self._equations.at_outlet | self._equations.idle)
        *momenta, continuity = equations.split(residual)
        density = self._mass(continuity)
        squeezed = self._porous(continuity) if self._porous else density
        pressure = equations.viscosity * squeezed + self._duct(continuity * inside)
        if self._plain:
            pressure += self._plain(product(self._convection, density) * inside)
        velocity = [
            cycle(part + product(block, pressure, transposed=True))
            for cycle, part, block in zip(self._cycles, momenta, equations.divergence, strict=True)
        ]
        return np.concatenate([*velocity, -pressure])

    def _set_up_cycles(self, momentum: PETSc.Mat) -> None:
        """Components that no plane of symmetry holds share one."""
        equations, comm = self._equations, self._equations.space.mesh.comm
        invert = functools.partial(self._inverse, is_symmetric=False)
        cycle_of = functools.partial(
            _TwoLevelCycle, embedding=self._embedding, invert=invert, smoother=self._ilu
        )
        self._cycles: list[_TwoLevelCycle] = []
        self._usual: _TwoLevelCycle | None = None
        for axis, fixed in enumerate(equations.fixed):
            is_held = comm.allreduce(int(np.sum(fixed != equations.given)))
            if is_held or not equations.is_alike:
                cycle = cycle_of(equations.of_component(momentum, axis), fixed)
            else:
                cycle = self._usual = self._usual or cycle_of(momentum, fixed)
            self._cycles.append(cycle)

    def _mobility(self) -> Floats:
        """The speed that a unit gradient of the pressure would drive."""
        cycle, equations = self._usual or self._cycles[0], self._equations
        load = equations.load(equations.space, 1 - equations.pores.darcy)
        speeds = np.zeros(len(load))
        for _ in range(_MOBILITY_CYCLES):
            speeds += cycle(cycle.residual(load, speeds))
        return speeds

    def _laplacian(self, weight: Expr) -> Callable[[Floats], Floats]:
        equations, embedding = self._equations, self._into_pressures
        matrix = equations.pressure_laplacian(weight)
        if embedding is None:
            return self._inverse(matrix, is_symmetric=True)
        # On layers of tetrahedra, the cycle below takes three times as many iterations.
        is_simplex = equations.space.mesh.ufl_cell().is_simplex
        if is_simplex and has_mumps() and matrix.size[0] <= CONTROL.largest_continuous:
            return Inverse.of(matrix, "cholesky")
        invert = functools.partial(self._inverse, is_symmetric=True)
        # On layers of tetrahedra ILU diverges here, which Gauss and Seidel's sweeps cannot.
        sweep = functools.partial(Inverse.of, kind="sor")
        fixed = equations.at_outlet | equations.idle
        return _TwoLevelCycle(matrix, fixed, embedding, invert, sweep)

    def _inverse(self, matrix: PETSc.Mat, is_symmetric: bool) -> Inverse:
        """That of a matrix at degree 1. On layers of tetrahedra, aggregation would be slow."""
        if self._equations.space.mesh.ufl_cell().is_simplex or matrix.size[0] <= _FEW_ROWS:
            return Inverse.of_laplacian(matrix, 3)
        unit = abs(matrix.getDiagonal()).min()[1]  # in SI units, PETSc would take pivots for zero
        matrix.scale(1 / unit)
        return Inverse(k_cycle(matrix, self._aggregation, is_symmetric), unit)


def _embedding(linear: fem.FunctionSpace, space: fem.FunctionSpace) -> PETSc.Mat:
    matrix = interpolation_matrix(linear, space)
    matrix.assemble()
    return pruned(matrix)
