"""The integrals over the boundary, which are few and stay with FFCx, whatever they hold."""

from collections.abc import Sequence

import numpy as np
import numpy.typing as npt
import ufl
from dolfinx import fem

from ..fem.integrals import derivative
from ..fem.jit import Compiler
from .compiling import Record


class BoundaryBlock:
    """The entries that are not zero. Each couples two unknowns of one of this rank's cells."""

    def __init__(self, form: fem.Form | None) -> None:
        self._form = form
        self._matrix = form and fem.create_matrix(form)
        self.rows = self.columns = np.zeros(0, dtype=np.int32)
        self.values = np.zeros(0)

    @property
    def is_zero(self) -> bool:
        return self._form is None

    @property
    def record(self) -> Record:
        return Record(len(self.rows), self.rows, self.columns, self.values)

    def twin(self) -> "BoundaryBlock":
        """A second block of the same form, to be assembled at another moment."""
        return BoundaryBlock(self._form)

    def assemble(self) -> None:
        if (matrix := self._matrix) is None:
            return
        matrix.data[:] = 0
        fem.assemble_matrix(matrix, self._form)
        kept = np.flatnonzero(matrix.data)
        self.rows = (np.searchsorted(matrix.indptr, kept, side="right") - 1).astype(np.int32)
        self.columns, self.values = matrix.indices[kept], matrix.data[kept]


class BoundaryTerms:
    def __init__(
        self, residual: Sequence[ufl.Form], unknowns: Sequence[fem.Function], compiler: Compiler
    ) -> None:
        parts = [ufl.Form(form.integrals_by_type("exterior_facet")) for form in residual]
        self._residual = compiler.forms([None if part.empty() else part for part in parts])
        blocks = [(i, j) for i in range(len(unknowns)) for j in range(len(unknowns))]
        slopes = compiler.forms([derivative(parts[i], unknowns[j]) for i, j in blocks])
        self.blocks = dict(zip(blocks, map(BoundaryBlock, slopes), strict=True))

    def add_residual(self, out: Sequence[npt.NDArray[np.float64]]) -> None:
        for array, form in zip(out, self._residual, strict=True):
            if form is not None:
                fem.assemble_vector(array, form)
