"""Has meshio read a file, and refuses one of which it would lose cells."""

import contextlib
import io
import re
from pathlib import Path
from typing import Any

from ....errors import InputError
from ..foreign import load_meshio
from ..formats import long_and_short_suffix
from ..truncation import refuse_spare_nodes, unreadable_file_error

# What meshio says of the cells that it skips. VTK's types 0 and 2 are empty cells and points.
_SKIPPED_CELLS_WARNING = re.compile(
    r"cannot handle \(type (?![02]\))\d+\)|could not parse line.*|expected \d+ markers.*"
    r"|doesn't know Gmf(?:Edge|Tri|Quad|Tetra|Pyramid|Prism|Hexa|Poly)\w*"
)
# By meshio's name of a format, what begins each of several pieces. It reads only one of them.
_PIECE_START = {"vtu": rb"<Piece\b", "tecplot": rb"(?im)^\s*ZONE\b"}
# What says how many cells there are, where meshio does not hold the file to it.
_STATED_CELL_COUNT = {"su2": rb"NELEM *= *(\d+)", "vtk": rb"CELL_TYPES +(\d+)"}
_FORMATS_WITHOUT_CELL_COUNT = ("flac3d", "obj")
_PERMAS_END = re.compile(rb"\$(END|FIN)", re.IGNORECASE)
_MAX_READS_PAST_END = 100


def read_whole_file(path: Path) -> Any:
    """Read a file into a `meshio.Mesh`, or refuse it if any of its cells would be missing."""
    file_format = _format_of(path)
    output = io.StringIO()
    try:
        with contextlib.redirect_stdout(output), contextlib.redirect_stderr(output):
            mesh = _read_without_hanging(path, file_format)
    except ImportError as error:
        raise InputError(f"meshio needs {error.name} for {path.name}. Install it.") from None
    except (Exception, SystemExit) as error:  # its readers raise what they meet, or just exit
        reason = _on_one_line(output.getvalue() or repr(error))
        raise unreadable_file_error(path, f"meshio says: {reason}") from None
    warnings = _on_one_line(output.getvalue())
    _refuse_lost_cells(path, file_format, mesh, warnings)
    _refuse_truncated(path, file_format, mesh, warnings)
    return mesh


def _format_of(path: Path) -> str:
    """meshio's name for the format of a file, by its ending."""
    formats_by_suffix = load_meshio().extension_to_filetypes
    for suffix in long_and_short_suffix(path):
        if suffix in formats_by_suffix:
            return str(formats_by_suffix[suffix][-1])
    raise InputError(
        f"the ending of {path.name} is not that of a format that can be read. Use gmsh's .geo "
        "or .msh, or .xdmf, .med, .inp, .unv, .bdf, or another that meshio reads.",
        "file",
    )


def _on_one_line(text: str) -> str:
    return " ".join(text.split())


def _read_without_hanging(path: Path, file_format: str) -> Any:
    """Call meshio, but raise EOFError where its reader would wait for ever for a line that a
    truncated file lacks."""
    meshio = load_meshio()
    if file_format == "tetgen":
        for data_file in (path.with_suffix(".node"), path.with_suffix(".ele")):
            has_line_of_numbers = re.search(rb"(?m)^\s*\d", data_file.read_bytes())
            if not has_line_of_numbers:
                raise EOFError("truncated file")
    if file_format in ("mdpa", "ply"):
        with _GuardedBinaryFile(io.FileIO(path)) as binary_file:
            return meshio.read(binary_file, file_format)
    if file_format == "tecplot":
        with _GuardedTextFile(path.open("rb")) as text_file:
            return meshio.read(text_file, file_format)
    return meshio.read(path)


class _EndOfFileGuard:
    """Makes a file raise an error when it is asked again and again for a line past its end."""

    _reads_past_end = 0

    def readline(self, *size: Any) -> Any:
        line = super().readline(*size)  # type: ignore[misc]
        if not line:
            self._reads_past_end += 1
        if self._reads_past_end > _MAX_READS_PAST_END:
            raise EOFError("truncated file")
        return line


class _GuardedBinaryFile(_EndOfFileGuard, io.BufferedReader):
    pass


class _GuardedTextFile(_EndOfFileGuard, io.TextIOWrapper):
    pass


def _refuse_lost_cells(path: Path, file_format: str, mesh: Any, warnings: str) -> None:
    """Refuse a file of which meshio has skipped some cells, found none, or read only one piece.
    `warnings` is what it printed."""
    if skipped := _SKIPPED_CELLS_WARNING.search(warnings):
        raise InputError(
            f"some cells of {path.name} cannot be read (meshio says: {skipped[0]:.100}). Export it "
            "with only triangles, quadrilaterals, tetrahedra, pyramids, prisms and hexahedra."
        )
    if not _cell_count(mesh) or not len(mesh.points):
        raise InputError(f"{path.name} is truncated, or holds no cells. Mesh and export it again.")
    piece_count = _count_pieces(path, file_format)
    if piece_count > 1:
        raise InputError(
            f"{path.name} has {piece_count} pieces or zones. Merge them into one, with shared "
            "nodes between them: in ParaView, by the filters Merge Blocks and Clean to Grid."
        )


def _refuse_truncated(path: Path, file_format: str, mesh: Any, warnings: str) -> None:
    """Refuse a file that is cut short, in the formats in which meshio does not notice that.
    `warnings` is what it printed."""
    has_skipped_cells = "cannot handle" in warnings  # empty cells or points, which do no harm
    if file_format in _STATED_CELL_COUNT and not has_skipped_cells:
        if statement := re.search(_STATED_CELL_COUNT[file_format], path.read_bytes()):
            stated_count = int(statement[1])
            count = _cell_count(mesh)
            if count < stated_count:
                reason = f"truncated file: {count:,} of {stated_count:,} cells"
                raise unreadable_file_error(path, reason)
    elif file_format == "permas":
        is_compressed = path.suffix.lower() == ".gz"
        if not is_compressed and not _PERMAS_END.search(path.read_bytes()):
            raise unreadable_file_error(path, "truncated file: it has no $END")
    elif file_format in _FORMATS_WITHOUT_CELL_COUNT:
        connectivities = (block.data for block in mesh.cells)
        refuse_spare_nodes(path, len(mesh.points), connectivities, "convert it to .vtu with meshio")


def _cell_count(mesh: Any) -> int:
    return sum(len(block) for block in mesh.cells)


def _count_pieces(path: Path, file_format: str) -> int:
    """The number of pieces or zones in a file. It is 1 for a format that has no such thing."""
    if file_format in _PIECE_START:
        before_binary_data, _, _ = path.read_bytes().partition(b"<AppendedData")
        return len(re.findall(_PIECE_START[file_format], before_binary_data))
    if file_format == "cgns":
        import h5py

        names: list[str] = []
        with h5py.File(path, "r", locking=False) as file:
            file.visit(names.append)
        return sum(name.endswith("/ElementConnectivity") for name in names)
    return 1
