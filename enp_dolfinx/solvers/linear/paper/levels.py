"""A coarse level of multigrid: the same equations, discretised afresh with their own penalty."""

from collections.abc import Sequence

from dolfinx.fem.petsc import assemble_matrix, create_matrix

from ....fem.jit import Compiler
from ....meshing.domain import Domain
from ....physics.system import CNPSystem
from .transfers import Transfer


class Level:
    """`matrices` holds the diagonal `blocks` of the Jacobian on `domain` at `degree`."""

    def __init__(
        self,
        finer: CNPSystem,
        domain: Domain,
        degree: int,
        blocks: Sequence[int],
        compiler: Compiler,
    ) -> None:
        self.system = CNPSystem(finer.case, domain, degree, finer.scales, finer.closure)
        self.transfer = Transfer(self.system.space, finer.space)
        self._finer = finer
        forms = compiler.forms([self.system.jacobian_block(block, block) for block in blocks])
        self._forms = dict(zip(blocks, forms, strict=True))
        self.matrices = {block: create_matrix(form) for block, form in self._forms.items()}

    def update(self) -> None:
        """Take over the finer level's state, and assemble there."""
        self.system.copy_numbers(self._finer)
        for fine, coarse in zip(self._finer.unknowns, self.system.unknowns, strict=True):
            self.transfer.coarsen(fine, coarse)
        for block, matrix in self.matrices.items():
            matrix.zeroEntries()
            assemble_matrix(matrix, self._forms[block])
            matrix.assemble()
