"""A coarse level of multigrid: the same equations, discretised afresh with their own penalty."""

from collections.abc import Sequence

from dolfinx.fem.petsc import assemble_matrix, create_matrix

from ....meshing.domain import Domain
from ....problem.base import Problem
from ..transfers import Transfer


class Level:
    """`matrices` holds the diagonal `blocks` of the Jacobian on `domain` at `degree`."""

    def __init__(self, finer: Problem, domain: Domain, degree: int, blocks: Sequence[int]) -> None:
        self.problem, self._finer = finer.rediscretised(domain, degree), finer
        spaces = (problem.geometry.space for problem in (self.problem, finer))
        self.transfer = Transfer(*spaces)
        forms = finer.compiler.forms([self.problem.jacobian_block(i, i) for i in blocks])
        self._forms = dict(zip(blocks, forms, strict=True))
        self.matrices = {block: create_matrix(form) for block, form in self._forms.items()}

    def update(self) -> None:
        """Take over the finer level's state, and assemble there."""
        self.problem.take_numbers(self._finer)
        for fine, coarse in zip(self._finer.layout, self.problem.layout, strict=True):
            self.transfer.coarsen(fine, coarse)
        for block, matrix in self.matrices.items():
            matrix.zeroEntries()
            assemble_matrix(matrix, self._forms[block])
            matrix.assemble()
