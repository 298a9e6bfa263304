"""Takes another program's mesh through a .msh file to gmsh, which converts its cells."""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...diagnostics import NOTE, Diagnostic
from ...errors import InputError
from ..arrays import CELLS_LEFT_OUT, Floats, MeshArrays
from ..generating.isolation import run_outside_user_gmsh
from .foreign import (
    Block,
    ForeignMesh,
    Group,
    load_meshio,
    pad_to_3d,
    shape_name,
    unusable_type_error,
)

# The numbers of the physical groups in the .msh file. Cells and facets are numbered separately.
_ALL_CELLS_TAG = 1
_FIRST_CELL_GROUP_TAG = 2
_FIRST_FACET_GROUP_TAG = 1

# meshio cannot put the last nodes of these types in gmsh's order. The others still give the curve,
# so each is written as the type with this name and number of nodes.
_SHORTENED_TYPES = {
    "wedge18": ("wedge15", 15),
    "pyramid14": ("pyramid13", 13),
    "triangle7": ("triangle6", 6),
}
_VERTEX_COUNTS = {"line": 2, "triangle": 3, "quad": 4}


class _TaggedBlock(NamedTuple):
    tag: int
    block: Block


def convert_foreign_mesh(mesh: ForeignMesh, scale: float, scratch: Path) -> MeshArrays:
    """The mesh with one type of cell that DOLFINx has, and its coordinates multiplied by `scale`.
    `scratch` is a folder for temporary files."""
    from .msh import read_msh  # it loads gmsh's library

    dimension = mesh.dimension
    if not dimension:
        raise InputError("the file holds no cells. Mesh the geometry, and export it again.")
    cell_groups = dict(enumerate(mesh.cell_groups, start=_FIRST_CELL_GROUP_TAG))
    facet_groups = dict(enumerate(mesh.groups, start=_FIRST_FACET_GROUP_TAG))
    tagged_blocks = [
        _TaggedBlock(_ALL_CELLS_TAG, block) for block in mesh.cells if block.dimension == dimension
    ]
    for tag, group in [*cell_groups.items(), *facet_groups.items()]:
        tagged_blocks += [_TaggedBlock(tag, block) for block in group.elements]
    node_sets = {
        tag: group.nodes + 1  # gmsh's nodes count from 1
        for tag, group in facet_groups.items()
        if group.nodes is not None
    }

    msh_file = scratch / "converted.msh"
    _write_msh(msh_file, mesh.points, tagged_blocks)
    arrays = run_outside_user_gmsh(read_msh, msh_file, scale, scratch, node_sets)
    return dataclasses.replace(
        arrays,
        groups=_facet_tags_by_name(facet_groups),
        cell_groups=_cell_kinds_by_name(cell_groups, arrays),
        diagnostics=(*arrays.diagnostics, *_note_loose_elements(mesh)),
    )


def _facet_tags_by_name(group_by_tag: Mapping[int, Group]) -> dict[str, tuple[int, ...]]:
    """The tags of the groups that have each name. A set of nodes may share its name with a set of
    facets, which is the more exact, and then keeps the name alone."""
    facet_set_names: set[str] = set()
    for group in group_by_tag.values():
        if group.elements:
            facet_set_names.update(name.casefold() for name in group.names)
    tags_by_name: dict[str, tuple[int, ...]] = {}
    for tag, group in group_by_tag.items():
        for name in group.names:
            if group.elements or name.casefold() not in facet_set_names:
                tags_by_name[name] = (*tags_by_name.get(name, ()), tag)
    return tags_by_name


def _cell_kinds_by_name(
    group_by_tag: Mapping[int, Group], arrays: MeshArrays
) -> dict[str, tuple[int, ...]]:
    """The kinds of cell in the groups that have each name. `arrays` has them by the groups'
    tags."""
    kinds_by_name: dict[str, tuple[int, ...]] = {}
    for tag, group in group_by_tag.items():
        kinds = arrays.cell_groups.get(str(tag), ())
        for name in group.names:
            kinds_by_name[name] = (*kinds_by_name.get(name, ()), *kinds)
    return kinds_by_name


def _note_loose_elements(mesh: ForeignMesh) -> list[Diagnostic]:
    """A note on the shells and lines that have a vertex in no cell, if there are any. Elements of a
    lower dimension are normally the cells' own faces and edges."""
    dimension = mesh.dimension
    cell_blocks = [block for block in mesh.cells if block.dimension == dimension]
    cell_nodes = np.unique(np.concatenate([block.connectivity.ravel() for block in cell_blocks]))
    loose_count = 0
    for block in mesh.cells:
        if 0 < block.dimension < dimension and len(block.connectivity):
            # For any other shape this is None, and all the nodes count.
            vertex_count = _VERTEX_COUNTS.get(shape_name(block.meshio_type))
            is_on_cells = np.isin(block.connectivity[:, :vertex_count], cell_nodes).all(axis=1)
            loose_count += int(np.sum(~is_on_cells))
    if not loose_count:
        return []
    text = (
        f"{loose_count:,} shell or line element(s) of the file are not on its {dimension}D cells, "
        "and are left out."
    )
    return [Diagnostic(CELLS_LEFT_OUT, NOTE, text)]


def _write_msh(path: Path, points: Floats, tagged_blocks: Sequence[_TaggedBlock]) -> None:
    """Write an MSH 2.2 file, in which each block's tag is both its group and its entity."""
    meshio = load_meshio()
    cells = []
    tags = []
    for tag, (meshio_type, connectivity) in tagged_blocks:
        if not len(connectivity):
            continue
        if connectivity.min() < 0 or connectivity.max() >= len(points):
            raise InputError("its elements refer to nodes that it does not have. Export it again.")
        if meshio_type in _SHORTENED_TYPES:
            meshio_type, node_count = _SHORTENED_TYPES[meshio_type]
            connectivity = connectivity[:, :node_count]
        cells.append((meshio_type, connectivity))
        tags.append(np.full(len(connectivity), tag))
    cell_data = {"gmsh:physical": tags, "gmsh:geometrical": tags}
    try:
        meshio.write(path, meshio.Mesh(pad_to_3d(points), cells, cell_data=cell_data), "gmsh22")
    except (KeyError, meshio.WriteError) as error:
        raise unusable_type_error(str(error).strip("'")) from None
