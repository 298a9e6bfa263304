"""The edges of a mesh as curves."""

import functools
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Integers
from ..grading.simplices import rows_among
from ..whole import WholeMesh


@dataclass(frozen=True)
class EdgeCurves:
    """`nodes` has evenly spaced points along each. A call gives the point at a fraction of each."""

    nodes: Floats

    @staticmethod
    def of(mesh: WholeMesh, edges: Integers) -> "EdgeCurves":
        """Each runs from the first of its two vertices."""
        if mesh.degree == 1:
            return EdgeCurves(mesh.nodes[edges])
        pairs = zip(mesh.topology[1], mesh.element.entity_dofs[1], strict=True)
        chains = mesh.cells[:, [[start, *inner, end] for (start, end), inner in pairs]]
        chains = chains.reshape(-1, mesh.degree + 1)
        chains = chains[rows_among(edges, chains[:, [0, -1]])]
        is_reversed = chains[:, :1] != edges[:, :1]
        return EdgeCurves(mesh.nodes[np.where(is_reversed, chains[:, ::-1], chains)])

    def __call__(self, fractions: Floats) -> Floats:
        powers = np.arange(self.nodes.shape[1])[::-1]
        weights = fractions[..., None] ** powers @ _lagrange_basis(len(powers))
        offsets = (weights[..., None] * (self.nodes - self.nodes[:, :1])).sum(axis=-2)
        return np.asarray(self.nodes[:, 0] + offsets)


@functools.cache
def _lagrange_basis(count: int) -> Floats:
    """By falling power and node."""
    return np.asarray(np.linalg.inv(np.vander(np.linspace(0, 1, count))), float)
