"""The Jacobian as an operator: each product assembles the action of a UFL form."""

import ufl
from dolfinx import fem, la
from petsc4py import PETSc

from ....fem.jit import Compiler
from ....physics.system import CNPSystem
from ...callbacks import jacobian_callback


class _Action:
    """The context of one block's shell matrix. It always acts at the unknowns' present state."""

    def __init__(self, form: fem.Form, direction: fem.Function, product: la.Vector) -> None:
        self._form, self._direction, self._product = form, direction, product

    def mult(self, _matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        # Fieldsplit multiplies by whole block rows, with zeros for the fields still to come.
        if x.norm(PETSc.NormType.INFINITY) == 0:
            y.zeroEntries()
            return
        self._direction.x.array[: x.local_size] = x.array_r
        self._direction.x.scatter_forward()
        self._product.array[:] = 0
        fem.assemble_vector(self._product.array, self._form)
        self._product.scatter_reverse(la.InsertMode.add)
        y.array_w[:] = self._product.array[: y.local_size]


def matrix_free_jacobian(system: CNPSystem, compiler: Compiler) -> PETSc.Mat:
    """A nest of shell matrices, with the layout of the assembled Jacobian."""
    size, comm, dofs = len(system.unknowns), system.mesh.comm, system.space.dofmap.index_map
    directions = [fem.Function(unknown.function_space) for unknown in system.unknowns]
    actions = {
        (row, column): ufl.action(block, directions[column])
        for row in range(size)
        for column in range(size)
        if (block := system.jacobian_block(row, column)) is not None
    }
    product, sizes = la.vector(dofs), [(dofs.size_local, dofs.size_global)] * 2
    shells: list[list[PETSc.Mat | None]] = [[None] * size for _ in range(size)]
    for (row, column), form in zip(actions, compiler.forms(list(actions.values())), strict=True):
        shell = PETSc.Mat().createPython(sizes, _Action(form, directions[column], product), comm)
        shells[row][column] = shell.setUp()
    nest = PETSc.Mat().createNest(shells, comm=comm)
    nest.assemble()
    return nest


def use_operator(snes: PETSc.SNES, operator: PETSc.Mat) -> None:
    """Make `operator` the Jacobian. What the SNES assembles then serves to precondition."""
    assembled, assemble = snes.getJacobian()[0], jacobian_callback(snes)

    def assemble_preconditioner(snes: PETSc.SNES, x: PETSc.Vec, *matrices: PETSc.Mat) -> None:
        assemble(snes, x, matrices[1], None)
        matrices[0].assemble()  # tells PETSc that the operator has changed

    snes.setJacobian(assemble_preconditioner, operator, assembled)
