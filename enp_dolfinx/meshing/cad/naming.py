"""Finds the names that a CAD file gives to the solids and faces in gmsh's model."""

import os
from collections.abc import Sequence
from pathlib import Path

from ..generating.gmsh_models import gmsh
from . import shapes
from .iges_text import IgesText
from .shapes import Entity
from .solids import Name
from .step_text import StepText, name_from_label

_Fingerprint = tuple[float, ...]
_FINGERPRINT_DECIMALS = 6


def find_names(
    bodies: list[Entity], faces: list[Entity], text: StepText | IgesText | None, scratch_file: Path
) -> dict[Entity, Name]:
    """The name of each body and each loose face, which is empty if the file's `text` has none.

    `scratch_file` may be overwritten.
    """
    names = dict.fromkeys(bodies + faces, Name())
    if isinstance(text, IgesText):
        names |= _iges_names(bodies, 3, text)
        names |= _iges_names(faces, 2, text)
    elif isinstance(text, StepText):
        names |= _step_names(list(names), text, scratch_file)
    return names


def common_name(face_names: Sequence[Name]) -> Name:
    """The name of the innermost part or group that holds all the faces with these names."""
    if len(set(face_names)) == 1:
        return face_names[0]
    path = tuple(os.path.commonprefix([list(name.path) for name in face_names]))
    return Name(path=path, innermost=path[-1:], shown="/".join(path))


def _iges_names(entities: list[Entity], dimension: int, text: IgesText) -> dict[Entity, Name]:
    """Match the model's entities of one dimension to the file's names, by their order."""
    names_in_file = text.names(dimension)
    # OpenCASCADE keeps the file's order, unless it drops or splits something.
    if len(names_in_file) != len(entities):
        return {}
    return dict(zip(entities, names_in_file, strict=True))


def _step_names(entities: list[Entity], text: StepText, scratch_file: Path) -> dict[Entity, Name]:
    """Match the model's entities, by their shapes, to those of a variant of the file in which gmsh
    labels every body."""
    fingerprints = {entity: _fingerprint(entity) for entity in entities}
    scratch_file.write_bytes(text.with_bodies_as_parts())
    labels = _labels_by_fingerprint(scratch_file)
    names = {}
    for entity, fingerprint in fingerprints.items():
        if unused_labels := labels.get(fingerprint):
            names[entity] = name_from_label(unused_labels.pop(0))
    return names


def _labels_by_fingerprint(path: Path) -> dict[_Fingerprint, list[str]]:
    """gmsh's labels for the solids and the loose faces of a file. Shapes that coincide have the
    same fingerprint."""
    labels: dict[_Fingerprint, list[str]] = {}
    with shapes.temporary_model():
        shapes.import_shapes(path)
        for entity in gmsh.model.getEntities(3) + shapes.loose_entities(2):
            if label := gmsh.model.getEntityName(*entity):
                labels.setdefault(_fingerprint(entity), []).append(label)
    return labels


def _fingerprint(entity: Entity) -> _Fingerprint:
    """An entity's dimension, measure and centre, which the same shape has in another model too."""
    measure = gmsh.model.occ.getMass(*entity)
    centre = gmsh.model.occ.getCenterOfMass(*entity)
    rounded = [round(value, _FINGERPRINT_DECIMALS) for value in (measure, *centre)]
    return (shapes.entity_dimension(entity), *rounded)
