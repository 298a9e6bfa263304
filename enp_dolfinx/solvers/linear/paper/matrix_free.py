"""The Jacobian as an operator: each product assembles the action of a UFL form."""

import ufl
from dolfinx import fem, la
from petsc4py import PETSc

from ....problem.base import Problem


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


def matrix_free_jacobian(problem: Problem) -> PETSc.Mat:
    """A nest of shell matrices, with the layout of the assembled Jacobian."""
    fields, comm = range(len(problem.layout)), problem.mesh.comm
    directions = [fem.Function(unknown.function_space) for unknown in problem.layout]
    actions = {
        (row, column): ufl.action(block, directions[column])
        for row in fields
        for column in fields
        if (block := problem.jacobian_block(row, column)) is not None
    }
    dofs = [unknown.function_space.dofmap.index_map for unknown in problem.layout]
    products, sizes = list(map(la.vector, dofs)), [(d.size_local, d.size_global) for d in dofs]
    shells: list[list[PETSc.Mat | None]] = [[None for _ in fields] for _ in fields]
    for (i, j), form in zip(actions, problem.compiler.forms(list(actions.values())), strict=True):
        action = _Action(form, directions[j], products[i])
        shells[i][j] = PETSc.Mat().createPython([sizes[i], sizes[j]], action, comm).setUp()
    nest = PETSc.Mat().createNest(shells, comm=comm)
    nest.assemble()
    return nest
