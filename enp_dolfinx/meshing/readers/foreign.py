"""Another program's mesh, on its way through a .msh file to gmsh, which converts its cells."""

import dataclasses
import functools
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ...diagnostics import NOTE, Diagnostic
from ...errors import InputError
from ..arrays import Floats, Integers, MeshArrays
from ..generating.isolation import run_beside_user

Block = tuple[str, Integers]  # a type of element by meshio's name, and nodes in VTK's order

# meshio cannot put the last nodes of these in gmsh's order. The others still give the curve.
_SHORTENED = {
    "wedge18": ("wedge15", 15),
    "pyramid14": ("pyramid13", 13),
    "triangle7": ("triangle6", 6),
}
_VERTICES = {"line": 2, "triangle": 3, "quad": 4}


@dataclass
class Group:
    """A possible boundary: these facets, or else the outer ones among these nodes. A group of
    cells has those for its `facets`."""

    names: list[str]
    facets: list[Block] = field(default_factory=list)
    nodes: Integers | None = None


@dataclass
class ForeignMesh:
    """Nodes count from 0. `cells` has all the file's elements, of which those of the highest
    dimension are used. It `is_axisymmetric` if their type says so."""

    points: Floats
    cells: list[Block]
    groups: list[Group]
    cell_groups: list[Group] = field(default_factory=list)
    is_axisymmetric: bool = False

    @property
    def dimension(self) -> int:
        return max((dimension_of(kind) for kind, rows in self.cells if len(rows)), default=0)


def load_meshio() -> Any:
    import meshio  # slow to load, and seldom needed

    # Its readers and writers know these cells, and only this table of its lacks them.
    meshio._mesh.topological_dimension.update(wedge15=3, pyramid13=3, triangle7=2)
    return meshio


@functools.cache
def dimension_of(kind: str) -> int:
    dimensions = load_meshio()._mesh.topological_dimension
    if kind not in dimensions:
        raise _unusable(kind)
    return int(dimensions[kind])


def require_axisymmetry(path: Path, is_declared: bool) -> None:
    """For a file of axisymmetric elements. The case must say so too: its units depend on it."""
    if not is_declared:
        raise InputError(
            f"the elements of {path.name} are axisymmetric, so it is the section of a round cell. "
            "Add `axisymmetric = true` under [mesh]. For a plane cell, use plane elements.",
            "axisymmetric",
        )


def convert(mesh: ForeignMesh, scale: float, scratch: Path) -> MeshArrays:
    from .msh import read_msh  # it loads gmsh's library

    dimension = mesh.dimension
    if not dimension:
        raise InputError("the file holds no cells. Mesh the geometry, and export it again.")
    tagged = [(1, block) for block in mesh.cells if dimension_of(block[0]) == dimension]
    of_cells = dict(enumerate(mesh.cell_groups, start=2))
    tagged += [(tag, block) for tag, group in of_cells.items() for block in group.facets]
    groups: dict[str, tuple[int, ...]] = {}
    # A set of nodes may share its name with a set of facets, which is the more exact.
    exact = {name.casefold() for group in mesh.groups if group.facets for name in group.names}
    for tag, group in enumerate(mesh.groups, start=1):
        tagged += [(tag, block) for block in group.facets]
        for name in (n for n in group.names if group.facets or n.casefold() not in exact):
            groups[name] = (*groups.get(name, ()), tag)
    node_sets = {tag: g.nodes + 1 for tag, g in enumerate(mesh.groups, 1) if g.nodes is not None}

    converted = scratch / "converted.msh"
    _write(converted, mesh.points, [(tag, block) for tag, block in tagged if len(block[1])])
    arrays = run_beside_user(read_msh, converted, scale, scratch, node_sets)
    kinds: dict[str, tuple[int, ...]] = {}
    for tag, name in ((tag, name) for tag, group in of_cells.items() for name in group.names):
        kinds[name] = (*kinds.get(name, ()), *arrays.cell_groups.get(str(tag), ()))
    diagnostics = *arrays.diagnostics, *_note_loose_elements(mesh)
    return dataclasses.replace(arrays, groups=groups, cell_groups=kinds, diagnostics=diagnostics)


def _note_loose_elements(mesh: ForeignMesh) -> list[Diagnostic]:
    """Elements of a lower dimension are normally the cells' own faces and edges."""
    dimension = mesh.dimension
    in_cells = [rows.ravel() for kind, rows in mesh.cells if dimension_of(kind) == dimension]
    nodes = np.unique(np.concatenate(in_cells))
    count = 0
    for kind, rows in mesh.cells:
        if 0 < dimension_of(kind) < dimension and len(rows):
            vertices = rows[:, : _VERTICES.get(kind.rstrip("0123456789"))]
            count += int(np.sum(~np.isin(vertices, nodes).all(axis=1)))
    if not count:
        return []
    text = (
        f"{count:,} shell or line element(s) of the file are not on its {dimension}D cells, and "
        "are left out."
    )
    return [Diagnostic("cells-left-out", NOTE, text)]


def renumbered(facets: Integers, their_points: Floats, points: Floats) -> Integers:
    """The same facets by the numbers of the `points` that lie where their own do."""
    if np.array_equal(their_points, points):
        return facets
    from scipy.spatial import KDTree

    distances, nearest = KDTree(points).query(their_points[facets])
    # Single precision leaves a node this far from its twin.
    if np.any(distances > 1e-6 * np.abs(points).max()):
        raise InputError(
            "its facets have nodes where `file` has none. Write both files from one mesh, in one "
            "unit.",
            "facet_file",
        )
    return np.asarray(nearest, dtype=np.int64)


def in_space(points: Any) -> Floats:
    return np.pad(np.asarray(points, float), [(0, 0), (0, 3 - np.shape(points)[1])])


def _write(path: Path, points: Floats, tagged: list[tuple[int, Block]]) -> None:
    meshio, blocks = load_meshio(), []
    for _, (kind, rows) in tagged:
        if rows.min() < 0 or rows.max() >= len(points):
            raise InputError("its elements refer to nodes that it does not have. Export it again.")
        kind, count = _SHORTENED.get(kind, (kind, None))
        blocks.append((kind, rows[:, :count]))
    columns = [np.full(len(rows), tag) for tag, (_, rows) in tagged]
    data = {"gmsh:physical": columns, "gmsh:geometrical": columns}
    try:
        meshio.write(path, meshio.Mesh(in_space(points), blocks, cell_data=data), "gmsh22")
    except (KeyError, meshio.WriteError) as error:
        raise _unusable(str(error).strip("'")) from None


def _unusable(kind: str) -> InputError:
    return InputError(f"cells of type '{kind}' cannot be used. Mesh it in gmsh.")
