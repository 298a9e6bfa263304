"""Grades intervals, quadrilaterals and hexahedra, by slicing whole sheets of cells.

A sheet is the cells that are joined through parallel edges. All its edges are cut at the same
fractions, so the new cells lie inside the old ones, and none can tangle. Neighbours may run through
a sheet in opposite senses, so an "oriented sheet" is a sheet with one of its two ends as the start.
"""

import itertools
import math
from collections.abc import Iterable
from typing import NamedTuple

import basix
import numpy as np
import scipy

from ...arrays import Floats, Integers
from ...mapping import basis_values_at
from ...whole import INTERIOR, WholeMesh

# Graded cuts reach this share of the way across a sheet, and its square if they come from both
# ends. Beyond it, the last slice would be thinner than the one before.
_GRADED_REACH = 0.6
_ROUND_UP_BIAS = 0.25  # added to an interval's number of even slices before that is rounded
_SAME_CUT_TOLERANCE = 1e-9  # of the way across; cuts that differ by less are one


def axis_edges(mesh: WholeMesh) -> Integers:
    """Return the vertices of the parallel edges along each axis of each cell.

    The shape is (cells, axes, parallel edges, 2 ends).
    """
    # Bit `axis` of a corner's number is its reference coordinate along that axis.
    corners = np.arange(2**mesh.dimension)
    local_edges = []
    for axis in range(mesh.dimension):
        axis_bit = 1 << axis
        starts = corners[(corners & axis_bit) == 0]
        local_edges.append(np.column_stack([starts, starts + axis_bit]))
    return mesh.corners[:, local_edges]


class _SheetNodes(NamedTuple):
    """The new nodes along an edge of each oriented sheet, listed one sheet after another.

    Attributes:
        fractions: How far along the edge each node lies.
        hash_weights: An integer stand-in for twice that fraction, for exact comparisons.
        starts: By oriented sheet, the index of its first node.
    """

    fractions: Floats
    hash_weights: np.ndarray
    starts: Integers


class Slices:
    """The cuts through each sheet of a mesh. A sheet takes the finest that any of its cells asks.

    Args:
        thinnest: The share of the cell that the slice at each end of each axis may take, with the
            shape (cells, axes, 2). From 1 up, it asks for nothing.
        growth: From such a slice on, each cut is this many times further from the end.
        parts: By cell, or by cell and axis, a number of even slices. No slice is much thicker.
        marks: Further cuts, each given by a cell, an axis and a fraction along that.

    Attributes:
        cell_count: The number of cells after slicing.
    """

    def __init__(
        self,
        mesh: WholeMesh,
        thinnest: Floats,
        growth: float,
        parts: Integers,
        marks: Iterable[tuple[int, int, float]] = (),
    ) -> None:
        self._mesh = mesh
        sheet_ends = _sheet_ends(mesh)
        end_count = sheet_ends.max() + 1
        end_fractions = np.ones(end_count)
        np.minimum.at(end_fractions, sheet_ends, thinnest)
        even_counts = np.ones(end_count, int)
        np.maximum.at(even_counts, sheet_ends, parts.reshape(len(parts), -1, 1))
        marks_from_end: dict[int, list[float]] = {}
        for cell, axis, fraction in marks:
            start, end = sheet_ends[cell, axis]
            marks_from_end.setdefault(start, []).append(fraction)
            marks_from_end.setdefault(end, []).append(1 - fraction)

        def cuts_between(start: int, end: int) -> Floats:
            """Return a sheet's cuts as fractions from its end `start`, with 0 and 1."""
            if start > end:  # mirrored, so that both senses have the same cuts
                return 1 - cuts_between(end, start)[::-1]
            cuts = _graded_cuts(
                end_fractions[start], end_fractions[end], growth, even_counts[start]
            )
            if start not in marks_from_end:
                return cuts
            cuts = np.sort([*cuts, *marks_from_end[start]])
            return np.asarray(cuts[np.diff(cuts, prepend=-1) > _SAME_CUT_TOLERANCE])

        end_pairs, oriented_sheets = np.unique(
            sheet_ends.reshape(-1, 2), axis=0, return_inverse=True
        )
        self._oriented_sheets = oriented_sheets.reshape(sheet_ends.shape[:2])  # by cell and axis
        self._cuts = [cuts_between(start, end) for start, end in end_pairs]  # by oriented sheet
        slices_per_sheet = np.array([len(cuts) - 1 for cuts in self._cuts])
        self._slice_counts = slices_per_sheet[self._oriented_sheets]  # by cell and axis
        self.cell_count = int(self._slice_counts.prod(axis=1).sum())

    def diced(self) -> tuple[WholeMesh, Integers]:
        """Return the sliced mesh, and for each of its cells the old cell that it lies in."""
        mesh = self._mesh
        parents, slice_indices = self._children()
        reference_points, node_hashes = self._child_nodes(parents, slice_indices)
        _, first_uses, cells = np.unique(node_hashes, return_index=True, return_inverse=True)

        # Each node is placed by the mapping of the first parent that has it.
        basis = basis_values_at(
            mesh.element, reference_points.reshape(-1, mesh.dimension)[first_uses]
        )
        nodes_per_cell = reference_points.shape[1]
        parent_nodes = mesh.cells[parents[first_uses // nodes_per_cell]]
        nodes = np.einsum("pn,pnx->px", basis, mesh.nodes[parent_nodes])

        sliced = WholeMesh.of(
            mesh.cell_type,
            mesh.degree,
            nodes,
            cells.reshape(len(parents), -1),
            self._child_sides(parents, slice_indices),
            mesh.regions[parents],
        )
        return sliced, parents

    def _children(self) -> tuple[Integers, list[Integers]]:
        """Return each new cell's parent, and for each axis, which slice of the parent it is in."""
        child_counts = self._slice_counts.prod(axis=1)
        parents = np.repeat(np.arange(len(child_counts)), child_counts)
        first_children = np.cumsum(child_counts) - child_counts
        # The slice indices are the digits of a child's number within its parent.
        digits_left = np.arange(len(parents)) - first_children[parents]
        slice_indices = []
        for axis in range(self._mesh.dimension):
            digits_left, indices = np.divmod(digits_left, self._slice_counts[parents, axis])
            slice_indices.append(indices)
        return parents, slice_indices

    def _child_nodes(
        self, parents: Integers, slice_indices: list[Integers]
    ) -> tuple[Floats, np.ndarray]:
        """Return the reference coordinates in its parent, and a hash, of each new cell's nodes.

        The coordinates have the shape (new cells, nodes, axes). The hash interpolates random
        integers at the parent's vertices, in arithmetic that wraps round. So neighbours agree on it
        exactly if their nodes have the same weights between the same vertices.
        """
        mesh = self._mesh
        sheet_nodes = self._sheet_nodes()
        node_steps = np.rint(mesh.element.points * mesh.degree).astype(int)  # by node and axis
        reference_points = np.empty((len(parents), *node_steps.shape))
        hashes = _random_integers(len(mesh.nodes), seed=0)[mesh.corners[parents]][:, None]
        for axis, indices in enumerate(slice_indices):
            sheet_starts = sheet_nodes.starts[self._oriented_sheets[parents, axis]]
            slice_starts = sheet_starts + mesh.degree * indices
            along_sheet = slice_starts[:, None] + node_steps[:, axis]
            reference_points[..., axis] = sheet_nodes.fractions[along_sheet]
            # The even and the odd corners are the two ends of this axis, so each pass halves them.
            weights = sheet_nodes.hash_weights[along_sheet][..., None]
            hashes = hashes[..., ::2] * (2 - weights) + hashes[..., 1::2] * weights
        return reference_points, hashes

    def _child_sides(self, parents: Integers, slice_indices: list[Integers]) -> Integers:
        """Return the tags of the new cells' sides: the parent's, unless they lie inside it."""
        mesh = self._mesh
        tags = mesh.sides[parents]
        side_corners = basix.geometry(basix.CellType[mesh.cell_type])[mesh.topology[-2]]
        for axis, indices in enumerate(slice_indices):
            start_side = (side_corners[..., axis] == 0).all(axis=1).argmax()
            end_side = (side_corners[..., axis] == 1).all(axis=1).argmax()
            last_indices = self._slice_counts[parents, axis] - 1
            tags[indices > 0, start_side] = INTERIOR
            tags[indices < last_indices, end_side] = INTERIOR
        return tags

    def _sheet_nodes(self) -> _SheetNodes:
        """List the nodes along each oriented sheet: its cuts, and those of curved cells between."""
        degree = self._mesh.degree
        fractions = []
        hash_weights = []
        for cuts in self._cuts:
            node_count = degree * (len(cuts) - 1) + 1
            steps = np.arange(node_count)
            fractions.append(np.interp(steps, steps[::degree], cuts))
            # The weights run from 0 to 2 by way of random numbers. A node that has w from one end
            # has 2 - w from the other, so one in the middle has 1.
            first_half = np.append(np.uint64(0), _random_integers(node_count // 2 - 1, seed=1))
            middle = np.ones(node_count % 2, np.uint64)
            hash_weights += [first_half, middle, 2 - first_half[::-1]]
        starts = np.cumsum([0, *map(len, fractions)])
        return _SheetNodes(np.concatenate(fractions), np.concatenate(hash_weights), starts)


def sheet_numbers(mesh: WholeMesh) -> Integers:
    """Return a number for the sheet of each cell along each axis, with the shape (cells, axes)."""
    return np.asarray(_sheet_ends(mesh).min(axis=2))


def _sheet_ends(mesh: WholeMesh) -> Integers:
    """Number the two ends of every sheet. The result has the shape (cells, axes, 2 ends).

    A directed edge stands for the end that it starts at. Those that are parallel in one cell are
    linked, so each connected set of them is one end of one sheet.
    """
    edges = axis_edges(mesh)
    directed_edges = np.stack([edges, edges[..., ::-1]], axis=-2)
    keys = directed_edges[..., 0] * len(mesh.nodes) + directed_edges[..., 1]
    _, numbers = np.unique(keys, return_inverse=True)
    numbers = numbers.reshape(keys.shape)  # by cell, axis, parallel edge and direction
    first_parallel = np.broadcast_to(numbers[:, :, :1], keys.shape)
    count = numbers.max() + 1
    graph = scipy.sparse.csr_array(
        (np.ones(numbers.size), (numbers.ravel(), first_parallel.ravel())), shape=(count, count)
    )
    _, components = scipy.sparse.csgraph.connected_components(graph, directed=False)
    return np.asarray(components[numbers[:, :, 0]])


def _graded_cuts(
    start_fraction: float, end_fraction: float, growth: float, even_count: int
) -> Floats:
    """Return rising cuts from 0 to 1, whose first and last slices take these fractions.

    From there the cuts spread by `growth`. Slices much over 1 / `even_count` are divided evenly.
    """
    two_sided_reach = _GRADED_REACH**2
    is_two_sided = max(start_fraction, end_fraction) < two_sided_reach
    reach = two_sided_reach if is_two_sided else _GRADED_REACH
    from_start = _geometric_series(start_fraction, growth, reach)
    from_end = _geometric_series(end_fraction, growth, reach)
    if len(from_start) and len(from_end):
        from_start = from_start[from_start < two_sided_reach]
        from_end = from_end[from_end < two_sided_reach]
    graded_cuts = [0, *from_start, *(1 - from_end[::-1]), 1]

    cuts = []
    for lower, upper in itertools.pairwise(graded_cuts):
        slice_count = max(round((upper - lower) * even_count + _ROUND_UP_BIAS), 1)
        cuts.append(np.linspace(lower, upper, slice_count, endpoint=False))
    return np.concatenate([*cuts, [1]])


def _geometric_series(first: float, growth: float, limit: float) -> Floats:
    """Return first, first * growth, first * growth**2 and so on, as far as they are below limit."""
    count = max(math.ceil(math.log(limit / first, growth)), 0)
    return np.asarray(first * growth ** np.arange(count))


def _random_integers(count: int, seed: int) -> np.ndarray:
    return np.random.default_rng(seed).integers(2**64, size=count, dtype=np.uint64)
