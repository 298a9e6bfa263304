"""A coarse level of multigrid: the same equations, discretised afresh with their own penalty."""

from collections.abc import Sequence

from dolfinx.fem.petsc import assemble_matrix, create_matrix

from ....meshing.domain import Domain
from ....problem.base import Problem
from ..transfers import Transfer


class Level:
    """`matrices` holds the Jacobian's diagonal block of each of `fields`, on `domain` at
    `degree`."""

    def __init__(self, finer: Problem, domain: Domain, degree: int, fields: Sequence[int]) -> None:
        self.problem = finer.rediscretised(domain, degree)
        self._finer = finer
        self.transfer = Transfer(self.problem.geometry.space, finer.geometry.space)
        blocks = [self.problem.jacobian_block(field, field) for field in fields]
        self._forms = dict(zip(fields, finer.compiler.forms(blocks), strict=True))
        self.matrices = {field: create_matrix(form) for field, form in self._forms.items()}

    def update(self) -> None:
        """Take over the finer level's state, and assemble there."""
        self.problem.take_numbers(self._finer)
        for fine, coarse in zip(self._finer.layout, self.problem.layout, strict=True):
            self.transfer.coarsen(fine, coarse)
        for field, matrix in self.matrices.items():
            matrix.zeroEntries()
            assemble_matrix(matrix, self._forms[field])
            matrix.assemble()
