"""Lists and draws the solids of a CAD file, so that a user can choose among them."""

import contextlib
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from mpi4py import MPI

from ..errors import InputError
from ..meshing.arrays import Floats
from ..meshing.cad.solids import Preview, listing, noun_for_solid
from ..meshing.generating.isolation import run_in_child_process
from ..meshing.readers.files import check_file
from ..model.case import Case
from ..model.meshes import MeshFile
from ..parallel import shared_errors
from ..results.io.staging import explaining_write_errors
from ..results.postprocess.outlines import EYE, Outline, View, view
from .console import is_first_rank, say

PICTURE = "solids.png"
_MAX_DRAWN_SOLIDS = 48


def show_solids(source: MeshFile, folder: Path) -> int:
    """Return the number of solids in a CAD file. List and draw them if there are several.

    Collective.
    """
    comm = MPI.COMM_WORLD
    count = 0
    with shared_errors(comm):
        if comm.rank == 0:
            preview = _read_preview(source)
            count = len(preview.solids)
            if count > 1:
                say("\n".join([listing(preview.solids), *preview.remarks]))
                picture_notice = _draw_picture(preview, folder)
                say(picture_notice + "\n")
    return int(comm.bcast(count))


@contextlib.contextmanager
def solids_drawn_on_refusal(case: Case, folder: Path) -> Iterator[None]:
    """Draw the solids if the block refuses the mesh of a CAD file that has several.

    The error then also says where the picture is.
    """
    try:
        yield
    except InputError as error:
        source = case.mesh
        top_level_key = error.key.partition(".")[0]
        is_about_mesh = top_level_key in ("mesh", "study")  # a sweep's errors are under its study
        picture_notice = ""
        if is_about_mesh and isinstance(source, MeshFile) and is_first_rank():
            with contextlib.suppress(InputError):  # the first error says more
                preview = _read_preview(source)
                if len(preview.solids) > 1:
                    picture_notice = _draw_picture(preview, folder)
        if not picture_notice:
            raise
        raise InputError(f"{error.message}\n\n{picture_notice}", error.key) from None


def _read_preview(source: MeshFile) -> Preview:
    """Read the solids of a CAD file, with their surfaces and edges, in a separate process."""
    from ..meshing.cad.preview import preview  # it loads gmsh's library

    check_file(source)
    with tempfile.TemporaryDirectory() as scratch:
        return run_in_child_process(preview, source, Path(scratch))


def _draw_picture(preview: Preview, folder: Path) -> str:
    """Write a picture of the largest solids, and return a sentence that says where it is."""
    from ..results.report.drawing.solids import draw_flat_solids, draw_solids  # slow to load

    largest = sorted(preview.solids, key=lambda solid: -solid.volume)[:_MAX_DRAWN_SOLIDS]
    drawn = sorted(largest, key=lambda solid: solid.number)
    dimension = drawn[0].dimension
    titles = [f"{solid.number}  {solid.name.shown}" for solid in drawn]
    surfaces = [preview.triangles[solid.number - 1] for solid in drawn]
    edges = np.vstack(preview.segments)
    if dimension == 3:
        views = [_view_of_surface(surface) if len(surface) else None for surface in surfaces]
        figure = draw_solids(titles, views, edges)
    else:
        figure = draw_flat_solids(titles, surfaces, edges)
    with explaining_write_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)
        (folder / PICTURE).write_bytes(figure.png())
    subject = f"{noun_for_solid(dimension)}s"
    if len(drawn) < len(preview.solids):
        subject = f"{len(drawn)} largest {subject}"
    return f"The {subject} are drawn, with their numbers, in {folder / PICTURE}"


def _view_of_surface(triangles: Floats) -> View:
    """Return a view of one solid's surface, whose `triangles` are by triangle, corner and axis.

    Each triangle counts as facing the eye, and the nearest hides the others.
    """
    count = len(triangles)
    pieces = triangles[:, None]  # each triangle is a facet of a single piece
    labels = np.ones(count, np.int64)
    outward_normals = np.tile(EYE, (count, 1))
    return view(Outline(pieces, labels, outward_normals, MPI.COMM_SELF), EYE)
