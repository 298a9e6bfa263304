"""The [parameters] table, whose entries may refer to one another in any order."""

from collections.abc import Iterator, Mapping
from typing import Any

from ..errors import InputError
from ..values.coercion import as_field, using_parameters
from ..values.expressions import Expression, check_parameter_name


class Parameters(Mapping[str, Expression | float]):
    """The parameters' values in SI units. Creating it checks them all."""

    def __init__(self, table: Mapping[str, Any]) -> None:
        self._written = table
        self._values: dict[str, Expression | float] = {}
        self._pending: list[str] = []
        for name in table:
            self[name]

    def __getitem__(self, name: str) -> Expression | float:
        if name not in self._values:
            self._values[name] = self._evaluate(name)
        return self._values[name]

    def __contains__(self, name: object) -> bool:
        return name in self._written

    def __iter__(self) -> Iterator[str]:
        return iter(self._written)

    def __len__(self) -> int:
        return len(self._written)

    def _evaluate(self, name: str) -> Expression | float:
        written = self._written[name]
        try:
            check_parameter_name(name)
            if name in self._pending:
                cycle = " -> ".join([*self._pending[self._pending.index(name) :], name])
                raise InputError(f"is defined by itself ({cycle}). Give one of them a value.")
            self._pending.append(name)
            with using_parameters(self):
                value = as_field(written, None)
            self._pending.pop()
        except InputError as error:
            raise InputError(error.message, error.key or f"parameters.{name}") from None
        return value
