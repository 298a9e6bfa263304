"""Turns any of gmsh's elements into one type of Lagrange cell that DOLFINx has."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import basix
import numpy as np

from ...errors import InputError
from ..arrays import DIMENSIONS, Floats, Integers

# By gmsh's number for a type of element, the nodes of those elements, with shape (elements, nodes).
ElementsByType = dict[int, Integers]

_MAX_ORDER = 3
# gmsh's numbers for prisms of orders 3 to 9, complete or not. It reads them from a file, but has no
# basis functions for them, and fails when it is asked for their properties.
_HIGH_ORDER_PRISM_TYPES = {90, 91, *range(106, 118)}
_BASIX_SHAPES = {"line": "interval", "quadrangle": "quadrilateral"}  # where gmsh's name differs
_IRREGULAR_PLURALS = {"tetrahedron": "tetrahedra", "hexahedron": "hexahedra"}
# By gmsh's vertex numbers, in order around each face.
_FACES_OF_SOLIDS: dict[str, list[tuple[int, ...]]] = {
    "tetrahedron": [(0, 1, 2), (0, 1, 3), (0, 2, 3), (1, 2, 3)],
    "pyramid": [(0, 1, 2, 3), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)],
    "prism": [(0, 1, 2), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)],
    "hexahedron": [
        (0, 1, 2, 3),
        (4, 5, 6, 7),
        (0, 1, 5, 4),
        (1, 2, 6, 5),
        (2, 3, 7, 6),
        (3, 0, 4, 7),
    ],
}
# The weights of the vertices at a node are products of up to three halves or thirds.
_WEIGHT_DENOMINATOR = 6**3


@dataclass(frozen=True)
class ElementType:
    """One of gmsh's types of element.

    Attributes:
        number: gmsh's number for it.
        shape: Basix's name for its shape.
        reference_points: Its nodes on gmsh's reference element, with shape (nodes, 3). The vertices
            come first.
    """

    number: int
    shape: str
    order: int
    vertex_count: int
    reference_points: Floats

    def nodes_at(self, basix_points: Floats) -> Integers:
        """The local numbers of the nodes that lie at these points of Basix's reference cell."""
        dimension = basix_points.shape[1]
        points = self.reference_points[:, :dimension]
        if points.min() < -0.5:  # gmsh's lines and bricks span -1 to 1, and Basix's 0 to 1
            points = (points + 1) / 2
        distances = np.abs(basix_points[:, None] - points).sum(axis=-1)
        return np.asarray(distances.argmin(axis=1))


class LagrangeCells(NamedTuple):
    """A mesh with a single type of cell.

    Attributes:
        nodes: The coordinates of gmsh's nodes, and then those of any new ones.
        cells: The nodes of each cell, in DOLFINx's order.
        source_elements: For each cell, the index of the element that it comes from, counted through
            all the types.
        notices: A sentence for the user if the elements had to be split.
    """

    cell_type: str
    degree: int
    nodes: Floats
    cells: Integers
    source_elements: Integers
    notices: list[str]


class _Subcells(NamedTuple):
    """Cells that are parts of elements, or whole ones. Each has the index of its element in
    `parents`, and a row of `local_vertices` with its vertices' numbers in that element."""

    parents: Integers
    local_vertices: Integers


def look_up_element_type(gmsh: Any, number: int) -> ElementType:
    if number in _HIGH_ORDER_PRISM_TYPES:
        raise InputError(
            "the mesh has prisms of order 3 or more, and prisms can be read only up to order 2. "
            "Mesh it with Mesh.ElementOrder = 2, or with tetrahedra or hexahedra in their place."
        )
    properties = gmsh.model.mesh.getElementProperties(number)
    name, dimension, order, node_count, local_coordinates, vertex_count = properties
    gmsh_shape = name.split()[0].lower()  # the name is "Triangle 6" or the like
    points = np.reshape(local_coordinates, (node_count, -1))
    points_in_space = np.pad(points, [(0, 0), (0, 3)])[:, :3]
    return ElementType(
        number=number,
        shape=_BASIX_SHAPES.get(gmsh_shape, gmsh_shape),
        order=order,
        vertex_count=vertex_count if dimension else 1,
        reference_points=points_in_space,
    )


def to_lagrange_cells(gmsh: Any, elements: ElementsByType, nodes: Floats) -> LagrangeCells:
    """Convert gmsh's elements to complete Lagrange cells of one shape, and of their highest order.

    Mixed shapes, prisms and pyramids are split into simplices. The elements refer to the rows of
    `nodes`, which has shape (nodes, 3).
    """
    types = [look_up_element_type(gmsh, number) for number in elements]
    shapes = {element_type.shape for element_type in types}
    degree = max(element_type.order for element_type in types)
    if degree > _MAX_ORDER or not shapes <= {*DIMENSIONS, *_FACES_OF_SOLIDS}:
        raise InputError(
            f"the mesh has cells of order {degree} ({', '.join(sorted(shapes))}). Use gmsh's usual "
            f"shapes, with Mesh.ElementOrder from 1 to {_MAX_ORDER}."
        )
    needs_splitting = len(shapes) > 1 or not shapes <= DIMENSIONS.keys()
    if not needs_splitting:
        (cell_type,) = shapes
    elif shapes <= _FACES_OF_SOLIDS.keys():
        cell_type = "tetrahedron"
    else:
        cell_type = "triangle"

    if not needs_splitting and len(types) == 1:
        (element_type,) = types
        connectivity = elements[element_type.number]
        cell_points = lagrange_element(cell_type, degree).points
        if connectivity.shape[1] == len(cell_points):  # only the order of the nodes differs
            cells = connectivity[:, element_type.nodes_at(cell_points)]
            return LagrangeCells(cell_type, degree, nodes, cells, np.arange(len(cells)), [])
    return _rebuild_cells(gmsh, types, elements, nodes, cell_type, degree, needs_splitting)


def _rebuild_cells(
    gmsh: Any,
    types: list[ElementType],
    elements: ElementsByType,
    nodes: Floats,
    cell_type: str,
    degree: int,
    needs_splitting: bool,
) -> LagrangeCells:
    """Make cells on the elements' vertices, with new inner nodes that follow the elements' curved
    shapes. If the mesh `needs_splitting`, they are simplices, and otherwise whole elements."""
    weights = vertex_weights(cell_type, degree)
    vertices = []
    positions = []
    source_elements = []
    element_offset = 0
    for element_type in types:
        connectivity = elements[element_type.number]
        if needs_splitting:
            subcells = _split_into_simplices(element_type, connectivity)
        else:
            subcells = _whole_elements(element_type, len(connectivity))
        source_elements.append(element_offset + subcells.parents)
        element_offset += len(connectivity)
        vertices.append(
            np.take_along_axis(connectivity[subcells.parents], subcells.local_vertices, axis=1)
        )
        if degree > 1:
            positions.append(
                _node_positions(gmsh, element_type, connectivity, nodes, subcells, weights)
            )
        else:  # there are no inner nodes, so these are never read
            positions.append(np.empty((len(subcells.parents), len(weights), 3)))
    nodes, cells = with_inner_nodes(
        nodes, np.concatenate(vertices), np.concatenate(positions), weights
    )

    notices = []
    if needs_splitting:
        originals = " and ".join(
            f"{len(elements[element_type.number]):,} {_plural(element_type.shape)}"
            for element_type in types
        )
        notices.append(
            f"The mesh's {originals} were converted to {len(cells):,} {_plural(cell_type)}."
        )
    return LagrangeCells(cell_type, degree, nodes, cells, np.concatenate(source_elements), notices)


def lagrange_element(cell_type: str, degree: int) -> Any:
    """Basix's Lagrange element with equally spaced nodes."""
    variant = basix.LagrangeVariant.equispaced
    return basix.create_element(basix.ElementFamily.P, basix.CellType[cell_type], degree, variant)


def vertex_weights(cell_type: str, degree: int) -> Floats:
    """The weights of a straight cell's vertices at its nodes, with shape (nodes, vertices)."""
    node_points = lagrange_element(cell_type, degree).points
    # The table's axes are the derivative, the point, the basis function and its component.
    table = lagrange_element(cell_type, 1).tabulate(0, node_points)
    return np.asarray(table[0, :, :, 0])


def _node_positions(
    gmsh: Any,
    element_type: ElementType,
    connectivity: Integers,
    nodes: Floats,
    subcells: _Subcells,
    weights: Floats,
) -> Floats:
    """Where the curved elements put the nodes of their subcells, with shape (subcells, nodes, 3).

    `connectivity` has the elements' nodes. `weights` has those of a subcell's vertices at each of
    its nodes, with shape (nodes, vertices).
    """
    nodes_per_cell = len(weights)
    positions = np.empty((len(subcells.parents), nodes_per_cell, 3))
    # Subcells on the same vertices of their elements share the values of the basis functions.
    patterns, pattern_indices = np.unique(subcells.local_vertices, axis=0, return_inverse=True)
    for index, pattern in enumerate(patterns):
        local_points = weights @ element_type.reference_points[pattern]
        _, basis, _ = gmsh.model.mesh.getBasisFunctions(
            element_type.number, local_points.ravel(), "Lagrange"
        )
        has_pattern = pattern_indices.ravel() == index
        parents = subcells.parents[has_pattern]
        positions[has_pattern] = basis.reshape(nodes_per_cell, -1) @ nodes[connectivity[parents]]
    return positions


def _whole_elements(element_type: ElementType, element_count: int) -> _Subcells:
    """One subcell for each element, with its vertices in Basix's order."""
    basix_vertices = basix.geometry(basix.CellType[element_type.shape])
    local_vertices = element_type.nodes_at(basix_vertices)
    return _Subcells(np.arange(element_count), np.tile(local_vertices, (element_count, 1)))


def _split_into_simplices(element_type: ElementType, connectivity: Integers) -> _Subcells:
    """Split elements into triangles or tetrahedra, with no new vertex.

    The vertex with the lowest number is joined to the faces that it is not on, which are cut by the
    same rule. So neighbours agree.
    """
    vertices = connectivity[:, : element_type.vertex_count]
    all_elements = np.arange(len(connectivity))
    if element_type.shape not in _FACES_OF_SOLIDS:
        triangles = _fan_triangles(vertices)
        return _Subcells(np.tile(all_elements, len(triangles)), np.concatenate(triangles))

    apexes = vertices.argmin(axis=1)
    parents = []
    local_vertices = []
    for face in map(np.array, _FACES_OF_SOLIDS[element_type.shape]):
        with_apex_off_face = all_elements[~np.isin(apexes, face)]
        for triangle in _fan_triangles(vertices[with_apex_off_face][:, face]):
            parents.append(with_apex_off_face)
            local_vertices.append(np.column_stack([apexes[with_apex_off_face], face[triangle]]))
    return _Subcells(np.concatenate(parents), np.concatenate(local_vertices))


def split_polygons(polygons: Integers) -> Integers:
    """Cut each quadrilateral into triangles from its lowest vertex, as the cell behind it is cut.
    Both the argument and the result have a row of vertices for each."""
    triangles = [
        np.take_along_axis(polygons, columns, axis=1) for columns in _fan_triangles(polygons)
    ]
    return np.concatenate(triangles)


def _fan_triangles(polygons: Integers) -> list[Integers]:
    """Cut polygons into a fan of triangles from the vertex with the lowest number.

    `polygons` has shape (polygons, vertices). For each triangle of the fan, the result has the
    columns of its vertices in every polygon, with shape (polygons, 3).
    """
    vertex_count = polygons.shape[1]
    lowest_column = polygons.argmin(axis=1)[:, None]
    return [
        (lowest_column + np.array([0, step, step + 1])) % vertex_count
        for step in range(1, vertex_count - 1)
    ]


def with_inner_nodes(
    nodes: Floats, vertices: Integers, positions: Floats, weights: Floats
) -> tuple[Floats, Integers]:
    """Add the cells' nodes that are not vertices. Returns all the coordinates, with the new ones
    last, and the nodes of each cell.

    Neighbours share a node if it has the same weights on the same vertices, which a hash tells
    without any tolerance.

    Args:
        nodes: The coordinates so far, with shape (nodes, axes).
        vertices: The vertices of each cell, with shape (cells, vertices per cell).
        positions: Where each cell's nodes lie, with shape (cells, nodes per cell, axes). Its
            vertices come first.
        weights: The weights of a cell's vertices at each of its nodes, with shape (nodes per cell,
            vertices per cell).
    """
    vertex_count = vertices.shape[1]
    random_labels = np.random.default_rng(0).integers(2**64, size=len(nodes), dtype=np.uint64)
    integer_weights = np.rint(weights[vertex_count:] * _WEIGHT_DENOMINATOR).astype(np.uint64)
    hashes = random_labels[vertices] @ integer_weights.T  # by cell and inner node, modulo 2**64
    _, first_uses, new_indices = np.unique(hashes, return_index=True, return_inverse=True)
    new_nodes = positions[:, vertex_count:].reshape(-1, nodes.shape[1])[first_uses]
    all_nodes = np.vstack([nodes, new_nodes])
    cells = np.hstack([vertices, len(nodes) + new_indices.reshape(hashes.shape)])
    return all_nodes, cells


def _plural(shape: str) -> str:
    return _IRREGULAR_PLURALS.get(shape, f"{shape}s")
