"""Smooths with a diagonal block: Gauss-Seidel over lines of cells, in downwind order."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from ..fem.jit import Compiler
from ..meshing.arrays import Floats
from .compiling import Library, Record, aligned_zeros, build, c_array, c_constants, c_files
from .neighbours import Neighbours
from .pointwise import Block
from .reference import ReferenceCell
from .tensor_cell import TensorCell

Indices = npt.NDArray[np.int32]


class Part(NamedTuple):
    """One block, whose `source` is that times `sign`. If it `is_penalised`, it ties the cells
    together as a diagonal block does."""

    sign: int
    is_penalised: bool
    source: Record


class Sweeper(NamedTuple):
    record: Record
    terms: Record
    positions: Indices


def smoother_sources(cell: ReferenceCell, links: Sequence[Block] = ((0, 0),)) -> list[str]:
    rows, columns = zip(*links, strict=True)
    source = c_constants(FIELDS=1 + max(rows), LINKS=len(links), ONE_CELL=1)
    source += c_array("LINK_ROWS", rows) + c_array("LINK_COLUMNS", columns) + cell.prelude()
    source += c_files("source.h") + cell.block_source() + c_files("sweep.c")
    return [source, c_files("common.h", "lines.c")]


class LineGaussSeidel:
    """Covers this rank's cells alone. A `source` is as in source.h.

    For several fields at once, `links` are the blocks among them that hold transport. The first
    lays out the lines.
    """

    def __init__(
        self,
        neighbours: Neighbours,
        cell: ReferenceCell,
        compiler: Compiler,
        links: Sequence[Block] = ((0, 0),),
    ) -> None:
        self._neighbours, self._links = neighbours, links
        self._is_tensor = isinstance(cell, TensorCell)
        self._library, self._lines = build(smoother_sources(cell, links), compiler)
        self._solution = aligned_zeros(neighbours.owned, 1 + max(links)[0], neighbours.cell_dofs)

    def allocate(self) -> Floats:
        return aligned_zeros(self._neighbours.owned, self._library.call("factors_size"))

    def inflows(self, source: Record) -> Floats:
        """How much each cell leans on the neighbour beyond each side."""
        inflows = np.empty((self._neighbours.owned, self._neighbours.sides))
        self._library.call("inflows", source, inflows)
        return inflows

    def factorise(
        self, parts: Mapping[Block, Part], factors: Floats, carried: Block = (0, 0)
    ) -> Sweeper:
        """`parts` has every block, and that which is `carried` tells which way is downwind. The
        result does not change with them, but by `refactorise`."""
        inflows = {block: self.inflows(parts[block].source) for block in {self._links[0], carried}}
        count, order, starts, positions = _order_lines(
            self._lines,
            self._neighbours,
            self._is_tensor,
            inflows[self._links[0]],
            inflows[carried],
        )
        blocks = [*self._links, *(block for block in parts if block not in self._links)]
        terms = Record(*(Record(*block, *parts[block]) for block in blocks))
        record = Record(self._neighbours.record, count, order, starts, factors, self._solution)
        self.refactorise(sweeper := Sweeper(record, terms, positions))
        return sweeper

    def refactorise(self, sweeper: Sweeper) -> None:
        """For the parts as they are now, and on the same lines."""
        self._library.call("factorise", *sweeper)

    def sweep(
        self, sweeper: Sweeper, residual: Floats, x: Floats, is_transposed: bool = False
    ) -> None:
        """Add the correction for `residual` to x."""
        name = "sweep_transposed" if is_transposed else "sweep"
        self._library.call(name, sweeper.record, residual, x)

    def cell_blocks(self, source: Record) -> Floats:
        """On simplices, what each cell's own integrals add to a block, column by column."""
        blocks = np.zeros((self._neighbours.owned, *[self._neighbours.cell_dofs] * 2))
        self._library.call("cell_blocks", source, blocks)
        return blocks

    def lump_sinks(self, source: Record, row_sums: Floats) -> None:
        """Change a block's row sums so that each node has a positive share of its cell's sinks."""
        if not self._is_tensor:
            self._library.call("lump_sinks", source, row_sums)

    def low_order_rows(
        self, source: Record, row_sums: Floats
    ) -> tuple[npt.NDArray[np.int64], npt.NDArray[np.int32], Floats]:
        """The matrix of low_order.c in compressed rows, with this rank's numbers for columns."""
        shape = len(row_sums), 1 + self._neighbours.sides
        nodes, values = np.empty(shape, dtype=np.int32), np.empty(shape)
        starts = np.empty(len(row_sums) + 1, dtype=np.int64)
        self._library.call("low_order_rows", source, row_sums, starts, nodes, values)
        return starts, nodes.ravel()[: starts[-1]], values.ravel()[: starts[-1]]


def _order_lines(
    library: Library, neighbours: Neighbours, is_tensor: bool, *inflows: Floats
) -> tuple[int, Indices, Indices, Indices]:
    """The number of lines, the cells in order, where each line starts, and where each cell is."""
    count = neighbours.owned
    graphs = (Record(neighbours.record, neighbours.sides, is_tensor, own) for own in inflows)
    scratch = Record(
        np.empty(count, dtype=np.uint8),
        *np.empty((3, count + 1), dtype=np.int32),
        *np.empty((3, count)),
        np.empty((count * (neighbours.sides + 1), 2)),
    )
    order, starts = np.empty(count, dtype=np.int32), np.empty(count + 1, dtype=np.int32)
    lines, positions = library.call("order_lines", *graphs, scratch, order, starts), order.copy()
    positions[order] = np.arange(count)
    return lines, order, starts, positions
