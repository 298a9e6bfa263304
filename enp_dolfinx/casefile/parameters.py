"""The [parameters] table, whose entries may refer to one another in any order."""

import contextlib
import dataclasses
import functools
import numbers
from collections.abc import Iterator, Mapping
from typing import Any

from ..errors import InputError, Mistakes
from ..values import units
from ..values.coercion import as_field, as_number, unit_clash_hints, using_parameters
from ..values.dimensions import InferredDimension, derived, infer_dimension
from ..values.expressions import TABLE, Expression, check_parameter_name, inferred_dimension_of

MAX_CHAIN = 50


class Parameters(Mapping[str, Expression | float]):
    """The parameters' values in SI units, with their dimensions.

    The constructor evaluates every parameter, and adds any errors to `mistakes`. Looking up a
    faulty parameter raises an InputError with no message, as its cause has been noted already.
    """

    def __init__(self, table: Mapping[str, Any], mistakes: Mistakes) -> None:
        self._written, self._mistakes = table, mistakes
        self._values: dict[str, Expression | float | None] = {}
        self._pending: list[str] = []
        for name in table:
            self._evaluate(name)

    def __getitem__(self, name: str) -> Expression | float:
        if name in self._pending:
            cycle = " -> ".join([*self._pending[self._pending.index(name) :], name])
            self._mistakes.add(f"is defined by itself ({cycle}). Give one of them a value.", name)
        else:
            self._evaluate(name)
        if (value := self._values.get(name)) is None:
            raise InputError("")
        return value

    def __contains__(self, name: object) -> bool:
        return name in self._written

    def __iter__(self) -> Iterator[str]:
        return iter(self._written)

    def __len__(self) -> int:
        return len(self._written)

    def _evaluate(self, name: str) -> None:
        if name in self._values:
            return
        written, self._values[name] = self._written[name], None
        self._pending.append(name)
        with self._mistakes.collecting(name), using_parameters(self):
            check_parameter_name(name)
            if len(self._pending) > MAX_CHAIN:
                raise InputError(f"more than {MAX_CHAIN} parameters wait on it. Define it first.")
            self._values[name] = _with_dimension(name, written)
        self._pending.pop()


def _with_dimension(name: str, written: object) -> Expression | float:
    value: Expression | float = as_field(written, None)
    if isinstance(value, Expression) and value.head == TABLE and isinstance(written, Mapping):
        rows = (_with_dimension(name, item) for item in written["values"])
        inferred = functools.reduce(
            lambda a, b: infer_dimension("+", [a, b]), map(inferred_dimension_of, rows)
        )
        return dataclasses.replace(value, inferred=inferred)
    if not isinstance(value, units.Quantity):
        return value
    inferred = InferredDimension(
        units.powers_of_quantity(value.text),
        sources=(f'{name} = "{value.text}"',),
        hints=unit_clash_hints(value.text, own_name=name),
        is_multiple=True,
        units=(units.unit_of(value.text),),
    )
    number = derived(value, inferred)
    number.written = value.text
    return number


def in_place_of(value: object, written: object) -> object:
    """A parameter's new value. A plain number is in the SI unit of the value that it replaces."""
    is_plain = isinstance(value, numbers.Real) and not isinstance(value, units.Quantity | bool)
    if not (is_plain and isinstance(written, str) and units.is_quantity(written)):
        return value
    with contextlib.suppress(InputError):  # a faulty value may well be replaced
        return units.quantity_like(as_number(value), as_field(written, None))
    return value
