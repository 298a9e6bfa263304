"""Chooses the reader for a mesh that does not go to gmsh as it is, and adds any file of facets."""

from collections.abc import Callable
from pathlib import Path

from ...errors import InputError
from ...model.meshes import MeshFile
from .abaqus.reader import read_abaqus
from .by_meshio.reader import read_by_meshio, read_facets_by_meshio
from .foreign import (
    Block,
    ForeignMesh,
    Group,
    pad_to_3d,
    renumber_by_position,
    require_axisymmetric_case,
)
from .med import read_med
from .nastran.reader import read_nastran

# meshio reads all other formats.
_READER_BY_SUFFIX: dict[str, Callable[[Path], ForeignMesh]] = {
    ".inp": read_abaqus,
    ".med": read_med,
    ".bdf": read_nastran,
    ".nas": read_nastran,
    ".fem": read_nastran,
}
# meshio's names for the groups that these readers take in any case, and so what `tags` may be.
_BUILT_IN_TAG_ARRAYS = ("cell_tags", "nastran:ref")


def read_foreign(source: MeshFile) -> ForeignMesh:
    """Read another program's mesh. If there is a `facet_file`, the boundaries are that file's."""
    if reader := _READER_BY_SUFFIX.get(source.file.suffix.lower()):
        mesh = reader(source.file)
    else:
        mesh = read_by_meshio(source.file, source.tags, with_facets=not source.facet_file)
    if mesh.is_axisymmetric:
        require_axisymmetric_case(source.file, source.axisymmetric)

    file_with_facets = source.facet_file or source.file
    has_built_in_groups = file_with_facets.suffix.lower() in _READER_BY_SUFFIX
    if has_built_in_groups and source.tags not in (None, *_BUILT_IN_TAG_ARRAYS):
        raise InputError("this kind of file has its own groups. Remove this.", "tags")
    if source.facet_file:
        mesh.groups = _read_facet_file(source.facet_file, source.tags, mesh)
    return mesh


def _read_facet_file(path: Path, tag_array: str | None, mesh: ForeignMesh) -> list[Group]:
    """The groups of facets and of nodes in a separate file, with the nodes numbered as in `mesh`.
    `tag_array` is the name that the case gives for the array of tags, if any."""
    if reader := _READER_BY_SUFFIX.get(path.suffix.lower()):
        facet_mesh = reader(path)
        points = facet_mesh.points
        groups = facet_mesh.groups
        if facet_mesh.dimension < mesh.dimension:  # its cells are our facets
            node_groups = [group for group in groups if group.nodes is not None]
            groups = facet_mesh.cell_groups + node_groups
    else:
        points, groups = read_facets_by_meshio(path, tag_array, mesh.dimension - 1)

    facet_points = pad_to_3d(points)
    mesh_points = pad_to_3d(mesh.points)
    for group in groups:
        group.elements = [
            Block(meshio_type, renumber_by_position(connectivity, facet_points, mesh_points))
            for meshio_type, connectivity in group.elements
        ]
        if group.nodes is not None:
            group.nodes = renumber_by_position(group.nodes, facet_points, mesh_points)
    return groups
