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
from ..meshing.frame import bounds
from ..meshing.loading import TaggedMesh, load_mesh
from ..model.meshes import ALL, CAD_SUFFIXES, MeshFile
from ..parallel import shared_errors
from ..results.io.staging import explained
from ..results.postprocess.outlines import EYE, Outline, View, view
from ..values.coercion import DefaultText
from .console import say, table
from .display import Display
from .solids import show_solids

PICTURE = "faces.png"
_KEYS = ("mesh.solids", "mesh.unit")


def is_geometry(name: str) -> bool:
    return Path(name).suffix.lower() in (*CAD_SUFFIXES, ".geo")


def check_geometry(name: str, folder: Path, assignments: Sequence[str] = ()) -> None:
    """For a file that has no case yet. The `assignments` may set its unit and its solids."""
    source = _source(name, assignments)
    if isinstance(source.unit, DefaultText) and not source.uses_stated_unit:
        say(f"{source.file.name} states no unit, so its lengths are shown as if they were in m.")
    if not source.is_cad or show_solids(source, folder) == 1 or source.solids:
        return _load_and_show(source, folder)
    say(
        "Choose those that hold electrolyte with `solids` under [mesh]. To see the `faces` that "
        "the boundaries of a choice can take, add --set 'mesh.solids=[1]', say. Their numbers do "
        "not depend on the choice. These are for all together:\n"
    )
    try:
        return _load_and_show(dataclasses.replace(source, solids=ALL), folder)
    except InputError as error:  # the list of the solids is what the user needs first
        return say(f"They cannot all be taken: {error.message}")


def _source(name: str, assignments: Sequence[str]) -> MeshFile:
    keys: dict[str, Any] = {}
    for key, value in map(parse_assignment, assignments):
        if key not in _KEYS:
            raise InputError(f"a geometry alone takes only {' and '.join(_KEYS)}.", key)
        keys[key.removeprefix("mesh.")] = value
    with at_key("mesh"):
        return MeshFile(Path(name), **keys)


def _load_and_show(source: MeshFile, folder: Path) -> None:
    with Display(is_verbose=False) as display:
        tagged = load_mesh(source, MPI.COMM_WORLD, is_curved=True, progress=display)
    for sentence in (*tagged.diagnostics, *(gap.description for gap in tagged.gaps)):
        say(str(sentence))
    show_faces(tagged, folder)


def show_faces(tagged: TaggedMesh, folder: Path) -> None:
    mesh, comm, frame = tagged.mesh, tagged.mesh.comm, tagged.frame
    if tagged.faces is None or mesh.topology.dim == 1:
        return say("This geometry has no faces to list. Take its boundaries by `where`.")
    outline = Outline.of(mesh, exterior_facet_indices(mesh.topology), tagged.faces())
    numbers = sorted(set().union(*comm.allgather(set(outline.labels.tolist()))))
    size = "Area (m^2)" if mesh.topology.dim == 3 else "Length (m)"
    rows, areas = [["Face", size, *(f"{name} (m)" for name in frame.names)]], outline.areas
    noise = 1e-9 * comm.allreduce(np.abs(outline.pieces).max(initial=0), MPI.MAX)
    for number in numbers:
        is_own = outline.labels == number
        ends = np.array(bounds(outline.pieces[is_own].reshape(-1, mesh.topology.dim), comm))
        ranges = (
            dict.fromkeys(f"{x:.5g}" for x in pair) for pair in (ends * (abs(ends) > noise) + 0.0).T
        )
        area = comm.allreduce(areas[is_own].sum())
        rows.append([str(number), f"{area:.3g}", *map(" to ".join, ranges)])
    say(table(rows))

    views = _views(outline, numbers) if mesh.topology.dim == 3 else []
    segments = None if views else outline.segments()
    with shared_errors(comm), explained(folder):
        if comm.rank == 0:
            from ..results.report.drawing.geometry import draw_faces, draw_sides  # slow to load

            figure = draw_sides(segments, frame.names) if segments else draw_faces(views)
            folder.mkdir(parents=True, exist_ok=True)
            (folder / PICTURE).write_bytes(figure.png())
    return say(f"The faces are drawn, with their numbers, in {folder / PICTURE}\n")


def _views(outline: Outline, numbers: list[int]) -> list[View]:
    """From two opposite sides, and opened up if that leaves a face unseen."""
    views = [view(outline, side * EYE) for side in (1, -1)]
    if not np.isin(numbers, [each.raster.values[0] for each in views]).all():
        views += [view(outline, side * EYE, is_open=True) for side in (1, -1)]
    return views
