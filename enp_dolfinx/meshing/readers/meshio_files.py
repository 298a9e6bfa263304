"""Has meshio read a file, and refuses one of which it would lose cells."""

import contextlib
import io
import re
from pathlib import Path
from typing import Any

from ...errors import InputError
from .foreign import load_meshio
from .formats import suffixes_of
from .truncation import refuse_spare_nodes, unreadable

# What meshio says of the cells that it skips. VTK's types 0 and 2 are empty cells and points.
_SKIPPED = re.compile(
    r"cannot handle \(type (?![02]\))\d+\)|could not parse line.*|expected \d+ markers.*"
    r"|doesn't know Gmf(?:Edge|Tri|Quad|Tetra|Pyramid|Prism|Hexa|Poly)\w*"
)
# By meshio's name of a format, what begins each of several parts. It reads only one of them.
_PART = {"vtu": rb"<Piece\b", "tecplot": rb"(?im)^\s*ZONE\b"}
# What says how many cells there are, where meshio does not hold the file to it.
_COUNT = {"su2": rb"NELEM *= *(\d+)", "vtk": rb"CELL_TYPES +(\d+)"}
_WITHOUT_COUNT = ("flac3d", "obj")
_END = re.compile(rb"\$(END|FIN)", re.IGNORECASE)  # of a PERMAS file
_MOST_READS_AT_END = 100


def read_whole_file(path: Path) -> Any:
    known = load_meshio().extension_to_filetypes
    formats = [known[suffix][-1] for suffix in suffixes_of(path) if suffix in known]
    if not formats:
        raise InputError(
            f"the ending of {path.name} is not that of a format that can be read. Use gmsh's .geo "
            "or .msh, or .xdmf, .med, .inp, .unv, .bdf, or another that meshio reads.",
            "file",
        )
    said = io.StringIO()
    try:
        with contextlib.redirect_stdout(said), contextlib.redirect_stderr(said):
            mesh = _read(path, formats[0])
    except ImportError as error:
        raise InputError(f"meshio needs {error.name} for {path.name}. Install it.") from None
    except (Exception, SystemExit) as error:  # its readers raise what they meet, or just exit
        reason = " ".join((said.getvalue() or repr(error)).split())
        raise unreadable(path, f"meshio says: {reason}") from None
    _refuse_losses(path, formats[0], mesh, " ".join(said.getvalue().split()))
    return mesh


def _read(path: Path, file_format: str) -> Any:
    """Some of meshio's readers would wait for ever for a line that a truncated file lacks."""
    meshio = load_meshio()
    if file_format == "tetgen":
        for part in (path.with_suffix(".node"), path.with_suffix(".ele")):
            if not re.search(rb"(?m)^\s*\d", part.read_bytes()):
                raise EOFError("truncated file")
    if file_format in ("mdpa", "ply"):
        with _EndingBytes(io.FileIO(path)) as content:
            return meshio.read(content, file_format)
    if file_format == "tecplot":
        with _EndingText(path.open("rb")) as text:
            return meshio.read(text, file_format)
    return meshio.read(path)


class _Ending:
    """Makes a file raise an error when it is asked again and again for a line past its end."""

    _reads_at_end = 0

    def readline(self, *size: Any) -> Any:
        line = super().readline(*size)  # type: ignore[misc]
        self._reads_at_end += not line
        if self._reads_at_end > _MOST_READS_AT_END:
            raise EOFError("truncated file")
        return line


class _EndingBytes(_Ending, io.BufferedReader):
    pass


class _EndingText(_Ending, io.TextIOWrapper):
    pass


def _refuse_losses(path: Path, file_format: str, mesh: Any, said: str) -> None:
    if skipped := _SKIPPED.search(said):
        raise InputError(
            f"some cells of {path.name} cannot be read (meshio says: {skipped[0]:.100}). Export it "
            "with only triangles, quadrilaterals, tetrahedra, pyramids, prisms and hexahedra."
        )
    if not (count := sum(map(len, mesh.cells))) or not len(mesh.points):
        raise InputError(f"{path.name} is truncated, or holds no cells. Mesh and export it again.")
    if (parts := _count_parts(path, file_format)) > 1:
        raise InputError(
            f"{path.name} has {parts} pieces or zones. Merge them into one, with shared nodes "
            "between them: in ParaView, by the filters Merge Blocks and Clean to Grid."
        )
    if file_format in _COUNT and "cannot handle" not in said:
        stated = re.search(_COUNT[file_format], path.read_bytes())
        if stated and count < int(stated[1]):
            raise unreadable(path, f"truncated file: {count:,} of {int(stated[1]):,} cells")
    if (
        file_format == "permas"
        and path.suffix.lower() != ".gz"
        and not _END.search(path.read_bytes())
    ):
        raise unreadable(path, "truncated file: it has no $END")
    if file_format in _WITHOUT_COUNT:
        blocks = (block.data for block in mesh.cells)
        refuse_spare_nodes(path, len(mesh.points), blocks, "convert it to .vtu with meshio")


def _count_parts(path: Path, file_format: str) -> int:
    if file_format in _PART:
        text = path.read_bytes().partition(b"<AppendedData")[0]
        return len(re.findall(_PART[file_format], text))
    if file_format == "cgns":
        import h5py

        names: list[str] = []
        with h5py.File(path, "r", locking=False) as file:
            file.visit(names.append)
        return sum(name.endswith("/ElementConnectivity") for name in names)
    return 1
