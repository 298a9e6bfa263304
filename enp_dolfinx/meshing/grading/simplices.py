"""Ways to cut triangles and tetrahedra, and their facets, so that neighbours always agree."""

import itertools
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Integers
from ..whole import WholeMesh


@dataclass(frozen=True)
class Simplices:
    """The vertices of each, and the row of the cell or the outer facet that it was made from."""

    vertices: Integers
    origins: Integers

    def __add__(self, other: "Simplices") -> "Simplices":
        origins = np.concatenate([self.origins, other.origins])
        return Simplices(np.vstack([self.vertices, other.vertices]), origins)

    def __getitem__(self, chosen: np.ndarray) -> "Simplices":
        return Simplices(self.vertices[chosen], self.origins[chosen])

    def renamed(self, names: Integers) -> "Simplices":
        return Simplices(names[self.vertices], self.origins)

    def split(self, edges: Integers, middles: Integers) -> "Simplices":
        """Cuts at a new vertex on each of the edges. All simplices take these in the same order."""
        if not len(edges):
            return self
        keys = _keys(edges)
        order, rest, done = np.argsort(keys), self, self[self.origins[:0]]
        pairs = np.array(list(itertools.combinations(range(self.vertices.shape[1]), 2)))
        while len(rest.origins):
            own = _keys(rest.vertices[:, pairs])
            found = order[np.searchsorted(keys[order], own).clip(max=len(keys) - 1)]
            turns = np.where(keys[found] == own, found, len(keys))
            is_cut = turns.min(axis=1) < len(keys)
            done, cut, turns = done + rest[~is_cut], rest[is_cut], turns[is_cut]
            rest, rows = cut + cut, np.arange(len(cut.origins))
            for end, places in enumerate(pairs[turns.argmin(axis=1)].T):
                rest.vertices[rows + end * len(rows), places] = middles[turns.min(axis=1)]
        return done

    def swept(self, columns: Integers, ranks: Integers) -> tuple["Simplices", Integers]:
        """Fills the space that these facets sweep, as their vertices step along `columns`, one at
        a time and in the order of their `ranks`. A column that repeats a vertex skips that step.

        Each new simplex has the facet before a step, and last the vertex that the step goes to. The
        second array has the same facet and step at the start, with the vertex that moves last.
        """
        starts = np.take_along_axis(self.vertices, np.argsort(ranks[self.vertices], axis=1), axis=1)
        front, width = columns[starts, 0], starts.shape[1]
        made = Simplices(np.zeros((0, width + 1), int), self.origins[:0])
        sources = [made.vertices]
        for level, place in itertools.product(range(1, columns.shape[1]), range(width)):
            goals = columns[starts[:, place], level]
            moves = goals != front[:, place]
            made += Simplices(np.column_stack([front, goals]), self.origins)[moves]
            sources.append(np.column_stack([starts, starts[:, place]])[moves])
            front[:, place] = goals
        return made, np.vstack(sources)


@dataclass(frozen=True)
class Skeleton:
    """A mesh of straight simplices, inside the straight cells of the one that it was made from."""

    points: Floats
    cells: Simplices
    facets: Simplices

    @staticmethod
    def of(mesh: WholeMesh) -> "Skeleton":
        cells, facets = mesh.corners, mesh.outer_facets()[2]
        return Skeleton(mesh.vertices, *(Simplices(v, np.arange(len(v))) for v in (cells, facets)))

    def bisected(self, edges: Integers) -> "Skeleton":
        """The longest edges go first, which keeps the cells' shapes."""
        ends = self.points[edges]
        order = np.argsort(-np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1), kind="stable")
        cut = edges[order], len(self.points) + np.arange(len(edges))
        points = np.vstack([self.points, ends[order].mean(axis=1)])
        return Skeleton(points, self.cells.split(*cut), self.facets.split(*cut))


def volumes(points: Floats, cells: Integers) -> Floats:
    """Signed, and times a constant."""
    return np.asarray(np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]))


def is_among(edges: Integers, others: Integers) -> np.ndarray:
    return np.isin(_keys(edges), _keys(others))


def rows_among(edges: Integers, others: Integers) -> Integers:
    """For each edge, its row in `others`, or -1."""
    if not len(others):
        return np.full(edges.shape[:-1], -1)
    keys = _keys(others)
    order = np.argsort(keys)
    rows = order[np.searchsorted(keys[order], _keys(edges)).clip(max=len(keys) - 1)]
    return np.where(keys[rows] == _keys(edges), rows, -1)


def _keys(edges: Integers) -> Integers:
    return np.asarray(edges.min(axis=-1).astype(np.int64) << 32 | edges.max(axis=-1))
