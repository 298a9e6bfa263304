"""The outer facets of a mesh, and the ridges at which they meet: edges in 3D, and points in 2D."""

from dataclasses import dataclass

import basix
import numpy as np
import numpy.typing as npt
from scipy.sparse import csgraph, csr_array

from ..arrays import Floats, Integers, numbered_rows
from ..mapping import jacobians
from ..whole import WholeMesh

Mask = npt.NDArray[np.bool_]


@dataclass(frozen=True)
class Ridges:
    """`angles` are those that the electrolyte fills between the two `facets`, on the true surface.
    `inward` has the unit tangent that points from the ridge into each."""

    vertices: Integers
    facets: Integers
    angles: Floats
    inward: Floats


class Surface:
    """Each facet has its `cells`, its `sides` of those, its `vertices` and its `tags`."""

    def __init__(self, mesh: WholeMesh) -> None:
        self.mesh = mesh
        self.cells, self.sides, self.vertices = mesh.outer_facets()
        self.tags = mesh.sides[self.cells, self.sides]
        self.ridges = self._ridges()

    def at_vertices(self, values: Floats, combine: np.ufunc, initial: float) -> Floats:
        """Combines the values of the facets around each of the mesh's vertices."""
        combined = np.full(len(self.mesh.vertices), initial)
        combine.at(combined, self.vertices, values[:, None])
        return combined

    def downstream(self, sources: Mask, passable: Mask, velocities: Floats, slack: float) -> Mask:
        """The facets that a flow along the surface reaches. `velocities` are by facet. It crosses
        a ridge unless its cosine with the way across is below -`slack`."""
        links = []
        for one, other in ((0, 1), (1, 0)):
            start, end = self.ridges.facets[:, one], self.ridges.facets[:, other]
            outward = -(velocities[start] * self.ridges.inward[:, one]).sum(axis=1)
            crosses = outward > -slack * np.linalg.norm(velocities[start], axis=1)
            links.append(np.array([start, end])[:, crosses & passable[end]])
        starts, ends = np.hstack(links)
        graph = csr_array((np.ones(len(starts)), (starts, ends)), shape=(len(sources),) * 2)
        return np.isfinite(csgraph.dijkstra(graph, indices=np.flatnonzero(sources), min_only=True))

    def _ridges(self) -> Ridges:
        mesh, dimension = self.mesh, self.mesh.dimension
        cell = basix.CellType[mesh.cell_type]
        corners, outward = basix.geometry(cell), basix.cell.facet_outward_normals(cell)
        nowhere = np.zeros((0, dimension))
        found = [(np.zeros((0, max(dimension - 1, 1)), int), np.zeros(0, int), nowhere, nowhere)]
        for side, of_side in enumerate(mesh.topology[-2] if dimension > 1 else []):
            facets = np.flatnonzero(self.sides == side)
            cells = mesh.cells[self.cells[facets]]
            for ridge in (r for r in mesh.topology[-3] if set(r) <= set(of_side)):
                middle = corners[ridge].mean(axis=0)
                matrices = jacobians(mesh.element, mesh.nodes[cells], middle)
                inward = matrices @ (corners[of_side].mean(axis=0) - middle)
                if dimension == 3:
                    along = unit(matrices @ (corners[ridge[1]] - corners[ridge[0]]))
                    inward -= along * (inward * along).sum(axis=1, keepdims=True)
                normals = unit(outward[side] @ np.linalg.inv(matrices))
                found.append((cells[:, ridge], facets, normals, unit(inward)))
        vertices, facets, normals, inward = map(np.concatenate, zip(*found, strict=True))
        numbers = numbered_rows(vertices)
        order = np.argsort(numbers, kind="stable")
        pairs = order[np.bincount(numbers)[numbers[order]] == 2].reshape(-1, 2)
        one, other = pairs.T
        sine = -(inward[other] * normals[one]).sum(axis=1)
        angles = np.arctan2(sine, (inward[one] * inward[other]).sum(axis=1)) % (2 * np.pi)
        return Ridges(vertices[one], facets[pairs], angles, inward[pairs])


def unit(vectors: Floats) -> Floats:
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return np.asarray(vectors / (lengths + np.finfo(float).tiny))
