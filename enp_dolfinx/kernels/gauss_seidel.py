"""Smooths with a diagonal block: Gauss-Seidel over lines of cells, in downwind order.

The diagonal block may be that of several fields. It then has a part for each pair of them, and
here a `Block` numbers the fields from 0 within the diagonal block.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from ..fem.jit import Compiler
from ..meshing.arrays import Floats
from .compiling import (
    Indices,
    Record,
    aligned_zeros,
    build_kernels,
    c_array,
    c_constants,
    c_files,
    c_struct,
)
from .neighbours import Neighbours
from .pointwise import Block
from .reference import ReferenceCell
from .tensor_cell import TensorCell


class Part(NamedTuple):
    """How one field enters the equation of another, or its own.

    Attributes:
        sign: The factor, 1 or -1, that makes the part's transport look like a diagonal block's.
        is_penalised: Whether it ties the cells together as a diagonal block does.
        source: The part times `sign`, as the struct `BlockView` of block_view.h.
    """

    sign: int
    is_penalised: bool
    source: Record


class Sweeper(NamedTuple):
    """A diagonal block that has been factorised on its lines, and is ready for sweeps.

    Attributes:
        record: The lines and their factors, as the struct `Sweeper` of sweep.c.
        parts: Pointers to a struct `Part` of sweep.c for each pair of fields.
        position_of_cell: Where each owned cell comes in the sweep.
    """

    record: Record
    parts: Record
    position_of_cell: Indices


class _Lines(NamedTuple):
    """The owned cells as lines, in the order of a sweep.

    Line i has the cells cell_at[starts[i] : starts[i + 1]]. `position_of_cell` inverts `cell_at`.
    """

    line_count: int
    cell_at: Indices
    starts: Indices
    position_of_cell: Indices


def smoother_sources(cell: ReferenceCell, links: Sequence[Block] = ((0, 0),)) -> list[str]:
    """Return the whole C of sweep.c and of lines.c. `links` are the parts that hold transport."""
    rows, columns = zip(*links, strict=True)
    sweep_source = (
        c_constants(FIELDS=_field_count(links), TRANSPORT_PARTS=len(links), ONE_CELL_AT_A_TIME=1)
        + c_array("TRANSPORT_ROWS", rows)
        + c_array("TRANSPORT_COLUMNS", columns)
        + cell.prelude()
        + c_files("block_view.h")
        + cell.preconditioner_source()
        + c_files("sweep.c")
    )
    return [sweep_source, c_files("common.h", "lines.c")]


def _field_count(transport_parts: Sequence[Block]) -> int:
    return 1 + max(row for row, _ in transport_parts)


class LineGaussSeidel:
    """Sweeps over this rank's cells alone, and reads blocks for the coarse corrections.

    `links` are the parts that hold transport, and so couple neighbouring cells. The first of them
    lays out the lines. Wherever a method takes a `source`, that is a block of the Jacobian as the
    struct `BlockView` of block_view.h. Making the smoother is collective.
    """

    def __init__(
        self,
        neighbours: Neighbours,
        cell: ReferenceCell,
        compiler: Compiler,
        links: Sequence[Block] = ((0, 0),),
    ) -> None:
        self._neighbours = neighbours
        self._transport_parts = links
        self._is_tensor = isinstance(cell, TensorCell)
        self.library, self._lines_library = build_kernels(smoother_sources(cell, links), compiler)
        self._correction = aligned_zeros(
            neighbours.owned_count, _field_count(links), neighbours.dofs_per_cell
        )

    def allocate(self) -> Floats:
        """Make room for the factors that `factorise` computes."""
        size_per_cell = self.library.call("cell_factors_size")
        return aligned_zeros(self._neighbours.owned_count, size_per_cell)

    def inflows(self, source: Record) -> Floats:
        """Return how strongly each cell's equation depends on the neighbour beyond each side.

        The shape is (owned cells, sides). A side on the boundary has 0.
        """
        inflows = np.empty((self._neighbours.owned_count, self._neighbours.side_count))
        self.library.call("inflows", source, inflows)
        return inflows

    def factorise(
        self, parts: Mapping[Block, Part], factors: Floats, carried: Block = (0, 0)
    ) -> Sweeper:
        """Lay out the lines, put them in downwind order, and factorise the block on each.

        The result does not follow later changes of the parts, until `refactorise`.

        Args:
            parts: The part for every pair of fields.
            factors: The array from `allocate`, which is overwritten.
            carried: The part whose advection tells which way is downwind.
        """
        leading = self._transport_parts[0]
        inflows = {block: self.inflows(parts[block].source) for block in {leading, carried}}
        lines = self._find_lines(
            joining_inflows=inflows[leading], ordering_inflows=inflows[carried]
        )
        record = c_struct(
            mesh=self._neighbours.record,
            line_count=lines.line_count,
            cell_at=lines.cell_at,
            line_starts=lines.starts,
            factors=factors,
            correction=self._correction,
        )
        local_parts = [block for block in parts if block not in self._transport_parts]
        part_records = [
            _part_record(block, parts[block]) for block in (*self._transport_parts, *local_parts)
        ]
        sweeper = Sweeper(record, Record(*part_records), lines.position_of_cell)
        self.refactorise(sweeper)
        return sweeper

    def refactorise(self, sweeper: Sweeper) -> None:
        """Compute the factors from the parts' present coefficients, on the same lines."""
        self.library.call("factorise", sweeper.record, sweeper.parts, sweeper.position_of_cell)

    def sweep(
        self, sweeper: Sweeper, residual: Floats, x: Floats, is_transposed: bool = False
    ) -> None:
        """Add the correction for `residual` to x. Both have the owned values, field by field."""
        name = "sweep_transposed" if is_transposed else "sweep"
        self.library.call(name, sweeper.record, residual, x)

    def cell_matrices(self, source: Record) -> Floats:
        """On simplices, return what each cell's own integrals and the boundary add to a block.

        The shape is (owned cells, columns, rows).
        """
        size = self._neighbours.dofs_per_cell
        matrices = np.zeros((self._neighbours.owned_count, size, size))
        self.library.call("cell_matrices", source, matrices)
        return matrices

    def lump_sinks(self, source: Record, row_sums: Floats) -> None:
        """Change a block's row sums so that each node has a positive share of its cell's sinks.

        Only simplices need this, where some basis functions have a negative integral.
        """
        if not self._is_tensor:
            self.library.call("lump_sinks", source, row_sums)

    def low_order_rows(
        self, source: Record, row_sums: Floats
    ) -> tuple[npt.NDArray[np.int64], Indices, Floats]:
        """On tensor cells, return a finite-volume matrix that resembles a block (low_order.c).

        The matrix has these `row_sums`. It comes in compressed rows: where each row starts, the
        columns in this rank's numbering, and the values.
        """
        row_count = len(row_sums)
        max_entries = row_count * (1 + self._neighbours.side_count)
        columns = np.empty(max_entries, dtype=np.int32)
        values = np.empty(max_entries)
        starts = np.empty(row_count + 1, dtype=np.int64)
        self.library.call("low_order_rows", source, row_sums, starts, columns, values)
        entry_count = starts[-1]
        return starts, columns[:entry_count], values[:entry_count]

    def _find_lines(self, joining_inflows: Floats, ordering_inflows: Floats) -> _Lines:
        """Join cells into lines by one part's `inflows`, and order the lines by another's."""
        cell_count = self._neighbours.owned_count
        cell_at = np.empty(cell_count, dtype=np.int32)
        starts = np.empty(cell_count + 1, dtype=np.int32)
        line_count = self._lines_library.call(
            "order_lines",
            self._graph(joining_inflows),
            self._graph(ordering_inflows),
            _lines_workspace(cell_count, self._neighbours.side_count),
            cell_at,
            starts,
        )
        position_of_cell = np.empty_like(cell_at)
        position_of_cell[cell_at] = np.arange(cell_count)
        return _Lines(line_count, cell_at, starts, position_of_cell)

    def _graph(self, inflows: Floats) -> Record:
        """Return the struct `Graph` of lines.c."""
        return c_struct(
            mesh=self._neighbours.record,
            sides=self._neighbours.side_count,
            is_tensor=self._is_tensor,
            inflows=inflows,
        )


def _part_record(block: Block, part: Part) -> Record:
    """Return the struct `Part` of sweep.c."""
    row, column = block
    return c_struct(
        row=row, column=column, sign=part.sign, is_penalised=part.is_penalised, block=part.source
    )


def _lines_workspace(cell_count: int, side_count: int) -> Record:
    """Return the struct `Workspace` of lines.c. There may be as many lines as cells."""
    heap_capacity = cell_count * (side_count + 1)
    words_per_candidate = 2
    return c_struct(
        wanted_sides=np.empty(cell_count, dtype=np.uint8),
        line_of_cell=np.empty(cell_count + 1, dtype=np.int32),
        chain=np.empty(cell_count + 1, dtype=np.int32),
        line_starts=np.empty(cell_count + 1, dtype=np.int32),
        awaited_inflow=np.empty(cell_count),
        total_inflow=np.empty(cell_count),
        strength_to_next=np.empty(cell_count),
        heap=np.empty((heap_capacity, words_per_candidate)),
    )
