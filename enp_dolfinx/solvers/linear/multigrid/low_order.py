"""The coarse correction for any cell: multigrid on an M-matrix that resembles the block."""

from typing import NamedTuple

import numpy as np
import numpy.typing as npt
from dolfinx import fem
from petsc4py import PETSc

from ....fem.geometry import by_node
from ....kernels.compiling import Record
from ....kernels.gauss_seidel import Part
from ....kernels.neighbours import Neighbours
from ....kernels.simplex_links import move_row_sums_onto_faces, simplex_links
from ....meshing.arrays import Floats, Integers
from ....problem.unknown import Role
from .aggregation import Aggregation
from .by_node import MultiFieldMatrix, rows_of_entries
from .diagonal_block import DiagonalBlock
from .k_cycle import k_cycle


class _CompressedRows(NamedTuple):
    starts: Integers
    columns: npt.NDArray[np.int32]  # in this rank's numbering
    values: Floats


class LowOrder:
    """Makes multigrid cycles on a matrix that ties each node to its nearest neighbours, and has the
    block's row sums. `cell_regions` has the region of each cell."""

    def __init__(
        self,
        space: fem.FunctionSpace,
        neighbours: Neighbours,
        cell_regions: Integers,
        aggregation: Aggregation,
    ) -> None:
        self._space = space
        self._neighbours = neighbours
        self._aggregation = aggregation
        self._cell_regions = cell_regions
        self._is_simplex = space.mesh.ufl_cell().is_simplex

    def transposed(self, block: DiagonalBlock, correction: PETSc.PC) -> PETSc.PC:
        """The correction for the transpose of a block, given the block's own `correction`."""
        return correction if block.is_lone_potential else self.correction(block, is_transposed=True)

    def correction(self, block: DiagonalBlock, is_transposed: bool = False) -> PETSc.PC:
        """A cycle for the block at its present state. Its vectors go node by node."""
        if len(block.fields) == 1:
            return self._cycle_for_one_field(block, is_transposed)
        return self._cycle_for_several_fields(block, is_transposed)

    def _cycle_for_one_field(self, block: DiagonalBlock, is_transposed: bool) -> PETSc.PC:
        part = block.parts()[block.guide_place]
        row_sums = block.row_sums()[block.guide_place]
        matrix = self._as_matrix(self._low_order_rows(block, part, row_sums))
        if is_transposed:
            matrix.transpose()
        # Stacks of thin simplices that are cut between ranks need all the smoothing there is.
        smoothings = 2 if self._is_simplex else 1
        return k_cycle(matrix, self._aggregation, block.is_lone_potential, smoothings=smoothings)

    def _cycle_for_several_fields(self, block: DiagonalBlock, is_transposed: bool) -> PETSc.PC:
        """Build one multigrid cycle for the coupled fields.

        One part, the guide, decides which nodes are merged. All parts have its pattern."""
        parts = block.parts()
        row_sums = block.row_sums()
        guide_sums = row_sums[block.guide_place]
        guide_position, _ = block.guide_place
        if block.roles[guide_position] is Role.POTENTIAL:
            # A potential's sinks go to other fields of the block, so they leave smooth errors.
            guide_sums = 0 * guide_sums
        guide = self._low_order_rows(block, parts[block.guide_place], guide_sums)
        rows = rows_of_entries(guide.starts)
        is_diagonal = rows == guide.columns

        values = {}
        for place, part in parts.items():
            if place in block.diffusion_signs:
                values[place] = (
                    part.sign * self._low_order_rows(block, part, row_sums[place]).values
                )
            else:  # it ties the fields together only at each node
                values[place] = is_diagonal * row_sums[place][rows]

        guide_matrix = self._as_matrix(self._cut_at_jumps(block, guide, rows))
        node_counts, _ = guide_matrix.sizes
        global_nodes = self._global_nodes()
        multi_field = MultiFieldMatrix(
            node_counts, global_nodes[rows], global_nodes[guide.columns], values, guide_matrix.comm
        )
        if is_transposed:
            multi_field = multi_field.transposed()
        # With several fields, the sweep that follows is the cheaper smoother of the finest level.
        # Simplices need all the smoothing there is, as they do for one field.
        return k_cycle(
            guide_matrix,
            self._aggregation,
            is_symmetric=False,
            multi_field=multi_field,
            smoothings=2 if self._is_simplex else 0,
        )

    def _cut_at_jumps(
        self, block: DiagonalBlock, guide: _CompressedRows, rows: Integers
    ) -> _CompressedRows:
        """Move the links across a jump in the fields to the diagonal. Nodes on either side must not
        be merged, as no error is equal there. `rows` has the row of each entry."""
        if not block.is_at_jump.any():
            return guide
        regions = by_node(self._cell_regions, self._space)
        crosses_jump = block.is_at_jump[rows] & (regions[rows] != regions[guide.columns])
        cut_values = guide.values * crosses_jump
        onto_diagonal = (rows == guide.columns) * np.bincount(rows, cut_values)[rows]
        return guide._replace(values=guide.values - cut_values + onto_diagonal)

    def _low_order_rows(
        self, block: DiagonalBlock, part: Part, row_sums: Floats
    ) -> _CompressedRows:
        """The low-order matrix of a part that has these row sums, times the part's sign."""
        signed_sums = part.sign * row_sums
        if self._is_simplex:
            return self._simplex_rows(block, part.source, signed_sums)
        return _CompressedRows(*block.smoother.low_order_rows(part.source, signed_sums))

    def _simplex_rows(
        self, block: DiagonalBlock, source: Record, row_sums: Floats
    ) -> _CompressedRows:
        inflows = block.smoother.inflows(source)
        links = simplex_links(self._space, self._neighbours, self._cell_regions, inflows)
        link_rows, link_columns, weights = links
        if block.is_at_jump.any():
            on_faces = move_row_sums_onto_faces(self._space, links, self._cell_regions, row_sums)
            row_sums = np.where(block.is_at_jump, on_faces, row_sums)

        # Each link is a negative entry, and the diagonal makes up the row's sum.
        nodes = np.arange(len(row_sums))
        diagonal = row_sums + np.bincount(link_rows, weights, len(nodes))
        values = np.concatenate([-weights, diagonal])
        rows = np.concatenate([link_rows, nodes])
        columns = np.concatenate([link_columns, nodes])
        by_row = np.argsort(rows, kind="stable")
        starts = np.concatenate([[0], np.cumsum(np.bincount(rows))])
        return _CompressedRows(starts, columns[by_row], values[by_row])

    def _as_matrix(self, rows: _CompressedRows) -> PETSc.Mat:
        sizes = self._space.dofmap.index_map.size_local, None
        csr = rows.starts.astype(PETSc.IntType), self._global_nodes()[rows.columns], rows.values
        return PETSc.Mat().createAIJ([sizes, sizes], csr=csr, comm=self._space.mesh.comm)

    def _global_nodes(self) -> Integers:
        """The global number of each of this rank's nodes, owned or ghost."""
        dofs = self._space.dofmap.index_map
        return np.concatenate([np.arange(*dofs.local_range), dofs.ghosts]).astype(PETSc.IntType)
