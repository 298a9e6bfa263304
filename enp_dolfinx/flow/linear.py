"""Solvers for the flow's small, scalar problems, which take and give this rank's arrays."""

from collections.abc import Callable

import numpy as np
import numpy.typing as npt
from dolfinx import fem
from dolfinx.fem.petsc import assemble_matrix
from mpi4py import MPI
from petsc4py import PETSc

from ..fem.jit import Compiler
from ..fem.symbols import Expr
from ..meshing.arrays import Floats, Integers
from ..solvers.linear.base import can_factorise, use_mumps
from ..solvers.linear.multigrid.aggregation import without_round_off

Mask = npt.NDArray[np.bool_]
MOST_ITERATIONS = 300
_OPTIONS = {
    # On stretched cells, ILU(0) in DOLFINx's order makes the error grow.
    "sub_pc_factor_mat_ordering_type": "rcm",
    "pc_gamg_threshold": 0.05,  # to follow stretched cells
    "sub_pc_factor_zeropivot": 0,  # in SI units, every entry may be tiny
}


class Inverse:
    """An approximate one. The `pc` is for the matrix over its `unit`."""

    def __init__(self, pc: PETSc.PC, unit: float = 1.0) -> None:
        self.pc, self._unit = pc, unit
        pc.setUp()
        self._x, self._b = pc.getOperators()[0].createVecs()

    @staticmethod
    def of(matrix: PETSc.Mat, kind: str, levels: int = 1) -> "Inverse":
        """By PETSc's preconditioner of that `kind`. `levels` is the fill of incomplete factors."""
        pc = PETSc.PC().create(matrix.comm)
        pc.setOptionsPrefix("enp_flow_")
        pc.setOperators(matrix)
        pc.setType(kind)
        if kind in ("lu", "cholesky"):
            use_mumps(pc)
        options = PETSc.Options("enp_flow_")
        chosen = _OPTIONS | {"sub_pc_factor_levels": levels}
        for name, value in chosen.items():
            options[name] = value
        pc.setFromOptions()
        pc.setUp()
        pc.setUpOnBlocks()
        for name in chosen:
            options.delValue(name)
        return Inverse(pc)

    @staticmethod
    def of_laplacian(matrix: PETSc.Mat, dimension: int) -> "Inverse":
        return Inverse.of(matrix, "lu" if can_factorise(matrix.size[0], dimension) else "gamg")

    def __call__(self, b: Floats) -> Floats:
        self._b.array_w[:] = b / self._unit
        self.pc.apply(self._b, self._x)
        return np.array(self._x.array_r)

    def iterated(self, b: Floats, tolerance: float) -> Floats:
        """The solution by conjugate gradients."""
        ksp = PETSc.KSP().create(self.pc.comm)
        ksp.setType("cg")
        ksp.setPC(self.pc)
        ksp.setTolerances(rtol=tolerance, atol=0, max_it=500)
        self._b.array_w[:] = b / self._unit
        ksp.solve(self._b, self._x)
        return np.array(self._x.array_r)


class _Shell:
    """The context of a PETSc matrix or preconditioner that is a function of arrays."""

    def __init__(self, function: Callable[[Floats], Floats]) -> None:
        self._function = function

    def mult(self, _owner: PETSc.Object, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array_w[:] = self._function(x.array_r)

    apply = mult


def krylov(
    matrix: PETSc.Mat,
    weights: Floats,
    inverse: Callable[[Floats], Floats],
    residual: Floats,
    tolerance: float,
    most_iterations: int = MOST_ITERATIONS,
) -> tuple[Floats, int]:
    """`residual` is weighted. Returns the update, and the iterations that it took."""
    unweigh = np.divide(1, weights, where=weights > 0, out=np.zeros_like(weights))
    weighted = _Shell(lambda x: weights * product(matrix, x))
    operator = PETSc.Mat().createPython(matrix.sizes, weighted, matrix.comm).setUp()
    ksp = PETSc.KSP().create(matrix.comm)
    ksp.setOperators(operator)
    ksp.setType("fgmres")
    ksp.setGMRESRestart(60)
    ksp.setTolerances(rtol=tolerance, atol=0, max_it=most_iterations)
    ksp.pc.setType("python")
    ksp.pc.setPythonContext(_Shell(lambda b: inverse(unweigh * b)))
    x, b = operator.createVecs()
    b.array_w[:] = residual
    ksp.solve(b, x)
    update, count = np.array(x.array_r), ksp.getIterationNumber()
    for used in (ksp, operator, x, b):  # now, while all ranks are here
        used.destroy()
    return update, count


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


class SparseAssembler:
    """Assembles forms of one pair of spaces, and leaves out the entries that are round-off. Where
    those are most, DOLFINx's own matrix is far quicker to fill than PETSc's."""

    def __init__(self, like: fem.Form) -> None:
        self._whole, self._comm = fem.create_matrix(like), like.mesh.comm
        rows, columns = map(self._whole.index_map, (0, 1))
        self._sizes = [(each.size_local, each.size_global) for each in (rows, columns)]
        numbers = np.concatenate([np.arange(*columns.local_range), columns.ghosts])
        self._numbers = numbers.astype(PETSc.IntType)

    def __call__(self, form: fem.Form) -> PETSc.Mat:
        whole = self._whole
        whole.data[:] = 0
        fem.assemble_matrix(whole, form).scatter_reverse()
        starts = whole.indptr[: self._sizes[0][0] + 1]
        owned = whole.indices[: starts[-1]], whole.data[: starts[-1]]
        starts, columns, values = without_round_off(starts, *owned)
        csr = starts, self._numbers[columns], values
        return PETSc.Mat().createAIJ(self._sizes, csr=csr, comm=self._comm)


def matrix_from(columns: Integers, values: Floats, owned: int, comm: MPI.Comm) -> PETSc.Mat:
    """This rank's rows, which all have as many entries. It has `owned` of the columns."""
    starts = columns.shape[1] * np.arange(len(columns) + 1, dtype=PETSc.IntType)
    csr = starts, columns.ravel().astype(PETSc.IntType), values.ravel()
    return PETSc.Mat().createAIJ([(len(columns), None), (owned, None)], csr=csr, comm=comm)


def nodes_on(space: fem.FunctionSpace, facets: npt.NDArray[np.int32]) -> Mask:
    """Among the owned ones. Collective."""
    found = fem.locate_dofs_topological(space, space.mesh.topology.dim - 1, facets)
    return np.isin(np.arange(space.dofmap.index_map.size_local), found)


def at_nodes(vector: Expr, space: fem.FunctionSpace, compiler: Compiler) -> Floats:
    """By axis and owned node of a scalar space."""
    dofs, axes = space.dofmap.list, len(vector)
    expression = compiler.expression(vector, space.element.interpolation_points)
    values = expression.eval(space.mesh, np.arange(len(dofs), dtype=np.int32))
    nodal = np.zeros((dofs.max(initial=0) + 1, axes))
    nodal[dofs] = values.reshape(*dofs.shape, axes)
    return nodal[: space.dofmap.index_map.size_local].T


def assign(function: fem.Function, owned: Floats) -> None:
    function.x.array[: len(owned)] = owned
    function.x.scatter_forward()
