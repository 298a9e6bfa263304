"""Builds a Case from a case file, or lists all that is wrong with it."""

import copy
import dataclasses
import functools
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..errors import InputError, Mistakes, suggest
from ..examples import example_names, example_path
from ..model.case import Case
from ..model.studies import Sweep, Transient
from ..model.variants.editing import swept_case
from ..values.keys import join_key, split_key
from .document import assign, note_unquoted_values, read_document
from .merging import merge_changes
from .parameters import read_parameters, with_unit_of_replaced
from .sections import build_case, build_study, top_level_keys
from .tables import with_valid_keys

FORMAT = 1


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
    document = note_unquoted_values(document, mistakes)
    document = with_valid_keys(document, top_level_keys(), mistakes)
    case, sweep = _build_case_and_sweep(document, folder, mistakes)
    if sweep is None:
        return case
    case = dataclasses.replace(case, study=sweep)
    for value in sweep.values:
        swept_case(case, value)  # so that a bad value is found now, not hours later
    return case


def _build_case_and_sweep(
    document: dict[str, Any], folder: Path, mistakes: Mistakes
) -> tuple[Case, Sweep | None]:
    """Return the case without its sweep, and the sweep if there is one. A transient stays in."""
    study = build_study(document, mistakes)
    sweep = study if isinstance(study, Sweep) else None
    transient = study if isinstance(study, Transient) else None
    case = build_case(document, folder, mistakes, transient)
    if document.get("parameters"):
        case = dataclasses.replace(case, _parameters=_FileParameters(document, folder, case))
    return case, sweep


class _FileParameters:
    """The [parameters] of a case file, by which a case can be varied after it is loaded.

    A Case holds numbers, and not the parameters behind them. So to change one of those, the case
    is built again from the file's tables. `loaded` is the case that they give, without any sweep.
    """

    def __init__(self, document: dict[str, Any], folder: Path, loaded: Case) -> None:
        self._document = document
        self._folder = folder
        self._loaded = loaded

    @functools.cached_property
    def numbers(self) -> Mapping[str, float]:
        """The parameters that are single numbers, by name, in SI units."""
        parameters = read_parameters(self._document, Mistakes())
        return {
            name: float(value) for name, value in parameters.items() if isinstance(value, float)
        }

    def edited(self, case: Case, name: str, value: float) -> Case:
        """Return the case as it would be if the parameter `name` had this `value`.

        Whatever the user has replaced in the case since it was loaded is kept.
        """
        parameters = self._document["parameters"]
        if name not in parameters:
            raise InputError(f"there is no parameter '{name}'. {suggest(name, parameters)}")
        document = copy.deepcopy(self._document)
        _override(document, join_key("parameters", name), value)
        if self._loaded.study is None:  # any study is a sweep, which need not be read again
            document.pop("study", None)
        varied, _ = _build_case_and_sweep(document, self._folder, Mistakes())
        keys = [field.name for field in dataclasses.fields(Case) if field.compare]
        merged = {
            key: merge_changes(
                key, getattr(case, key), getattr(self._loaded, key), getattr(varied, key)
            )
            for key in keys
        }
        return dataclasses.replace(case, **merged, _parameters=varied._parameters)


def _override(document: dict[str, Any], key: str, value: Any) -> None:
    """Replace the value at a dotted key. A parameter that becomes a plain number keeps its unit."""
    parameters = document.get("parameters")
    match split_key(key):
        case ["parameters", name] if isinstance(parameters, dict):
            value = with_unit_of_replaced(value, parameters.get(name))
    assign(document, key, value)


def _locate(path: str | os.PathLike[str]) -> Path:
    """Return the file at `path`, or if there is none, the packaged example of that name."""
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
