"""Reads the formats of other programs through meshio, by way of a .msh file."""

import contextlib
import dataclasses
import io
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..model.meshes import MeshFile
from .arrays import MeshArrays
from .msh import read_msh
from .tag_arrays import choose_tags


def read_foreign(source: MeshFile, scratch: Path) -> MeshArrays:
    import meshio  # slow to load, and seldom needed

    mesh = facets = _read(meshio, source.file)
    if source.facet_file:
        facets = _read(meshio, source.facet_file)
        if len(facets.points) != len(mesh.points):
            raise InputError(
                "it has other nodes than `file`. Write both from one mesh.", "facet_file"
            )
    dimension = max((block.dim for block in mesh.cells), default=0)
    blocks = [block for block in mesh.cells if block.dim == dimension]
    tags = [0] * len(blocks)
    groups: dict[str, tuple[int, ...]] = {}
    for tag, (names, members) in enumerate(_groups(facets, dimension - 1, source.tags), start=1):
        blocks, tags = blocks + members, tags + [tag] * len(members)
        for name in names:
            groups[name] = (*groups.get(name, ()), tag)

    columns = [np.full(len(block), tag) for block, tag in zip(blocks, tags, strict=True)]
    data = {"gmsh:physical": columns, "gmsh:geometrical": columns}
    points = np.pad(np.asarray(mesh.points, float), [(0, 0), (0, 3 - mesh.points.shape[1])])
    converted = scratch / "converted.msh"
    try:
        meshio.write(converted, meshio.Mesh(points, blocks, cell_data=data), "gmsh22")
    except (KeyError, meshio.WriteError) as error:
        raise InputError(f"cells of type {error} cannot be used. Mesh it in gmsh.") from None
    arrays = read_msh(converted, source.metres_per_unit, scratch)
    return dataclasses.replace(arrays, groups=groups)


def _read(meshio: Any, path: Path) -> Any:
    suffixes = {path.suffix.lower(), "".join(path.suffixes[-2:]).lower()}
    if not suffixes & meshio.extension_to_filetypes.keys():
        raise InputError(
            f"{path.name} is not a gmsh .geo or .msh file, XDMF, or a format that meshio reads. "
            "Merge a CAD file in a .geo file, and name its boundaries there.",
            "file",
        )
    said = io.StringIO()
    try:
        with contextlib.redirect_stdout(said), contextlib.redirect_stderr(said):
            return meshio.read(path)
    except ImportError as error:
        raise InputError(f"meshio needs {error.name} for {path.name}. Install it.") from None
    except (Exception, SystemExit) as error:  # its readers raise what they meet, or just exit
        reason = " ".join((said.getvalue() or repr(error)).split())
        raise InputError(
            f"{path.name} is truncated or damaged: meshio cannot read it ({reason:.200}). "
            "Export it again."
        ) from None


def _groups(mesh: Any, dimension: int, wanted: str | None) -> list[tuple[list[str], list[Any]]]:
    """The names and the blocks of each set of facets, and of each value of their tags."""
    blocks = {i: block for i, block in enumerate(mesh.cells) if block.dim == dimension}

    def members(chosen: dict[int, Any]) -> list[Any]:
        rows = {i: blocks[i].data[which] for i, which in chosen.items()}
        return [type(blocks[i])(blocks[i].type, rows[i]) for i in rows if len(rows[i])]

    groups = []
    for name, parts in mesh.cell_sets.items():
        own = {i: part for i, part in enumerate(parts) if i in blocks and part is not None}
        if not name.startswith("gmsh:"):
            groups.append(([name], members({i: np.asarray(own[i], int) for i in own})))
    if not blocks:
        return []
    arrays = {
        name: {i: np.ravel(parts[i]) for i in blocks}
        for name, parts in mesh.cell_data.items()
        if all(np.size(parts[i]) == len(blocks[i]) and not np.any(parts[i] % 1) for i in blocks)
    }
    if tags := arrays.get(choose_tags(list(arrays), wanted, is_needed=not groups) or ""):
        for value in np.unique(np.concatenate(list(tags.values()))):
            names = [*_names(mesh, int(value), dimension), str(int(value))]
            groups.append((names, members({i: tags[i] == value for i in tags})))
    return [group for group in groups if group[1]]


def _names(mesh: Any, value: int, dimension: int) -> list[str]:
    """From MED's families, or from a table of tags and dimensions like gmsh's."""
    listed = [k for k, v in mesh.field_data.items() if np.ravel(v).tolist() == [value, dimension]]
    return [*getattr(mesh, "cell_tags", {}).get(value, []), *listed]
