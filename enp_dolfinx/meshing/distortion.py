"""How far curved cells are from tangling. It needs neither DOLFINx nor MPI."""

from typing import Any

import basix
import numpy as np

from .arrays import Floats


def determinant_ratios(element: Any, nodes: Floats) -> Floats:
    """Return, for each cell, the least determinant of its Jacobian over the largest.

    That is 1 for a straight simplex, and negative for a cell that is partly inside out. `element`
    is the Basix element of the geometry, and `nodes` is by cell, node and axis.
    """
    is_straight_simplex = element.dim == nodes.shape[-1] + 1
    if is_straight_simplex:
        return np.ones(len(nodes))
    samples = basix.create_lattice(
        element.cell_type, 2 * element.degree, basix.LatticeType.equispaced, True
    )
    # The gradients of the basis, by sample, reference axis and node.
    gradients = element.tabulate(1, samples)[1:, :, :, 0].transpose(1, 0, 2)
    relative_nodes = nodes - nodes[:, :1]
    determinants = np.array([np.linalg.det(at_sample @ relative_nodes) for at_sample in gradients])
    determinants *= np.sign(determinants.mean(axis=0))  # either orientation of a cell will do
    largest = np.abs(determinants).max(axis=0)
    return np.asarray(determinants.min(axis=0) / (largest + np.finfo(float).tiny))
