"""Describes a Case by the keys of a case file, with every default filled in and in SI units."""

import dataclasses
import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..model.boundaries import BOUNDARY_TYPES
from ..model.case import Case, reactors_of
from ..model.chemistry.reactions import Reaction
from ..model.electrolyte import NERNST_PLANCK
from ..model.meshes import ALL, GENERATORS, MeshFile
from ..model.regions import REGION_TYPES, Region
from ..model.settings import NO_TOLERANCE
from ..model.studies import STUDY_TYPES
from ..values.coercion import DefaultNumber, DefaultText
from ..values.conditions import Condition
from ..values.expressions import Expression, as_text
from .reader import FORMAT

PYTHON_OBJECT = "<Python object>"  # for a function, a UFL expression or a DOLFINx mesh
_UNSET = [("project", False), ("axisymmetric", False), ("electrolyte", {"model": NERNST_PLANCK})]
_UNSET += [("tolerance", NO_TOLERANCE), ("flow_degree", 2)]
_NUMERICAL = ("mesh", "discretization", "derivatives")
_TYPE_KEYS = {"generator": GENERATORS, "type": {**BOUNDARY_TYPES, **REGION_TYPES, **STUDY_TYPES}}


def describe_case(case: Case) -> dict[str, Any]:
    document = {"format": FORMAT, **_plain(case), "reactions": {}}
    for key in ("species", "boundaries", "bulk_reactions"):
        document[key] = document[key] or {}
    if case.discretization.chooses_degree and not case.discretization.has_default_tolerance:
        del document["discretization"]["degree"]
    document["discretization"].setdefault("tolerance", NO_TOLERANCE)
    if not case.discretization.outputs:
        del document["discretization"]["outputs"]
    if isinstance(case.mesh, MeshFile) and case.mesh.uses_stated_unit:
        del document["mesh"]["unit"]
    for key in ("regions", "effects"):
        if not document[key]:
            del document[key]
    for electrode in reactors_of(case):
        key = "regions" if isinstance(electrode, Region) else "boundaries"
        table, names = document[key][electrode.name], []
        for name, reaction in dict(table["reactions"]).items():
            if document["reactions"].setdefault(name, reaction) != reaction:
                name = f"{name} on {electrode.name}"  # Python allows two of one name
                document["reactions"][name] = reaction
            names.append(name)
        table["reactions"] = names
    return document


def digest_of_file(path: Path) -> str | None:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None  # loading the mesh will report the error


def fingerprints(
    document: Mapping[str, Any], mesh_digest: str | None, earlier: Mapping[str, str]
) -> dict[str, str]:
    """Digests of a point's "physics" and "numerics", by which a restart recognises its study.

    Each digest also covers the points before, through their `earlier` digests. The solver's
    settings, a transient's times and the mesh file's path make no difference.
    """
    mesh = {**document["mesh"], "file": mesh_digest, "facet_file": None}
    if mesh.get("solids") == ALL:  # the same mesh as that of a file whose solids need no choice
        del mesh["solids"]
    parts = {
        "physics": {k: v for k, v in document.items() if k not in (*_NUMERICAL, "solver", "study")},
        "numerics": [mesh, document["discretization"]],
    }
    if "derivatives" in document:  # the stored points have to have the same
        parts["numerics"] = [parts["numerics"], document["derivatives"]]
    texts = {k: json.dumps([earlier.get(k), _stated(v)], sort_keys=True) for k, v in parts.items()}
    return {key: hashlib.sha256(text.encode()).hexdigest() for key, text in texts.items()}


def _stated(value: Any) -> Any:
    """The value without its empty or unset keys, so that a new optional key changes no digest."""
    if isinstance(value, dict):
        return {
            k: _stated(v)
            for k, v in value.items()
            if v not in (None, {}, []) and (k, v) not in _UNSET
        }
    return list(map(_stated, value)) if isinstance(value, list) else value


def _plain(value: Any) -> Any:
    if isinstance(value, Expression):
        return as_text(value)
    if isinstance(value, Condition):
        return str(value)
    if isinstance(value, float):
        return float(value)
    if isinstance(value, DefaultNumber | DefaultText):
        return int(value) if isinstance(value, int) else str(value)
    if isinstance(value, str | int):
        return value
    if isinstance(value, Path):
        return str(value.absolute())
    if isinstance(value, Mapping):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, tuple):
        if value and all(_is_model(item) for item in value):
            return {item.name: _plain(item) for item in value}
        return list(map(_plain, value))
    if not _is_model(value):
        return PYTHON_OBJECT
    table = {
        key: name
        for key, kinds in _TYPE_KEYS.items()
        for name, kind in kinds.items()
        if type(value) is kind
    }
    parts = {f.name: getattr(value, f.name) for f in dataclasses.fields(value) if f.compare}
    if isinstance(value, Reaction) and value.formal_potential is not None:
        del parts["equilibrium_potential"]
    return table | {k: _plain(v) for k, v in parts.items() if k != "name" and v is not None}


def _is_model(value: object) -> bool:
    return type(value).__module__.startswith("enp_dolfinx.model.")
