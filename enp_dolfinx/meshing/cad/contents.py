"""Reads a STEP, IGES or BREP file into gmsh, and finds what it holds."""

import codecs
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...diagnostics import NOTE, Diagnostic
from ...errors import InputError
from ...model.meshes import MeshFile, region_solids
from ..generating.gmsh_models import gmsh
from . import shapes
from .iges_text import IgesText
from .naming import common_name, find_names
from .sewing import SewnSolid, sew_solids
from .shapes import Entity
from .solids import Name, Solid, solids_in_words
from .step_text import StepText
from .units import find_scale

# How far apart an export may leave what was meant to meet, as a share of the drawing's size.
_ROUNDING_PER_SIZE = 1e-5
# The same as a share of its shortest edge, at most, so that nothing that was drawn collapses.
_MAX_ROUNDING_PER_EDGE = 0.1
_MIN_SEWING_TOLERANCE = 100 * shapes.PRECISION
_MAX_FLAT_ASPECT = 1e-6  # a flat drawing's smallest extent over its largest


@dataclass(frozen=True)
class CadContents:
    """What a CAD file holds.

    Attributes:
        bodies: The entity of each of the `solids` in gmsh's model.
        scale: The metres that a length of 1 in the model stands for.
        tolerance: The distance within which faces are meant to meet, in the model's lengths.
        losses: A sentence on each thing in the file that may be meant as a solid, and is none.
    """

    solids: list[Solid]
    bodies: list[Entity]
    scale: float
    tolerance: float
    losses: list[str]
    diagnostics: list[Diagnostic]

    def solid_numbered(self, number: int) -> Solid:
        return self.solids[number - 1]

    def body_numbered(self, number: int) -> Entity:
        return self.bodies[number - 1]


def read_contents(source: MeshFile, scratch: Path) -> CadContents:
    """Read a CAD file into gmsh's current model, and leave only its solids there.

    Closed surfaces become solids. With no solid, a flat drawing is a 2D cell. `scratch` is a folder
    for temporary files.
    """
    file_name = source.file.name
    scratch_file = scratch / f"copy{source.file.suffix.lower()}"
    text = _import_file(source.file, scratch_file)
    scale, diagnostics = find_scale(source, text, scratch_file)
    bodies = gmsh.model.getEntities(3)
    loose_faces = shapes.loose_entities(2)
    needs_names = len(bodies + loose_faces) > 1 or bool(source.solids or region_solids(source))
    names = find_names(bodies, loose_faces, text if needs_names else None, scratch_file)
    tolerance = _export_rounding(bodies + loose_faces)

    sewn_solids = []
    if not bodies and _is_flat(loose_faces):
        bodies = loose_faces
        loose_faces = []
    elif loose_faces:
        sewn_solids = sew_solids(loose_faces, max(tolerance, _MIN_SEWING_TOLERANCE), scratch)
        for sewn in sewn_solids:
            names[sewn.body] = common_name([names[face] for face in sewn.outer_faces])
            bodies.append(sewn.body)
        loose_faces = shapes.loose_entities(2)
    if not bodies:
        raise InputError(
            f"{file_name} has faces that enclose no solid, and do not lie in a coordinate "
            "plane. Export the electrolyte's volume as a solid, in STEP.",
            "file",
        )

    solids = [
        _measure_solid(number, body, names[body], scale)
        for number, body in enumerate(bodies, start=1)
    ]
    solid_by_body = dict(zip(bodies, solids, strict=True))
    diagnostics += _sewing_notes(file_name, sewn_solids, solid_by_body, isinstance(text, IgesText))
    losses = _describe_losses(loose_faces, len(bodies), text, scale)
    diagnostics += _remove_loose_entities(loose_faces, file_name)
    return CadContents(solids, bodies, scale, tolerance, losses, diagnostics)


def _import_file(path: Path, scratch_file: Path) -> StepText | IgesText | None:
    """Add a file's shapes to the model, by way of a copy in `scratch_file`. Returns the file's
    parsed text, or None for a BREP file."""
    # gmsh would run a file that it does not recognise as a script, so OpenCASCADE reads this one.
    content = path.read_bytes().removeprefix(codecs.BOM_UTF8)
    scratch_file.write_bytes(content)
    text = _parse_text(scratch_file.suffix, content)
    if isinstance(text, StepText) and text.other_files:
        raise InputError(
            f"{path.name} keeps parts in other files, such as {text.other_files[0]}. Export "
            "the assembly as one file.",
            "file",
        )
    entities = shapes.import_shapes(scratch_file)
    if not entities or gmsh.model.getDimension() < 2:
        raise InputError(
            f"{path.name} holds no solid and no face, or is damaged. Export the "
            "electrolyte's volume from the CAD program again, as a solid.",
            "file",
        )
    return text


def _parse_text(suffix: str, content: bytes) -> StepText | IgesText | None:
    if suffix == ".brep":
        return None
    if suffix in (".iges", ".igs"):
        return IgesText(content)
    return StepText(content)


def _export_rounding(entities: Sequence[Entity]) -> float:
    """How far apart the export may have left faces that were meant to meet, in model lengths."""
    rounding = _ROUNDING_PER_SIZE * shapes.box_diagonal(entities)
    return min(rounding, _MAX_ROUNDING_PER_EDGE * shapes.shortest_edge_length())


def _is_flat(faces: Sequence[Entity]) -> bool:
    """Whether the faces lie in one plane that is normal to a coordinate axis."""
    lowest, highest = shapes.box_around(faces)
    extents = highest - lowest
    return bool(extents.min() < _MAX_FLAT_ASPECT * extents.max() + shapes.NEGLIGIBLE_LENGTH)


def _measure_solid(number: int, body: Entity, name: Name, scale: float) -> Solid:
    """Describe a body for the user, in SI units. `scale` is the metres per model length."""
    lowest, highest = shapes.box_around([body])
    # OpenCASCADE has padded the box.
    box = np.array([lowest + shapes.PRECISION, highest - shapes.PRECISION])
    box[np.abs(box) < shapes.NEGLIGIBLE_LENGTH] = 0
    dimension = shapes.entity_dimension(body)
    volume = shapes.total_measure([body]) * scale**dimension
    return Solid(number, name, dimension, volume, box * scale)


def _sewing_notes(
    file_name: str,
    sewn_solids: Sequence[SewnSolid],
    solid_by_body: Mapping[Entity, Solid],
    is_iges: bool,
) -> list[Diagnostic]:
    """Notes on the closed surfaces that were taken as solids, and as cavities."""
    notes = []
    filled = [solid_by_body[sewn.body] for sewn in sewn_solids]
    if filled and not is_iges:  # IGES has its solids that way as a rule
        message = f"In {file_name}, closed surfaces are taken as solids: {solids_in_words(filled)}."
        notes.append(Diagnostic("shells-filled", NOTE, message))
    hollow = [solid_by_body[sewn.body] for sewn in sewn_solids if sewn.cavity_count]
    if hollow:
        message = (
            f"In {file_name}, the closed surfaces inside solid {solids_in_words(hollow)} are "
            "cavities."
        )
        notes.append(Diagnostic("cavities", NOTE, message))
    return notes


def _describe_losses(
    loose_faces: Sequence[Entity], body_count: int, text: StepText | IgesText | None, scale: float
) -> list[str]:
    """A sentence on the faces that are in no solid, and one on the solids that were not read."""
    losses = []
    if loose_faces:
        place = shapes.describe_place(shapes.box_centre(loose_faces[0]), scale)
        losses.append(f"{len(loose_faces)} face(s) enclose no solid, such as one around {place}.")
    if isinstance(text, StepText) and text.solid_count > body_count:
        losses.append(f"Only {body_count} of its {text.solid_count} solids can be read.")
    return losses


def _remove_loose_entities(loose_faces: list[Entity], file_name: str) -> list[Diagnostic]:
    """Take these faces, and all loose curves and points, out of the model. Returns a note if there
    were such curves."""
    loose_curves = shapes.loose_entities(1)
    loose_points = shapes.loose_entities(0)
    gmsh.model.occ.remove(loose_faces + loose_curves + loose_points, recursive=True)
    gmsh.model.occ.synchronize()
    if not loose_curves:
        return []
    message = f"{file_name} has {len(loose_curves)} curve(s) that bound no face. They are left out."
    return [Diagnostic("curves-left-out", NOTE, message)]
