"""Chooses the reader for a mesh that does not go to gmsh as it is, and adds any file of facets."""

from collections.abc import Callable
from pathlib import Path

from ...errors import InputError
from ...model.meshes import MeshFile
from .abaqus.reader import read_abaqus
from .by_meshio import read_by_meshio, read_facets_by_meshio
from .foreign import ForeignMesh, Group, in_space, renumbered, require_axisymmetry
from .med import read_med
from .nastran.reader import read_nastran

_OWN_READERS: dict[str, Callable[[Path], ForeignMesh]] = {
    ".inp": read_abaqus,
    ".med": read_med,
    **dict.fromkeys([".bdf", ".nas", ".fem"], read_nastran),
}
_THEIR_GROUPS = (None, "cell_tags", "nastran:ref")  # as meshio names them, and so as `tags` may


def read_foreign(source: MeshFile) -> ForeignMesh:
    if read := _OWN_READERS.get(source.file.suffix.lower()):
        mesh = read(source.file)
    else:
        mesh = read_by_meshio(source.file, source.tags, with_facets=not source.facet_file)
    if mesh.is_axisymmetric:
        require_axisymmetry(source.file, source.axisymmetric)
    marked = source.facet_file or source.file
    if marked.suffix.lower() in _OWN_READERS and source.tags not in _THEIR_GROUPS:
        raise InputError("this kind of file has its own groups. Remove this.", "tags")
    if source.facet_file:
        mesh.groups = _groups_in(source.facet_file, source.tags, mesh)
    return mesh


def _groups_in(facet_file: Path, tags: str | None, mesh: ForeignMesh) -> list[Group]:
    """With their nodes numbered as in the `mesh`."""
    if read := _OWN_READERS.get(facet_file.suffix.lower()):
        marked = read(facet_file)
        points, groups = marked.points, marked.groups
        if marked.dimension < mesh.dimension:  # its cells are our facets
            groups = marked.cell_groups + [group for group in groups if group.nodes is not None]
    else:
        points, groups = read_facets_by_meshio(facet_file, tags, mesh.dimension - 1)
    theirs, ours = in_space(points), in_space(mesh.points)
    for group in groups:
        group.facets = [(kind, renumbered(rows, theirs, ours)) for kind, rows in group.facets]
        if group.nodes is not None:
            group.nodes = renumbered(group.nodes, theirs, ours)
    return groups
