"""Builds the parts of a Case from the sections of a parsed case file, and notes every mistake.

A function that builds a part returns None if a mistake leaves nothing that can be checked further.
"""

import contextlib
import dataclasses
import functools
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from ..errors import InputError, Mistakes, suggest
from ..model.boundaries import BOUNDARY_TYPES
from ..model.case import Case, as_probes, as_temperature
from ..model.chemistry.bulk import BulkReaction
from ..model.chemistry.reactions import Reaction
from ..model.chemistry.species import Species
from ..model.effects import EFFECT_TYPES, Effect
from ..model.electrolyte import Electrolyte
from ..model.flow import Flow
from ..model.meshes import GENERATORS, MeshFile, MeshSource
from ..model.regions import REGION_TYPES
from ..model.rules.chemistry import check_chemistry
from ..model.settings import Derivatives, Discretization, Solver
from ..model.studies import STUDY_TYPES, Sweep, Transient
from ..values.coercion import as_name, as_one_or_more, using_parameters
from ..values.keys import split_key
from ..values.text import spellings
from .parameters import read_parameters
from .tables import arguments_of, as_dict, build, chosen_kind, with_valid_keys

T = TypeVar("T")

_SETTINGS_CLASSES: dict[str, type] = {
    "electrolyte": Electrolyte,
    "flow": Flow,
    "discretization": Discretization,
    "solver": Solver,
    "derivatives": Derivatives,
}
_VALUE_CONVERTERS: dict[str, Callable[[Any], Any]] = {
    "temperature": as_temperature,
    "probes": as_probes,
}
# This reaction replaces an electrode's faulty ones, so that its other keys can still be checked.
_STAND_IN_REACTION = Reaction("stand-in", electrons=1, exchange_current_density=1)


def top_level_keys() -> list[str]:
    """Return the keys that a case file may have, in the order in which a message lists them."""
    keys = ["mesh", "species", *_SETTINGS_CLASSES, *_VALUE_CONVERTERS, "boundaries", "regions"]
    keys += ["format", "parameters", "reactions", "bulk_reactions", "study"]
    if EFFECT_TYPES:
        keys.append("effects")
    return keys


def build_study(document: dict[str, Any], mistakes: Mistakes) -> Sweep | Transient | None:
    """Build the [study], if there is one. A swept boundary value is added to the `document`."""
    if document.get("study", {}) == {}:
        return None
    parameters = read_parameters(document, Mistakes())  # `build_case` reports their mistakes
    at_study = mistakes.at("study")
    table = as_dict(document["study"], at_study)
    if not table:
        return None
    kind: Any = chosen_kind(table, "type", STUDY_TYPES, at_study)
    if kind is None:
        return None
    with using_parameters(parameters):
        study: Sweep | Transient | None = build(kind, table, at_study, extra_keys=["type"])
    if not isinstance(study, Sweep):
        return study
    match split_key(study.parameter):
        case ["parameters", *names] if len(names) != 1 or names[0] not in parameters:
            suggestion = suggest(".".join(names), parameters)
            at_study.add(f"there is no such parameter. {suggestion}", "parameter")
        case ["boundaries", name, "potential" | "current" as key]:
            with contextlib.suppress(LookupError, TypeError, AttributeError):
                # The file may leave out the potential or the current that is swept.
                document["boundaries"][name].setdefault(key, study.values[0])
    return study


def build_case(
    document: dict[str, Any], folder: Path, mistakes: Mistakes, transient: Transient | None
) -> Case:
    """Build the Case, or raise one InputError with the earlier `mistakes` and all new ones.

    Paths in the document are relative to `folder`.
    """

    def build_section(
        key: str, build_one: Callable[[str, Any, Mistakes], T | None]
    ) -> dict[str, T | None]:
        """Call build_one(name, table, mistakes) for each table [key.NAME]."""
        tables = as_dict(document.get(key, {}), mistakes.at(key)) or {}
        return {
            name: build_one(name, table, mistakes.at(f"{key}.{name}"))
            for name, table in tables.items()
        }

    arguments: dict[str, Any] = {}
    with using_parameters(read_parameters(document, mistakes)):
        _check_required_keys(document, mistakes)
        if "mesh" in document:
            arguments["mesh"] = _build_mesh(document["mesh"], folder, mistakes.at("mesh"))
        species = build_section("species", _builder_of(Species))
        reactions = build_section("reactions", _builder_of(Reaction))
        bulk_reactions = build_section("bulk_reactions", _builder_of(BulkReaction))
        build_typed = functools.partial(_build_boundary_or_region, reactions=reactions)
        build_boundary = functools.partial(build_typed, kinds=BOUNDARY_TYPES)
        build_region = functools.partial(build_typed, kinds=REGION_TYPES)
        arguments["species"] = _usable(species)
        arguments["bulk_reactions"] = _usable(bulk_reactions)
        arguments["boundaries"] = _usable(build_section("boundaries", build_boundary))
        arguments["regions"] = _usable(build_section("regions", build_region))
        arguments["effects"] = _usable(build_section("effects", _build_effect))
        arguments |= _build_settings(document, mistakes)

    # The Case checks its chemistry too, but it is not made if there is any other mistake.
    electrolyte = arguments.get("electrolyte", Electrolyte())
    if species and electrolyte is not None:
        check_chemistry(
            electrolyte=electrolyte,
            species=species,
            reactions=_usable(reactions),
            bulk_reactions=arguments["bulk_reactions"],
            boundaries=arguments["boundaries"],
            regions=arguments["regions"],
            mistakes=mistakes,
        )
    if mistakes.collected_errors:
        raise _first_mistake_at_each_key(mistakes)
    return Case(**arguments, study=transient)


def _check_required_keys(document: Mapping[str, Any], mistakes: Mistakes) -> None:
    if "mesh" not in document:
        mistakes.add("this key is required.", "mesh")
    # With an [electrolyte], the Case decides whether it needs species.
    if "species" not in document and "electrolyte" not in document:
        mistakes.add("this key is required.", "species")


def _builder_of(kind: type[T]) -> Callable[[str, Any, Mistakes], T | None]:
    """Return a function that builds a `kind` from its name and its table."""
    return lambda name, table, mistakes: build(kind, table, mistakes, name=name)


def _build_settings(document: Mapping[str, Any], mistakes: Mistakes) -> dict[str, Any]:
    """Return those arguments of the Case that are one value or one table, such as [solver]."""
    settings = {}
    for key, convert in _VALUE_CONVERTERS.items():
        if key in document:
            with mistakes.collecting(key):
                settings[key] = convert(document[key])
    for key, kind in _SETTINGS_CLASSES.items():
        if key not in document:
            continue
        # An empty table means nothing, but the heading [derivatives] alone asks for all of them.
        if document[key] != {} or key == "derivatives":
            settings[key] = build(kind, document[key], mistakes.at(key))
    return settings


def _usable(built: Mapping[str, T | None]) -> list[T]:
    """Return the objects that could be built."""
    return [model_object for model_object in built.values() if model_object is not None]


def _first_mistake_at_each_key(mistakes: Mistakes) -> InputError:
    """Return an error that lists only the first mistake at each key.

    Later mistakes at a key, and those with no message, are consequences of an earlier one.
    """
    first_by_key: dict[str, InputError] = {}
    for mistake in mistakes.collected_errors:
        if mistake.message:
            first_by_key.setdefault(mistake.key, mistake)
    return Mistakes(list(first_by_key.values())).as_error()


def _build_effect(name: str, written: Any, mistakes: Mistakes) -> Effect | None:
    if name not in EFFECT_TYPES:
        mistakes.add(f"there is no such effect. {suggest(name, EFFECT_TYPES)}")
        return None
    return build(EFFECT_TYPES[name], written, mistakes)


def _build_mesh(written: Any, folder: Path, mistakes: Mistakes) -> MeshSource | None:
    """Build a generated mesh, or a MeshFile whose paths are resolved from `folder`."""
    table = as_dict(written, mistakes)
    if table is None:
        return None
    if "file" in table and "generator" in table:
        mistakes.add("give `file` or `generator`, not both.")
        return None
    if "generator" in table:
        kind = chosen_kind(table, "generator", GENERATORS, mistakes)
        return build(kind, table, mistakes, extra_keys=["generator"]) if kind else None
    mesh = build(MeshFile, table, mistakes, extra_keys=["generator"])
    if mesh is None:
        return None
    facet_file = _resolve_path(folder, mesh.facet_file) if mesh.facet_file else None
    return dataclasses.replace(mesh, file=_resolve_path(folder, mesh.file), facet_file=facet_file)


def _resolve_path(folder: Path, written: Path) -> Path:
    """Resolve a path from `folder`. A backslash separates folders, unless a file has that name."""
    exact = folder / os.path.expanduser(written)  # noqa: PTH111 - Path's raises on an unknown user
    if os.path.exists(exact):  # noqa: PTH110
        return exact
    return folder / str(exact).replace("\\", "/")


def _build_boundary_or_region(
    name: str,
    written: Any,
    mistakes: Mistakes,
    kinds: Mapping[str, type],
    reactions: Mapping[str, Reaction | None],
) -> Any:
    """Build the one of the `kinds` that the table's `type` names, with the reactions it lists."""
    table = as_dict(written, mistakes)
    if table is None:
        return None
    kind: Any = chosen_kind(table, "type", kinds, mistakes)
    if kind is None:
        return None
    argument_keys = [key for key in arguments_of(kind) if key != "name"]
    if "reactions" in argument_keys:
        # Misspelt keys are put right first, as `reactions` may be one of them.
        table = with_valid_keys(table, ["type", *argument_keys], mistakes)
        if "reactions" in table:
            table["reactions"] = _look_up_reactions(table["reactions"], reactions, mistakes)
    return build(kind, table, mistakes, extra_keys=["type"], name=name)


def _look_up_reactions(
    names: object, reactions: Mapping[str, Reaction | None], mistakes: Mistakes
) -> list[Reaction | None]:
    """Return the reactions that an electrode names, or a stand-in if any is unknown or faulty."""

    def look_up(written: object) -> Reaction | None:
        name = as_name(written)
        matches = spellings(name, reactions)
        if len(matches) != 1:
            raise InputError(f"there is no [reactions.{name}]. {suggest(name, reactions)}")
        return reactions[matches[0]]

    with mistakes.collecting("reactions"):
        named_reactions = as_one_or_more(names, look_up)
        if all(reaction is not None for reaction in named_reactions):
            return list(named_reactions)
    return [_STAND_IN_REACTION]
