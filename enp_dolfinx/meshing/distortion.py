"""How far curved cells are from tangling. It needs neither DOLFINx nor MPI."""

from typing import Any

import basix
import numpy as np

from .arrays import Floats


def distortions(element: Any, nodes: Floats) -> Floats:
    """For each cell, the least determinant of its Jacobian over the largest. That is 1 for a
    straight simplex, and negative for a cell that is partly inside out."""
    cell, relative = element.cell_type, nodes - nodes[:, :1]
    if element.dim == nodes.shape[-1] + 1:
        return np.ones(len(nodes))
    samples = basix.create_lattice(cell, 2 * element.degree, basix.LatticeType.equispaced, True)
    slopes = element.tabulate(1, samples)[1:, :, :, 0].transpose(1, 0, 2)
    values = np.array([np.linalg.det(at_point @ relative) for at_point in slopes])
    values *= np.sign(values.mean(axis=0))
    return np.asarray(values.min(axis=0) / (np.abs(values).max(axis=0) + np.finfo(float).tiny))
