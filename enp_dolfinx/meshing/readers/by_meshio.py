"""Reads the formats for which we have no better reader than meshio."""

import contextlib
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ..arrays import Floats
from .foreign import Block, ForeignMesh, Group, in_space
from .meshio_files import read_whole_file
from .tag_arrays import MOST_KINDS, choose_tags


def read_by_meshio(path: Path, tags: str | None, with_facets: bool) -> ForeignMesh:
    mesh = read_whole_file(path)
    dimension = max((block.dim for block in mesh.cells), default=0)
    points = in_space(mesh.points)
    groups = _groups(mesh, dimension - 1, tags) if with_facets else []
    cells, of_cells = [(block.type, block.data) for block in mesh.cells], list[Group]()
    for wanted in dict.fromkeys([tags, None]):
        with contextlib.suppress(InputError):  # a case may have no use for them
            of_cells = of_cells or [
                g for g in _groups(mesh, dimension, wanted, MOST_KINDS) if g.facets
            ]
    return ForeignMesh(points, cells, groups, of_cells)


def read_facets_by_meshio(
    path: Path, tags: str | None, dimension: int
) -> tuple[Floats, list[Group]]:
    """A file's nodes, and its groups of elements of this dimension."""
    mesh = read_whole_file(path)
    return mesh.points, _groups(mesh, dimension, tags)


def _groups(mesh: Any, dimension: int, wanted: str | None, most: float = np.inf) -> list[Group]:
    """Each set of facets or of nodes, and each value of the facets' tags, if they have at `most` so
    many."""
    blocks = {i: block for i, block in enumerate(mesh.cells) if block.dim == dimension}

    def members(chosen: dict[int, Any]) -> list[Block]:
        found = ((blocks[i].type, blocks[i].data[which]) for i, which in chosen.items())
        return [block for block in found if len(block[1])]

    groups = []
    for name, parts in mesh.cell_sets.items():
        own = {i: part for i, part in enumerate(parts) if i in blocks and part is not None}
        facets = members({i: np.asarray(own[i], int) for i in own})
        if facets and not name.startswith("gmsh:"):
            groups.append(Group([name], facets))
    arrays = {
        name: {i: np.ravel(parts[i]) for i in blocks}
        for name, parts in mesh.cell_data.items()
        if blocks
        and all(np.size(parts[i]) == len(blocks[i]) and not np.any(parts[i] % 1) for i in blocks)
    }
    groups += [Group([k], nodes=np.asarray(v, np.int64)) for k, v in mesh.point_sets.items()]
    if blocks and (tags := arrays.get(choose_tags(list(arrays), wanted, not groups) or "")):
        values = np.unique(np.concatenate(list(tags.values())))
        for value in map(int, values if len(values) <= most else ()):
            # A table of tags and dimensions, like gmsh's, may name it.
            table = mesh.field_data.items()
            names = [k for k, v in table if np.ravel(v).tolist() == [value, dimension]]
            names += getattr(mesh, "cell_tags", {}).get(value, [])  # MED's families
            groups.append(Group([*names, str(value)], members({i: tags[i] == value for i in tags})))
    return groups
