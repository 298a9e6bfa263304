"""Walks through the parts of a case."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from ..values.expressions import TABLE, Expression


def is_model_object(value: object) -> bool:
    """Whether the value's class is one of those that describe a case, such as Species."""
    return type(value).__module__.startswith("enp_dolfinx.model.")


def expressions_in(value: Any, key: str = "") -> Iterator[tuple[str, Expression]]:
    """Yield every expression within `value`, together with its dotted key.

    `key` is that of `value` itself. An item of a tuple goes by its `name`, as a species does. One
    that has no name, such as a component of a vector, shares the tuple's key.
    """
    if isinstance(value, Expression):
        yield key, value
        return
    if isinstance(value, tuple) and set(map(type, value)) == {float}:  # it may be very long
        return
    for label, child in _children(value).items():
        if child is None or isinstance(child, str | float):
            continue
        name = getattr(child, "name", None) if isinstance(value, tuple) else label
        segments = [segment for segment in (key, name) if segment and type(segment) is str]
        yield from expressions_in(child, ".".join(segments))


def contains_ufl(value: Any) -> bool:
    """Whether `value` contains any UFL object, which ties it to one mesh."""
    if hasattr(value, "ufl_shape"):
        return True
    if isinstance(value, Expression):
        return False
    return any(contains_ufl(child) for child in _children(value).values())


def differ_only_in_fractions(value: Any, other: Any) -> bool:
    """Whether two parts of a case are the same, but for numbers that are whole in neither.

    Only a whole number, such as a charge or an order of 0, can become part of a form. A user's
    function may hide one, so parts that have any are never the same.
    """
    if isinstance(value, float) and isinstance(other, float):
        return value == other or not (value.is_integer() or other.is_integer())
    if type(value) is not type(other) or callable(value):
        return False
    if isinstance(value, Expression) and value.head == other.head == TABLE:
        return True  # it is no part of a form, and may be very long
    children = _children(value)
    other_children = _children(other)
    if not children:
        return bool(value == other)
    return list(children) == list(other_children) and all(
        map(differ_only_in_fractions, children.values(), other_children.values())
    )


def with_renamed_variables(value: Any, rename: Callable[[str], str]) -> Any:
    """Return a copy of `value` in which `rename` is applied to every variable of every expression.

    A part in which no variable changes is not copied, but stays the same object.
    """
    if isinstance(value, Expression) and not value.operands:  # a variable, whose head is its name
        new_name = rename(value.head)
        return value if new_name == value.head else Expression(new_name)
    if isinstance(value, Expression) and value.head == TABLE:  # it may be very long
        return value
    children = _children(value)
    renamed = {label: with_renamed_variables(child, rename) for label, child in children.items()}
    if all(renamed[label] is children[label] for label in children):
        return value
    if isinstance(value, tuple):
        return tuple(renamed.values())
    if isinstance(value, Mapping):
        return renamed
    return type(value)(**renamed)


def _children(value: Any) -> dict[Any, Any]:
    """Return a tuple's items by index, a table's by key, or a dataclass's arguments by name.

    Any other value has no children, and neither has a dataclass from outside this package.
    """
    if isinstance(value, tuple):
        return dict(enumerate(value))
    if isinstance(value, Mapping):
        return dict(value)
    if dataclasses.is_dataclass(value) and type(value).__module__.startswith("enp_dolfinx."):
        arguments = [field.name for field in dataclasses.fields(value) if field.init]
        return {name: getattr(value, name) for name in arguments}
    return {}
