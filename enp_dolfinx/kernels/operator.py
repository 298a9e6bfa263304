"""The residual and the Jacobian with no matrix."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh

from ..fem.jit import Compiler
from ..meshing.arrays import Floats
from .boundary import BoundaryTerms, Entries
from .compiling import Library, Record, aligned_zeros, build, c_array, c_constants, c_files, lanes
from .neighbours import Neighbours
from .pointwise import Block, Pattern, Pointwise, rules_of
from .reference import ReferenceCell
from .scalars import UnsupportedError
from .schedule import schedule
from .simplex_cell import SimplexCell
from .tensor_cell import TensorCell

_NO_ENTRIES = Record(0, 0, 0, 0)


@dataclass(frozen=True)
class Interior:
    """One block's integrals over cells and the facets between them."""

    pattern: Pattern
    coefficients: Floats

    @functools.cached_property
    def record(self) -> Record:
        pattern = self.pattern
        places = (np.array(p, np.int32) for p in (pattern.cell, pattern.facet, pattern.across))
        return Record(self.coefficients, pattern.cell_size, pattern.facet_size, *places)


def reference_cell(residual: Sequence[ufl.Form], unknowns: Sequence[fem.Function]) -> ReferenceCell:
    if len({(u.ufl_function_space().ufl_domain(), u.ufl_element()) for u in unknowns}) > 1:
        raise UnsupportedError("unknowns in different spaces")
    space = unknowns[0].function_space
    shape = SimplexCell if space.mesh.ufl_cell().is_simplex else TensorCell
    return shape(space, *rules_of(residual).values())


class Operator:
    """Acts on this rank's arrays. The caller keeps their ghost values up to date.

    The `known` Functions are in the unknowns' space, and are read as often as those, in cells.

    Attributes:
        blocks: The Jacobian's blocks that are not zero.
        boundary: What the boundary adds to those that it touches.
    """

    def __init__(
        self,
        residual: Sequence[ufl.Form],
        unknowns: Sequence[fem.Function],
        compiler: Compiler,
        known: Sequence[fem.Function] = (),
    ) -> None:
        space = unknowns[0].function_space
        self._comm, self.cell = space.mesh.comm, reference_cell(residual, unknowns)
        self._pointwise = pointwise = Pointwise(residual, unknowns, known)
        cell, patterns, prelude = self.cell, pointwise.patterns, self.cell.prelude()
        self.neighbours = Neighbours(space, cell)
        self.boundary_terms = BoundaryTerms(residual, unknowns, compiler)
        self.blocks = sorted(self.boundary_terms.blocks | patterns.keys())

        sources = [
            cell.sampling_tables() + prelude + _evaluation(cell, pointwise, unknowns, known),
            *(prelude + _product(cell, pattern) for pattern in patterns.values()),
        ]
        self._evaluation, *products = build(sources, compiler)
        self._products = dict(zip(patterns, products, strict=True))
        self._transposed_products: dict[Block, Library] = {}
        self._compiler = compiler
        self.boundary_terms.load()
        self.boundary = {
            block: self.boundary_terms.allocate() for block in self.boundary_terms.blocks
        }

        batches = -(-self.neighbours.count // lanes())
        self.interior: dict[Block, Interior] = {}
        for block, pattern in patterns.items():
            on_sides = cell.sides * cell.facet_points * pattern.facet_size
            size = cell.points * pattern.cell_size + on_sides
            stored = aligned_zeros(batches, size, lanes(), dtype=cell.stored)
            self.interior[block] = Interior(pattern, stored)
        self._stored = Record(*(part.coefficients for part in self.interior.values()))
        zeros = (0,) * (1 + cell.dimension) ** 2
        self._nothing = Interior(Pattern(zeros, zeros, zeros), np.zeros(0))
        self._schedule = schedule(self.neighbours, cell)

        self._constants = np.zeros(len(pointwise.constants))
        self._sample = functools.partial(
            _sample_given, pointwise, cell, self.neighbours.count, space.mesh, compiler
        )
        self._given = self._sample()
        self._state = Record(
            self.neighbours.record,
            space.mesh.geometry.dofmaps[0],
            space.mesh.geometry.x,
            self._given,
            self._constants,
            Record(*(field.x.array for field in (*unknowns, *known))),
            aligned_zeros(self._evaluation.call("workspace_size")),
        )

    def load_transposes(self) -> None:
        """Compile the products with the transposed blocks, which few solves need. Collective."""
        patterns = self._pointwise.patterns
        if not self._transposed_products:
            prelude = self.cell.prelude()
            sources = [prelude + _product(self.cell, own, True) for own in patterns.values()]
            libraries = build(sources, self._compiler)
            self._transposed_products = dict(zip(patterns, libraries, strict=True))

    def residual(self, out: Sequence[Floats]) -> None:
        """Write the rows that this rank owns, at the unknowns' present values."""
        self._read_constants()
        self._evaluation.call("residual", self._state, Record(*out))
        self.boundary_terms.add_residual(out)

    def linearise(self) -> None:
        """Move the Jacobian to the unknowns' present values."""
        self._read_constants()
        self._evaluation.call("linearise", self._state, self._stored)
        self.boundary_terms.assemble(self.boundary)

    def resample(self) -> None:
        """Read the Functions other than the unknowns again."""
        self._given[...] = self._sample()

    def multiply(
        self,
        block: Block,
        x: Floats,
        ghosts: Floats,
        y: Floats,
        sign: int = 0,
        boundary: Entries | None = None,
        is_transposed: bool = False,
    ) -> None:
        """Write the product to y, or add it with a `sign`. x holds the owned values. `boundary`
        replaces the block's own."""
        if part := self.interior.get(block):
            products = self._transposed_products if is_transposed else self._products
            products[block].call("apply", self._schedule, part.coefficients, x, ghosts, y, sign)
        elif not sign:
            y[:] = 0
        if boundary := boundary or self.boundary.get(block):
            self.boundary_terms.add_product(boundary, x, y, sign or 1, is_transposed)

    def links_cells(self, block: Block) -> bool:
        return block in self.interior and self.interior[block].pattern.facet_size > 0

    def diffusion_sign(self, block: Block) -> int:
        """That of a block's diffusion, or 0 if it has none. Collective."""
        part = self.interior.get(block)
        if not (part and (place := part.pattern.cell[2 + self.cell.dimension])):
            return 0
        at_points = abs(place) - 1 + part.pattern.cell_size * np.arange(self.cell.points)
        total = place * part.coefficients[:, at_points].sum(dtype=float)
        return 1 if self._comm.allreduce(total) >= 0 else -1

    def source(self, block: Block, sign: int, boundary: Entries | None = None) -> Record:
        """A block, times `sign`, in the form of source.h."""
        boundary, part = boundary or self.boundary.get(block), self.interior.get(block)
        entries = boundary or _NO_ENTRIES
        return Record(self.neighbours.record, (part or self._nothing).record, entries, sign)

    def _read_constants(self) -> None:
        self._constants[:] = [constant.value[part] for constant, part in self._pointwise.constants]


def _sample_given(
    pointwise: Pointwise, cell: ReferenceCell, count: int, mesh: Mesh, compiler: Compiler
) -> Floats:
    if not pointwise.given:
        return np.zeros(0)
    expression = compiler.expression(ufl.as_vector(pointwise.given), cell.sample_points())
    return np.ascontiguousarray(expression.eval(mesh, np.arange(count, dtype=np.int32)))


def _evaluation(
    cell: ReferenceCell,
    pointwise: Pointwise,
    unknowns: Sequence[fem.Function],
    known: Sequence[fem.Function],
) -> str:
    patterns = pointwise.patterns.values()
    return "".join(
        [
            c_constants(FIELDS=len(unknowns), KNOWN=len(known)),
            c_constants(GIVEN=len(pointwise.given), BLOCKS=len(patterns)),
            c_array("CELL_SIZES", [pattern.cell_size for pattern in patterns]),
            c_array("FACET_SIZES", [pattern.facet_size for pattern in patterns]),
            c_array("CELL_WEIGHTS", cell.cell_weights),
            c_array("FACET_WEIGHTS", cell.facet_weights),
            cell.files("sampling.h") + c_files("samples.h"),
            pointwise.source,
            c_files("evaluate.c"),
        ]
    )


def _product(cell: ReferenceCell, pattern: Pattern, is_transposed: bool = False) -> str:
    in_cell = np.reshape(pattern.cell, (1 + cell.dimension, -1))
    on_side = np.reshape(pattern.facet, in_cell.shape)
    side_tests_slope = (on_side[1:, 0] != 0) | (np.array(pattern.across) != 0)
    if is_transposed:
        in_cell = in_cell.T
        side_tests_slope = on_side[0, 1:] != 0
    return "".join(
        [
            c_constants(CELL_SIZE=pattern.cell_size, FACET_SIZE=pattern.facet_size),
            c_constants(TESTS_VALUE=int(in_cell[0].any()), READS_VALUE=int(in_cell[:, 0].any())),
            c_constants(TESTS_SLOPE=int(in_cell[1:].any()), IS_TRANSPOSED=int(is_transposed)),
            c_array("CELL", in_cell.ravel()),
            c_array("FACET", pattern.facet),
            c_array("ACROSS", pattern.across),
            c_array("SIDE_TESTS_SLOPE", side_tests_slope.astype(int)),
            cell.files("product.h") + c_files("apply.c"),
        ]
    )
