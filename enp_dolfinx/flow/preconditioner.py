"""The block-triangular preconditioner of the flow in 3D."""

import numpy as np
from dolfinx import fem
from dolfinx.fem.petsc import interpolation_matrix
from petsc4py import PETSc

from ..meshing.arrays import Floats
from ..solvers.aggregation import galerkin
from .equations import Equations
from .linear import Inverse, Mask, assign, fix_rows, product

_MOBILITY_CYCLES = 3


def _without_zeros(matrix: PETSc.Mat) -> PETSc.Mat:
    starts, columns, values = matrix.getValuesCSR()
    kept = np.abs(values) > 1e-12
    starts = np.concatenate([[0], np.cumsum(kept)])[starts].astype(PETSc.IntType)
    return PETSc.Mat().createAIJ(
        matrix.sizes, csr=(starts, columns[kept], values[kept]), comm=matrix.comm
    )


class _VelocityCycle:
    """For one component: a correction at degree 1, and then ILU."""

    def __init__(self, momentum: PETSc.Mat, fixed: Mask, embedding: PETSc.Mat) -> None:
        self._matrix, self._fixed = fix_rows(momentum.copy(), fixed), fixed
        self._embedding, whole = embedding, embedding.copy()
        whole.chop(0.75)  # what is left ties each vertex to itself
        self._coarse_fixed = product(whole, fixed.astype(float), transposed=True) > 0.5
        coarse = fix_rows(galerkin(self._matrix, self._embedding), self._coarse_fixed)
        self._coarse, self._smoother = (
            Inverse.of_laplacian(coarse, 3),
            Inverse(self._matrix, "bjacobi"),
        )

    def __call__(self, b: Floats) -> Floats:
        b = np.where(self._fixed, 0, b)
        coarse = np.where(self._coarse_fixed, 0, product(self._embedding, b, transposed=True))
        x = product(self._embedding, self._coarse(coarse))
        return x + self._smoother(self.residual(b, x))

    def residual(self, b: Floats, x: Floats) -> Floats:
        return b - product(self._matrix, x)


class BlockPreconditioner:
    """The Schur complement's inverse is a sum of three: that of viscosity within a cell, of a
    long duct, and of convection. Each rules at its own wavelengths."""

    def __init__(self, equations: Equations) -> None:
        self._equations, comm = equations, equations.space.mesh.comm
        embedding = interpolation_matrix(equations.pressures, equations.space)
        embedding.assemble()
        embedding = _without_zeros(embedding)
        momentum = equations.damped_momentum()
        cycles: dict[object, _VelocityCycle] = {}
        self._cycles = []
        for axis, fixed in enumerate(equations.fixed):
            is_usual = equations.is_alike and not comm.allreduce(
                int(np.sum(fixed != equations.given))
            )
            if (key := None if is_usual else axis) not in cycles:
                cycles[key] = _VelocityCycle(equations.with_slip(momentum, axis), fixed, embedding)
            self._cycles.append(cycles[key])

        # The speed that a unit gradient of the pressure would drive.
        cycle, load = cycles.get(None) or self._cycles[0], equations.load(equations.space)
        speeds = np.zeros(len(load))
        for _ in range(_MOBILITY_CYCLES):
            speeds += cycle(cycle.residual(load, speeds))
        mobility = fem.Function(equations.space)
        assign(mobility, speeds)
        mass, duct, *inertial = equations.on_pressures(mobility)
        self._mass = Inverse(mass, "bjacobi")
        self._duct, *self._plain = (
            Inverse.of_laplacian(fix_rows(matrix, equations.at_outlet), 3)
            for matrix in (duct, *inertial[:1])
        )
        self._convection = inertial[-1] if inertial else None

    def __call__(self, residual: Floats) -> Floats:
        equations = self._equations
        *momenta, continuity = equations.split(residual)
        density = self._mass(continuity)
        pressure = equations.viscosity * density + self._duct(continuity * ~equations.at_outlet)
        for laplacian in self._plain:
            pressure += laplacian(product(self._convection, density) * ~equations.at_outlet)
        velocity = [
            cycle(part + product(block, pressure, transposed=True))
            for cycle, part, block in zip(self._cycles, momenta, equations.divergence, strict=True)
        ]
        return np.concatenate([*velocity, -pressure])
