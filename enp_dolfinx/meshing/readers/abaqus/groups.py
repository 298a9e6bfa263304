"""Turns an Abaqus model into arrays, with a group for each of its named sets and surfaces."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from ..foreign import Block, ForeignMesh, Group, dimension_of
from .elements import FACET_TYPE_BY_VERTEX_COUNT, face_columns, in_vtk_order
from .model import Element, ElementFace, Label, Scope

_NUMBERED_FACE = re.compile(r"(?:S|E|END)(?P<number>\d)")


def mesh_with_groups(
    model: Scope, group_names: Mapping[str, str], is_axisymmetric: bool
) -> ForeignMesh:
    """The model's mesh. `group_names` has the name of each set and surface that is to be a group,
    by its key. A surface replaces a set of the same name."""
    node_indices = {label: index for index, label in enumerate(model.nodes)}
    meshio_types = {meshio_type for meshio_type, _ in model.elements.values()}
    dimension = max(map(dimension_of, meshio_types), default=0)

    boundary_groups = []
    for key, faces in model.surfaces.items():
        if key in group_names:
            facets = _to_blocks(_facets_of_surface(model, faces, dimension), node_indices)
            boundary_groups.append(Group([group_names[key]], facets))

    cell_groups = []
    for (set_type, key), labels in model.sets.items():
        if key not in group_names or key in model.surfaces:
            continue
        names = [group_names[key]]
        if set_type == "nset":
            nodes = [node_indices[label] for label in labels if label in node_indices]
            boundary_groups.append(Group(names, nodes=np.array(nodes, np.int64)))
        elif facets := _to_blocks(_elements_among(model, labels, dimension - 1), node_indices):
            boundary_groups.append(Group(names, facets))
        elif cells := _to_blocks(_elements_among(model, labels, dimension), node_indices):
            cell_groups.append(Group(names, cells))

    points = np.reshape(list(model.nodes.values()), (-1, 3))
    all_blocks = _to_blocks(model.elements.values(), node_indices)
    return ForeignMesh(points, all_blocks, boundary_groups, cell_groups, is_axisymmetric)


def _to_blocks(elements: Iterable[Element], node_indices: Mapping[Label, int]) -> list[Block]:
    """Sort elements into a block for each type, with the indices of their nodes in VTK's order."""
    rows_by_type = defaultdict(list)
    for meshio_type, nodes in elements:
        rows_by_type[meshio_type].append([node_indices[node] for node in nodes])
    return [
        Block(meshio_type, in_vtk_order(meshio_type, np.array(rows)))
        for meshio_type, rows in rows_by_type.items()
    ]


def _elements_among(model: Scope, labels: Iterable[Label], dimension: int) -> Iterator[Element]:
    """Yield the elements that have these labels and this dimension. Other labels are skipped."""
    for label in labels:
        element = model.elements.get(label)
        if element is not None and _element_dimension(element) == dimension:
            yield element


def _facets_of_surface(
    model: Scope, faces: Iterable[ElementFace], cell_dimension: int
) -> Iterator[Element]:
    """Yield the facets that a surface's entries stand for.

    An entry is an element that is a facet itself, or a numbered face of a cell, or a cell with no
    face named. That stands for all its faces that no other cell has.
    """
    cell_count_by_face = None  # it takes long, so it is made only if it is needed
    for label, face_name in faces:
        element = model.elements[label]
        if _element_dimension(element) != cell_dimension:
            if _element_dimension(element) == cell_dimension - 1:
                yield element
        elif numbered_face := _NUMBERED_FACE.fullmatch(face_name):
            face_index = int(numbered_face["number"]) - 1
            yield _as_facet(_face_vertices(element)[face_index])
        elif not face_name:
            if cell_count_by_face is None:
                cell_count_by_face = _count_cells_by_face(model, cell_dimension)
            for vertices in _face_vertices(element):
                if cell_count_by_face[frozenset(vertices)] == 1:
                    yield _as_facet(vertices)


def _count_cells_by_face(model: Scope, cell_dimension: int) -> Counter[frozenset[Label]]:
    """How many cells have each face, by the set of its vertices."""
    cells = (
        element
        for element in model.elements.values()
        if _element_dimension(element) == cell_dimension
    )
    return Counter(frozenset(vertices) for cell in cells for vertices in _face_vertices(cell))


def _face_vertices(element: Element) -> list[list[Label]]:
    """The vertices of each of an element's faces, from S1 on."""
    meshio_type, nodes = element
    return [[nodes[column] for column in columns] for columns in face_columns(meshio_type)]


def _as_facet(vertices: list[Label]) -> Element:
    return FACET_TYPE_BY_VERTEX_COUNT[len(vertices)], vertices


def _element_dimension(element: Element) -> int:
    meshio_type, _ = element
    return dimension_of(meshio_type)
