"""The integrals over the boundary, which are few and stay with FFCx, whatever they hold."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import extract_coefficients

from ..fem.integrals import VectorAssembler, sum_forms
from ..fem.jit import Compiler
from ..meshing.arrays import Floats
from ..meshing.mapping import shared_space
from .compiling import Record, build_kernels, c_files, c_struct, queue_kernels
from .pointwise import Block
from .scalars import UnsupportedError

# The struct of this name in common.h. Each entry couples two unknowns of one of this rank's cells.
SparseEntries = Record
_Tile = tuple[int, int]  # its row and its column among the tiles

_MAX_TILE_WIDTH = 9  # fields; DOLFINx assembles no matrix of longer vectors


class _TileMatrix:
    """The assembled matrix of one tile.

    Attributes:
        entry_count: The number of pairs of nodes that the matrix couples.
        entries: Those pairs. For each, the values of all the tile's blocks follow one another,
            row by row.
    """

    def __init__(self, form: fem.Form) -> None:
        self._form = form
        self._matrix = fem.create_matrix(form)
        self._values = self._matrix.data
        columns = self._matrix.indices
        self.entry_count = len(columns)
        row_lengths = np.diff(self._matrix.indptr)
        rows = np.arange(len(row_lengths), dtype=np.int32).repeat(row_lengths)
        self.entries = c_struct(
            count=self.entry_count, rows=rows, columns=columns, values=self._values
        )

    def assemble(self) -> None:
        self._values[:] = 0
        fem.assemble_matrix(self._matrix, self._form)


class BoundaryTerms:
    """What the boundary adds to a residual and to its Jacobian. Making it is collective.

    Each form takes long to compile, so the fields share their forms, as components of a vector.
    The Jacobian is cut into square tiles of blocks, with one form for each tile that is not zero.
    Most cases have a single tile.

    The constructor only queues the forms for compiling. Call `load` before any other method.

    Attributes:
        blocks: The blocks of the Jacobian to which the boundary adds.
        residual_form: Its test function has a component for each field.
        tile_forms: By tile. Their arguments have `tile_width` components.
    """

    def __init__(
        self, residual: Sequence[ufl.Form], unknowns: Sequence[fem.Function], compiler: Compiler
    ) -> None:
        self._unknowns = unknowns
        self._compiler = compiler
        field_count = len(unknowns)
        tiles_per_row = math.ceil(field_count / _MAX_TILE_WIDTH)
        self.tile_width = math.ceil(field_count / tiles_per_row)
        scalar_space = shared_space(unknowns)
        self._space_by_length = {
            length: _vector_space(scalar_space, length) for length in {field_count, self.tile_width}
        }

        self._form_by_row = _boundary_forms(residual)
        self.blocks: set[Block] = set()
        for row, form in self._form_by_row.items():
            functions = set(extract_coefficients(form))
            self.blocks |= {(row, column) for column, u in enumerate(unknowns) if u in functions}

        rows = list(self._form_by_row)
        self.residual_form = self._vector_form(rows, field_count) if rows else None
        tiles = sorted({self.tile_of(block) for block in self.blocks})
        self.tile_forms = {tile: self._tile_form(tile) for tile in tiles}
        compiler.queue_forms([self.residual_form, *self.tile_forms.values()])
        self._c_source = c_files("common.h", "entries.c")
        queue_kernels([self._c_source], compiler)

    def tile_of(self, block: Block) -> _Tile:
        row, column = block
        return row // self.tile_width, column // self.tile_width

    def _vector_form(self, rows: Sequence[int], length: int) -> ufl.Form:
        """Sum these equations, each tested with its own component of a vector of this `length`."""
        v = ufl.TestFunction(self._space_by_length[length])
        forms = []
        for row in rows:
            form = self._form_by_row[row]
            scalar_test = form.arguments()[0]
            forms.append(ufl.replace(form, {scalar_test: v[row % length]}))
        return sum_forms(forms)

    def _tile_form(self, tile: _Tile) -> ufl.Form:
        """Return the bilinear form of a tile: the derivative of its equations by its unknowns."""
        width = self.tile_width
        blocks = [block for block in self.blocks if self.tile_of(block) == tile]
        rows = sorted({row for row, _ in blocks})
        columns = sorted({column for _, column in blocks})
        trial = ufl.TrialFunction(self._space_by_length[width])
        equations = self._vector_form(rows, width)
        unknowns = [self._unknowns[column] for column in columns]
        directions = [trial[column % width] for column in columns]
        return ufl.derivative(equations, unknowns, directions)

    def load(self) -> None:
        """Compile and load the forms, and make room for their vector and matrices. Collective."""
        forms = [self.residual_form, *self.tile_forms.values()]
        compiled_residual, *compiled_tiles = self._compiler.forms(forms)
        self._residual_assembler: VectorAssembler | None = None
        if compiled_residual is not None:
            self._residual_assembler = VectorAssembler(compiled_residual)
        self._tile_matrices = {
            tile: _TileMatrix(form)
            for tile, form in zip(self.tile_forms, compiled_tiles, strict=True)
        }
        (self._library,) = build_kernels([self._c_source], self._compiler)

    def allocate(self) -> SparseEntries:
        """Make room for the entries of one block. Only the part that is used takes memory."""
        capacity = max((matrix.entry_count for matrix in self._tile_matrices.values()), default=0)
        rows, columns = np.empty((2, capacity), np.int32)
        return c_struct(count=0, rows=rows, columns=columns, values=np.empty(capacity))

    def add_residual(self, out: Sequence[Floats]) -> None:
        """Add the boundary's integrals to `out`, which has the owned rows of each equation."""
        if self._residual_assembler is None:
            return
        by_node_and_field = self._residual_assembler.assemble().reshape(-1, len(self._unknowns))
        for field, owned_rows in enumerate(out):
            owned_rows += by_node_and_field[: len(owned_rows), field]

    def assemble(self, out: Mapping[Block, SparseEntries]) -> None:
        """Fill the entries of each block in `out`, at the unknowns' present values."""
        for tile in {self.tile_of(block) for block in out}:
            self._tile_matrices[tile].assemble()
        width = self.tile_width
        blocks_per_tile = width**2
        for block, entries in out.items():
            row, column = block
            position_in_tile = (row % width) * width + column % width
            tile_entries = self._tile_matrices[self.tile_of(block)].entries
            self._library.call(
                "copy_nonzeros", tile_entries, position_in_tile, blocks_per_tile, entries
            )

    def add_product(
        self, entries: SparseEntries, x: Floats, y: Floats, sign: int, is_transposed: bool = False
    ) -> None:
        """Add sign * A x to y, where A is the matrix of these `entries` or its transpose."""
        name = "add_transposed_product" if is_transposed else "add_product"
        self._library.call(name, entries, x, y, sign)


def _boundary_forms(residual: Sequence[ufl.Form]) -> dict[int, ufl.Form]:
    """Return the integrals over the boundary of each equation that has any, by its row."""
    forms = {}
    for row, equation in enumerate(residual):
        form = ufl.Form(equation.integrals_by_type("exterior_facet"))
        if not form.empty():
            forms[row] = form
    return forms


def _vector_space(scalar_space: fem.FunctionSpace, length: int) -> fem.FunctionSpace:
    """Return the space of vectors with `length` components in `scalar_space`. Collective."""
    mesh = scalar_space.mesh
    degree = scalar_space.element.basix_element.degree
    vector_space = fem.functionspace(mesh, ("DG", degree, (length,)))
    is_numbered_alike = np.array_equal(vector_space.dofmap.list, scalar_space.dofmap.list)
    if mesh.comm.allreduce(not is_numbered_alike):
        raise UnsupportedError("a space that is numbered in its own way")
    return vector_space
