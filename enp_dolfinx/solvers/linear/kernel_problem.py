"""A NonlinearProblem whose residual and Jacobian are the tuned kernels."""

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from dolfinx import fem
from dolfinx.fem.petsc import assemble_matrix, create_matrix, create_vector
from petsc4py import PETSc

from ...kernels.compiling import Record
from ...kernels.operator import UNVARIED, Operator, Variation
from ...kernels.pointwise import Block
from ...meshing.arrays import Floats
from ...problem.base import Problem
from ...problem.unknown import Unknown
from ..lifetime import DroppableProblem
from .stand_ins import StandIns
from .vectors import blocks_of, set_unknowns

Fields = tuple[int, ...]  # the numbers of some unknowns in the layout


class _AssembledJacobian(NamedTuple):
    matrix: PETSc.Mat
    forms: list[list[fem.Form]]

    def assemble(self) -> None:
        self.matrix.zeroEntries()
        assemble_matrix(self.matrix, self.forms)
        self.matrix.assemble()


class KernelJacobian:
    """The Jacobian at the state of the last `linearise`.

    Where it is asked `for_schur`, a field's own block stands in for its Schur complement.

    Attributes:
        sizes: The number of one field's nodes, on this rank and in all.
        assembled: A matrix that is kept up to date too, if a user has asked for one.
    """

    is_transposed = False

    def __init__(self, problem: Problem, has_schur_stand_ins: bool = True) -> None:
        self._problem = problem
        self.operator = Operator(problem.residual, problem.layout, problem.compiler, problem.past)
        self.comm = problem.mesh.comm
        dofs = problem.geometry.space.dofmap.index_map
        self.sizes = dofs.size_local, dofs.size_global
        self._ghosts = PETSc.Vec().createSeq(dofs.num_ghosts, comm=PETSc.COMM_SELF)
        self._ghost_scatter = None
        self.assembled: _AssembledJacobian | None = None
        if self.comm.size > 1:
            ghosts = PETSc.IS().createGeneral(dofs.ghosts.astype(PETSc.IntType), PETSc.COMM_SELF)
            self._owned = PETSc.Vec().createMPI(self.sizes, comm=self.comm)
            self._ghost_scatter = PETSc.Scatter().create(self._owned, ghosts, self._ghosts, None)

        self.stand_ins = StandIns(problem, self.operator) if has_schur_stand_ins else None

    def transposed(self) -> "KernelJacobian":
        """A Jacobian that multiplies by the transpose. It follows this one's state. Collective."""
        self.operator.load_transposes()
        twin = copy.copy(self)
        twin.is_transposed = True
        return twin

    def oriented(self, is_transposed: bool) -> "KernelJacobian":
        return self.transposed() if is_transposed else self

    def residual(
        self, _snes: PETSc.SNES, x: PETSc.Vec, b: PETSc.Vec, unknowns: Sequence[Unknown]
    ) -> None:
        """The SNES's callback for the residual. `x` and `b` have a block for each of `unknowns`."""
        set_unknowns(x, unknowns)
        wanted_rows = {
            unknown.name: block.array_w
            for unknown, block in zip(unknowns, blocks_of(b), strict=True)
        }
        # The kernels write every field's rows, so those that are not wanted go to scratch arrays.
        rows = [
            wanted_rows.get(unknown.name, np.empty(unknown.owned))
            for unknown in self._problem.layout
        ]
        self.operator.residual(rows)

    def linearise(
        self, _snes: PETSc.SNES, x: PETSc.Vec, A: PETSc.Mat, _: object, unknowns: Sequence[Unknown]
    ) -> None:
        """The SNES's callback for the Jacobian. `x` has a block for each of `unknowns`."""
        set_unknowns(x, unknowns)
        if self.assembled is not None and self.assembled.matrix == A:
            self.assembled.assemble()
        self.operator.linearise()
        if self.stand_ins:
            self.stand_ins.update()
        A.assemble()  # tells PETSc that it has changed

    def multiply(
        self,
        column: int,
        x: Floats,
        out: dict[int, Floats],
        sign: int = 0,
        for_schur: bool = False,
    ) -> None:
        """Multiply the owned values x of one field by the blocks in its `column`. Collective.

        `out` has an array for each row that is wanted. With a `sign` of 1 or -1, the product is
        added to it or subtracted. With 0, the product overwrites it.
        """
        if self._ghost_scatter:
            self._owned.array_w[:] = x
            self._ghost_scatter.scatter(self._owned, self._ghosts)
        for row, y in out.items():
            block = (column, row) if self.is_transposed else (row, column)
            variation = self._variation(block, for_schur)
            ghosts = self._ghosts.array_r
            self.operator.multiply(block, x, ghosts, y, sign, variation, self.is_transposed)

    def _variation(self, block: Block, for_schur: bool) -> Variation:
        return self.stand_ins.variation(block) if for_schur and self.stand_ins else UNVARIED

    def multiply_all(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """Write the whole Jacobian's product with x to y. Both have a block for each field."""
        out = {row: block.array_w for row, block in enumerate(blocks_of(y))}
        for column, block in enumerate(blocks_of(x)):
            # The first column overwrites y, and the others add to it.
            self.multiply(column, block.array_r, out, sign=0 if column == 0 else 1)
        y.stateIncrease()

    def scales_diffusion(self, field: int) -> bool:
        """Whether a field's stand-in differs from its block in the cells."""
        return self.stand_ins is not None and self.stand_ins.scales_diffusion(field)

    def undo_schur(self, field: int, x: Floats, residual: Floats) -> None:
        """Turn the residual of x under the stand-in into that under the Jacobian's own block, if
        they differ only on the boundary."""
        block = field, field
        stand_in = self._variation(block, for_schur=True).boundary
        if stand_in:
            terms = self.operator.boundary_terms
            terms.add_product(stand_in, x, residual, 1, self.is_transposed)
            terms.add_product(self.operator.boundary[block], x, residual, -1, self.is_transposed)

    def block_view(self, block: Block, sign: int = 1, for_schur: bool = False) -> Record:
        """A block times `sign`, as the C kernels read it."""
        return self.operator.block_view(block, sign, self._variation(block, for_schur))

    def shell(self, rows: Fields, columns: Fields, for_schur: bool = False) -> PETSc.Mat:
        """A shell matrix of some blocks, for vectors that have one field after another."""
        row_sizes = tuple(len(rows) * size for size in self.sizes)
        column_sizes = tuple(len(columns) * size for size in self.sizes)
        context = _ShellProduct(self, rows, columns, for_schur)
        return PETSc.Mat().createPython([row_sizes, column_sizes], context, self.comm).setUp()


class _ShellProduct:
    """The context of a shell matrix, which multiplies by some of the Jacobian's blocks."""

    def __init__(
        self, jacobian: KernelJacobian, rows: Fields, columns: Fields, for_schur: bool
    ) -> None:
        self._jacobian = jacobian
        self._rows = rows
        self._columns = columns
        self._for_schur = for_schur

    def mult(self, _matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._multiply(x, y, adds_to_y=False)

    def multAdd(self, _matrix: PETSc.Mat, x: PETSc.Vec, addend: PETSc.Vec, y: PETSc.Vec) -> None:
        if addend != y:
            addend.copy(y)
        self._multiply(x, y, adds_to_y=True)

    def _multiply(self, x: PETSc.Vec, y: PETSc.Vec, adds_to_y: bool) -> None:
        out = views_by_field(self._rows, y.array_w)
        sign = 1 if adds_to_y else 0  # 0 overwrites
        for column, values in views_by_field(self._columns, x.array_r).items():
            self._jacobian.multiply(column, values, out, sign, self._for_schur)
            sign = 1


def views_by_field(fields: Fields, values: Floats) -> dict[int, Floats]:
    """Each field's view of an array that has one field after another."""
    nodes = len(values) // len(fields)
    return dict(zip(fields, values.reshape(len(fields), nodes), strict=True))


class KernelProblem(DroppableProblem):
    """The whole system, or with `only_field` the equation of that one unknown.

    NonlinearProblem's own constructor would compile and allocate what the kernels replace. So this
    one sets the attributes that the base class reads.
    """

    def __init__(
        self, problem: Problem, jacobian: KernelJacobian, prefix: str, only_field: int | None = None
    ) -> None:
        self._problem = problem
        self._preconditioner = None
        self._P_mat = None
        self._jacobian = jacobian
        if only_field is None:
            unknowns = list(problem.layout)
            self._u = unknowns
            self.shell_jacobian = self._nest_of_shells()
            spaces = [unknown.function_space for unknown in unknowns]
            self._b = create_vector(spaces, kind="nest")
            self._x = create_vector(spaces, kind="nest")
        else:
            unknown = problem.layout[only_field]
            unknowns = [unknown]
            self._u = unknown
            self.shell_jacobian = jacobian.shell((only_field,), (only_field,))
            self._b = create_vector(unknown.function_space)
            self._x = create_vector(unknown.function_space)
        self._snes = PETSc.SNES().create(problem.mesh.comm)
        self._snes.setFunction(jacobian.residual, self._b, args=(unknowns,))
        self._snes.setJacobian(jacobian.linearise, self.shell_jacobian, args=(unknowns,))
        self._snes.setOptionsPrefix(prefix)

    def _nest_of_shells(self) -> PETSc.Mat:
        """The whole Jacobian, with a shell matrix for each block that is not empty."""
        shells = {
            (row, column): self._jacobian.shell((row,), (column,))
            for row, column in sorted(self._jacobian.operator.blocks)
        }
        fields = range(len(self._problem.layout))
        rows = [[shells.get((row, column)) for column in fields] for row in fields]
        return PETSc.Mat().createNest(rows, comm=self._problem.mesh.comm)

    @property
    def A(self) -> PETSc.Mat:
        """The Jacobian. On simplices, users may read its entries, so it is assembled on request.
        Collective."""
        if not self._problem.mesh.ufl_cell().is_simplex:
            return self.shell_jacobian
        if self._jacobian.assembled is None:
            forms = self.J
            self._jacobian.assembled = _AssembledJacobian(create_matrix(forms, kind="nest"), forms)
            self._jacobian.assembled.assemble()
        return self._jacobian.assembled.matrix

    @property
    def F(self) -> list[fem.Form]:
        """The residual's forms. The solve has no use for FFCx's forms, so they are compiled on
        request. Collective."""
        return self._problem.compiler.forms(self._problem.residual)

    @property
    def J(self) -> list[list[fem.Form]]:
        """The Jacobian's forms, by row and column, which are compiled on request. Collective."""
        problem = self._problem
        fields = range(len(problem.layout))
        return [
            problem.compiler.forms([problem.jacobian_block(row, column) for column in fields])
            for row in fields
        ]
