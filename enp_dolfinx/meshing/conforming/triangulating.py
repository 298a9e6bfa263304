"""Splits quadrilaterals into triangles, and hexahedra into tetrahedra, with no new vertices."""

from dataclasses import replace

import numpy as np

from ..arrays import Integers
from ..generating.conversion import with_inner_nodes
from ..grading.simplices import Simplices
from ..mapping import basis_values_at
from ..whole import WholeMesh

# Vertices are ranked by their height along this direction, in which no two of a grid are level. The
# lowest vertices of a grid's cells are then all at the same corner, which gives the best shapes.
_UPWARD = np.sqrt([2, 3, 5])


def split_into_simplices(mesh: WholeMesh) -> WholeMesh:
    """Split each cell and each facet from its lowest vertex, so that neighbours agree. Curved cells
    keep their shape, and the simplices keep their parents' tags."""
    dimension = mesh.dimension
    heights = mesh.vertices @ _UPWARD[:dimension]
    height_ranks = np.argsort(np.argsort(heights, kind="stable"))

    # The vertices of these simplices are numbered as corners of the parent cell.
    reference_corners = np.tile(np.arange(2**dimension), (len(mesh.cells), 1))
    in_parents = _split_boxes(reference_corners, height_ranks[mesh.corners])
    parents = in_parents.origins
    cells = mesh.corners[parents[:, None], in_parents.vertices]
    outer = mesh.outer_facets()
    facets = _split_boxes(outer.vertices, height_ranks[outer.vertices])

    cell_type = "triangle" if dimension == 2 else "tetrahedron"
    nodes = mesh.vertices
    if mesh.degree > 1:
        # The nodes of a simplex lie evenly in its parent's reference cell, which maps them.
        weights = replace(mesh, cell_type=cell_type).straight_weights
        reference_nodes = weights @ mesh.element.points[in_parents.vertices]
        basis = basis_values_at(mesh.element, reference_nodes.reshape(-1, dimension))
        basis = basis.reshape(len(cells), len(weights), -1)
        positions = basis @ mesh.nodes[mesh.cells[parents]]
        nodes, cells = with_inner_nodes(nodes, cells, positions, weights)
    facet_tags = mesh.sides[outer.cells, outer.sides][facets.origins]
    return WholeMesh.with_facets(
        cell_type, mesh.degree, nodes, cells, facets.vertices, facet_tags, mesh.regions[parents]
    )


def _split_boxes(boxes: Integers, height_ranks: Integers) -> Simplices:
    """Split boxes, by joining each one's lowest vertex to the simplices of the sides opposite it.

    `boxes` has the vertices, and `height_ranks` their ranks, by box and corner. Bit k of a corner's
    number says at which end of the box's axis k it lies. The simplices' origins are rows of boxes.
    """
    rows = np.arange(len(boxes))
    corner_count = boxes.shape[1]
    if corner_count <= 2:  # a point or a segment is a simplex
        return Simplices(boxes, rows)
    corners = np.arange(corner_count)
    lowest_corners = height_ranks.argmin(axis=1)
    dimension = corner_count.bit_length() - 1
    vertices = []
    origins = []
    for axis_bit in 2 ** np.arange(dimension):
        # Of the two sides across this axis, take the one that does not have the lowest corner.
        lower_side = corners[(corners & axis_bit) == 0]
        opposite_side = lower_side + (~lowest_corners & axis_bit)[:, None]
        bases = _split_boxes(
            boxes[rows[:, None], opposite_side], height_ranks[rows[:, None], opposite_side]
        )
        tips = boxes[rows, lowest_corners][bases.origins]
        vertices.append(np.column_stack([tips, bases.vertices]))
        origins.append(bases.origins)
    return Simplices(np.vstack(vertices), np.concatenate(origins))
