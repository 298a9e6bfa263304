"""Divides the sides of a box into cells. An interval needs no more, and so does not load gmsh."""

import numpy as np

from ...model.meshes import BoxMesh
from ..arrays import MeshArrays


def interval(source: BoxMesh) -> MeshArrays:
    """Mesh a box that has one dimension."""
    (cell_count,) = source.cells
    nodes = np.zeros((cell_count + 1, 3))
    nodes[1:, 0] = np.multiply(cell_ends(source, 0, cell_count), source.size[0])
    numbers = np.arange(cell_count + 1)
    return MeshArrays(
        cell_type="interval",
        degree=1,
        nodes=nodes,
        cells=np.column_stack([numbers[:-1], numbers[1:]]),
        facet_vertices=np.array([[0], [cell_count]]),
        facet_tags=np.array([1, 2]),
        groups={"xmin": (1,), "xmax": (2,), "1": (1,), "2": (2,)},
    )


def cell_ends(source: BoxMesh, axis: int, cell_count: int) -> list[float]:
    """Where each cell ends along an axis of the unit cube. The cells grow geometrically from 0, or
    from both ends if the axis is mirrored."""
    cells_from_end = np.arange(cell_count)
    is_mirrored = np.broadcast_to(source.mirrored, len(source.size))[axis]
    if is_mirrored:
        cells_from_end = np.minimum(cells_from_end, cells_from_end[::-1])
    growth = source.growth[axis] if source.growth else 1.0
    ends = np.cumsum(growth**cells_from_end)
    return list(ends / ends[-1])
