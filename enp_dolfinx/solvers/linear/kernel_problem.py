"""A NonlinearProblem whose residual and Jacobian are the tuned kernels."""

from collections.abc import Sequence

import numpy as np
from dolfinx import fem
from dolfinx.fem.petsc import create_vector
from petsc4py import PETSc

from ...kernels.boundary import BoundaryBlock
from ...kernels.operator import Operator
from ...kernels.pointwise import Block
from ...problem.base import Problem
from ...problem.layout import Role, Unknown
from ..lifetime import DroppableProblem
from .base import blocks_of, set_unknowns


class _Product:
    """The context of one block's shell matrix."""

    def __init__(
        self, jacobian: "KernelJacobian", block: Block, boundary: BoundaryBlock | None
    ) -> None:
        self._operator, self._block, self._boundary = jacobian.operator, block, boundary
        self._scatter, self._ghosts = jacobian.scatter, jacobian.ghosts

    def mult(self, _matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._multiply(x, y, add=False)

    def multAdd(self, _matrix: PETSc.Mat, x: PETSc.Vec, start: PETSc.Vec, y: PETSc.Vec) -> None:
        if start != y:
            start.copy(y)
        self._multiply(x, y, add=True)

    def _multiply(self, x: PETSc.Vec, y: PETSc.Vec, add: bool) -> None:
        if self._scatter:
            self._scatter.scatter(x, self._ghosts)
        arrays = x.array_r, self._ghosts.array_r, y.array_w
        self._operator.multiply(self._block, *arrays, add, self._boundary)


class KernelJacobian:
    """`blocks` are shell matrices, at the state of the last `linearise`. So are those in `schur`,
    the stand-ins for the Schur complement of each potential."""

    def __init__(self, problem: Problem) -> None:
        self._problem, layout, compiler = problem, problem.layout, problem.compiler
        operator = self.operator = Operator(problem.residual, layout, compiler, problem.past)
        comm, dofs = problem.mesh.comm, layout[0].function_space.dofmap.index_map
        sizes = dofs.size_local, dofs.size_global
        self.ghosts = PETSc.Vec().createSeq(dofs.num_ghosts, comm=PETSc.COMM_SELF)
        self.scatter = None
        if comm.size > 1:
            wanted = PETSc.IS().createGeneral(dofs.ghosts.astype(PETSc.IntType), PETSc.COMM_SELF)
            pattern = PETSc.Vec().createMPI(sizes, comm=comm)
            self.scatter = PETSc.Scatter().create(pattern, wanted, self.ghosts, None)

        def shell(block: Block, boundary: BoundaryBlock | None = None) -> PETSc.Mat:
            product = _Product(self, block, boundary)
            return PETSc.Mat().createPython([sizes] * 2, product, comm).setUp()

        self.blocks = {block: shell(block) for block in operator.blocks}
        potentials = layout.indices(Role.POTENTIAL)
        self.schur_boundary = {(i, i): operator.boundary[i, i].twin() for i in potentials}
        self.schur = {i: shell((i, i), self.schur_boundary[i, i]) for i in potentials}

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
        self.operator.linearise()
        with self._problem.approximating_schur():
            for boundary in self.schur_boundary.values():
                boundary.assemble()
        A.assemble()  # tells PETSc that it has changed


class KernelProblem(DroppableProblem):
    """The whole system, or the equation of `only` one unknown. `A` is made of shell matrices.

    NonlinearProblem's own constructor would compile and allocate what the kernels replace.
    """

    def __init__(
        self, problem: Problem, jacobian: KernelJacobian, prefix: str, only: int | None = None
    ) -> None:
        self._problem, comm, fields = problem, problem.mesh.comm, range(len(problem.layout))
        self._preconditioner = self._P_mat = None
        if only is None:
            unknowns = self._u = list(problem.layout)
            rows = [[jacobian.blocks.get((i, j)) for j in fields] for i in fields]
            self._A = PETSc.Mat().createNest(rows, comm=comm)
            spaces = [unknown.function_space for unknown in unknowns]
            self._b, self._x = (create_vector(spaces, kind="nest") for _ in range(2))
        else:
            unknowns = [problem.layout[only]]
            self._u, self._A = unknowns[0], jacobian.blocks[only, only]
            self._b, self._x = (create_vector(unknowns[0].function_space) for _ in range(2))
        self._snes = PETSc.SNES().create(comm)
        self._snes.setFunction(jacobian.residual, self._b, args=(unknowns,))
        self._snes.setJacobian(jacobian.linearise, self._A, args=(unknowns,))
        self._snes.setOptionsPrefix(prefix)

    @property
    def F(self) -> list[fem.Form]:
        """The solve has no use for FFCx's forms, so they are compiled on request. Collective."""
        return self._problem.compiler.forms(self._problem.residual)

    @property
    def J(self) -> list[list[fem.Form]]:
        problem, fields = self._problem, range(len(self._problem.layout))
        rows = ([problem.jacobian_block(i, j) for j in fields] for i in fields)
        return list(map(problem.compiler.forms, rows))
