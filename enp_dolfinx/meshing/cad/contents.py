"""Reads a STEP, IGES or BREP file into gmsh, and finds what it holds."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...diagnostics import NOTE, WARNING, Diagnostic
from ...errors import InputError
from ...model.meshes import MeshFile, region_solids
from ..generating.gmsh_models import gmsh
from . import shapes
from .iges_text import IgesText
from .sewing import sew
from .shapes import Entity
from .solids import Name, Solid, in_words
from .step_text import StepText, name_from

_MILLIMETRE = 1e-3  # OpenCASCADE converts a file that states its unit to these
_ROUNDING = 1e-5  # of a drawing's size: how far apart an export may leave what was meant to meet
_OF_AN_EDGE = 0.1  # and of its shortest edge, so that nothing that was drawn collapses


@dataclass(frozen=True)
class Contents:
    """What a CAD file holds. A length of 1 in gmsh's model is `scale` metres.

    Attributes:
        bodies: The entity of each of the `solids`.
        tolerance: The distance within which faces are meant to meet, in the model's lengths.
        losses: A sentence on each thing in the file that may be meant as a solid, and is none.
    """

    solids: list[Solid]
    bodies: list[Entity]
    scale: float
    tolerance: float
    losses: list[str]
    diagnostics: list[Diagnostic]


def read_contents(source: MeshFile, scratch: Path) -> Contents:
    """Only the solids stay in the model. With no solid, a flat drawing is a 2D cell."""
    # gmsh would run a file that it does not recognise as a script, so OpenCASCADE reads this one.
    content = source.file.read_bytes().removeprefix(b"\xef\xbb\xbf")
    copy = scratch / f"copy{source.file.suffix.lower()}"
    copy.write_bytes(content)
    text = _text_of(copy.suffix, content)
    if isinstance(text, StepText) and text.other_files:
        raise InputError(
            f"{source.file.name} keeps parts in other files, such as {text.other_files[0]}. Export "
            "the assembly as one file.",
            "file",
        )
    if not shapes.read_shapes(copy) or gmsh.model.getDimension() < 2:
        raise InputError(
            f"{source.file.name} holds no solid and no face, or is damaged. Export the "
            "electrolyte's volume from the CAD program again, as a solid.",
            "file",
        )
    scale, diagnostics = _scale(source, text, copy)
    bodies, faces = gmsh.model.getEntities(3), shapes.loose(2)
    needs_names = len(bodies + faces) > 1 or source.solids or region_solids(source)
    names = _names(bodies, faces, text if needs_names else None, copy)
    rounding = _ROUNDING * shapes.size_of(bodies + faces)
    tolerance = min(rounding, _OF_AN_EDGE * shapes.shortest_edge())

    sewn = []
    if not bodies and _is_flat(faces):
        bodies, faces = faces, []
    elif faces:
        sewn = sew(faces, max(tolerance, 100 * shapes.PRECISION), scratch)
        names |= {each.solid: _shared([names[face] for face in each.faces]) for each in sewn}
        bodies += [each.solid for each in sewn]
        faces = shapes.loose(2)
    if not bodies:
        raise InputError(
            f"{source.file.name} has faces that enclose no solid, and do not lie in a coordinate "
            "plane. Export the electrolyte's volume as a solid, in STEP.",
            "file",
        )
    solids = [_solid(n, body, names[body], scale) for n, body in enumerate(bodies, start=1)]
    if sewn and not isinstance(text, IgesText):  # which has its solids that way as a rule
        which = in_words(solids[bodies.index(each.solid)] for each in sewn)
        said = f"In {source.file.name}, closed surfaces are taken as solids: {which}."
        diagnostics.append(Diagnostic("shells-filled", NOTE, said))
    if which := in_words(solids[bodies.index(each.solid)] for each in sewn if each.cavities):
        said = f"In {source.file.name}, the closed surfaces inside solid {which} are cavities."
        diagnostics.append(Diagnostic("cavities", NOTE, said))

    losses = []
    if faces:
        place = shapes.describe_place(shapes.boxes_of(faces)[0].mean(axis=0), scale)
        losses.append(f"{len(faces)} face(s) enclose no solid, such as one around {place}.")
    if isinstance(text, StepText) and text.solid_count > len(bodies):
        losses.append(f"Only {len(bodies)} of its {text.solid_count} solids can be read.")
    if curves := shapes.loose(1):
        said = (
            f"{source.file.name} has {len(curves)} curve(s) that bound no face. They are left out."
        )
        diagnostics.append(Diagnostic("curves-left-out", NOTE, said))
    gmsh.model.occ.remove(faces + curves + shapes.loose(0), recursive=True)
    gmsh.model.occ.synchronize()
    return Contents(solids, bodies, scale, tolerance, losses, diagnostics)


def _text_of(suffix: str, content: bytes) -> StepText | IgesText | None:
    if suffix == ".brep":
        return None
    return IgesText(content) if suffix in (".iges", ".igs") else StepText(content)


def _scale(
    source: MeshFile, text: StepText | IgesText | None, copy: Path
) -> tuple[float, list[Diagnostic]]:
    unit, name = source.metres_per_unit, source.file.name
    if text is None:
        return unit, []
    if isinstance(text, StepText) and not text.states_unit:
        if source.uses_stated_unit:
            raise InputError(f'{name} states no unit. Give it here, such as "mm".', "unit")
        return unit, []
    if source.uses_stated_unit:
        return _MILLIMETRE, []
    stated = _stated_units(text, copy)
    if any(math.isclose(unit, own, rel_tol=1e-6) for own in stated):
        return _MILLIMETRE, []
    if not stated or not math.isclose(min(stated), max(stated), rel_tol=1e-6):
        raise InputError(f"the parts of {name} have units of their own. Remove this key.", "unit")
    said = (
        f"{name} says that a length of 1 is {stated[0]:g} m. It is taken as {unit:g} m, as "
        f"mesh.unit says, so the cell is {unit / stated[0]:g} times as large as it was exported."
    )
    advice = "If the file is right, remove mesh.unit."
    warning = Diagnostic("unit-replaced", WARNING, said, advice, "mesh.unit")
    return unit * _MILLIMETRE / stated[0], [warning]


def _stated_units(text: StepText | IgesText, copy: Path) -> list[float]:
    """In metres. They are where OpenCASCADE puts a point that the file has at x = 1."""
    copy.write_bytes(text.with_unit_points())
    with shapes.other_model():
        points = shapes.read_shapes(copy)
        return [_MILLIMETRE * float(gmsh.model.getValue(*point, [])[0]) for point in points]


def _names(
    solids: list[Entity], faces: list[Entity], text: StepText | IgesText | None, copy: Path
) -> dict[Entity, Name]:
    names = dict.fromkeys(solids + faces, Name())
    if isinstance(text, IgesText):
        for dimension, entities in ((3, solids), (2, faces)):
            # OpenCASCADE keeps the file's order, unless it drops or splits something.
            if len(listed := text.names(dimension)) == len(entities):
                names.update(zip(entities, listed, strict=True))
    elif isinstance(text, StepText):
        marks = {entity: _mark(entity) for entity in names}
        copy.write_bytes(text.with_bodies_as_parts())
        with shapes.other_model():
            shapes.read_shapes(copy)
            twins = gmsh.model.getEntities(3) + shapes.loose(2)
            labels: dict[tuple[float, ...], list[str]] = {}
            for twin in (twin for twin in twins if gmsh.model.getEntityName(*twin)):
                labels.setdefault(_mark(twin), []).append(gmsh.model.getEntityName(*twin))
        names |= {
            e: name_from(labels[mark].pop(0)) for e, mark in marks.items() if labels.get(mark)
        }
    return names


def _mark(entity: Entity) -> tuple[float, ...]:
    """It is the same for the same shape in another model."""
    occ = gmsh.model.occ
    measures = (occ.getMass(*entity), *occ.getCenterOfMass(*entity))
    return (entity[0], *(round(value, 6) for value in measures))


def _shared(names: Sequence[Name]) -> Name:
    """The name of what all these faces are in."""
    if len(set(names)) == 1:
        return names[0]
    path = tuple(os.path.commonprefix([list(name.path) for name in names]))
    return Name(path, path[-1:], "/".join(path))


def _is_flat(faces: Sequence[Entity]) -> bool:
    extents = np.ptp(shapes.box_around(faces), axis=0)
    return bool(extents.min() < 1e-6 * extents.max() + 10 * shapes.PRECISION)


def _solid(number: int, body: Entity, name: Name, scale: float) -> Solid:
    box = shapes.box_around([body]) + np.array([[1], [-1]]) * shapes.PRECISION
    box[np.abs(box) < 10 * shapes.PRECISION] = 0
    return Solid(number, name, body[0], shapes.mass_of([body]) * scale ** body[0], box * scale)
