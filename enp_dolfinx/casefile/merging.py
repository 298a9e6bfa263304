"""Combines what a parameter changes in a case with what the user has changed since loading it."""

import dataclasses
from typing import Any

from ..errors import InputError
from ..model.parts import is_model_object


def merge_changes(key: str, current: Any, loaded: Any, varied: Any) -> Any:
    """Return a part of a case with both the user's changes and a parameter's: a three-way merge.

    Args:
        key: The top-level key that the part is under, for the message if the changes conflict.
        current: The part as the user has it, perhaps replaced in Python after loading.
        loaded: The part as the file gave it.
        varied: The part as the file gives it with the parameter's new value.
    """
    if varied == loaded:
        return current
    if current == loaded:
        return varied
    # Both have changed, which is no conflict if they have changed different items or fields.
    if type(current) is type(loaded) is type(varied):
        if isinstance(current, tuple) and len(current) == len(loaded) == len(varied):
            versions = zip(current, loaded, varied, strict=True)
            return tuple(merge_changes(key, *item_versions) for item_versions in versions)
        if is_model_object(current) and dataclasses.is_dataclass(current):
            return _merge_fields(key, current, loaded, varied)
    raise InputError(
        f"the parameter changes a value in `{key}` that was replaced after loading. Make that "
        "change with load_case's `overrides`."
    )


def _merge_fields(key: str, current: Any, loaded: Any, varied: Any) -> Any:
    """Merge three versions of a dataclass, field by field."""
    names = [field.name for field in dataclasses.fields(current) if field.init]
    merged = {
        name: merge_changes(
            key, getattr(current, name), getattr(loaded, name), getattr(varied, name)
        )
        for name in names
    }
    return dataclasses.replace(current, **merged)
