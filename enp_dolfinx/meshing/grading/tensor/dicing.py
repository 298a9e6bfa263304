"""Grades intervals, quadrilaterals and hexahedra, by slicing whole sheets of cells.

A sheet is the cells that are joined through parallel edges. All its edges are cut at the same
fractions, so the new cells lie inside the old ones, and none can tangle.
"""

import itertools
import math
from collections.abc import Iterable

import basix
import numpy as np
from scipy.sparse import csgraph, csr_array

from ...arrays import Floats, Integers
from ...mapping import values_at
from ...whole import INTERIOR, WholeMesh

_LAST = 0.6  # of the way: beyond it, the last slice would be thinner than the one before
_SAME = 1e-9  # of the way: marks that differ by less are one


def axis_edges(mesh: WholeMesh) -> Integers:
    """The vertices of the parallel edges along each axis: by cell, axis, edge and end."""
    corners = np.arange(2**mesh.dimension)
    starts = [corners[corners & 1 << axis == 0] for axis in range(mesh.dimension)]
    return mesh.corners[:, [np.column_stack([s, s + 2**a]) for a, s in enumerate(starts)]]


class Slices:
    """`thinnest` is by cell, axis and end: the fraction that the slice there may take, after which
    slices grow by `growth`. `parts` is by cell, or by cell and axis: no slice takes more than one
    in so many. `marks` asks for further cuts, each by a cell, an axis and a fraction along that."""

    def __init__(
        self,
        mesh: WholeMesh,
        thinnest: Floats,
        growth: float,
        parts: Integers,
        marks: Iterable[tuple[int, int, float]] = (),
    ) -> None:
        self._mesh, directions = mesh, _directions(mesh)
        ends, counts = np.ones(directions.max() + 1), np.ones(directions.max() + 1, int)
        np.minimum.at(ends, directions, thinnest)
        np.maximum.at(counts, directions, parts.reshape(len(parts), -1, 1))
        self._ways, which = np.unique(directions.reshape(-1, 2), axis=0, return_inverse=True)
        self._sheets = which.reshape(directions.shape[:2])  # each with its sense in that cell
        marked: dict[int, list[float]] = {}
        for cell, axis, fraction in marks:
            start, end = directions[cell, axis]
            marked.setdefault(start, []).append(fraction)
            marked.setdefault(end, []).append(1 - fraction)

        def cuts(start: int, end: int) -> Floats:
            if start > end:
                return 1 - cuts(end, start)[::-1]
            graded = _cuts(ends[start], ends[end], growth, counts[start])
            if start not in marked:
                return graded
            every = np.sort([*graded, *marked[start]])
            return np.asarray(every[np.diff(every, prepend=-1) > _SAME])

        self._cuts = [cuts(start, end) for start, end in self._ways]
        self._counts = np.array([len(cuts) - 1 for cuts in self._cuts])[self._sheets]
        self.cell_count = int(self._counts.prod(axis=1).sum())

    def diced(self) -> tuple[WholeMesh, Integers]:
        """The new mesh, and the parent of each of its cells."""
        mesh, counts = self._mesh, self._counts
        children = counts.prod(axis=1)
        parents = np.repeat(np.arange(len(counts)), children)
        rest = np.arange(len(parents)) - (np.cumsum(children) - children)[parents]
        lattice = np.rint(mesh.element.points * mesh.degree).astype(int)
        fractions, marks, starts = self._nodes_along_sheets()
        labels = _random(len(mesh.nodes), 0)[mesh.corners[parents]][:, None]
        local, sides = np.empty((len(parents), *lattice.shape)), mesh.sides[parents]
        corners = basix.geometry(basix.CellType[mesh.cell_type])[mesh.topology[-2]]
        for axis in range(mesh.dimension):
            rest, index = np.divmod(rest, counts[parents, axis])
            at = (starts[self._sheets[parents, axis]] + mesh.degree * index)[:, None]
            local[..., axis], mark = fractions[at + lattice[:, axis]], marks[at + lattice[:, axis]]
            # Neighbours share a node if it has the same marks between the same vertices.
            labels = labels[..., ::2] * (2 - mark[..., None]) + labels[..., 1::2] * mark[..., None]
            for end, is_inner in enumerate((index > 0, index < counts[parents, axis] - 1)):
                sides[is_inner, (corners[..., axis] == end).all(axis=1).argmax()] = INTERIOR
        _, first, cells = np.unique(labels, return_index=True, return_inverse=True)
        basis = values_at(mesh.element, local.reshape(-1, mesh.dimension)[first])
        holders = mesh.cells[parents[first // len(lattice)]]
        nodes = np.einsum("pn,pnx->px", basis, mesh.nodes[holders])
        cells = cells.reshape(len(parents), -1)
        kind = mesh.cell_type, mesh.degree
        return WholeMesh.of(*kind, nodes, cells, sides, mesh.regions[parents]), parents

    def _nodes_along_sheets(self) -> tuple[Floats, np.ndarray, Integers]:
        """The fraction and a mark of each node along an edge of each sheet, and where each sheet
        starts in these. Marks run from 0 to 2 by random numbers, and the same from either end."""
        degree, fractions, marks = self._mesh.degree, [], []
        for cuts in self._cuts:
            places = np.arange(degree * (len(cuts) - 1) + 1)
            fractions.append(np.interp(places, places[::degree], cuts))
            half = np.append(np.uint64(0), _random(len(places) // 2 - 1, 1))
            marks += [half, np.ones(len(places) % 2, np.uint64), 2 - half[::-1]]
        starts = np.cumsum([0, *map(len, fractions)])
        return np.concatenate(fractions), np.concatenate(marks), starts


def sheet_numbers(mesh: WholeMesh) -> Integers:
    """By cell and axis."""
    return np.asarray(_directions(mesh).min(axis=2))


def _directions(mesh: WholeMesh) -> Integers:
    """By cell, axis and end, a number that the same end of all edges in a sheet has."""
    edges = axis_edges(mesh)
    directed = np.stack([edges, edges[..., ::-1]], axis=-2)
    keys = directed[..., 0] * len(mesh.nodes) + directed[..., 1]
    numbers = np.unique(keys, return_inverse=True)[1].reshape(keys.shape)
    links = numbers.ravel(), np.broadcast_to(numbers[:, :, :1], keys.shape).ravel()
    graph = csr_array((np.ones(numbers.size), links), shape=(numbers.max() + 1,) * 2)
    return np.asarray(csgraph.connected_components(graph, directed=False)[1][numbers[:, :, 0]])


def _cuts(start: float, end: float, growth: float, parts: int) -> Floats:
    reach = _LAST * (_LAST if max(start, end) < _LAST**2 else 1)
    from_start, from_end = (
        first * growth ** np.arange(max(math.ceil(math.log(reach / first, growth)), 0))
        for first in (start, end)
    )
    if len(from_start) and len(from_end):
        from_start, from_end = (cuts[cuts < _LAST**2] for cuts in (from_start, from_end))
    graded = [0, *from_start, *(1 - from_end[::-1]), 1]
    pieces = (
        np.linspace(a, b, max(round((b - a) * parts + 0.25), 1), endpoint=False)
        for a, b in itertools.pairwise(graded)
    )
    return np.concatenate([*pieces, [1]])


def _random(count: int, seed: int) -> np.ndarray:
    return np.random.default_rng(seed).integers(2**64, size=count, dtype=np.uint64)
