"""Chooses the reader for a mesh file."""

import dataclasses
import tempfile
from collections.abc import Mapping
from pathlib import Path

from ...errors import InputError
from ...model.meshes import CAD_SUFFIXES, MeshFile
from ..arrays import MeshArrays
from ..generating.isolation import Progress, run_in_child_process, run_outside_user_gmsh
from .foreign_conversion import convert_foreign_mesh
from .formats import refuse_unsupported_format
from .other_programs import read_foreign

XDMF = (".xdmf", ".xmf")
_GEOMETRY_SUFFIXES = (".geo", ".geo_unrolled", *CAD_SUFFIXES)
_MSH_SUFFIXES = (".msh", ".msh2", ".msh22", ".msh4")
_SUFFIXES_READ_BY_GMSH = (*_GEOMETRY_SUFFIXES, *_MSH_SUFFIXES, ".unv")


def check_file(source: MeshFile) -> None:
    """Refuse a file that cannot be opened or is of a format that cannot be read, and the keys that
    do not apply to its format."""
    _require_readable(source.file, "file")
    if source.facet_file:
        _require_readable(source.facet_file, "facet_file")
    refuse_unsupported_format(source.file)
    suffix = source.file.suffix.lower()
    if source.parameters and suffix != ".geo":
        raise InputError("only a .geo file has parameters. Remove them.", "parameters")
    if suffix in _SUFFIXES_READ_BY_GMSH:
        for key in ("facet_file", "tags"):
            if getattr(source, key):
                raise InputError("this kind of file has its own groups. Remove this.", key)


def _require_readable(path: Path, key: str) -> None:
    try:
        path.open("rb").close()
    except OSError as error:
        message = f"cannot read {path}: {error.strerror}. Paths are relative to the case file."
        raise InputError(message, key) from None


def read_whole_mesh(
    source: MeshFile, is_curved: bool = False, progress: Progress | None = None
) -> MeshArrays:
    """Read a whole mesh file on this rank, or mesh a geometry.

    If `is_curved`, a geometry's cells follow its true surface. `progress` is told how far the
    meshing has got.
    """
    from . import drawings, msh, unv  # these load gmsh's library, which only one rank needs

    scale = source.metres_per_unit
    suffix = source.file.suffix.lower()
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        if suffix in _GEOMETRY_SUFFIXES:
            return run_in_child_process(
                drawings.mesh_as_drawn, source, scale, scratch, is_curved, progress=progress
            )
        if suffix in _MSH_SUFFIXES:
            return run_outside_user_gmsh(msh.read_msh, source.file, scale, scratch)
        if suffix == ".unv":
            return run_in_child_process(
                unv.read_unv, source.file, scale, scratch, source.axisymmetric
            )
        return convert_foreign_mesh(read_foreign(source), scale, scratch)


def with_case_group_names(arrays: MeshArrays, source: MeshFile) -> MeshArrays:
    """The same mesh, with the names that the case gives to its numbered groups."""
    facet_groups = _add_names(arrays.groups, source.names)
    cell_groups = _add_names(arrays.cell_groups, source.names)
    cell_groups = {name: kinds for name, kinds in cell_groups.items() if kinds}
    return dataclasses.replace(arrays, groups=facet_groups, cell_groups=cell_groups)


def _add_names(
    groups: dict[str, tuple[int, ...]], number_by_name: Mapping[str, int]
) -> dict[str, tuple[int, ...]]:
    """The groups, and under each new name the group with its number, or an empty one."""
    named_groups = {name: groups.get(str(number), ()) for name, number in number_by_name.items()}
    return groups | named_groups
