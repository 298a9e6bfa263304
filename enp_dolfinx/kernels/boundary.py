"""The integrals over the boundary, which are few and stay with FFCx, whatever they hold."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import extract_coefficients

from ..fem.integrals import VectorAssembler, summed
from ..fem.jit import Compiler
from ..meshing.arrays import Floats
from .compiling import Record, build, c_files, expect
from .pointwise import Block
from .scalars import UnsupportedError

Entries = Record  # as in common.h; each couples two unknowns of one of this rank's cells
_WIDEST_TILE = 9  # DOLFINx assembles no matrix of longer vectors


class _TileMatrix:
    """The assembled matrix of one tile, with all its blocks interleaved in the `entries`."""

    def __init__(self, form: fem.Form) -> None:
        self._form = form
        self._matrix = matrix = fem.create_matrix(form)
        self._values = matrix.data
        self.size = len(matrix.indices)
        counts = np.diff(matrix.indptr)
        rows = np.arange(len(counts), dtype=np.int32).repeat(counts)
        self.entries = Record(self.size, rows, matrix.indices, self._values)

    def assemble(self) -> None:
        self._values[:] = 0
        fem.assemble_matrix(self._matrix, self._form)


class BoundaryTerms:
    """Fields share their forms, in a space of vectors, as each form takes long to compile.

    The Jacobian is cut into square tiles of blocks, with one form for each tile that is not zero.
    Most cases have a single tile.

    Attributes:
        blocks: Those of the Jacobian to which the boundary adds.
    """

    def __init__(
        self, residual: Sequence[ufl.Form], unknowns: Sequence[fem.Function], compiler: Compiler
    ) -> None:
        self._unknowns = unknowns
        self._compiler = compiler
        count = len(unknowns)
        self._width = math.ceil(count / math.ceil(count / _WIDEST_TILE))
        scalars = unknowns[0].function_space
        self._spaces = {length: _vectors(scalars, length) for length in {count, self._width}}
        forms = (ufl.Form(form.integrals_by_type("exterior_facet")) for form in residual)
        self._rows = {row: form for row, form in enumerate(forms) if not form.empty()}
        self.blocks: set[Block] = set()
        for row, form in self._rows.items():
            held = set(extract_coefficients(form))
            self.blocks |= {(row, j) for j, unknown in enumerate(unknowns) if unknown in held}

        self._residual_form = self._tested(list(self._rows), count) if self._rows else None
        tiles = sorted(set(map(self._tile_of, self.blocks)))
        self._tile_forms = {tile: self._tile_form(tile) for tile in tiles}
        compiler.expect_forms([self._residual_form, *self._tile_forms.values()])
        self._sources = [c_files("common.h", "entries.c")]
        expect(self._sources, compiler)

    def _tile_of(self, block: Block) -> Block:
        row, column = block
        return row // self._width, column // self._width

    def _tested(self, rows: Sequence[int], length: int) -> ufl.Form:
        """The sum of these rows, each tested with its own component of a vector."""
        tests = ufl.TestFunction(self._spaces[length])
        return summed(
            ufl.replace(self._rows[row], {self._rows[row].arguments()[0]: tests[row % length]})
            for row in rows
        )

    def _tile_form(self, tile: Block) -> ufl.Form:
        blocks = [block for block in self.blocks if self._tile_of(block) == tile]
        rows = sorted({row for row, _ in blocks})
        columns = sorted({column for _, column in blocks})
        trials = ufl.TrialFunction(self._spaces[self._width])
        return ufl.derivative(
            self._tested(rows, self._width),
            [self._unknowns[j] for j in columns],
            [trials[j % self._width] for j in columns],
        )

    def load(self) -> None:
        """Collective."""
        residual, *tiles = self._compiler.forms([self._residual_form, *self._tile_forms.values()])
        self._residual = residual and VectorAssembler(residual)
        self._tiles = dict(zip(self._tile_forms, map(_TileMatrix, tiles), strict=True))
        (self._library,) = build(self._sources, self._compiler)

    def allocate(self) -> Entries:
        """Room for one block. Only the part that is used takes memory."""
        size = max((tile.size for tile in self._tiles.values()), default=0)
        return Record(0, *np.empty((2, size), np.int32), np.empty(size))

    def add_residual(self, out: Sequence[Floats]) -> None:
        if self._residual:
            values = self._residual.assemble().reshape(-1, len(self._unknowns))
            for field, array in enumerate(out):
                array += values[: len(array), field]

    def assemble(self, out: Mapping[Block, Entries]) -> None:
        for tile in set(map(self._tile_of, out)):
            self._tiles[tile].assemble()
        width = self._width
        for (row, column), entries in out.items():
            tile_entries = self._tiles[self._tile_of((row, column))].entries
            offset = row % width * width + column % width
            self._library.call("compress", tile_entries, offset, width**2, entries)

    def add_product(
        self, entries: Entries, x: Floats, y: Floats, sign: int, is_transposed: bool = False
    ) -> None:
        name = "add_transposed_product" if is_transposed else "add_product"
        self._library.call(name, entries, x, y, sign)


def _vectors(scalars: fem.FunctionSpace, length: int) -> fem.FunctionSpace:
    """The space of vectors whose components are in `scalars`. Collective."""
    mesh = scalars.mesh
    vectors = fem.functionspace(mesh, ("DG", scalars.element.basix_element.degree, (length,)))
    if mesh.comm.allreduce(not np.array_equal(vectors.dofmap.list, scalars.dofmap.list)):
        raise UnsupportedError("a space that is numbered in its own way")
    return vectors
