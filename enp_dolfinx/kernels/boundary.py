"""The integrals over the boundary, which are few and stay with FFCx, whatever they hold."""

from collections.abc import Mapping, Sequence

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import extract_coefficients

from ..fem.integrals import Vector
from ..fem.jit import Compiler
from ..meshing.arrays import Floats
from .compiling import Record, build, c_files, expect
from .pointwise import Block
from .scalars import UnsupportedError

Entries = Record  # as in common.h; each couples two unknowns of one of this rank's cells


class BoundaryTerms:
    """All fields share one form, in a space of vectors, as each form takes long to compile.

    Attributes:
        blocks: Those of the Jacobian to which the boundary adds.
    """

    def __init__(
        self, residual: Sequence[ufl.Form], unknowns: Sequence[fem.Function], compiler: Compiler
    ) -> None:
        scalars, self._count, self._compiler = unknowns[0].function_space, len(unknowns), compiler
        element = "DG", scalars.element.basix_element.degree, (len(unknowns),)
        vectors = fem.functionspace(scalars.mesh, element)
        if scalars.mesh.comm.allreduce(
            not np.array_equal(vectors.dofmap.list, scalars.dofmap.list)
        ):
            raise UnsupportedError("a space that is numbered in its own way")
        tests, trials = ufl.TestFunction(vectors), ufl.TrialFunction(vectors)
        self.blocks: set[Block] = set()
        integrals = []
        for row, form in enumerate(residual):
            if not (part := ufl.Form(form.integrals_by_type("exterior_facet"))).empty():
                held = extract_coefficients(part)
                self.blocks |= {(row, j) for j, unknown in enumerate(unknowns) if unknown in held}
                integrals += ufl.replace(part, {form.arguments()[0]: tests[row]}).integrals()
        whole = ufl.Form(integrals)
        used = sorted({column for _, column in self.blocks})
        directions = [unknowns[j] for j in used], [trials[j] for j in used]
        self._given = [
            whole if integrals else None,
            ufl.derivative(whole, *directions) if used else None,
        ]
        compiler.expect_forms(self._given)
        self._sources = [c_files("common.h", "entries.c")]
        expect(self._sources, compiler)

    def load(self) -> None:
        """Collective."""
        residual, self._form = self._compiler.forms(self._given)
        self._residual = residual and Vector(residual)
        (self._library,) = build(self._sources, self._compiler)
        self._size = 0
        if self._form:
            self._matrix = matrix = fem.create_matrix(self._form)
            counts, self._size = np.diff(matrix.indptr), len(matrix.indices)
            rows = np.arange(len(counts), dtype=np.int32).repeat(counts)
            self._values = matrix.data
            self._all = Record(self._size, rows, matrix.indices, self._values)

    def allocate(self) -> Entries:
        """Room for one block. Only the part that is used takes memory."""
        return Record(0, *np.empty((2, self._size), np.int32), np.empty(self._size))

    def add_residual(self, out: Sequence[Floats]) -> None:
        if self._residual:
            values = self._residual.assemble().reshape(-1, self._count)
            for field, array in enumerate(out):
                array += values[: len(array), field]

    def assemble(self, out: Mapping[Block, Entries]) -> None:
        if self._form:
            self._values[:] = 0
            fem.assemble_matrix(self._matrix, self._form)
            for (i, j), entries in out.items():
                place = i * self._count + j, self._count**2
                self._library.call("compress", self._all, *place, entries)

    def add_product(self, entries: Entries, x: Floats, y: Floats, sign: int) -> None:
        self._library.call("add_product", entries, x, y, sign)
