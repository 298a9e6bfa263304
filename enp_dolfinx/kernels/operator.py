"""The residual and the Jacobian with no matrix."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import ufl
from dolfinx import fem

from ..fem.jit import Compiler
from ..meshing.arrays import Floats
from .boundary import BoundaryTerms, SparseEntries
from .compiling import Library, Record, aligned_zeros, build_kernels, c_struct, lanes
from .neighbours import Neighbours
from .pointwise import Block, Pattern, PointwiseCode, quadrature_degrees
from .reference import ReferenceCell
from .scalars import UnsupportedError
from .schedule import product_schedule
from .simplex_cell import SimplexCell
from .sources import evaluation_source, product_source
from .tensor_cell import TensorCell

_NULL = 0
_NO_ENTRIES = c_struct(count=0, rows=_NULL, columns=_NULL, values=_NULL)


@dataclass(frozen=True)
class InteriorBlock:
    """One block's integrals over cells and the facets between them.

    Attributes:
        coefficients: Shape (batches, numbers stored for a cell, lanes). A cell has the numbers of
            each of its points, and then those of each point of each side.
    """

    pattern: Pattern
    coefficients: Floats

    @functools.cached_property
    def record(self) -> Record:
        """The block as the struct `InteriorBlock` of block_view.h."""
        pattern = self.pattern
        return c_struct(
            coefficients=self.coefficients,
            per_cell_point=pattern.per_cell_point,
            per_facet_point=pattern.per_facet_point,
            cell_pattern=np.array(pattern.cell, np.int32),
            facet_pattern=np.array(pattern.facet, np.int32),
            neighbour_pattern=np.array(pattern.neighbour, np.int32),
        )


class Variation(NamedTuple):
    """How a block that stands in for another differs from the Jacobian's own.

    Attributes:
        boundary: Entries in place of its own on the boundary.
        diffusion_factors: Scale the diffusion in each cell, but not the penalty. Their array is
            like that of `Operator.diffusivities`.
    """

    boundary: SparseEntries | None = None
    diffusion_factors: Floats | None = None

    @property
    def factors_or_null(self) -> Floats | int:
        return _NULL if self.diffusion_factors is None else self.diffusion_factors


UNVARIED = Variation()


@dataclass(frozen=True)
class Evaluation:
    """The `library` of evaluate.c, with what its functions take.

    Attributes:
        blocks: Pointers to the coefficients of each block.
        gathered_constants: The array from which the `state` has the constants' values.
        constant_views: A view of where each of those values lives.
    """

    library: Library
    state: Record
    blocks: Record
    gathered_constants: Floats
    constant_views: Sequence[Floats]

    def call(self, name: str, out: Record) -> None:
        """Call a function at the constants' present values."""
        if self.constant_views:
            np.concatenate(self.constant_views, out=self.gathered_constants)
        self.library.call(name, self.state, out)


def reference_cell(residual: Sequence[ufl.Form], unknowns: Sequence[fem.Function]) -> ReferenceCell:
    """Return the reference cell for the unknowns' space and the residual's quadrature rules."""
    spaces = {(u.ufl_function_space().ufl_domain(), u.ufl_element()) for u in unknowns}
    if len(spaces) > 1:
        raise UnsupportedError("unknowns in different spaces")
    space = unknowns[0].function_space
    degrees = quadrature_degrees(residual)
    cell_class = SimplexCell if space.mesh.ufl_cell().is_simplex else TensorCell
    return cell_class(space, degrees.cell, degrees.interior_facet)


class Operator:
    """Evaluates a residual, and multiplies by the blocks of its Jacobian. Making it is collective.

    It acts on this rank's arrays. The caller keeps their ghost values up to date.

    Args:
        residual: A linear form for each of the `unknowns`, which are all in one DG space.
        known: More Functions in that space, such as the unknowns' past values. They are read as
            often as the unknowns, but only in cells. Any other Function is sampled once, and again
            by `resample`.

    Attributes:
        blocks: The Jacobian's blocks that are not zero.
        interior: What the cells and the interior facets add to each block that they touch.
        boundary: What the boundary adds to each block that it touches.
    """

    def __init__(
        self,
        residual: Sequence[ufl.Form],
        unknowns: Sequence[fem.Function],
        compiler: Compiler,
        known: Sequence[fem.Function] = (),
    ) -> None:
        space = unknowns[0].function_space
        self._mesh = space.mesh
        self._compiler = compiler
        self.cell = reference_cell(residual, unknowns)
        self._pointwise = PointwiseCode(residual, unknowns, auxiliary_fields=known)
        patterns = self._pointwise.patterns
        prelude = self.cell.prelude()
        self.neighbours = Neighbours(space, self.cell)
        self.boundary_terms = BoundaryTerms(residual, unknowns, compiler)
        self.blocks = sorted(self.boundary_terms.blocks | patterns.keys())

        sources = [evaluation_source(self.cell, prelude, self._pointwise)]
        sources += [product_source(self.cell, prelude, pattern) for pattern in patterns.values()]
        library, *products = build_kernels(sources, compiler)
        self._products = dict(zip(patterns, products, strict=True))
        self._transposed_products: dict[Block, Library] = {}
        self.boundary_terms.load()

        self.boundary = {
            block: self.boundary_terms.allocate() for block in self.boundary_terms.blocks
        }
        self.interior = {block: self._allocate(pattern) for block, pattern in patterns.items()}
        coefficient_arrays = [interior.coefficients for interior in self.interior.values()]
        self._zero_block = _zero_block(self.cell.dimension)
        self._schedule = product_schedule(self.neighbours, self.cell)

        constants = np.zeros(len(self._pointwise.constants))
        self._presampled = self._evaluate_presampled()
        field_arrays = [field.x.array for field in (*unknowns, *known)]
        state = c_struct(  # `State` in evaluate.c
            mesh=self.neighbours.record,
            geometry_nodes=self._mesh.geometry.dofmaps[0],
            coordinates=self._mesh.geometry.x,
            presampled=self._presampled,
            constants=constants,
            fields=Record(*field_arrays),
            workspace=aligned_zeros(library.call("workspace_size")),
        )
        views = [
            constant.value[(*component, None)] for constant, component in self._pointwise.constants
        ]
        self.evaluation = Evaluation(library, state, Record(*coefficient_arrays), constants, views)

    def load_transposes(self) -> None:
        """Compile the products with the transposed blocks, which few solves need. Collective."""
        if self._transposed_products:
            return
        patterns = self._pointwise.patterns
        prelude = self.cell.prelude()
        sources = [
            product_source(self.cell, prelude, pattern, is_transposed=True)
            for pattern in patterns.values()
        ]
        libraries = build_kernels(sources, self._compiler)
        self._transposed_products = dict(zip(patterns, libraries, strict=True))

    def residual(self, out: Sequence[Floats]) -> None:
        """Evaluate the residual at the unknowns' present values.

        `out` has an array for each equation, which receives the rows that this rank owns.
        """
        self.evaluation.call("residual", Record(*out))
        self.boundary_terms.add_residual(out)

    def linearise(self) -> None:
        """Move the Jacobian to the unknowns' present values."""
        self.evaluation.call("linearise", self.evaluation.blocks)
        self.boundary_terms.assemble(self.boundary)

    def resample(self) -> None:
        """Sample again what does not depend on the unknowns, such as Functions. Collective."""
        self._presampled[...] = self._evaluate_presampled()

    def multiply(
        self,
        block: Block,
        x: Floats,
        ghosts: Floats,
        y: Floats,
        sign: int = 0,
        variation: Variation = UNVARIED,
        is_transposed: bool = False,
    ) -> None:
        """Multiply a vector by one block of the Jacobian, or by its transpose.

        Args:
            x, ghosts: The vector's owned values, and its ghost values.
            y: Receives the owned rows of the product.
            sign: 0 to overwrite y, 1 to add the product to it, and -1 to subtract it.
        """
        if block in self.interior:
            products = self._transposed_products if is_transposed else self._products
            record = c_struct(  # `Block` in apply.c
                coefficients=self.interior[block].coefficients,
                diffusion_factors=variation.factors_or_null,
            )
            products[block].call("apply", self._schedule, record, x, ghosts, y, sign)
        elif sign == 0:
            y[:] = 0
        boundary = variation.boundary or self.boundary.get(block)
        if boundary is not None:
            boundary_sign = 1 if sign == 0 else sign  # y has been overwritten by now
            self.boundary_terms.add_product(boundary, x, y, boundary_sign, is_transposed)

    def couples_cells(self, block: Block) -> bool:
        """Tell whether the block couples neighbouring cells."""
        return block in self.interior and self.interior[block].pattern.per_facet_point > 0

    def diffusivities(self, block: Block) -> Floats | None:
        """Return a measure of a block's diffusion in each cell, or None if it has none.

        It is what multiplies the derivatives of both the test and the trial function along the
        first reference axis, summed over the cell's points. The shape is (batches, lanes).
        """
        interior = self.interior.get(block)
        if interior is None:
            return None
        slot_count = 1 + self.cell.dimension
        signed_index = interior.pattern.cell[slot_count + 1]  # row 1 and column 1
        if signed_index == 0:
            return None
        per_point = interior.pattern.per_cell_point
        positions = slice(abs(signed_index) - 1, per_point * self.cell.point_count, per_point)
        sums: Floats = np.einsum("bpl->bl", interior.coefficients[:, positions]).astype(float)
        return sums if signed_index > 0 else -sums

    def diffusion_sign(self, block: Block) -> int:
        """Return the sign of a block's diffusion, or 0 if it has none. Collective."""
        diffusivities = self.diffusivities(block)
        if diffusivities is None:
            return 0
        return 1 if self._mesh.comm.allreduce(diffusivities.sum()) >= 0 else -1

    def block_view(self, block: Block, sign: int, variation: Variation = UNVARIED) -> Record:
        """Return a block times `sign`, as the struct `BlockView` that the smoother's C reads.

        The view follows each `linearise`.
        """
        return c_struct(
            mesh=self.neighbours.record,
            interior=self.interior.get(block, self._zero_block).record,
            boundary=variation.boundary or self.boundary.get(block, _NO_ENTRIES),
            sign=sign,
            diffusion_factors=variation.factors_or_null,
        )

    def _allocate(self, pattern: Pattern) -> InteriorBlock:
        """Make room for the coefficients of a block with this pattern, in ghost cells too."""
        cell = self.cell
        in_cell = cell.point_count * pattern.per_cell_point
        on_sides = cell.side_count * cell.facet_point_count * pattern.per_facet_point
        batch_count = math.ceil(self.neighbours.cell_count / lanes())
        coefficients = aligned_zeros(
            batch_count, in_cell + on_sides, lanes(), dtype=cell.coefficient_type
        )
        return InteriorBlock(pattern, coefficients)

    def _evaluate_presampled(self) -> Floats:
        """Have FFCx evaluate the expressions that the kernels only read. Collective.

        The values go by cell, ghosts too, then by point of the cell and of its sides, and then by
        expression.
        """
        if not self._pointwise.presampled:
            return np.zeros(0)
        vector = ufl.as_vector(self._pointwise.presampled)
        expression = self._compiler.expression(vector, self.cell.sample_points())
        cells = np.arange(self.neighbours.cell_count, dtype=np.int32)
        return np.ascontiguousarray(expression.eval(self._mesh, cells))


def _zero_block(dimension: int) -> InteriorBlock:
    """Return a block all of whose coefficients are zero, so that it stores none."""
    slot_count = 1 + dimension
    zeros = (0,) * slot_count**2
    return InteriorBlock(Pattern(cell=zeros, facet=zeros, neighbour=zeros), np.zeros(0))
