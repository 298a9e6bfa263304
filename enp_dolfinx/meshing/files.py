"""Chooses the reader for a mesh file."""

import dataclasses
import tempfile
from pathlib import Path

from ..errors import InputError
from ..model.meshes import MeshFile
from .arrays import MeshArrays

XDMF = (".xdmf", ".xmf")


def check_file(source: MeshFile) -> None:
    suffix = source.file.suffix.lower()
    for key, path in (("file", source.file), ("facet_file", source.facet_file)):
        try:
            if path:
                path.open("rb").close()
        except OSError as error:
            message = f"cannot read {path}: {error.strerror}. Paths are relative to the case file."
            raise InputError(message, key) from None
    if source.parameters and suffix != ".geo":
        raise InputError("only a .geo file has parameters. Remove them.", "parameters")
    for key in ("facet_file", "tags"):
        if getattr(source, key) and suffix in (".geo", ".msh"):
            raise InputError("a gmsh file has its own groups. Remove this.", key)


def read_whole(source: MeshFile) -> MeshArrays:
    from . import foreign, geo, msh  # these load gmsh's library, which only one rank needs

    suffix = source.file.suffix.lower()
    with tempfile.TemporaryDirectory() as scratch:
        if suffix in (".geo", ".geo_unrolled"):
            return geo.read_geo(source, Path(scratch))
        if suffix in (".msh", ".msh2", ".msh22", ".msh4"):
            return msh.read_msh(source.file, source.metres_per_unit, Path(scratch))
        return foreign.read_foreign(source, Path(scratch))


def with_names(arrays: MeshArrays, source: MeshFile) -> MeshArrays:
    named = {name: arrays.groups.get(str(number), ()) for name, number in source.names.items()}
    return dataclasses.replace(arrays, groups=arrays.groups | named)
