"""Builds a Case from a case file, or lists all that is wrong with it."""

import contextlib
import copy
import dataclasses
import functools
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from ..errors import InputError, Mistakes, suggest
from ..examples import example_names, example_path
from ..model.boundaries import BOUNDARY_TYPES, Boundary
from ..model.case import Case, as_probes, as_temperature
from ..model.chemistry.bulk import BulkReaction
from ..model.chemistry.reactions import Reaction
from ..model.chemistry.species import Species
from ..model.effects import EFFECT_TYPES, Effect
from ..model.electrolyte import Electrolyte
from ..model.flow import Flow
from ..model.meshes import GENERATORS, MeshFile, MeshSource
from ..model.regions import REGION_TYPES, Region
from ..model.rules.chemistry import check_chemistry
from ..model.settings import Derivatives, Discretization, Solver
from ..model.studies import STUDY_TYPES, Sweep, Transient
from ..model.variants.editing import swept_case
from ..values.coercion import as_name, as_one_or_more, using_parameters
from ..values.keys import join_key, split_key
from ..values.text import spellings
from .document import assign, read_document, with_quotes
from .parameters import Parameters, in_place_of
from .tables import arguments, as_dict, build, chosen_kind, with_known_keys

FORMAT = 1
T = TypeVar("T")

_SETTINGS: dict[str, type] = {
    "electrolyte": Electrolyte,
    "flow": Flow,
    "discretization": Discretization,
    "solver": Solver,
    "derivatives": Derivatives,
}
_VALUES: dict[str, Callable[[Any], Any]] = {"temperature": as_temperature, "probes": as_probes}
_REQUIRED = ("mesh", "species")
_OTHERS = ("boundaries", "regions", "format", "parameters", "reactions", "bulk_reactions", "study")
_TOP_LEVEL = [*_REQUIRED, *_SETTINGS, *_VALUES, *_OTHERS]
# This reaction replaces an electrode's faulty ones, so that its other keys can still be checked.
_STAND_IN = Reaction("stand-in", electrons=1, exchange_current_density=1)


def load_case(path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Case:
    """Read a case file, or one of the packaged examples.

    Args:
        path: The path of a TOML case file, or the name of an example, such as ``"reactor"``.
        overrides: Values that replace those in the file, by dotted key, as with
            ``enp run --set``. A value is a number in SI units, or anything else that the file
            could hold: a string with a unit, a list or a table.

    Returns:
        The `Case`, with all its values in SI units.

    Raises:
        InputError: The file cannot be read, or has mistakes. The error lists all of them.

    Example:
        >>> import enp_dolfinx as enp
        >>> case = enp.load_case("reactor", {"mesh.refine": 1, "parameters.gap": "5 mm"})
        >>> case.mesh.refine, case.mesh.gap
        (1, 0.005)
    """
    file = _locate(path)
    document = read_document(file)
    for key, value in (overrides or {}).items():
        _override(document, key, value)
    return read_case(document, file.parent.absolute())


def read_case(document: dict[str, Any], folder: Path) -> Case:
    """Build a Case from a parsed case file. Paths in it are relative to `folder`."""
    _check_format(document)
    mistakes = Mistakes()
    top_level = [*_TOP_LEVEL, "effects"] if EFFECT_TYPES else _TOP_LEVEL
    document = with_known_keys(with_quotes(document, mistakes), top_level, mistakes)
    case, sweep = _without_sweep(document, folder, mistakes)
    if sweep is None:
        return case
    case = dataclasses.replace(case, study=sweep)
    for value in sweep.values:
        swept_case(case, value)  # so that a bad value is found now, not hours later
    return case


def _without_sweep(
    document: dict[str, Any], folder: Path, mistakes: Mistakes
) -> tuple[Case, Sweep | None]:
    study = _build_study(document, mistakes) if document.get("study", {}) != {} else None
    case = _build_case(document, folder, mistakes, None if isinstance(study, Sweep) else study)
    if document.get("parameters"):
        case = dataclasses.replace(case, _parameters=_FileParameters(document, folder, case))
    return case, study if isinstance(study, Sweep) else None


class _FileParameters:
    """A Case holds numbers, and not the parameters behind them. So to change one of those, the case
    is built again from the file's tables. `loaded` is what they give, but for any sweep."""

    def __init__(self, document: dict[str, Any], folder: Path, loaded: Case) -> None:
        self._document, self._folder, self._loaded = document, folder, loaded

    @functools.cached_property
    def numbers(self) -> Mapping[str, float]:
        parameters = _parameters(self._document, Mistakes())
        return {k: float(value) for k, value in parameters.items() if isinstance(value, float)}

    def edited(self, case: Case, name: str, value: float) -> Case:
        if name not in (known := self._document["parameters"]):
            raise InputError(f"there is no parameter '{name}'. {suggest(name, known)}")
        document = copy.deepcopy(self._document)
        _override(document, join_key("parameters", name), value)
        if self._loaded.study is None:
            document.pop("study", None)
        varied, _ = _without_sweep(document, self._folder, Mistakes())
        changes = {
            field.name: _merged(
                field.name, *(getattr(own, field.name) for own in (case, self._loaded, varied))
            )
            for field in dataclasses.fields(Case)
            if field.compare
        }
        return dataclasses.replace(case, **changes, _parameters=varied._parameters)


def _merged(key: str, own: Any, loaded: Any, varied: Any) -> Any:
    """A part of a case, with what a parameter has changed in it since it was `loaded`."""
    if varied == loaded:
        return own
    if own == loaded:
        return varied
    if type(own) is type(loaded) is type(varied):
        if isinstance(own, tuple) and len(own) == len(loaded) == len(varied):
            return tuple(_merged(key, *items) for items in zip(own, loaded, varied, strict=True))
        if type(own).__module__.startswith("enp_dolfinx.model.") and dataclasses.is_dataclass(own):
            parts = {
                field.name: _merged(key, *(getattr(v, field.name) for v in (own, loaded, varied)))
                for field in dataclasses.fields(own)
                if field.init
            }
            return dataclasses.replace(own, **parts)  # type: ignore[type-var]
    raise InputError(
        f"the parameter changes a value in `{key}` that was replaced after loading. Make that "
        "change with load_case's `overrides`."
    )


def _override(document: dict[str, Any], key: str, value: Any) -> None:
    match split_key(key), document.get("parameters"):
        case ["parameters", name], dict(parameters):
            value = in_place_of(value, parameters.get(name))
    assign(document, key, value)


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
    if str(version).strip() not in (str(FORMAT), f"{FORMAT}.0"):
        raise InputError(
            f"this version reads format {FORMAT}, not {version!r}. Correct the number, or "
            "upgrade enp-dolfinx if a newer one wrote the file.",
            "format",
        )


def _parameters(document: Mapping[str, Any], mistakes: Mistakes) -> Parameters:
    here = mistakes.at("parameters")
    return Parameters(as_dict(document.get("parameters", {}), here) or {}, here)


def _build_study(document: dict[str, Any], mistakes: Mistakes) -> Sweep | Transient | None:
    parameters, here = _parameters(document, Mistakes()), mistakes.at("study")
    table = as_dict(document["study"], here)
    kind: Any = table and chosen_kind(table, "type", STUDY_TYPES, here)
    with using_parameters(parameters):
        study: Sweep | Transient | None = kind and build(kind, table, here, also_known=["type"])
    if not isinstance(study, Sweep):
        return study or None
    match split_key(study.parameter):
        case ["parameters", *names] if len(names) != 1 or names[0] not in parameters:
            known = suggest(".".join(names), parameters)
            here.add(f"there is no such parameter. {known}", "parameter")
        case ["boundaries", name, "potential" | "current" as key]:
            with contextlib.suppress(LookupError, TypeError, AttributeError):
                # The file may leave out the potential or the current that is swept.
                document["boundaries"][name].setdefault(key, study.values[0])
    return study


def _build_case(
    document: dict[str, Any], folder: Path, mistakes: Mistakes, transient: Transient | None = None
) -> Case:
    def each(key: str, make: Callable[[str, Any, Mistakes], T | None]) -> dict[str, T | None]:
        tables = as_dict(document.get(key, {}), mistakes.at(key)) or {}
        return {name: make(name, t, mistakes.at(f"{key}.{name}")) for name, t in tables.items()}

    parts: dict[str, Any] = {}
    with using_parameters(_parameters(document, mistakes)):
        for key in [key for key in _REQUIRED if key not in document]:
            if key != "species" or "electrolyte" not in document:  # the Case decides on that
                mistakes.add("this key is required.", key)
        if "mesh" in document:
            parts["mesh"] = _build_mesh(document["mesh"], folder, mistakes.at("mesh"))
        species = each("species", lambda name, t, here: build(Species, t, here, name=name))
        reactions = each("reactions", lambda name, t, here: build(Reaction, t, here, name=name))
        in_bulk = each("bulk_reactions", lambda k, t, here: build(BulkReaction, t, here, name=k))
        build_typed = functools.partial(_build_typed, reactions=reactions)
        boundaries: Mapping[str, Boundary | None]
        boundaries = each("boundaries", functools.partial(build_typed, kinds=BOUNDARY_TYPES))
        regions: Mapping[str, Region | None]
        regions = each("regions", functools.partial(build_typed, kinds=REGION_TYPES))
        parts["effects"] = _sound(each("effects", _build_effect))
        for key in [key for key in _VALUES if key in document]:
            with mistakes.collecting(key):
                parts[key] = _VALUES[key](document[key])
        for key in [key for key in _SETTINGS if key in document]:
            if document[key] != {} or key == "derivatives":  # whose heading alone asks for all
                parts[key] = build(_SETTINGS[key], document[key], mistakes.at(key))

    parts["species"], parts["boundaries"] = _sound(species), _sound(boundaries)
    parts["regions"] = _sound(regions)
    if species and (electrolyte := parts.get("electrolyte", Electrolyte())):
        chemistry = _sound(reactions), _sound(in_bulk), parts["boundaries"], parts["regions"]
        check_chemistry(electrolyte, species, *chemistry, mistakes)
    if mistakes.collected_errors:
        raise _first_at_each_key(mistakes)
    return Case(**parts, bulk_reactions=_sound(in_bulk), study=transient)


def _sound(built: Mapping[str, T | None]) -> list[T]:
    """The parts that were built without a mistake."""
    return [part for part in built.values() if part is not None]


def _first_at_each_key(mistakes: Mistakes) -> InputError:
    """An error that lists only the first mistake at each key.

    Later mistakes at a key, and those with no message, are consequences of an earlier one.
    """
    first: dict[str, InputError] = {}
    for mistake in mistakes.collected_errors:
        if mistake.message:
            first.setdefault(mistake.key, mistake)
    return Mistakes(list(first.values())).as_error()


def _build_effect(name: str, written: Any, mistakes: Mistakes) -> Effect | None:
    if name not in EFFECT_TYPES:
        mistakes.add(f"there is no such effect. {suggest(name, EFFECT_TYPES)}")
        return None
    return build(EFFECT_TYPES[name], written, mistakes)


def _build_mesh(written: Any, folder: Path, mistakes: Mistakes) -> MeshSource | None:
    if (table := as_dict(written, mistakes)) is None:
        return None
    if "file" in table and "generator" in table:
        mistakes.add("give `file` or `generator`, not both.")
        return None
    if "generator" in table:
        kind = chosen_kind(table, "generator", GENERATORS, mistakes)
        return build(kind, table, mistakes, also_known=["generator"]) if kind else None
    if mesh := build(MeshFile, table, mistakes, also_known=["generator"]):
        facet_file = mesh.facet_file and _beside(folder, mesh.facet_file)
        return dataclasses.replace(mesh, file=_beside(folder, mesh.file), facet_file=facet_file)
    return None


def _beside(folder: Path, written: Path) -> Path:
    """Resolve a path from `folder`. A backslash separates folders, unless a file has that name."""
    exact = folder / os.path.expanduser(written)  # noqa: PTH111 - Path's raises on an unknown user
    return exact if os.path.exists(exact) else folder / str(exact).replace("\\", "/")  # noqa: PTH110


def _build_typed(
    name: str,
    written: Any,
    mistakes: Mistakes,
    kinds: Mapping[str, type],
    reactions: Mapping[str, Reaction | None],
) -> Any:
    """A boundary or a region, or None."""

    def look_up(reaction: object) -> Reaction | None:
        found = spellings(key := as_name(reaction), reactions)
        if len(found) != 1:
            raise InputError(f"there is no [reactions.{key}]. {suggest(key, reactions)}")
        return reactions[found[0]]

    table = as_dict(written, mistakes)
    kind: Any = None if table is None else chosen_kind(table, "type", kinds, mistakes)
    if table is None or kind is None:
        return None
    if has_reactions := "reactions" in arguments(kind):
        table = with_known_keys(
            table, ["type", *(k for k in arguments(kind) if k != "name")], mistakes
        )
    if has_reactions and "reactions" in table:
        listed, table["reactions"] = table["reactions"], [_STAND_IN]
        with mistakes.collecting("reactions"):
            if all(found := as_one_or_more(listed, look_up)):
                table["reactions"] = found
    return build(kind, table, mistakes, also_known=["type"], name=name)
