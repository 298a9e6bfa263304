"""Numbers the vertices of tetrahedra so that they refine well."""

import numpy as np
import numpy.typing as npt

# Refinement joins the middle of edge 0-2 to that of edge 1-3. These give the three choices.
_ORDERS = np.array([[0, 1, 2, 3], [0, 2, 1, 3], [0, 1, 3, 2]])


def order_for_refinement(
    cells: npt.NDArray[np.int64], nodes: npt.NDArray[np.float64], points: npt.NDArray[np.float64]
) -> npt.NDArray[np.int64]:
    """Make the one new edge inside each cell the shortest of the three that are possible.

    `points` has the reference coordinates of a cell's nodes, of which the vertices come first.
    """
    corners = nodes[cells[:, :4]]
    diagonals = [np.array([1, -1, 1, -1]) @ corners[:, order] for order in _ORDERS]
    best = np.linalg.norm(diagonals, axis=-1).argmin(axis=0)

    barycentric = np.column_stack([1 - points.sum(axis=1), points])
    renumberings = [
        np.abs(barycentric[:, None] - barycentric[:, order]).sum(axis=-1).argmin(axis=1)
        for order in _ORDERS
    ]
    return np.take_along_axis(cells, np.array(renumberings)[best], axis=1)
