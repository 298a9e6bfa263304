"""A NonlinearProblem whose residual and Jacobian are the tuned kernels."""

import copy
from collections.abc import Sequence

import numpy as np
from dolfinx import fem
from dolfinx.fem.petsc import assemble_matrix, create_matrix, create_vector
from petsc4py import PETSc

from ...kernels.compiling import Record
from ...kernels.operator import Operator
from ...kernels.pointwise import Block
from ...meshing.arrays import Floats
from ...problem.base import Problem
from ...problem.unknown import Role, Unknown
from ..lifetime import DroppableProblem
from .base import blocks_of, set_unknowns

Fields = tuple[int, ...]


class KernelJacobian:
    """The Jacobian at the state of the last `linearise`.

    Where it is asked `for_schur`, a potential's own block stands in for its Schur complement. The
    two differ only on the boundary.
    """

    is_transposed = False

    def __init__(self, problem: Problem, has_stand_ins: bool = True) -> None:
        self._problem, layout, compiler = problem, problem.layout, problem.compiler
        operator = self.operator = Operator(problem.residual, layout, compiler, problem.past)
        self.comm, dofs = problem.mesh.comm, problem.geometry.space.dofmap.index_map
        self.sizes = dofs.size_local, dofs.size_global
        self._ghosts = PETSc.Vec().createSeq(dofs.num_ghosts, comm=PETSc.COMM_SELF)
        self.scatter = None
        self.assembled: tuple[PETSc.Mat, list[list[fem.Form]]] | None = None  # if a user has asked
        if self.comm.size > 1:
            wanted = PETSc.IS().createGeneral(dofs.ghosts.astype(PETSc.IntType), PETSc.COMM_SELF)
            self._owned = PETSc.Vec().createMPI(self.sizes, comm=self.comm)
            self.scatter = PETSc.Scatter().create(self._owned, wanted, self._ghosts, None)
        potentials = layout.indices(Role.POTENTIAL)
        stand_ins = {(i, i) for i in potentials if has_stand_ins} & operator.boundary.keys()
        self._schur = {block: operator.boundary_terms.allocate() for block in stand_ins}

    def transposed(self) -> "KernelJacobian":
        """One whose products are with the transpose. It follows this one's state. Collective."""
        self.operator.load_transposes()
        twin = copy.copy(self)
        twin.is_transposed = True
        return twin

    def residual(
        self, _snes: PETSc.SNES, x: PETSc.Vec, b: PETSc.Vec, unknowns: Sequence[Unknown]
    ) -> None:
        set_unknowns(x, unknowns)
        rows = {u.name: block.array_w for u, block in zip(unknowns, blocks_of(b), strict=True)}
        self.operator.residual([rows.get(u.name, np.empty(u.owned)) for u in self._problem.layout])

    def linearise(
        self, _snes: PETSc.SNES, x: PETSc.Vec, A: PETSc.Mat, _: object, unknowns: Sequence[Unknown]
    ) -> None:
        set_unknowns(x, unknowns)
        if self.assembled and self.assembled[0] == A:
            _assemble(*self.assembled)
        self.operator.linearise()
        if self._schur:
            with self._problem.approximating_schur():
                self.operator.boundary_terms.assemble(self._schur)
        A.assemble()  # tells PETSc that it has changed

    def multiply(
        self,
        column: int,
        x: Floats,
        out: dict[int, Floats],
        sign: int = 0,
        for_schur: bool = False,
    ) -> None:
        """Write the products of a column's blocks to the rows in `out`, or add them with a `sign`.
        Collective."""
        if self.scatter:
            self._owned.array_w[:] = x
            self.scatter.scatter(self._owned, self._ghosts)
        for row, y in out.items():
            block = (column, row) if self.is_transposed else (row, column)
            boundary = self._schur.get(block) if for_schur else None
            ghosts = self._ghosts.array_r
            self.operator.multiply(block, x, ghosts, y, sign, boundary, self.is_transposed)

    def multiply_all(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """The product with the whole Jacobian, of vectors that have a block for each field."""
        out = dict(enumerate(block.array_w for block in blocks_of(y)))
        for column, block in enumerate(blocks_of(x)):
            self.multiply(column, block.array_r, out, sign=int(column > 0))
        y.stateIncrease()

    def undo_schur(self, field: int, x: Floats, residual: Floats) -> None:
        """Turn the residual of x under the stand-in into that under the Jacobian's own block."""
        if stand_in := self._schur.get(block := (field, field)):
            for entries, sign in ((stand_in, 1), (self.operator.boundary[block], -1)):
                terms = self.operator.boundary_terms
                terms.add_product(entries, x, residual, sign, self.is_transposed)

    def block_view(self, block: Block, sign: int = 1, for_schur: bool = False) -> Record:
        return self.operator.block_view(block, sign, self._schur.get(block) if for_schur else None)

    def shell(self, rows: Fields, columns: Fields, for_schur: bool = False) -> PETSc.Mat:
        """A matrix for vectors that have one field after another."""
        sizes = [tuple(len(fields) * size for size in self.sizes) for fields in (rows, columns)]
        product = _Product(self, rows, columns, for_schur)
        return PETSc.Mat().createPython(sizes, product, self.comm).setUp()


def _assemble(matrix: PETSc.Mat, forms: list[list[fem.Form]]) -> None:
    matrix.zeroEntries()
    assemble_matrix(matrix, forms)
    matrix.assemble()


class _Product:
    """The context of a shell matrix."""

    def __init__(
        self, jacobian: KernelJacobian, rows: Fields, columns: Fields, for_schur: bool
    ) -> None:
        self._jacobian, self._rows, self._columns = jacobian, rows, columns
        self._for_schur = for_schur

    def mult(self, _matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._multiply(x, y, adds=False)

    def multAdd(self, _matrix: PETSc.Mat, x: PETSc.Vec, start: PETSc.Vec, y: PETSc.Vec) -> None:
        if start != y:
            start.copy(y)
        self._multiply(x, y, adds=True)

    def _multiply(self, x: PETSc.Vec, y: PETSc.Vec, adds: bool) -> None:
        out = by_field(self._rows, y.array_w)
        for column, values in by_field(self._columns, x.array_r).items():
            self._jacobian.multiply(column, values, out, int(adds), self._for_schur)
            adds = True


def by_field(fields: Fields, values: Floats) -> dict[int, Floats]:
    """Views of an array that has one field after another."""
    return dict(zip(fields, values.reshape(len(fields), len(values) // len(fields)), strict=True))


class KernelProblem(DroppableProblem):
    """The whole system, or the equation of `only` one unknown. `shells` is its Jacobian.

    NonlinearProblem's own constructor would compile and allocate what the kernels replace.
    """

    def __init__(
        self, problem: Problem, jacobian: KernelJacobian, prefix: str, only: int | None = None
    ) -> None:
        self._problem, comm, fields = problem, problem.mesh.comm, range(len(problem.layout))
        self._preconditioner = self._P_mat = None
        self._jacobian = jacobian
        if only is None:
            unknowns = self._u = list(problem.layout)
            shells = {
                (i, j): jacobian.shell((i,), (j,)) for i, j in sorted(jacobian.operator.blocks)
            }
            rows = [[shells.get((i, j)) for j in fields] for i in fields]
            self.shells = PETSc.Mat().createNest(rows, comm=comm)
            spaces = [unknown.function_space for unknown in unknowns]
            self._b, self._x = (create_vector(spaces, kind="nest") for _ in range(2))
        else:
            unknowns = [problem.layout[only]]
            self._u, self.shells = unknowns[0], jacobian.shell((only,), (only,))
            self._b, self._x = (create_vector(unknowns[0].function_space) for _ in range(2))
        self._snes = PETSc.SNES().create(comm)
        self._snes.setFunction(jacobian.residual, self._b, args=(unknowns,))
        self._snes.setJacobian(jacobian.linearise, self.shells, args=(unknowns,))
        self._snes.setOptionsPrefix(prefix)

    @property
    def A(self) -> PETSc.Mat:
        """On simplices, users may read its entries, so it is assembled on request. Collective."""
        if not self._problem.mesh.ufl_cell().is_simplex:
            return self.shells
        if self._jacobian.assembled is None:
            forms = self.J
            self._jacobian.assembled = create_matrix(forms, kind="nest"), forms
            _assemble(*self._jacobian.assembled)
        return self._jacobian.assembled[0]

    @property
    def F(self) -> list[fem.Form]:
        """The solve has no use for FFCx's forms, so they are compiled on request. Collective."""
        return self._problem.compiler.forms(self._problem.residual)

    @property
    def J(self) -> list[list[fem.Form]]:
        problem, fields = self._problem, range(len(self._problem.layout))
        rows = ([problem.jacobian_block(i, j) for j in fields] for i in fields)
        return list(map(problem.compiler.forms, rows))
