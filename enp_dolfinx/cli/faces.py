"""Lists and draws the faces of a geometry, so that a user can name them in a case file."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from dolfinx.mesh import exterior_facet_indices
from mpi4py import MPI

from ..casefile.document import parse_assignment
from ..errors import InputError, at_key
from ..meshing.frame import global_bounding_box
from ..meshing.loading import TaggedMesh, load_mesh
from ..model.meshes import ALL, CAD_SUFFIXES, MeshFile
from ..parallel import shared_errors
from ..results.io.staging import explaining_write_errors
from ..results.postprocess.outlines import EYE, Outline, View, view
from ..values.coercion import DefaultText
from .console import say, table
from .display import Display
from .solids import show_solids

PICTURE = "faces.png"
_GEOMETRY_KEYS = ("mesh.solids", "mesh.unit")  # the keys that can be set without a case
_ROUND_OFF = 1e-9  # of the largest coordinate; a smaller one is shown as 0


def is_geometry(name: str) -> bool:
    """Return whether a file's name is that of a CAD file or a gmsh script, and not of a case."""
    return Path(name).suffix.lower() in (*CAD_SUFFIXES, ".geo")


def check_geometry(name: str, folder: Path, assignments: Sequence[str] = ()) -> None:
    """List and draw the solids and faces of a geometry file that has no case yet. Collective.

    The `assignments`, as KEY=VALUE, may set its unit and its solids. The pictures go to `folder`.
    """
    source = _mesh_file(name, assignments)
    if isinstance(source.unit, DefaultText) and not source.uses_stated_unit:
        say(f"{source.file.name} states no unit, so its lengths are shown as if they were in m.")
    needs_choice_of_solids = False
    if source.is_cad:
        solid_count = show_solids(source, folder)
        needs_choice_of_solids = solid_count != 1 and not source.solids
    if not needs_choice_of_solids:
        _mesh_and_show_faces(source, folder)
        return
    say(
        "Choose those that hold electrolyte with `solids` under [mesh]. To see the `faces` that "
        "the boundaries of a choice can take, add --set 'mesh.solids=[1]', say. Their numbers do "
        "not depend on the choice. These are for all together:\n"
    )
    try:
        _mesh_and_show_faces(dataclasses.replace(source, solids=ALL), folder)
    except InputError as error:  # the list of the solids is what the user needs first
        say(f"They cannot all be taken: {error.message}")


def _mesh_file(name: str, assignments: Sequence[str]) -> MeshFile:
    """Return the MeshFile of a geometry, with the KEY=VALUE `assignments` applied."""
    settings: dict[str, Any] = {}
    for key, value in map(parse_assignment, assignments):
        if key not in _GEOMETRY_KEYS:
            raise InputError(f"a geometry alone takes only {' and '.join(_GEOMETRY_KEYS)}.", key)
        settings[key.removeprefix("mesh.")] = value
    with at_key("mesh"):
        return MeshFile(Path(name), **settings)


def _mesh_and_show_faces(source: MeshFile, folder: Path) -> None:
    with Display(is_verbose=False) as display:
        tagged = load_mesh(source, MPI.COMM_WORLD, is_curved=True, progress=display)
    for diagnostic in tagged.diagnostics:
        say(str(diagnostic))
    for gap in tagged.gaps:
        say(str(gap.description))
    show_faces(tagged, folder)


def show_faces(tagged: TaggedMesh, folder: Path) -> None:
    """Print a table of the geometry's numbered faces, and draw them in `folder`. Collective."""
    mesh = tagged.mesh
    if tagged.find_faces is None or mesh.topology.dim == 1:
        say("This geometry has no faces to list. Take its boundaries by `where`.")
        return
    outline = Outline.of(mesh, exterior_facet_indices(mesh.topology), tagged.find_faces())
    numbers_by_rank = mesh.comm.allgather(set(outline.labels.tolist()))
    face_numbers = sorted(set().union(*numbers_by_rank))
    say(table(_face_table(tagged, outline, face_numbers)))
    _draw_picture(tagged, outline, face_numbers, folder)
    say(f"The faces are drawn, with their numbers, in {folder / PICTURE}\n")


def _face_table(tagged: TaggedMesh, outline: Outline, face_numbers: list[int]) -> list[list[str]]:
    """Return a heading, and a row for each face: its number, size and extents. Collective."""
    comm = tagged.mesh.comm
    dimension = tagged.mesh.topology.dim
    size_heading = "Area (m^2)" if dimension == 3 else "Length (m)"
    axis_headings = [f"{name} (m)" for name in tagged.frame.names]
    rows = [["Face", size_heading, *axis_headings]]
    facet_areas = outline.areas
    round_off = _ROUND_OFF * comm.allreduce(np.abs(outline.pieces).max(initial=0), MPI.MAX)
    for number in face_numbers:
        is_on_face = outline.labels == number
        lows, highs = global_bounding_box(outline.pieces[is_on_face].reshape(-1, dimension), comm)
        extents = [
            _describe_extent(low, high, round_off) for low, high in zip(lows, highs, strict=True)
        ]
        area = comm.allreduce(facet_areas[is_on_face].sum())
        rows.append([str(number), f"{area:.3g}", *extents])
    return rows


def _describe_extent(low: float, high: float, round_off: float) -> str:
    """Return "low to high", or a single number where a face is flat along the axis."""

    def formatted(coordinate: float) -> str:
        return "0" if abs(coordinate) <= round_off else f"{coordinate:.5g}"

    if formatted(low) == formatted(high):
        return formatted(low)
    return f"{formatted(low)} to {formatted(high)}"


def _draw_picture(
    tagged: TaggedMesh, outline: Outline, face_numbers: list[int], folder: Path
) -> None:
    """Write the picture of the faces: views of a 3D geometry, or a 2D one's sides. Collective."""
    comm = tagged.mesh.comm
    views: list[View] = []
    segments = None
    if tagged.mesh.topology.dim == 3:
        views = _views_of_all_faces(outline, face_numbers)
    else:
        segments = outline.segments()
    with shared_errors(comm), explaining_write_errors(folder):
        if comm.rank == 0:
            from ..results.report.drawing.geometry import draw_faces, draw_sides  # slow to load

            figure = draw_sides(segments, tagged.frame.names) if segments else draw_faces(views)
            folder.mkdir(parents=True, exist_ok=True)
            (folder / PICTURE).write_bytes(figure.png())


def _views_of_all_faces(outline: Outline, face_numbers: list[int]) -> list[View]:
    """Return views from two opposite sides, and two opened ones too if a face is left unseen."""
    eyes = (EYE, -EYE)
    views = [view(outline, eye) for eye in eyes]
    # The first field of a view's raster has the number of the face that each pixel shows.
    seen_numbers = [closed_view.raster.values[0] for closed_view in views]
    if not np.isin(face_numbers, seen_numbers).all():
        views += [view(outline, eye, is_open=True) for eye in eyes]
    return views
