"""Lists and draws the solids of a CAD file, so that a user can choose among them."""

import contextlib
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from mpi4py import MPI

from ..errors import InputError
from ..meshing.arrays import Floats
from ..meshing.cad.solids import Preview, listing, noun_for
from ..meshing.generating.isolation import run_apart
from ..meshing.readers.files import check_file
from ..model.case import Case
from ..model.meshes import MeshFile
from ..parallel import shared_errors
from ..results.io.staging import explained
from ..results.postprocess.outlines import EYE, Outline, View, view
from .console import is_first_rank, say

PICTURE = "solids.png"
_MOST_DRAWN = 48


def show_solids(source: MeshFile, folder: Path) -> int:
    """The result is their number. A single one is not shown."""
    comm, count = MPI.COMM_WORLD, 0
    with shared_errors(comm):
        if comm.rank == 0:
            preview = _preview(source)
            count = len(preview.solids)
            if count > 1:
                say("\n".join([listing(preview.solids), *preview.remarks]))
                say(_draw(preview, folder) + "\n")
    return int(comm.bcast(count))


@contextlib.contextmanager
def solids_drawn_on_refusal(case: Case, folder: Path) -> Iterator[None]:
    """If the block refuses the mesh of a CAD file with several solids, the error has a picture."""
    try:
        yield
    except InputError as error:
        source, drawn = case.mesh, ""
        is_of_mesh = error.key.partition(".")[0] in ("mesh", "study")  # a sweep's are its study's
        if is_of_mesh and isinstance(source, MeshFile) and source.is_cad and is_first_rank():
            with contextlib.suppress(InputError):  # the first error says more
                preview = _preview(source)
                drawn = _draw(preview, folder) if len(preview.solids) > 1 else ""
        if not drawn:
            raise
        raise InputError(f"{error.message}\n\n{drawn}", error.key) from None


def _preview(source: MeshFile) -> Preview:
    from ..meshing.cad.preview import preview  # it loads gmsh's library

    check_file(source)
    with tempfile.TemporaryDirectory() as scratch:
        return run_apart(preview, source, Path(scratch))


def _draw(preview: Preview, folder: Path) -> str:
    """The result says where the picture is."""
    from ..results.report.drawing.solids import draw_flat_solids, draw_solids  # slow to load

    largest = sorted(preview.solids, key=lambda solid: -solid.volume)[:_MOST_DRAWN]
    drawn = sorted(largest, key=lambda solid: solid.number)
    titles = [f"{solid.number}  {solid.name.shown}" for solid in drawn]
    triangles = [preview.triangles[solid.number - 1] for solid in drawn]
    edges = np.vstack(preview.segments)
    if drawn[0].dimension == 3:
        figure = draw_solids(titles, [_view(own) if len(own) else None for own in triangles], edges)
    else:
        figure = draw_flat_solids(titles, triangles, edges)
    with explained(folder):
        folder.mkdir(parents=True, exist_ok=True)
        (folder / PICTURE).write_bytes(figure.png())
    which = f"{len(drawn)} largest " * (len(drawn) < len(preview.solids))
    noun = noun_for(drawn[0].dimension)
    return f"The {which}{noun}s are drawn, with their numbers, in {folder / PICTURE}"


def _view(triangles: Floats) -> View:
    """Each triangle counts as facing the eye, and the nearest hides the others."""
    count = len(triangles)
    outward = np.tile(EYE, (count, 1))
    return view(Outline(triangles[:, None], np.ones(count, np.int64), outward, MPI.COMM_SELF), EYE)
