"""Approximate inverses for the flow's small, scalar problems."""

import numpy as np
from petsc4py import PETSc

from ...meshing.arrays import Floats
from ...solvers.linear.base import can_factorise, use_mumps

_OPTIONS_PREFIX = "enp_flow_"
_OPTIONS = {
    # On stretched cells, ILU(0) in DOLFINx's order makes the error grow.
    "sub_pc_factor_mat_ordering_type": "rcm",
    "pc_gamg_threshold": 0.05,  # to follow stretched cells
    "sub_pc_factor_zeropivot": 0,  # in SI units, every entry may be tiny
}
_MAX_CG_ITERATIONS = 500


class Inverse:
    """An approximate inverse of a matrix, which a call applies. Every method is collective.

    `pc` is a preconditioner for the matrix divided by `matrix_scale`.
    """

    def __init__(self, pc: PETSc.PC, matrix_scale: float = 1.0) -> None:
        self._pc = pc
        self._matrix_scale = matrix_scale
        pc.setUp()
        matrix, _ = pc.getOperators()
        self._x, self._b = matrix.createVecs()

    @staticmethod
    def of(matrix: PETSc.Mat, pc_type: str, fill_levels: int = 1) -> "Inverse":
        """Set up PETSc's preconditioner of that type. `fill_levels` is for incomplete factors."""
        pc = PETSc.PC().create(matrix.comm)
        pc.setOptionsPrefix(_OPTIONS_PREFIX)
        pc.setOperators(matrix)
        pc.setType(pc_type)
        if pc_type in ("lu", "cholesky"):
            use_mumps(pc)
        # The blocks read PETSc's options only when they are set up, so these stay until then.
        global_options = PETSc.Options(_OPTIONS_PREFIX)
        options = _OPTIONS | {"sub_pc_factor_levels": fill_levels}
        for name, value in options.items():
            global_options[name] = value
        pc.setFromOptions()
        pc.setUp()
        pc.setUpOnBlocks()
        for name in options:
            global_options.delValue(name)
        return Inverse(pc)

    @staticmethod
    def of_laplacian(matrix: PETSc.Mat, dimension: int, is_symmetric: bool = False) -> "Inverse":
        """Factorise the matrix if that is affordable in this dimension, or else use multigrid."""
        if not can_factorise(matrix.size[0], dimension):
            return Inverse.of(matrix, "gamg")
        return Inverse.of(matrix, "cholesky" if is_symmetric else "lu")

    def __call__(self, b: Floats) -> Floats:
        self._b.array_w[:] = b / self._matrix_scale
        self._pc.apply(self._b, self._x)
        return np.array(self._x.array_r)

    def solve_by_cg(self, b: Floats, relative_tolerance: float) -> Floats:
        """Solve by conjugate gradients, with this inverse as the preconditioner."""
        ksp = PETSc.KSP().create(self._pc.comm)
        ksp.setType("cg")
        ksp.setPC(self._pc)
        ksp.setTolerances(rtol=relative_tolerance, atol=0, max_it=_MAX_CG_ITERATIONS)
        self._b.array_w[:] = b / self._matrix_scale
        ksp.solve(self._b, self._x)
        return np.array(self._x.array_r)
