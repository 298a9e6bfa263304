"""Smooths with a diagonal block: Gauss-Seidel over lines of cells, in downwind order."""

from collections.abc import Mapping, Sequence

import numpy as np
import numpy.typing as npt

from ..fem.jit import Compiler
from ..meshing.arrays import Floats
from .compiling import Library, Record, aligned_zeros, build, c_array, c_constants, c_files, lanes
from .neighbours import Neighbours
from .pointwise import Block
from .reference import ReferenceCell


class LineGaussSeidel:
    """Covers this rank's cells alone. A `source` is as in axial.h, or without `cell`, as in
    assembled.h.

    For several fields at once, `links` are the blocks among them that hold transport. The first
    lays out the lines.
    """

    def __init__(
        self,
        neighbours: Neighbours,
        cell: ReferenceCell | None,
        compiler: Compiler,
        links: Sequence[Block] = ((0, 0),),
    ) -> None:
        self._neighbours, self._links = neighbours, links
        rows, columns = zip(*links, strict=True)
        source = c_constants(FIELDS=1 + max(rows), LINKS=len(links))
        source += c_array("LINK_ROWS", rows) + c_array("LINK_COLUMNS", columns)
        if cell is None:
            source += c_constants(POINTS=neighbours.cell_dofs, SIDES=neighbours.sides)
            source += c_files("common.h", "assembled.h", "sweep.c")
        else:
            source += c_constants(LANES=lanes(), ONE_CELL=1) + cell.tables()
            source += c_files("common.h", "tensor.h", "axial.h", "sweep.c", "low_order.c")
        self._library, self._lines = build([source, c_files("common.h", "lines.c")], compiler)
        self._solution = aligned_zeros(neighbours.owned, 1 + max(rows), neighbours.cell_dofs)

    def allocate(self) -> Floats:
        return aligned_zeros(self._neighbours.owned, self._library.call("factors_size"))

    def inflows(self, source: Record) -> Floats:
        """How much each cell leans on the neighbour beyond each side."""
        inflows = np.empty((self._neighbours.owned, self._neighbours.sides))
        self._library.call("inflows", source, inflows)
        return inflows

    def factorise(self, parts: Mapping[Block, tuple[int, Record]], factors: Floats) -> Record:
        """`parts` has a sign for every block, and the source of their product. Returns what
        `sweep` needs, which does not depend on those from then on."""
        neighbours = self._neighbours
        lines, order, starts = _order_lines(
            self._lines, neighbours, self.inflows(parts[self._links[0]][1])
        )
        positions = np.empty_like(order)
        positions[order] = np.arange(len(order))
        sweeper = Record(neighbours.record, lines, order, starts, factors, self._solution)
        blocks = [*self._links, *(block for block in parts if block not in self._links)]
        terms = Record(*(Record(*block, *parts[block]) for block in blocks))
        self._library.call("factorise", sweeper, terms, positions)
        return sweeper

    def sweep(self, sweeper: Record, residual: Floats, x: Floats) -> None:
        """Add the correction for `residual` to x."""
        self._library.call("sweep", sweeper, residual, x)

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
    library: Library, neighbours: Neighbours, inflows: Floats
) -> tuple[int, npt.NDArray[np.int32], npt.NDArray[np.int32]]:
    count = neighbours.owned
    graph = Record(neighbours.record, neighbours.sides, neighbours.is_tensor, inflows)
    scratch = Record(
        np.empty(count, dtype=np.uint8),
        *np.empty((3, count + 1), dtype=np.int32),
        *np.empty((2, count)),
        np.empty((count * (neighbours.sides + 1), 2)),
    )
    order, starts = np.empty(count, dtype=np.int32), np.empty(count + 1, dtype=np.int32)
    return library.call("order_lines", graph, scratch, order, starts), order, starts
