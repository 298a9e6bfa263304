"""Chooses the reader for a mesh file."""

import dataclasses
import tempfile
from pathlib import Path

from ...errors import InputError
from ...model.meshes import CAD_SUFFIXES, MeshFile
from ..arrays import MeshArrays
from ..generating.isolation import Progress, run_apart, run_beside_user
from .foreign import convert
from .formats import refuse_unreadable
from .other_programs import read_foreign

XDMF = (".xdmf", ".xmf")
_GEO, _MSH = (".geo", ".geo_unrolled"), (".msh", ".msh2", ".msh22", ".msh4")


def check_file(source: MeshFile) -> None:
    suffix = source.file.suffix.lower()
    for key, path in (("file", source.file), ("facet_file", source.facet_file)):
        try:
            if path:
                path.open("rb").close()
        except OSError as error:
            message = f"cannot read {path}: {error.strerror}. Paths are relative to the case file."
            raise InputError(message, key) from None
    refuse_unreadable(source.file)
    if source.parameters and suffix != ".geo":
        raise InputError("only a .geo file has parameters. Remove them.", "parameters")
    for key in ("facet_file", "tags"):
        if getattr(source, key) and suffix in (*_GEO, *_MSH, *CAD_SUFFIXES, ".unv"):
            raise InputError("this kind of file has its own groups. Remove this.", key)


def read_whole(
    source: MeshFile, is_curved: bool = False, progress: Progress | None = None
) -> MeshArrays:
    from . import drawings, msh, unv  # these load gmsh's library, which only one rank needs

    path, scale, suffix = source.file, source.metres_per_unit, source.file.suffix.lower()
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        if suffix in (*_GEO, *CAD_SUFFIXES):
            return run_apart(
                drawings.as_drawn, source, scale, scratch, is_curved, progress=progress
            )
        if suffix in _MSH:
            return run_beside_user(msh.read_msh, path, scale, scratch)
        if suffix == ".unv":
            return run_apart(unv.read_unv, path, scale, scratch, source.axisymmetric)
        return convert(read_foreign(source), scale, scratch)


def with_names(arrays: MeshArrays, source: MeshFile) -> MeshArrays:
    def named(groups: dict[str, tuple[int, ...]]) -> dict[str, tuple[int, ...]]:
        return groups | {name: groups.get(str(number), ()) for name, number in source.names.items()}

    of_cells = {name: kinds for name, kinds in named(arrays.cell_groups).items() if kinds}
    return dataclasses.replace(arrays, groups=named(arrays.groups), cell_groups=of_cells)
