"""Builds a Case from a case file. Each table's keys are the arguments of a model class."""

import contextlib
import copy
import dataclasses
import os
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any, TypeVar

from ..errors import InputError, at_key, suggest
from ..examples import example_names, example_path
from ..model.boundaries import BOUNDARY_TYPES, Boundary
from ..model.case import Case, check_reaction
from ..model.editing import swept_case
from ..model.flow import Flow
from ..model.meshes import GENERATORS, MeshFile, MeshSource
from ..model.reactions import Reaction
from ..model.settings import Discretization, Solver
from ..model.species import Species
from ..model.studies import STUDY_TYPES, Sweep
from ..values.coercion import as_choice, as_name, as_table, as_tuple, using_parameters
from ..values.keys import split_key
from .document import assign, read_document
from .parameters import Parameters

FORMAT = 1
T = TypeVar("T")

_SETTINGS: dict[str, type] = {"flow": Flow, "discretization": Discretization, "solver": Solver}
_REQUIRED = ("mesh", "species", "boundaries")
_OPTIONAL = ("format", "temperature", "parameters", "reactions", "probes", "study")
_TOP_LEVEL = (*_REQUIRED, *_SETTINGS, *_OPTIONAL)
_PYTHON_ONLY = ("vary",)


def load_case(path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Case:
    """Read a case file, or a packaged example by its name.

    Each of `overrides` replaces the value at a dotted key, as `enp run --set` does.
    """
    file = _locate(path)
    document = read_document(file)
    for key, value in (overrides or {}).items():
        assign(document, key, value)
    _check_format(document)
    _check_keys(document, _TOP_LEVEL, _REQUIRED)
    folder = file.parent.absolute()
    return (
        _read(document, folder)
        if document.get("study", {}) == {}
        else _read_sweep(document, folder)
    )


def _read_sweep(document: dict[str, Any], folder: Path) -> Case:
    parameters = _parameters(document)
    with using_parameters(parameters), at_key("study"):
        sweep = _build_study(_as_dict(document["study"]))
    match split_key(sweep.parameter):
        case ["parameters", name] if name in parameters:
            sweep = dataclasses.replace(sweep, vary=_ParameterEdit(document, folder, sweep))
        case ["parameters", *names]:
            message = f"there is no such parameter. {suggest('.'.join(names), parameters)}"
            raise InputError(message, "study.parameter")
        case ["boundaries", name, "potential" | "current" as key]:  # the file may leave it out
            with contextlib.suppress(LookupError, TypeError, AttributeError):
                document["boundaries"][name].setdefault(key, sweep.values[0])
    case = dataclasses.replace(_read(document, folder), study=sweep)
    for value in sweep.values:
        swept_case(case, value)  # so that a bad one is found now, not hours later
    return case


class _ParameterEdit:
    """A Case holds numbers, not the parameters behind them. So this reads the file's text anew."""

    def __init__(self, document: dict[str, Any], folder: Path, sweep: Sweep) -> None:
        self._document, self._folder, self._key = document, folder, sweep.parameter
        self._loaded = _read(document, folder)

    def __call__(self, case: Case, value: float) -> Case:
        document = copy.deepcopy(self._document)
        assign(document, self._key, float(value))
        varied, changes = _read(document, self._folder), {}
        for name in (field.name for field in dataclasses.fields(Case)):
            if getattr(varied, name) != getattr(self._loaded, name):
                if getattr(case, name) != getattr(self._loaded, name):
                    raise InputError(
                        f"the parameter changes `{name}`, which was replaced after loading. Make "
                        "that change with load_case's `overrides`."
                    )
                changes[name] = getattr(varied, name)
        return dataclasses.replace(case, **changes)


def _parameters(document: Mapping[str, Any]) -> Parameters:
    with at_key("parameters"):
        written = _as_dict(document.get("parameters", {}))
    return Parameters(written)


def _read(document: dict[str, Any], folder: Path) -> Case:
    with using_parameters(_parameters(document)):
        return _build_case(document, folder)


def _locate(path: str | os.PathLike[str]) -> Path:
    file = Path(path)
    if os.path.isfile(file):  # noqa: PTH113 - Path.is_file raises on a name that is too long
        return file
    if str(path) in example_names():
        return example_path(str(path))
    raise InputError(
        f"there is no case file '{path}', and no packaged example of that name. "
        + suggest(str(path), example_names())
    )


def _check_format(document: Mapping[str, Any]) -> None:
    version = document.get("format", FORMAT)
    if type(version) is not int or version != FORMAT:
        raise InputError(
            f"this version reads format {FORMAT}, not {version!r}. Correct the number, or "
            "upgrade enp-dolfinx if a newer one wrote the file.",
            "format",
        )


def _build_case(document: dict[str, Any], folder: Path) -> Case:
    def each(key: str, build: Callable[[str, Any], T]) -> dict[str, T]:
        built = {}
        with at_key(key):
            for name, table in _as_dict(document.get(key, {})).items():
                with at_key(name):
                    built[name] = build(name, table)
        return built

    with at_key("mesh"):
        mesh = _build_mesh(_as_dict(document["mesh"]), folder)
    species = list(each("species", lambda name, table: _build(Species, table, name=name)).values())
    reactions = each("reactions", lambda name, table: _build_reaction(name, table, species))
    boundaries = each("boundaries", lambda name, table: _build_boundary(name, table, reactions))
    rest: dict[str, Any] = {
        key: document[key] for key in ("temperature", "probes") if key in document
    }
    for key, kind in _SETTINGS.items():
        if document.get(key, {}) != {}:
            with at_key(key):
                rest[key] = _build(kind, document[key])
    return Case(mesh=mesh, species=species, boundaries=list(boundaries.values()), **rest)


def _build_mesh(table: dict[str, Any], folder: Path) -> MeshSource:
    if "file" in table and "generator" in table:
        raise InputError("give `file` or `generator`, not both.")
    if "generator" in table:
        with at_key("generator"):
            kind = GENERATORS[as_choice(table.pop("generator"), GENERATORS)]
        return _build(kind, table)
    mesh = _build(MeshFile, table, also_known=["generator"])
    return dataclasses.replace(mesh, file=folder / os.path.expanduser(mesh.file))  # noqa: PTH111


def _build_study(table: dict[str, Any]) -> Sweep:
    if "type" not in table:
        raise InputError(f"this key is required. {suggest('', STUDY_TYPES)}", "type")
    with at_key("type"):
        kind = STUDY_TYPES[as_choice(table.pop("type"), STUDY_TYPES)]
    return _build(kind, table, also_known=["type"])


def _build_reaction(name: str, table: Any, species: list[Species]) -> Reaction:
    reaction = _build(Reaction, table, name=name)
    check_reaction(reaction, species)  # the Case sees only those that an electrode uses
    return reaction


def _build_boundary(name: str, written: Any, reactions: Mapping[str, Reaction]) -> Boundary:
    def look_up(reaction: object) -> Reaction:
        if (key := as_name(reaction)) not in reactions:
            raise InputError(f"there is no [reactions.{key}]. {suggest(key, reactions)}")
        return reactions[key]

    table = _as_dict(written)
    if "type" not in table:
        known = {key for kind in BOUNDARY_TYPES.values() for key in _arguments(kind)} - {"name"}
        _check_keys(table, ["type", *sorted(known)], [])
        raise InputError(f"this key is required. {suggest('', BOUNDARY_TYPES)}", "type")
    with at_key("type"):
        kind = BOUNDARY_TYPES[as_choice(table.pop("type"), BOUNDARY_TYPES)]
    if "reactions" in table and "reactions" in _arguments(kind):
        with at_key("reactions"):
            table["reactions"] = as_tuple(table["reactions"], look_up)
    return _build(kind, table, also_known=["type"], name=name)


def _build(kind: type[T], written: Any, also_known: Collection[str] = (), **given: Any) -> T:
    table = _as_dict(written)
    arguments = {key: needed for key, needed in _arguments(kind).items() if key not in given}
    _check_keys(table, [*also_known, *arguments], [key for key in arguments if arguments[key]])
    return kind(**given, **table)


def _arguments(kind: Any) -> dict[str, bool]:
    """The arguments of a model class, and whether each is required."""
    return {
        field.name: field.default is field.default_factory is dataclasses.MISSING
        for field in dataclasses.fields(kind)
        if field.name not in _PYTHON_ONLY
    }


def _check_keys(table: Mapping[str, Any], known: Collection[str], needed: Collection[str]) -> None:
    for key in table:
        if key not in known:
            raise InputError(f"unknown key. {suggest(key, known)}", key)
    for key in needed:
        if key not in table:
            raise InputError("this key is required.", key)


def _as_dict(value: object) -> dict[str, Any]:
    return dict(as_table(value, lambda item: item))
