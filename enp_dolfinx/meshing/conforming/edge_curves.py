"""The edges of a mesh as curves."""

import functools
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Integers
from ..grading.simplices import edge_rows_in
from ..whole import WholeMesh


@dataclass(frozen=True)
class EdgeCurves:
    """Polynomial curves through evenly spaced `nodes`, which are by curve, node and axis."""

    nodes: Floats

    @staticmethod
    def of(mesh: WholeMesh, edges: Integers) -> "EdgeCurves":
        """Return the curve of each edge, which runs from the first of its two vertices."""
        if mesh.degree == 1:
            return EdgeCurves(mesh.nodes[edges])
        # A chain is the nodes along an edge, from end to end.
        inner_nodes = mesh.element.entity_dofs[1]
        reference_chains = [
            [start, *inner, end]
            for (start, end), inner in zip(mesh.topology[1], inner_nodes, strict=True)
        ]
        all_chains = mesh.cells[:, reference_chains].reshape(-1, mesh.degree + 1)
        chains = all_chains[edge_rows_in(edges, all_chains[:, [0, -1]])]
        is_reversed = chains[:, :1] != edges[:, :1]
        return EdgeCurves(mesh.nodes[np.where(is_reversed, chains[:, ::-1], chains)])

    def points_at(self, fractions: Floats) -> Floats:
        """Return the points at these fractions of the way along the curves. The last axis of
        `fractions` is by curve, or has one entry for all."""
        node_count = self.nodes.shape[1]
        falling_powers = np.arange(node_count)[::-1]
        weights = fractions[..., None] ** falling_powers @ _lagrange_coefficients(node_count)
        offsets = (weights[..., None] * (self.nodes - self.nodes[:, :1])).sum(axis=-2)
        return np.asarray(self.nodes[:, 0] + offsets)


@functools.cache
def _lagrange_coefficients(node_count: int) -> Floats:
    """Return the coefficients of Lagrange's polynomials on evenly spaced nodes from 0 to 1, by
    falling power and node."""
    return np.asarray(np.linalg.inv(np.vander(np.linspace(0, 1, node_count))), float)
