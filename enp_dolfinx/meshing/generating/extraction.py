"""Takes the mesh of gmsh's current model out as arrays."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import basix
import numpy as np
import numpy.typing as npt

from ...diagnostics import NOTE, Diagnostic
from ...errors import InputError
from ..arrays import (
    CELLS_LEFT_OUT,
    FACES,
    Floats,
    Integers,
    MeshArrays,
    dropped_cells,
    vertices_of_facet,
)
from .conversion import Blocks, as_one_type, element_kind, split_polygons

# For each dimension, the entities in each group, by its number.
Groups = Mapping[int, Mapping[int, Sequence[int]]]
_PRIME = 2**53 - 111


def extract(
    gmsh: Any,
    scale: npt.ArrayLike,
    members: Groups | None = None,
    node_sets: Mapping[int, Integers] = {},
    with_faces: bool = False,
    regions: Mapping[str, Sequence[int]] = {},
) -> MeshArrays:
    """gmsh's mesh as arrays, with coordinates multiplied by `scale`. `members` replaces the model's
    physical groups.

    `node_sets` has further tags, each for the outer facets whose vertices have these numbers.
    `regions` has the entities of further groups of cells, by name.
    """
    dimension = next((d for d in (3, 2, 1) if len(gmsh.model.mesh.getElementTypes(d))), 0)
    if not dimension:
        raise InputError(
            "the file holds no cells. Mesh it in gmsh before saving, and put the electrolyte in a "
            "physical group: with Mesh.SaveAll = 0, gmsh saves nothing else."
        )
    members = _physical_groups(gmsh) if members is None else members
    if gmsh.model.getDimension() > dimension and not members[dimension - 1]:
        raise InputError(f"the file has only {dimension}D elements. {dropped_cells(dimension)}")

    numbers, coordinates, _ = gmsh.model.mesh.getNodes()
    order = np.argsort(numbers)
    numbers, nodes = numbers[order], coordinates.reshape(-1, 3)[order] * np.asarray(scale)

    def elements(of_dimension: int, entities: Iterable[int]) -> Blocks:
        found = _elements(gmsh, of_dimension, entities)[0]
        return {kind: np.searchsorted(numbers, rows) for kind, rows in found.items()}

    everywhere = {tag for _, tag in gmsh.model.getEntities(dimension)}
    grouped = {tag for group in members[dimension].values() for tag in group}
    found, kinds, kinds_of = _elements(gmsh, dimension, grouped)
    if not found:
        found, kinds, kinds_of = _elements(gmsh, dimension, everywhere)
    blocks, notes = {kind: np.searchsorted(numbers, rows) for kind, rows in found.items()}, []
    if grouped and (others := elements(dimension, everywhere - grouped)):
        notes.append(_left_out(others, nodes))
    cell_type, degree, nodes, cells, origins, converted = as_one_type(gmsh, blocks, nodes)
    used, inverse = np.unique(cells, return_inverse=True)

    cells = inverse.reshape(cells.shape).astype(np.int64)
    renumbered = np.full(len(nodes), -1)
    renumbered[used] = np.arange(len(used))

    width = vertices_of_facet(cell_type)
    facets, tags = [np.empty((0, width), np.int64)], [np.empty(0, np.int64)]
    faces = {FACES + n: [n] for _, n in gmsh.model.getEntities(dimension - 1) if with_faces}
    strays: dict[int, list[Floats]] = {}
    for number, entities in {**members[dimension - 1], **faces}.items():
        for kind, rows in elements(dimension - 1, entities).items():
            corners = rows[:, : element_kind(gmsh, kind).vertices]
            corners = split_polygons(corners) if corners.shape[1] > width else corners
            fits = corners.shape[1] == width
            if number < FACES and (is_stray := (renumbered[corners] < 0).any(axis=1)).any():
                strays.setdefault(number, []).append(nodes[corners[is_stray]].mean(axis=1))
            facets.append(renumbered[corners] if fits else np.full((len(rows), width), -1))
            tags.append(np.full(len(facets[-1]), number))
    for number, listed in node_sets.items():
        chosen = renumbered[np.flatnonzero(np.isin(numbers, listed))]
        facets.append(_outer_facets_among(chosen, cell_type, cells))
        tags.append(np.full(len(facets[-1]), number))
    cell_groups = {
        name: [entity for number in own for entity in members[dimension][number]]
        for name, own in _by_name(gmsh, dimension, members).items()
    }
    return MeshArrays(
        cell_type,
        degree,
        nodes[used],
        cells,
        np.concatenate(facets),
        np.concatenate(tags),
        _by_name(gmsh, dimension - 1, members),
        {
            name: tuple(kind for entity in entities for kind in kinds_of.get(entity, ()))
            for name, entities in {**cell_groups, **regions}.items()
        },
        (*notes, *(Diagnostic("cells-converted", NOTE, text) for text in converted)),
        cell_kinds=kinds[origins],
        stray_middles={number: np.vstack(parts) for number, parts in strays.items()},
    )


def _left_out(blocks: Blocks, nodes: Floats) -> Diagnostic:
    places = nodes[np.concatenate([rows.ravel() for rows in blocks.values()])]
    ends = zip("xyz", places.min(axis=0), places.max(axis=0), strict=True)
    ranges = ", ".join(
        f"{name} from {low:.6g} to {high:.6g}" for name, low, high in ends if low < high
    )
    count = sum(map(len, blocks.values()))
    text = f"{count:,} cells are in no physical group, and are left out. They have {ranges} m."
    return Diagnostic(CELLS_LEFT_OUT, NOTE, text, "If they are electrolyte, put them in a group.")


def groups_from_entities(gmsh: Any) -> Groups:
    """The groups of a file in which each entity is a group, and 0 is none."""
    return {d: {tag: [tag] for _, tag in gmsh.model.getEntities(d) if tag} for d in range(4)}


def periodic_nodes(gmsh: Any) -> Integers:
    """The numbers of those on both sides of each pair of periodic entities."""
    pairs = (gmsh.model.mesh.getPeriodicNodes(*entity)[1:3] for entity in gmsh.model.getEntities())
    return np.concatenate([[], *(nodes for pair in pairs for nodes in pair)]).astype(np.int64)


def _outer_facets_among(nodes: Integers, cell_type: str, cells: Integers) -> Integers:
    sides = np.array(basix.topology(basix.CellType[cell_type])[-2])
    is_listed = np.isin(cells, nodes) if len(nodes) else np.zeros(cells.shape, bool)
    chosen, side = np.nonzero(is_listed[:, sides].all(axis=-1))
    facets = np.sort(cells[chosen[:, None], sides[side]], axis=1)
    facets, counts = np.unique(facets, axis=0, return_counts=True)
    return np.asarray(facets[counts == 1])


def _physical_groups(gmsh: Any) -> Groups:
    return {
        d: {
            number: list(gmsh.model.getEntitiesForPhysicalGroup(d, number))
            for _, number in gmsh.model.getPhysicalGroups(d)
        }
        for d in range(4)
    }


def _by_name(gmsh: Any, dimension: int, members: Groups) -> dict[str, tuple[int, ...]]:
    groups: dict[str, tuple[int, ...]] = {}
    for number in members[dimension]:
        if name := gmsh.model.getPhysicalName(dimension, number):
            groups[name] = (*groups.get(name, ()), number)
    return groups | {str(n): (n,) for n in members[dimension] if str(n) not in groups}


def _elements(
    gmsh: Any, dimension: int, entities: Iterable[int]
) -> tuple[Blocks, Integers, dict[int, list[int]]]:
    """The elements, the kind of each, and the kinds in each entity. A kind is a hash of the
    entities that hold an element: MSH 2.2 has a copy for each group that it is in."""
    parts: dict[int, list[tuple[int, Integers]]] = {}
    for entity in sorted(entities):
        shapes, numbers, nodes = gmsh.model.mesh.getElements(dimension, entity)
        for shape, own, flat in zip(shapes, numbers, nodes, strict=True):
            parts.setdefault(int(shape), []).append((entity, flat.reshape(len(own), -1)))
    blocks, kinds, kinds_of = {}, [np.zeros(0, np.int64)], dict[int, list[int]]()
    for shape, pieces in parts.items():
        rows, counts = np.concatenate([p[1] for p in pieces]), [len(p[1]) for p in pieces]
        unique = np.unique(np.sort(rows, axis=1), axis=0, return_index=True, return_inverse=True)
        first, which, hashes = unique[1], unique[2].ravel(), np.zeros(len(unique[1]), np.int64)
        np.add.at(hashes, which, np.repeat([pow(3, int(p[0]), _PRIME) for p in pieces], counts))
        blocks[shape] = rows[np.sort(first)]
        kinds.append(hashes[np.argsort(first)])
        for piece, own in zip(pieces, np.split(hashes[which], np.cumsum(counts)), strict=False):
            kinds_of.setdefault(piece[0], []).extend(np.unique(own).tolist())
    return blocks, np.concatenate(kinds), kinds_of
