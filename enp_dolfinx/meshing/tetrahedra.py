"""Makes tetrahedra that have good shapes, and keep them when they are refined."""

import dataclasses
import itertools

import numpy as np

from .arrays import Floats, Integers, MeshArrays

# Refinement joins the middle of edge 0-2 to that of edge 1-3. These orders of the vertices give the
# three choices of that diagonal.
_VERTEX_ORDERS = np.array([[0, 1, 2, 3], [0, 2, 1, 3], [0, 1, 3, 2]])
_DIAGONAL_WEIGHTS = np.array([1, -1, 1, -1])  # of the vertices, whose sum is twice the diagonal
_ZERO_EXTENT = 1e-13  # of the mesh's extent: a facet that is thinner along an axis is normal to it
_AXIS_BITS = [1, 2, 4]  # what a step along x, y or z adds to the number of a box's corner
_TETRAHEDRA_PER_BRICK = 6
_TRIANGLES_PER_RECTANGLE = 2


def order_for_refinement(cells: Integers, corners: Floats, reference_nodes: Floats) -> Integers:
    """Reorder each tetrahedron's nodes, so that the one new edge that refinement makes inside it is
    the shortest of the three that are possible.

    Args:
        cells: The numbers of the nodes, by cell and node.
        corners: The coordinates of the vertices, by cell, vertex and axis.
        reference_nodes: The reference coordinates of a cell's nodes. The vertices come first.
    """
    diagonals = [_DIAGONAL_WEIGHTS @ corners[:, order] for order in _VERTEX_ORDERS]
    best_orders = np.linalg.norm(diagonals, axis=-1).argmin(axis=0)
    node_orders = np.array([_node_order(reference_nodes, order) for order in _VERTEX_ORDERS])
    return np.take_along_axis(cells, node_orders[best_orders], axis=1)


def _node_order(reference_nodes: Floats, vertex_order: Integers) -> Integers:
    """Return the order that all nodes of a tetrahedron take when its vertices take this one."""
    barycentric = np.column_stack([1 - reference_nodes.sum(axis=1), reference_nodes])
    # Each node is matched with the one that has its barycentric coordinates after the reordering.
    distances = np.abs(barycentric[:, None] - barycentric[:, vertex_order]).sum(axis=-1)
    return np.asarray(distances.argmin(axis=1))


def split_bricks(bricks: MeshArrays) -> MeshArrays:
    """Cut hexahedra that follow the axes into Kuhn's six tetrahedra, which have no obtuse angle.

    gmsh's own cuts leave slivers in a thin brick, which spoil both accuracy and multigrid.
    """
    return dataclasses.replace(
        bricks,
        cell_type="tetrahedron",
        cells=_kuhn_simplices(bricks.cells, bricks.nodes),
        facet_vertices=_kuhn_simplices(bricks.facet_vertices, bricks.nodes),
        facet_tags=np.repeat(bricks.facet_tags, _TRIANGLES_PER_RECTANGLE),
        cell_kinds=np.repeat(bricks.cell_kinds, _TETRAHEDRA_PER_BRICK),
    )


def _kuhn_simplices(boxes: Integers, nodes: Floats) -> Integers:
    """Return the vertices of the simplices that fill some bricks or rectangles, box after box.

    `boxes` has the numbers of each box's vertices, in any order.
    """
    points = nodes[boxes]
    low = points.min(axis=1, keepdims=True)
    high = points.max(axis=1, keepdims=True)
    has_extent = high - low > _ZERO_EXTENT * np.ptp(nodes, axis=0)
    is_at_high_end = (points > (low + high) / 2) & has_extent
    corner_order = np.argsort(is_at_high_end @ _AXIS_BITS, axis=1)
    corners = np.take_along_axis(boxes, corner_order, axis=1)

    # Each simplex is a path along edges from the lowest corner to the highest, one axis at a time.
    dimension = boxes.shape[1].bit_length() - 1  # a box has 2**dimension corners
    paths = [np.cumsum([0, *steps]) for steps in itertools.permutations(_AXIS_BITS[:dimension])]
    return corners[:, paths].reshape(-1, dimension + 1)
