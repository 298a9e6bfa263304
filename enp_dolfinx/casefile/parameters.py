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
from .tables import as_dict

_MAX_CHAIN_LENGTH = 50  # of parameters, each of which is defined by the next


class Parameters(Mapping[str, Expression | float]):
    """The parameters' values in SI units, with their dimensions.

    The constructor evaluates every parameter, and adds any errors to `mistakes`. Looking up a
    faulty parameter raises an InputError with no message, as its cause has been noted already.
    """

    def __init__(self, table: Mapping[str, Any], mistakes: Mistakes) -> None:
        self._written = table
        self._mistakes = mistakes
        # A value is None while it is being evaluated, and stays None if it is faulty.
        self._values: dict[str, Expression | float | None] = {}
        self._pending: list[str] = []  # those being evaluated, each of which waits on the next
        for name in table:
            self._evaluate(name)

    def __getitem__(self, name: str) -> Expression | float:
        if name in self._pending:
            cycle_start = self._pending.index(name)
            cycle = " -> ".join([*self._pending[cycle_start:], name])
            self._mistakes.add(f"is defined by itself ({cycle}). Give one of them a value.", name)
        else:
            self._evaluate(name)
        value = self._values.get(name)
        if value is None:
            raise InputError("")
        return value

    def __contains__(self, name: object) -> bool:
        return name in self._written

    def __iter__(self) -> Iterator[str]:
        return iter(self._written)

    def __len__(self) -> int:
        return len(self._written)

    def _evaluate(self, name: str) -> None:
        """Evaluate a parameter once. Its formula looks up others here, which evaluates them."""
        if name in self._values:
            return
        written = self._written[name]
        self._values[name] = None
        self._pending.append(name)
        with self._mistakes.collecting(name), using_parameters(self):
            check_parameter_name(name)
            if len(self._pending) > _MAX_CHAIN_LENGTH:
                raise InputError(
                    f"more than {_MAX_CHAIN_LENGTH} parameters wait on it. Define it first."
                )
            self._values[name] = _with_dimension(name, written)
        self._pending.pop()


def _with_dimension(name: str, written: object) -> Expression | float:
    """Return a parameter's value in SI units, with the dimension that formulas will infer from."""
    value: Expression | float = as_field(written, None)
    if isinstance(value, Expression) and value.head == TABLE and isinstance(written, Mapping):
        # The entries of a table in t must agree in their dimension, as the terms of a sum must.
        dimensions = (
            inferred_dimension_of(_with_dimension(name, entry)) for entry in written["values"]
        )
        inferred = functools.reduce(lambda a, b: infer_dimension("+", [a, b]), dimensions)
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


def with_unit_of_replaced(value: object, replaced: object) -> object:
    """Return a parameter's new `value`. A plain number gets the SI unit of the `replaced` one."""
    is_plain = isinstance(value, numbers.Real) and not isinstance(value, units.Quantity | bool)
    if not (is_plain and isinstance(replaced, str) and units.is_quantity(replaced)):
        return value
    with contextlib.suppress(InputError):  # a faulty value may well be replaced
        return units.quantity_like(as_number(value), as_field(replaced, None))
    return value


def read_parameters(document: Mapping[str, Any], mistakes: Mistakes) -> Parameters:
    """Evaluate the [parameters] of a parsed case file, which may have none."""
    at_parameters = mistakes.at("parameters")
    table = as_dict(document.get("parameters", {}), at_parameters)
    return Parameters(table or {}, at_parameters)
