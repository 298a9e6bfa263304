"""The outer facets of a mesh, and the ridges at which they meet: edges in 3D, and points in 2D."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import basix
import numpy as np
import numpy.typing as npt
import scipy

from ..arrays import Floats, Integers, number_equal_rows
from ..mapping import jacobians
from ..whole import WholeMesh

Mask = npt.NDArray[np.bool_]


@dataclass(frozen=True)
class Ridges:
    """The places at which exactly two outer facets meet.

    Attributes:
        vertices: The shape is (ridges, 2) in 3D, and otherwise (ridges, 1).
        facets: The two facets, as rows of the `Surface`, with the shape (ridges, 2).
        angles: The angle that the electrolyte fills between them on the true surface, in radians.
        tangents: The unit tangent that points from the ridge into each of the two facets, with the
            shape (ridges, 2, dimension).
    """

    vertices: Integers
    facets: Integers
    angles: Floats
    tangents: Floats


class _HalfRidges(NamedTuple):
    """Ridges as one of their facets sees them, with its outward normal and its tangent there."""

    vertices: Integers
    facets: Integers
    normals: Floats
    tangents: Floats


class Surface:
    """The outer facets of a mesh.

    Attributes:
        cells: By facet, the cell behind it.
        sides: By facet, which side of that cell it is.
        vertices: The facets' vertices, with the shape (facets, corners).
        tags: By facet, the tag of its boundary.
    """

    def __init__(self, mesh: WholeMesh) -> None:
        self.mesh = mesh
        self.cells, self.sides, self.vertices = mesh.outer_facets()
        self.tags = mesh.sides[self.cells, self.sides]
        self.ridges = self._find_ridges()

    def min_at_vertices(self, facet_values: Floats) -> Floats:
        """Return the least value of the facets around each vertex, and infinity at inner ones."""
        minima = np.full(len(self.mesh.vertices), np.inf)
        np.minimum.at(minima, self.vertices, facet_values[:, None])
        return minima

    def max_at_vertices(self, facet_values: Floats) -> Floats:
        """Return the greatest value of the facets around each vertex, and at least 0."""
        maxima = np.zeros(len(self.mesh.vertices))
        np.maximum.at(maxima, self.vertices, facet_values[:, None])
        return maxima

    def is_downstream(
        self, is_source: Mask, is_passable: Mask, velocities: Floats, min_cosine: float
    ) -> Mask:
        """Return which facets a flow along the surface reaches from the sources, these included.

        All arrays are by facet. The flow crosses a ridge into a passable facet if its cosine with
        the way across is above `min_cosine`.
        """
        links = []
        for from_side, to_side in ((0, 1), (1, 0)):
            from_facets = self.ridges.facets[:, from_side]
            to_facets = self.ridges.facets[:, to_side]
            tangents = self.ridges.tangents[:, from_side]
            speeds_across = -(velocities[from_facets] * tangents).sum(axis=1)
            speeds = np.linalg.norm(velocities[from_facets], axis=1)
            crosses = (speeds_across > min_cosine * speeds) & is_passable[to_facets]
            links.append(np.array([from_facets, to_facets])[:, crosses])
        starts, ends = np.hstack(links)
        facet_count = len(is_source)
        graph = scipy.sparse.csr_array(
            (np.ones(len(starts)), (starts, ends)), shape=(facet_count, facet_count)
        )
        distances = scipy.sparse.csgraph.dijkstra(
            graph, indices=np.flatnonzero(is_source), min_only=True
        )
        return np.isfinite(distances)

    def _find_ridges(self) -> Ridges:
        """Pair the half-ridges that have the same vertices, and measure the angle between them."""
        batches = list(self._half_ridges())
        vertices = np.concatenate([batch.vertices for batch in batches])
        facets = np.concatenate([batch.facets for batch in batches])
        normals = np.concatenate([batch.normals for batch in batches])
        tangents = np.concatenate([batch.tangents for batch in batches])

        # Sorted by ridge, the two halves of each follow one another.
        ridge_numbers = number_equal_rows(vertices)
        by_ridge = np.argsort(ridge_numbers, kind="stable")
        has_two_halves = np.bincount(ridge_numbers)[ridge_numbers[by_ridge]] == 2
        pairs = by_ridge[has_two_halves].reshape(-1, 2)

        first, second = pairs.T
        sines = -(tangents[second] * normals[first]).sum(axis=1)
        cosines = (tangents[first] * tangents[second]).sum(axis=1)
        angles = np.arctan2(sines, cosines) % (2 * np.pi)
        return Ridges(vertices[first], facets[pairs], angles, tangents[pairs])

    def _half_ridges(self) -> Iterator[_HalfRidges]:
        """Yield a batch for each ridge of each side of the reference cell. In 1D it is empty."""
        mesh = self.mesh
        if mesh.dimension == 1:
            no_vectors = np.zeros((0, 1))
            yield _HalfRidges(np.zeros((0, 1), int), np.zeros(0, int), no_vectors, no_vectors)
            return
        cell_type = basix.CellType[mesh.cell_type]
        reference_corners = basix.geometry(cell_type)
        reference_normals = basix.cell.facet_outward_normals(cell_type)
        for side, side_corners in enumerate(mesh.topology[-2]):
            facets = np.flatnonzero(self.sides == side)
            cell_nodes = mesh.cells[self.cells[facets]]
            side_middle = reference_corners[side_corners].mean(axis=0)
            for ridge_corners in mesh.topology[-3]:
                if not set(ridge_corners) <= set(side_corners):
                    continue
                ridge_middle = reference_corners[ridge_corners].mean(axis=0)
                J = jacobians(mesh.element, mesh.nodes[cell_nodes], ridge_middle)
                tangents = J @ (side_middle - ridge_middle)
                if mesh.dimension == 3:  # keep only the part at right angles to the ridge
                    start, end = reference_corners[ridge_corners]
                    along_ridge = unit(J @ (end - start))
                    tangents -= along_ridge * (tangents * along_ridge).sum(axis=1, keepdims=True)
                normals = unit(reference_normals[side] @ np.linalg.inv(J))
                yield _HalfRidges(cell_nodes[:, ridge_corners], facets, normals, unit(tangents))


def unit(vectors: Floats) -> Floats:
    """Scale the vectors along the last axis to length 1. A zero vector stays zero."""
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return np.asarray(vectors / (lengths + np.finfo(float).tiny))
