"""Builds a model class from a table whose keys are its arguments, and notes every mistake."""

import dataclasses
from collections.abc import Collection, Mapping
from typing import Any, TypeVar

from ..errors import InputError, Mistakes, nearest_name, suggest
from ..values.coercion import MISSING, as_choice, as_name

T = TypeVar("T")

_PYTHON_ONLY = ("vary",)
# Valid values that replace faulty ones, so that the remaining checks can still run. No check of
# another key depends on the value of one of these.
_STAND_INS: dict[str, Any] = {
    "refine": 0,
    "diffusivity": 1e-9,
    "source": None,
    "exchange_current_density": 1.0,
    "alpha_anodic": 0.5,
    "alpha_cathodic": 0.5,
    "equilibrium_potential": 0.0,
    "formal_potential": None,
    "concentrations": {},
    "potential": 0.0,
    "porosity": 1.0,
}


def build(
    kind: type[T], written: Any, mistakes: Mistakes, also_known: Collection[str] = (), **given: Any
) -> T | None:
    """Make a `kind` from the table `written`, and add any errors to `mistakes`.

    The result is None if a mistake leaves no object that further checks could use.
    """
    if (table := as_dict(written, mistakes)) is None:
        return None
    needed = {key: is_needed for key, is_needed in arguments(kind).items() if key not in given}
    table = with_known_keys(table, [*also_known, *needed], mistakes)
    table = {key: table.get(key, MISSING) for key in needed if key in table or needed[key]}
    stand_ins = dict(_STAND_INS)
    while True:
        try:
            return kind(**given, **table)
        except InputError as error:
            for mistake in error.mistakes:
                mistakes.add(mistake.message, mistake.key)
            faulty = {mistake.key.partition(".")[0] for mistake in error.mistakes}
        if not faulty & stand_ins.keys():
            return None
        table |= {key: stand_ins.pop(key) for key in faulty & stand_ins.keys()}


def chosen_kind(
    table: dict[str, Any], key: str, kinds: Mapping[str, type[T]], mistakes: Mistakes
) -> type[T] | None:
    """The class that the table names under `key`."""
    if key not in table:
        known = {argument for kind in kinds.values() for argument in arguments(kind)} - {"name"}
        table = with_known_keys(table, [key, *sorted(known)], mistakes)
    with mistakes.collecting(key):
        if key not in table:
            raise InputError(f"this key is required. {suggest('', kinds)}")
        return kinds[as_choice(table[key], kinds)]
    return None


def arguments(kind: Any) -> dict[str, bool]:
    """The arguments of a model class, and whether each is required."""
    return {
        field.name: field.default is field.default_factory is dataclasses.MISSING
        for field in dataclasses.fields(kind)
        if field.init and field.name not in _PYTHON_ONLY
    }


def with_known_keys(table: dict[str, Any], known: list[str], mistakes: Mistakes) -> dict[str, Any]:
    """The table without its unknown keys, each of which is noted as a mistake.

    The value of a misspelt key is kept under the key that was meant, so that it is still checked.
    """
    kept = {key: value for key, value in table.items() if key in known}
    for key in [key for key in table if key not in known]:
        mistakes.add(f"unknown key. {suggest(key, known)}", key)
        if meant := nearest_name(key, known, likeness=0.8):
            kept.setdefault(meant, table[key])
    return kept


def as_dict(value: object, mistakes: Mistakes) -> dict[str, Any] | None:
    if not isinstance(value, Mapping):
        mistakes.add(f"must be a table of names and values, not {value!r:.100}.")
        return None
    table = {}
    for name, item in value.items():
        with mistakes.collecting():
            table[as_name(name)] = item
    return table
