"""The Jacobian as an operator: each product assembles the action of a UFL form."""

import ufl
from dolfinx import fem, la
from petsc4py import PETSc

from ....problem.base import Problem


class _Action:
    """The context of one block's shell matrix. It always acts at the unknowns' present state."""

    def __init__(self, form: fem.Form, direction: fem.Function, product: la.Vector) -> None:
        self._form = form  # the block's action on `direction`
        self._direction = direction
        self._product = product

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
    comm = problem.mesh.comm
    fields = range(len(problem.layout))
    directions = [fem.Function(unknown.function_space) for unknown in problem.layout]
    actions = {}
    for row in fields:
        for column in fields:
            block = problem.jacobian_block(row, column)
            if block is not None:
                actions[row, column] = ufl.action(block, directions[column])

    index_maps = [unknown.function_space.dofmap.index_map for unknown in problem.layout]
    products = [la.vector(index_map) for index_map in index_maps]
    sizes = [(index_map.size_local, index_map.size_global) for index_map in index_maps]
    forms = problem.compiler.forms(list(actions.values()))
    shells: list[list[PETSc.Mat | None]] = [[None for _ in fields] for _ in fields]
    for (row, column), form in zip(actions, forms, strict=True):
        action = _Action(form, directions[column], products[row])
        shell = PETSc.Mat().createPython([sizes[row], sizes[column]], action, comm)
        shells[row][column] = shell.setUp()
    nest = PETSc.Mat().createNest(shells, comm=comm)
    nest.assemble()
    return nest
