"""Describes a Case by the keys of a case file, with every default filled in and in SI units."""

import dataclasses
import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..model.boundaries import BOUNDARY_TYPES
from ..model.case import Case, all_electrodes_of
from ..model.chemistry.reactions import Reaction
from ..model.electrolyte import NERNST_PLANCK
from ..model.meshes import ALL, GENERATORS, MeshFile
from ..model.parts import is_model_object
from ..model.regions import REGION_TYPES, Region
from ..model.settings import NO_TOLERANCE
from ..model.studies import STUDY_TYPES
from ..values.coercion import DefaultNumber, DefaultText
from ..values.conditions import Condition
from ..values.expressions import Expression, as_text
from .reader import FORMAT

PYTHON_OBJECT = "<Python object>"  # for a function, a UFL expression or a DOLFINx mesh
# A digest leaves out these optional keys when they have these values.
_UNSET_ITEMS = [
    ("project", False),
    ("axisymmetric", False),
    ("electrolyte", {"model": NERNST_PLANCK}),
    ("tolerance", NO_TOLERANCE),
    ("flow_degree", 2),
]
_NON_PHYSICS_KEYS = ("mesh", "discretization", "derivatives", "solver", "study")
# By the key under which a table names its class: the classes, by those names.
_CLASSES_BY_TYPE_KEY = {
    "generator": GENERATORS,
    "type": {**BOUNDARY_TYPES, **REGION_TYPES, **STUDY_TYPES},
}


def describe_case(case: Case) -> dict[str, Any]:
    """Return the tables of a case file that describes the case, as plain data."""
    document = {"format": FORMAT, **_as_plain_data(case), "reactions": {}}
    for key in ("species", "boundaries", "bulk_reactions"):
        if not document[key]:
            document[key] = {}  # in place of an empty list
    for key in ("regions", "effects"):
        if not document[key]:
            del document[key]

    # A degree or a unit that is written down would not be left to the run or to the file.
    if case.discretization.chooses_degree and not case.discretization.has_default_tolerance:
        del document["discretization"]["degree"]
    if isinstance(case.mesh, MeshFile) and case.mesh.uses_stated_unit:
        del document["mesh"]["unit"]
    document["discretization"].setdefault("tolerance", NO_TOLERANCE)
    if not case.discretization.outputs:
        del document["discretization"]["outputs"]
    _move_reactions_to_top_level(document, case)
    return document


def _move_reactions_to_top_level(document: dict[str, Any], case: Case) -> None:
    """Move each electrode's reactions to the document's [reactions], and leave their names."""
    all_reactions = document["reactions"]
    for electrode in all_electrodes_of(case):
        section = "regions" if isinstance(electrode, Region) else "boundaries"
        table = document[section][electrode.name]
        names = []
        for name, reaction in dict(table["reactions"]).items():
            first_of_that_name = all_reactions.setdefault(name, reaction)
            if first_of_that_name != reaction:
                name = f"{name} on {electrode.name}"  # Python allows two of one name
                all_reactions[name] = reaction
            names.append(name)
        table["reactions"] = names


def digest_of_file(path: Path) -> str | None:
    """Return the SHA-256 digest of a file's contents, or None if it cannot be read."""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None  # loading the mesh will report the error


def fingerprints(
    document: Mapping[str, Any], mesh_digest: str | None, earlier: Mapping[str, str]
) -> dict[str, str]:
    """Return digests of a point's "physics" and "numerics", by which a restart knows its study.

    Each digest also covers the points before, through their `earlier` digests. The solver's
    settings, a transient's times and the mesh file's path make no difference.
    """
    physics = {key: value for key, value in document.items() if key not in _NON_PHYSICS_KEYS}
    mesh = {**document["mesh"], "file": mesh_digest, "facet_file": None}
    if mesh.get("solids") == ALL:  # the same mesh as that of a file whose solids need no choice
        del mesh["solids"]
    numerics = [mesh, document["discretization"]]
    if "derivatives" in document:  # the stored points have to have the same
        numerics = [numerics, document["derivatives"]]
    return {
        "physics": _chained_digest(earlier.get("physics"), physics),
        "numerics": _chained_digest(earlier.get("numerics"), numerics),
    }


def _chained_digest(earlier_digest: str | None, data: Any) -> str:
    text = json.dumps([earlier_digest, _without_unset_keys(data)], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()


def _without_unset_keys(data: Any) -> Any:
    """Return data without its empty or unset keys, so that a new optional key changes no digest."""
    if isinstance(data, dict):
        return {
            key: _without_unset_keys(value)
            for key, value in data.items()
            if value not in (None, {}, []) and (key, value) not in _UNSET_ITEMS
        }
    if isinstance(data, list):
        return [_without_unset_keys(item) for item in data]
    return data


def _as_plain_data(value: Any) -> Any:
    """Return a part of a case as the dicts, lists, numbers and strings that JSON can hold."""
    if isinstance(value, Expression):
        return as_text(value)
    if isinstance(value, Condition | DefaultText):
        return str(value)
    if isinstance(value, float):
        return float(value)  # without the unit or the mark that a subclass carries
    if isinstance(value, DefaultNumber):
        return int(value)
    if isinstance(value, str | int):
        return value
    if isinstance(value, Path):
        return str(value.absolute())
    if isinstance(value, Mapping):
        return {name: _as_plain_data(item) for name, item in value.items()}
    if isinstance(value, tuple):
        if value and all(is_model_object(item) for item in value):
            return {item.name: _as_plain_data(item) for item in value}
        return [_as_plain_data(item) for item in value]
    if is_model_object(value):
        return _table_of(value)
    return PYTHON_OBJECT


def _table_of(model_object: Any) -> dict[str, Any]:
    """Return a model object's table: the name of its class, if it needs one, and its values."""
    table: dict[str, Any] = {}
    for type_key, classes in _CLASSES_BY_TYPE_KEY.items():
        for type_name, kind in classes.items():
            if type(model_object) is kind:
                table[type_key] = type_name
    omitted_keys = ["name"]  # which is the table's heading
    if isinstance(model_object, Reaction) and model_object.formal_potential is not None:
        omitted_keys.append("equilibrium_potential")  # a file may not give both
    for field in dataclasses.fields(model_object):
        if not field.compare or field.name in omitted_keys:
            continue
        value = getattr(model_object, field.name)
        if value is not None:
            table[field.name] = _as_plain_data(value)
    return table
