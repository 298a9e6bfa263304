"""A NonlinearProblem whose residual and Jacobian are the tuned kernels."""

from collections.abc import Sequence

import numpy as np
from dolfinx import fem
from dolfinx.fem.petsc import create_vector
from petsc4py import PETSc

from ...fem.jit import Compiler
from ...kernels.boundary import BoundaryBlock
from ...kernels.operator import Operator
from ...kernels.pointwise import Block
from ...physics.system import CNPSystem
from ..lifetime import Problem
from .schur import behind_layer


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
    """`blocks` are shell matrices, at the state where `operator` was last linearised.
    So is `schur`, the stand-in for the potential's Schur complement."""

    def __init__(self, system: CNPSystem, operator: Operator) -> None:
        self.operator = operator
        comm, dofs = system.mesh.comm, system.space.dofmap.index_map
        sizes = dofs.size_local, dofs.size_global
        self.ghosts = PETSc.Vec().createSeq(dofs.num_ghosts, comm=PETSc.COMM_SELF)
        self.scatter = None
        if comm.size > 1:
            wanted = PETSc.IS().createGeneral(dofs.ghosts.astype(PETSc.IntType), PETSc.COMM_SELF)
            layout = PETSc.Vec().createMPI(sizes, comm=comm)
            self.scatter = PETSc.Scatter().create(layout, wanted, self.ghosts, None)

        def shell(block: Block, boundary: BoundaryBlock | None = None) -> PETSc.Mat:
            product = _Product(self, block, boundary)
            return PETSc.Mat().createPython([sizes] * 2, product, comm).setUp()

        self.blocks = {block: shell(block) for block in operator.blocks}
        self.schur_boundary = operator.boundary[0, 0].twin()
        self.schur = shell((0, 0), self.schur_boundary)


class _Callbacks:
    """Kept apart from the problem, so that the SNES does not hold on to what holds it."""

    def __init__(self, system: CNPSystem, jacobian: KernelJacobian) -> None:
        self._system, self._jacobian = system, jacobian

    def residual(self, _snes: PETSc.SNES, x: PETSc.Vec, b: PETSc.Vec) -> None:
        self._take(x)
        rows = [block.array_w for block in _blocks(b)]
        unwanted = np.empty((len(self._system.unknowns) - len(rows), len(rows[0])))
        self._jacobian.operator.residual([*rows, *unwanted])

    def jacobian(self, _snes: PETSc.SNES, x: PETSc.Vec, matrix: PETSc.Mat, *_: PETSc.Mat) -> None:
        self._take(x)
        self._jacobian.operator.linearise()
        with behind_layer(self._system):
            self._jacobian.schur_boundary.assemble()
        matrix.assemble()  # tells PETSc that it has changed

    def _take(self, x: PETSc.Vec) -> None:
        for block, unknown in zip(_blocks(x), self._system.unknowns, strict=False):
            unknown.x.array[: block.local_size] = block.array_r
            unknown.x.scatter_forward()


def _blocks(vector: PETSc.Vec) -> Sequence[PETSc.Vec]:
    return vector.getNestSubVecs() if vector.type == "nest" else [vector]


class KernelProblem(Problem):
    """The whole system, or the charge equation alone. `A` is made of shell matrices."""

    def __init__(
        self,
        system: CNPSystem,
        jacobian: KernelJacobian,
        compiler: Compiler,
        prefix: str,
        potential_only: bool = False,
    ) -> None:
        self._system, self._compiler = system, compiler
        self._preconditioner = self._P_mat = None
        comm, fields = system.mesh.comm, range(len(system.unknowns))
        if potential_only:
            self._u, self._A = system.psi, jacobian.blocks[0, 0]
            self._b, self._x = (create_vector(system.psi.function_space) for _ in range(2))
        else:
            rows = [[jacobian.blocks.get((i, j)) for j in fields] for i in fields]
            self._u, self._A = system.unknowns, PETSc.Mat().createNest(rows, comm=comm)
            spaces = [unknown.function_space for unknown in system.unknowns]
            self._b, self._x = (create_vector(spaces, kind="nest") for _ in range(2))
        callbacks = _Callbacks(system, jacobian)
        self._snes = PETSc.SNES().create(comm)
        self._snes.setFunction(callbacks.residual, self._b)
        self._snes.setJacobian(callbacks.jacobian, self._A)
        self._snes.setOptionsPrefix(prefix)

    @property
    def F(self) -> list[fem.Form]:
        """The solve has no use for FFCx's forms, so they are compiled on request. Collective."""
        return self._compiler.forms(self._system.residual)

    @property
    def J(self) -> list[list[fem.Form]]:
        fields = range(len(self._system.unknowns))
        rows = ([self._system.jacobian_block(i, j) for j in fields] for i in fields)
        return [self._compiler.forms(row) for row in rows]
