"""Solvers for the flow's small, scalar problems, which take and give this rank's arrays."""

import numpy as np
import numpy.typing as npt
from dolfinx import fem
from dolfinx.fem.petsc import assemble_matrix
from petsc4py import PETSc

from ..meshing.arrays import Floats
from ..solvers.linear.base import has_mumps

Mask = npt.NDArray[np.bool_]
_LARGEST_DIRECT = {2: 300_000, 3: 100_000}  # rows
_ROUND_OFF = 1e-10
_OPTIONS = {
    # On stretched cells, ILU(0) in DOLFINx's order makes the error grow.
    "sub_pc_factor_mat_ordering_type": "rcm",
    "sub_pc_factor_levels": 1,
    "pc_gamg_threshold": 0.05,  # to follow stretched cells
    "sub_pc_factor_zeropivot": 0,  # in SI units, every entry may be tiny
}


class Inverse:
    """An approximate one."""

    def __init__(self, matrix: PETSc.Mat, kind: str) -> None:
        self.pc = pc = PETSc.PC().create(matrix.comm)
        pc.setOptionsPrefix("enp_flow_")
        pc.setOperators(matrix)
        pc.setType(kind)
        if kind == "lu":
            pc.setFactorSolverType("mumps")
            pc.setFactorSetUpSolverType()
            pc.getFactorMatrix().setMumpsIcntl(14, 100)  # room for pivoting, in per cent
        options = PETSc.Options("enp_flow_")
        for name, value in _OPTIONS.items():
            options[name] = value
        pc.setFromOptions()
        pc.setUp()
        pc.setUpOnBlocks()
        for name in _OPTIONS:
            options.delValue(name)
        self._x, self._b = matrix.createVecs()

    @staticmethod
    def of_laplacian(matrix: PETSc.Mat, dimension: int) -> "Inverse":
        is_small = matrix.size[0] <= _LARGEST_DIRECT.get(dimension, matrix.size[0])
        return Inverse(matrix, "lu" if is_small and has_mumps() else "gamg")

    def __call__(self, b: Floats) -> Floats:
        self._b.array_w[:] = b
        self.pc.apply(self._b, self._x)
        return np.array(self._x.array_r)

    def iterated(self, b: Floats, tolerance: float) -> Floats:
        """The solution by conjugate gradients."""
        ksp = PETSc.KSP().create(self.pc.comm)
        ksp.setType("cg")
        ksp.setPC(self.pc)
        ksp.setTolerances(rtol=tolerance, atol=0, max_it=500)
        self._b.array_w[:] = b
        ksp.solve(self._b, self._x)
        return np.array(self._x.array_r)


def product(matrix: PETSc.Mat, x: Floats, transposed: bool = False) -> Floats:
    right, left = matrix.createVecs()
    given, found = (left, right) if transposed else (right, left)
    given.array_w[:] = x
    (matrix.multTranspose if transposed else matrix.mult)(given, found)
    values = np.array(found.array_r)
    right.destroy()
    left.destroy()
    return values


def fix_rows(matrix: PETSc.Mat, fixed: Mask) -> PETSc.Mat:
    """Make these unknowns' rows and columns those of the identity."""
    rows = matrix.getOwnershipRange()[0] + np.flatnonzero(fixed)
    matrix.zeroRowsColumns(rows.astype(PETSc.IntType))
    return matrix


def matrix_of(form: fem.Form) -> PETSc.Mat:
    matrix = assemble_matrix(form)
    matrix.assemble()
    return matrix


def pruned(matrix: PETSc.Mat) -> PETSc.Mat:
    """The matrix without the entries that are round-off beside the largest in their row."""
    starts, columns, values = matrix.getValuesCSR()
    sizes, counts = np.abs(values), np.diff(starts)
    largest = np.maximum.reduceat(sizes, starts[:-1][counts > 0])
    kept = np.flatnonzero(sizes > np.repeat(_ROUND_OFF * largest, counts[counts > 0]))
    csr = np.searchsorted(kept, starts).astype(PETSc.IntType), columns[kept], values[kept]
    return PETSc.Mat().createAIJ(matrix.sizes, csr=csr, comm=matrix.comm)


def nodes_on(space: fem.FunctionSpace, facets: npt.NDArray[np.int32]) -> Mask:
    """Among the owned ones. Collective."""
    found = fem.locate_dofs_topological(space, space.mesh.topology.dim - 1, facets)
    return np.isin(np.arange(space.dofmap.index_map.size_local), found)


def assign(function: fem.Function, owned: Floats) -> None:
    function.x.array[: len(owned)] = owned
    function.x.scatter_forward()
