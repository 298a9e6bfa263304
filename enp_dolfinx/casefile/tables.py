"""Builds a model class from a table whose keys are its arguments, and notes every mistake."""

import dataclasses
from collections.abc import Collection, Mapping
from typing import Any, TypeVar

from ..errors import InputError, Mistakes, nearest_name, suggest
from ..values.coercion import MISSING, as_choice, as_name

T = TypeVar("T")

_PYTHON_ONLY_ARGUMENTS = ("vary",)
_MISSPELLING_LIKENESS = 0.8  # an unknown key that is this like a valid one is taken to mean it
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
    kind: type[T],
    written: Any,
    mistakes: Mistakes,
    extra_keys: Collection[str] = (),
    **fixed_arguments: Any,
) -> T | None:
    """Make a `kind` from the table `written`, and add any errors to `mistakes`.

    The result is None if a mistake leaves no object that further checks could use.

    Args:
        extra_keys: Keys that the table may have although they are no arguments, such as "type".
        fixed_arguments: Arguments that do not come from the table, such as the name.
    """
    table = as_dict(written, mistakes)
    if table is None:
        return None
    is_required = {
        key: required for key, required in arguments_of(kind).items() if key not in fixed_arguments
    }
    table = with_valid_keys(table, [*extra_keys, *is_required], mistakes)
    arguments = {
        key: table.get(key, MISSING) for key in is_required if key in table or is_required[key]
    }
    unused_stand_ins = dict(_STAND_INS)
    while True:  # each further attempt uses up a stand-in
        try:
            return kind(**fixed_arguments, **arguments)
        except InputError as error:
            for mistake in error.mistakes:
                mistakes.add(mistake.message, mistake.key)
            faulty_keys = {mistake.key.partition(".")[0] for mistake in error.mistakes}
        replaceable_keys = faulty_keys & unused_stand_ins.keys()
        if not replaceable_keys:
            return None
        for key in replaceable_keys:
            arguments[key] = unused_stand_ins.pop(key)


def chosen_kind(
    table: dict[str, Any], key: str, kinds: Mapping[str, type[T]], mistakes: Mistakes
) -> type[T] | None:
    """Return the one of the `kinds` that the table names under `key`, or note a mistake."""
    if key not in table:
        # It may be misspelt. Until the class is known, the arguments of every class are valid.
        any_arguments = {argument for kind in kinds.values() for argument in arguments_of(kind)}
        table = with_valid_keys(table, [key, *sorted(any_arguments - {"name"})], mistakes)
    with mistakes.collecting(key):
        if key not in table:
            raise InputError(f"this key is required. {suggest('', kinds)}")
        return kinds[as_choice(table[key], kinds)]
    return None


def arguments_of(kind: Any) -> dict[str, bool]:
    """Return the arguments of a model class that a file can give, and whether each is required."""
    return {
        field.name: not _has_default(field)
        for field in dataclasses.fields(kind)
        if field.init and field.name not in _PYTHON_ONLY_ARGUMENTS
    }


def _has_default(field: dataclasses.Field[Any]) -> bool:
    has_value = field.default is not dataclasses.MISSING
    has_factory = field.default_factory is not dataclasses.MISSING
    return has_value or has_factory


def with_valid_keys(
    table: dict[str, Any], valid_keys: list[str], mistakes: Mistakes
) -> dict[str, Any]:
    """Return the table without its unknown keys, each of which is noted as a mistake.

    The value of a misspelt key is kept under the key that was meant, so that it is still checked.
    """
    kept = {key: value for key, value in table.items() if key in valid_keys}
    for key, value in table.items():
        if key in valid_keys:
            continue
        mistakes.add(f"unknown key. {suggest(key, valid_keys)}", key)
        intended_key = nearest_name(key, valid_keys, likeness=_MISSPELLING_LIKENESS)
        if intended_key:
            kept.setdefault(intended_key, value)
    return kept


def as_dict(value: object, mistakes: Mistakes) -> dict[str, Any] | None:
    """Return a copy of a table without its malformed names, or None if the value is no table."""
    if not isinstance(value, Mapping):
        mistakes.add(f"must be a table of names and values, not {value!r:.100}.")
        return None
    table = {}
    for name, item in value.items():
        with mistakes.collecting():
            table[as_name(name)] = item
    return table
