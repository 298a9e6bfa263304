"""Takes the mesh of gmsh's current model out as arrays.

A node has gmsh's "number", which need not be consecutive, and an "index", which is its row in an
array of coordinates.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import basix
import numpy as np
import numpy.typing as npt

from ...diagnostics import NOTE, Diagnostic
from ...errors import InputError
from ..arrays import (
    CELLS_LEFT_OUT,
    FACE_TAG_OFFSET,
    Floats,
    Integers,
    MeshArrays,
    dropped_cells_advice,
    facet_vertex_count,
)
from .conversion import ElementsByType, look_up_element_type, split_polygons, to_lagrange_cells

# The tags of the entities in each group, by the group's number.
Groups = Mapping[int, Sequence[int]]
GroupsByDimension = Mapping[int, Groups]

_DIMENSIONS = (0, 1, 2, 3)
_NO_NODE = -1  # in the place of a facet's vertex that no cell has
# An entity's hash is this base to the power of its tag, modulo this prime.
_HASH_BASE = 3
_HASH_PRIME = 2**53 - 111


class _Elements(NamedTuple):
    """The elements on some entities, each of them once.

    An element's "kind" is a hash of the entities that hold it. There can be several, as MSH 2.2 has
    a copy of an element for each group that it is in.

    Attributes:
        by_type: The indices of their nodes.
        kinds: The kind of each element, through all the types.
        kinds_by_entity: The kinds that occur in each entity, by its tag.
    """

    by_type: ElementsByType
    kinds: Integers
    kinds_by_entity: dict[int, list[int]]


@dataclass(frozen=True)
class _Cells:
    """The cells of gmsh's mesh, and how its nodes are numbered.

    Attributes:
        node_numbers: gmsh's number of each of its nodes, in ascending order.
        nodes: The coordinates of those nodes, and then of any new ones, with shape (nodes, 3).
        used_nodes: The indices of the nodes that are in a cell, which alone are kept.
        final_indices: For each of the `nodes`, its index among those that are kept, or -1.
        connectivity: The final indices of each cell's nodes.
        kinds, kinds_by_entity: The kind of each cell, and those in each entity. See `_Elements`.
    """

    cell_type: str
    degree: int
    node_numbers: Integers
    nodes: Floats
    used_nodes: Integers
    final_indices: Integers
    connectivity: Integers
    kinds: Integers
    kinds_by_entity: dict[int, list[int]]
    diagnostics: tuple[Diagnostic, ...]


@dataclass
class _TaggedFacets:
    """Facets that are collected group by group, with an array in each list for every addition.

    `stray_middles` has, by tag, the middles of the facets with a vertex that no cell has.
    """

    vertices: list[Integers] = field(default_factory=list)
    tags: list[Integers] = field(default_factory=list)
    stray_middles: dict[int, list[Floats]] = field(default_factory=dict)

    def add(self, vertices: Integers, tag: int) -> None:
        self.vertices.append(vertices)
        self.tags.append(np.full(len(vertices), tag))


def extract_mesh(
    gmsh: Any,
    scale: npt.ArrayLike,
    groups: GroupsByDimension | None = None,
    node_sets: Mapping[int, Integers] = {},
    with_faces: bool = False,
    regions: Mapping[str, Sequence[int]] = {},
) -> MeshArrays:
    """The mesh of gmsh's current model as arrays.

    Args:
        scale: The factor for the coordinates, or one factor for each axis.
        groups: They replace the model's physical groups.
        node_sets: Further tags, each for the outer facets whose vertices have these numbers.
        with_faces: Whether each facet also gets the tag of the face of the geometry that it is on.
        regions: The entities of further groups of cells, by name.
    """
    dimension = _highest_meshed_dimension(gmsh)
    if groups is None:
        groups = _physical_groups(gmsh)
    cell_groups = groups[dimension]
    facet_groups = groups[dimension - 1]
    if gmsh.model.getDimension() > dimension and not facet_groups:
        raise InputError(
            f"the file has only {dimension}D elements. {dropped_cells_advice(dimension)}"
        )

    cells = _read_cells(gmsh, dimension, cell_groups, scale)

    entities_by_tag = dict(facet_groups)
    if with_faces:
        for _, face in gmsh.model.getEntities(dimension - 1):
            entities_by_tag[FACE_TAG_OFFSET + face] = [face]
    facets = _read_facets(gmsh, dimension - 1, entities_by_tag, cells)
    for tag, numbers in node_sets.items():
        indices = cells.final_indices[np.flatnonzero(np.isin(cells.node_numbers, numbers))]
        facets.add(_outer_facets_among(indices, cells.cell_type, cells.connectivity), tag)

    return MeshArrays(
        cells.cell_type,
        cells.degree,
        cells.nodes[cells.used_nodes],
        cells.connectivity,
        np.concatenate(facets.vertices),
        np.concatenate(facets.tags),
        _group_numbers_by_name(gmsh, dimension - 1, facet_groups),
        _cell_kinds_by_name(gmsh, dimension, cell_groups, regions, cells.kinds_by_entity),
        cells.diagnostics,
        cell_kinds=cells.kinds,
        stray_middles={tag: np.vstack(middles) for tag, middles in facets.stray_middles.items()},
    )


def groups_from_entities(gmsh: Any) -> GroupsByDimension:
    """The groups of a file in which each entity is a group, and the entity 0 is none."""
    groups = {}
    for dimension in _DIMENSIONS:
        groups[dimension] = {tag: [tag] for _, tag in gmsh.model.getEntities(dimension) if tag}
    return groups


def periodic_nodes(gmsh: Any) -> Integers:
    """The numbers of the nodes on both sides of each pair of periodic entities."""
    numbers = [np.empty(0)]
    for entity in gmsh.model.getEntities():
        _, copied_nodes, master_nodes, _ = gmsh.model.mesh.getPeriodicNodes(*entity)
        numbers += [copied_nodes, master_nodes]
    return np.concatenate(numbers).astype(np.int64)


def _highest_meshed_dimension(gmsh: Any) -> int:
    for dimension in (3, 2, 1):
        if len(gmsh.model.mesh.getElementTypes(dimension)):
            return dimension
    raise InputError(
        "the file holds no cells. Mesh it in gmsh before saving, and put the electrolyte in a "
        "physical group: with Mesh.SaveAll = 0, gmsh saves nothing else."
    )


def _physical_groups(gmsh: Any) -> GroupsByDimension:
    groups = {}
    for dimension in _DIMENSIONS:
        groups[dimension] = {
            number: list(gmsh.model.getEntitiesForPhysicalGroup(dimension, number))
            for _, number in gmsh.model.getPhysicalGroups(dimension)
        }
    return groups


def _read_cells(gmsh: Any, dimension: int, groups: Groups, scale: npt.ArrayLike) -> _Cells:
    """Read the elements that are in the `groups`, or all of this dimension if none are, and convert
    them to one type of cell. The coordinates are multiplied by `scale`."""
    node_numbers, coordinates, _ = gmsh.model.mesh.getNodes()
    by_number = np.argsort(node_numbers)
    node_numbers = node_numbers[by_number]
    nodes = coordinates.reshape(-1, 3)[by_number] * np.asarray(scale)

    all_entities = {tag for _, tag in gmsh.model.getEntities(dimension)}
    grouped_entities = {tag for entities in groups.values() for tag in entities}
    elements = _read_elements(gmsh, dimension, grouped_entities, node_numbers)
    if not elements.by_type:
        elements = _read_elements(gmsh, dimension, all_entities, node_numbers)
    diagnostics = []
    if grouped_entities:
        ungrouped = _read_elements(gmsh, dimension, all_entities - grouped_entities, node_numbers)
        if ungrouped.by_type:
            diagnostics.append(_note_ungrouped_cells(ungrouped.by_type, nodes))

    converted = to_lagrange_cells(gmsh, elements.by_type, nodes)
    diagnostics += [Diagnostic("cells-converted", NOTE, notice) for notice in converted.notices]
    used_nodes, connectivity = np.unique(converted.cells, return_inverse=True)
    final_indices = np.full(len(converted.nodes), _NO_NODE)
    final_indices[used_nodes] = np.arange(len(used_nodes))
    return _Cells(
        cell_type=converted.cell_type,
        degree=converted.degree,
        node_numbers=node_numbers,
        nodes=converted.nodes,
        used_nodes=used_nodes,
        final_indices=final_indices,
        connectivity=connectivity.reshape(converted.cells.shape).astype(np.int64, copy=False),
        kinds=elements.kinds[converted.source_elements],
        kinds_by_entity=elements.kinds_by_entity,
        diagnostics=tuple(diagnostics),
    )


def _note_ungrouped_cells(elements: ElementsByType, nodes: Floats) -> Diagnostic:
    """A note that says how many cells are left out, and where they lie. `nodes` is in m."""
    points = nodes[np.concatenate([connectivity.ravel() for connectivity in elements.values()])]
    extents = zip("xyz", points.min(axis=0), points.max(axis=0), strict=True)
    ranges = ", ".join(
        f"{axis} from {low:.6g} to {high:.6g}" for axis, low, high in extents if low < high
    )
    count = sum(map(len, elements.values()))
    text = f"{count:,} cells are in no physical group, and are left out. They have {ranges} m."
    return Diagnostic(CELLS_LEFT_OUT, NOTE, text, "If they are electrolyte, put them in a group.")


def _read_facets(
    gmsh: Any, dimension: int, entities_by_tag: Groups, cells: _Cells
) -> _TaggedFacets:
    """Read the elements on each tag's entities, which are of this `dimension`, as facets of the
    `cells`. A vertex that no cell has is -1, and so are all those of a facet of the wrong shape."""
    vertex_count = facet_vertex_count(cells.cell_type)
    facets = _TaggedFacets()
    facets.add(np.empty((0, vertex_count), np.int64), tag=0)  # for the shape, if none follow
    for tag, entities in entities_by_tag.items():
        elements = _read_elements(gmsh, dimension, entities, cells.node_numbers)
        for type_number, connectivity in elements.by_type.items():
            vertices = connectivity[:, : look_up_element_type(gmsh, type_number).vertex_count]
            if vertices.shape[1] > vertex_count:
                vertices = split_polygons(vertices)
            final_vertices = cells.final_indices[vertices]

            is_stray = (final_vertices == _NO_NODE).any(axis=1)
            is_group = tag < FACE_TAG_OFFSET  # and not a face of the geometry
            if is_group and is_stray.any():
                middles = cells.nodes[vertices[is_stray]].mean(axis=1)
                facets.stray_middles.setdefault(tag, []).append(middles)

            if vertices.shape[1] == vertex_count:
                facets.add(final_vertices, tag)
            else:
                facets.add(np.full((len(connectivity), vertex_count), _NO_NODE), tag)
    return facets


def _outer_facets_among(node_indices: Integers, cell_type: str, cells: Integers) -> Integers:
    """The facets that belong to one cell only, and have all their vertices among these nodes. Each
    is a row of sorted vertices."""
    # Basix lists a cell's entities by dimension, so its facets are the last but one.
    local_facets = np.array(basix.topology(basix.CellType[cell_type])[-2])
    is_listed = np.isin(cells, node_indices) if len(node_indices) else np.zeros(cells.shape, bool)
    cell_indices, facet_indices = np.nonzero(is_listed[:, local_facets].all(axis=-1))
    facets = np.sort(cells[cell_indices[:, None], local_facets[facet_indices]], axis=1)
    facets, cell_counts = np.unique(facets, axis=0, return_counts=True)
    return np.asarray(facets[cell_counts == 1])


def _group_numbers_by_name(gmsh: Any, dimension: int, groups: Groups) -> dict[str, tuple[int, ...]]:
    """The numbers of the groups that have each name. A group's number is a name of it too, unless
    another group is called so."""
    numbers_by_name: dict[str, tuple[int, ...]] = {}
    for number in groups:
        if name := gmsh.model.getPhysicalName(dimension, number):
            numbers_by_name[name] = (*numbers_by_name.get(name, ()), number)
    for number in groups:
        numbers_by_name.setdefault(str(number), (number,))
    return numbers_by_name


def _cell_kinds_by_name(
    gmsh: Any,
    dimension: int,
    groups: Groups,
    regions: Mapping[str, Sequence[int]],
    kinds_by_entity: Mapping[int, Sequence[int]],
) -> dict[str, tuple[int, ...]]:
    """The kinds of cell in each of the `groups` and the `regions`, by name. Both list entities. A
    region replaces a group of the same name."""
    entities_by_name: dict[str, Sequence[int]] = {}
    for name, numbers in _group_numbers_by_name(gmsh, dimension, groups).items():
        entities_by_name[name] = [entity for number in numbers for entity in groups[number]]
    entities_by_name.update(regions)
    return {
        name: tuple(kind for entity in entities for kind in kinds_by_entity.get(entity, ()))
        for name, entities in entities_by_name.items()
    }


def _read_elements(
    gmsh: Any, dimension: int, entities: Iterable[int], node_numbers: Integers
) -> _Elements:
    """Read the elements on the entities with these tags, and merge the copies of each.
    `node_numbers` has gmsh's number of the node at each index, in ascending order."""
    by_type_and_entity: dict[int, dict[int, Integers]] = {}
    for entity in sorted(entities):
        type_numbers, element_numbers, flat_nodes = gmsh.model.mesh.getElements(dimension, entity)
        for type_number, numbers, nodes in zip(
            type_numbers, element_numbers, flat_nodes, strict=True
        ):
            by_entity = by_type_and_entity.setdefault(int(type_number), {})
            by_entity[entity] = nodes.reshape(len(numbers), -1)

    by_type = {}
    kinds = [np.zeros(0, np.int64)]
    kinds_by_entity: dict[int, list[int]] = {}
    for type_number, by_entity in by_type_and_entity.items():
        merged = _merge_copies(by_entity)
        by_type[type_number] = np.searchsorted(node_numbers, merged.connectivity)
        kinds.append(merged.kinds)
        for entity, entity_kinds in merged.kinds_by_entity.items():
            kinds_by_entity.setdefault(entity, []).extend(entity_kinds)
    return _Elements(by_type, np.concatenate(kinds), kinds_by_entity)


class _MergedCopies(NamedTuple):
    """The distinct elements of one type, the kind of each, and the kinds in each entity."""

    connectivity: Integers
    kinds: Integers
    kinds_by_entity: dict[int, list[int]]


def _merge_copies(connectivity_by_entity: Mapping[int, Integers]) -> _MergedCopies:
    """Keep the first of the elements that have the same nodes. Its kind is the sum of the hashes of
    the entities that hold a copy."""
    copies = np.concatenate(list(connectivity_by_entity.values()))
    copy_counts = [len(connectivity) for connectivity in connectivity_by_entity.values()]
    _, first_copies, element_of_copy = np.unique(
        np.sort(copies, axis=1), axis=0, return_index=True, return_inverse=True
    )
    element_of_copy = element_of_copy.ravel()

    entity_hashes = [pow(_HASH_BASE, int(entity), _HASH_PRIME) for entity in connectivity_by_entity]
    kinds = np.zeros(len(first_copies), np.int64)
    np.add.at(kinds, element_of_copy, np.repeat(entity_hashes, copy_counts))

    kinds_of_copies = np.split(kinds[element_of_copy], np.cumsum(copy_counts)[:-1])
    kinds_by_entity = {
        entity: np.unique(entity_kinds).tolist()
        for entity, entity_kinds in zip(connectivity_by_entity, kinds_of_copies, strict=True)
    }
    original_order = np.argsort(first_copies)  # np.unique has sorted the elements by their nodes
    return _MergedCopies(
        copies[first_copies[original_order]], kinds[original_order], kinds_by_entity
    )
