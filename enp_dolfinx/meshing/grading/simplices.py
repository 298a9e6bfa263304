"""Ways to cut triangles and tetrahedra, and their facets, so that neighbours always agree."""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Integers
from ..whole import WholeMesh


@dataclass(frozen=True)
class Simplices:
    """A list of simplices of one dimension. `+` joins two lists, and `[]` selects from one.

    Attributes:
        vertices: The vertex numbers, with the shape (simplices, corners).
        origins: For each simplex, the row of the cell or the outer facet that it was made from.
    """

    vertices: Integers
    origins: Integers

    @staticmethod
    def empty(corner_count: int) -> "Simplices":
        return Simplices(np.zeros((0, corner_count), int), np.zeros(0, int))

    def __add__(self, other: "Simplices") -> "Simplices":
        origins = np.concatenate([self.origins, other.origins])
        return Simplices(np.vstack([self.vertices, other.vertices]), origins)

    def __getitem__(self, chosen: np.ndarray) -> "Simplices":
        return Simplices(self.vertices[chosen], self.origins[chosen])

    def renumbered(self, new_numbers: Integers) -> "Simplices":
        """Return the same simplices, with each vertex `v` replaced by `new_numbers[v]`."""
        return Simplices(new_numbers[self.vertices], self.origins)

    def split(self, edges: Integers, middles: Integers) -> "Simplices":
        """Cut the simplices at a new vertex on each of the `edges`, which are pairs of vertices.

        `middles` has the number of each edge's new vertex. Every simplex takes its edges in the
        order in which they are listed, so neighbours cut their common facet alike.
        """
        if not len(edges):
            return self
        keys = _edge_keys(edges)
        key_order = np.argsort(keys)
        not_listed = len(edges)  # as a row, it comes after every listed edge
        local_edges = np.array(list(itertools.combinations(range(self.vertices.shape[1]), 2)))
        pending = self
        finished = self[np.zeros(0, int)]
        while len(pending.origins):
            pending_keys = _edge_keys(pending.vertices[:, local_edges])
            rows = _rows_of_keys(pending_keys, keys, key_order, missing=not_listed)
            needs_cut = rows.min(axis=1) < not_listed
            finished = finished + pending[~needs_cut]
            parents = pending[needs_cut]
            rows = rows[needs_cut]

            # Each parent has two children. In each, the new vertex replaces one end of the edge.
            new_vertices = middles[rows.min(axis=1)]
            first_ends, second_ends = local_edges[rows.argmin(axis=1)].T
            first_children = np.arange(len(parents.origins))
            second_children = first_children + len(parents.origins)
            pending = parents + parents
            pending.vertices[first_children, first_ends] = new_vertices
            pending.vertices[second_children, second_ends] = new_vertices
        return finished

    def sweep(self, columns: Integers, ranks: Integers) -> "Sweep":
        """Fill the space that these facets sweep out, with simplices of one more dimension.

        The corners of a facet step to the next level one at a time, and each step makes a simplex.

        Args:
            columns: For each vertex, the vertices that it steps through, with the shape
                (vertices, levels). A column that repeats a vertex skips that step.
            ranks: By vertex. Corners step in the order of their ranks, so that neighbours agree.
        """
        stepping_order = np.argsort(ranks[self.vertices], axis=1)
        corners = np.take_along_axis(self.vertices, stepping_order, axis=1)
        corner_count = corners.shape[1]
        front = columns[corners, 0]
        filling = Simplices.empty(corner_count + 1)
        facet_corners = [np.zeros((0, corner_count), int)]
        stepping_corners = [np.zeros(0, int)]
        for level in range(1, columns.shape[1]):
            for corner in range(corner_count):
                destinations = columns[corners[:, corner], level]
                does_step = destinations != front[:, corner]
                filling += Simplices(np.column_stack([front, destinations]), self.origins)[
                    does_step
                ]
                facet_corners.append(corners[does_step])
                stepping_corners.append(corners[does_step, corner])
                front[:, corner] = destinations
        return Sweep(filling, np.vstack(facet_corners), np.concatenate(stepping_corners))


class Sweep(NamedTuple):
    """The simplices that fill the space which some facets have swept out.

    Attributes:
        simplices: Each has the facet's corners before a step, and last the vertex stepped to.
        facet_corners: For each simplex, the corners of the facet as it was given, in that order.
        stepping_corners: For each simplex, the one of its `facet_corners` whose step made it.
    """

    simplices: Simplices
    facet_corners: Integers
    stepping_corners: Integers


@dataclass(frozen=True)
class Skeleton:
    """A mesh of straight simplices, inside the straight cells of the one that it was made from.

    Attributes:
        points: The vertices' coordinates.
        facets: The outer facets only.
    """

    points: Floats
    cells: Simplices
    facets: Simplices

    @staticmethod
    def of(mesh: WholeMesh) -> "Skeleton":
        """Return the mesh's straight cells and outer facets, each of which is its own origin."""
        _, _, facet_vertices = mesh.outer_facets()
        cells = Simplices(mesh.corners, np.arange(len(mesh.corners)))
        facets = Simplices(facet_vertices, np.arange(len(facet_vertices)))
        return Skeleton(mesh.vertices, cells, facets)

    def bisected(self, edges: Integers) -> "Skeleton":
        """Return the skeleton with these edges halved.

        The longest edges go first, which keeps the cells' shapes.
        """
        ends = self.points[edges]
        lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
        longest_first = np.argsort(-lengths, kind="stable")
        edges = edges[longest_first]
        middles = len(self.points) + np.arange(len(edges))
        points = np.vstack([self.points, ends[longest_first].mean(axis=1)])
        return Skeleton(points, self.cells.split(edges, middles), self.facets.split(edges, middles))


def volumes(points: Floats, cells: Integers) -> Floats:
    """Return each simplex's signed volume, times 2 for a triangle and 6 for a tetrahedron."""
    return np.asarray(np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]))


def is_edge_among(edges: Integers, others: Integers) -> np.ndarray:
    """Return whether each edge is one of `others`, in either direction.

    The last axis of both arrays holds an edge's two vertices.
    """
    return np.isin(_edge_keys(edges), _edge_keys(others))


def edge_rows_in(edges: Integers, others: Integers) -> Integers:
    """Return the row of `others` that holds each edge, in either direction, or else -1."""
    if not len(others):
        return np.full(edges.shape[:-1], -1)
    keys = _edge_keys(others)
    return _rows_of_keys(_edge_keys(edges), keys, np.argsort(keys), missing=-1)


def _rows_of_keys(sought: Integers, keys: Integers, key_order: Integers, missing: int) -> Integers:
    """Return the index of each `sought` value in `keys`, or `missing`. `key_order` sorts `keys`."""
    rows = key_order[np.searchsorted(keys[key_order], sought).clip(max=len(keys) - 1)]
    return np.where(keys[rows] == sought, rows, missing)


def _edge_keys(edges: Integers) -> Integers:
    """Pack each edge's lower and higher vertex into the two halves of one integer."""
    return np.asarray((edges.min(axis=-1).astype(np.int64) << 32) | edges.max(axis=-1))
