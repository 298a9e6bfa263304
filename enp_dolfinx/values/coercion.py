"""Turns what the user wrote into checked numbers and fields in SI units.

Each `as_...` function is a converter: it takes what the user wrote, and returns the checked value
or raises an InputError. A message starts with its verb, as the value's key is put in front of it.
"""

import math
import numbers
import re
from collections import ChainMap
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any, TypeAlias, TypeVar

import numpy as np

from ..errors import InputError, Mistakes, suggest
from . import expressions, schedules, units
from .conditions import Condition, parse_condition
from .dimension_checks import check_other_dimension, check_turns
from .dimensions import Derived
from .expressions import SPEED, Expression, inferred_dimension_of
from .text import spellings
from .units import Dimension

# A value that may vary in space: a float, an Expression, a UFL expression (a Function or a
# Constant included), or a callable that maps UFL's spatial coordinate to one.
Field: TypeAlias = Any
T = TypeVar("T")

MISSING = object()  # in place of a required argument, so that the others are still checked
# What `using_parameters` and `in_si_units` set for the converters.
_parameters: ContextVar[Mapping[str, Expression | float]] = ContextVar("parameters")
_is_in_si: ContextVar[bool] = ContextVar("is_in_si")


@contextmanager
def using_parameters(parameters: Mapping[str, Expression | float]) -> Iterator[None]:
    """Let the expressions that are read inside the block use these names."""
    token = _parameters.set(parameters)
    try:
        yield
    finally:
        _parameters.reset(token)


@contextmanager
def in_si_units() -> Iterator[None]:
    """Trust the plain numbers that are read inside the block, as if each had its SI unit."""
    token = _is_in_si.set(True)
    try:
        yield
    finally:
        _is_in_si.reset(token)


def as_field(value: object, dimension: Dimension | None) -> Field:
    """Convert a value that may vary in space or time, and check that it has the `dimension`.

    The value may be a number, a quantity such as "3 cm/s", an expression, a table in t, UFL or a
    callable. A number that has a unit, or comes from parameters that have, becomes a Quantity. With
    no `dimension`, the value keeps the one that it has, to be checked later.
    """
    if isinstance(value, units.Quantity):
        if dimension is None or dimension == value.dimension:
            return value
        return _read_text(value.text, dimension)
    if isinstance(value, Mapping) and schedules.is_table(value):
        return schedules.from_table(
            value,
            read_times=lambda column: _as_numbers(column, units.TIME),
            read_values=lambda column: _as_numbers(column, dimension),
        )
    if isinstance(value, str):
        return _read_text(value, dimension)
    if isinstance(value, Derived | Expression):
        return _with_checked_dimension(value, dimension)
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        with suppress(OverflowError):  # from an integer that is too large for a float
            if math.isfinite(value):
                return _read_plain_number(float(value), dimension)
        raise InputError(f"must be a finite number, not {value}.")
    if hasattr(value, "ufl_shape") or callable(value):
        return value
    example = f', or a string such as "{dimension.example}"' if dimension else ""
    raise InputError(f"must be a number{example}, not {value!r}.")


def _as_numbers(column: object, dimension: Dimension | None) -> tuple[float, ...]:
    """Convert a table's column. A measured one has many thousands of plain numbers."""
    items = column.tolist() if isinstance(column, np.ndarray) else column
    if isinstance(items, list | tuple) and set(map(type, items)) == {float}:
        numbers = tuple(items)
        if np.isfinite(numbers).all():
            return numbers
    return as_tuple(column, lambda item: as_number(item, dimension))


def _read_text(text: str, dimension: Dimension | None) -> Field:
    """Convert a quantity such as "3 cm/s", or an expression such as "2*U*y/H"."""
    if not units.is_quantity(text):
        parsed = expressions.parse(text, _parameters.get({}))
        return _with_checked_dimension(parsed, dimension, text)
    try:
        return units.quantity(units.quantity_to_si(text, dimension), text, dimension)
    except InputError as error:
        raise InputError(" ".join([error.message, *unit_clash_hints(text)])) from None


def _read_plain_number(value: float, dimension: Dimension | None) -> float:
    """Return the number itself, or within `in_si_units`, a Quantity with its SI unit."""
    if _is_in_si.get(False) and dimension and dimension.si_unit:
        return _si_quantity(value, dimension)
    return value


def _si_quantity(value: float, dimension: Dimension) -> units.Quantity:
    """Return a number as if it had been written with the SI unit of the `dimension`."""
    return units.quantity(value, f"{float(value)!r} {dimension.si_unit}", dimension)


def unit_clash_hints(quantity: str, own_name: str = "") -> tuple[str, ...]:
    """Return a hint if the quantity's unit is also the name of a parameter, and otherwise none.

    In "2 L", for example, the user may have meant 2*L and not two litres. `own_name` is the name of
    the parameter that the quantity defines, which it cannot have meant.
    """
    unit = units.unit_of(quantity)
    if unit == own_name or unit not in _parameters.get({}):
        return ()
    magnitude = quantity.strip().removesuffix(unit).strip()
    product = f"{magnitude}*{unit}"
    return (f'In "{quantity}", {unit} is read as a unit. For the parameter, write "{product}".',)


def _with_checked_dimension(
    value: Expression | float, dimension: Dimension | None, text: str = ""
) -> Field:
    """Check that the result of parsing an expression fits the `dimension`, and return it.

    A number becomes a Quantity if its parameters give it that dimension. `text` is the expression
    as it was written, for messages.
    """
    if dimension is None:
        return value
    inferred = inferred_dimension_of(value)
    subject = f'"{text:.200}"' if text else "this"
    has_dimension = False
    if inferred.sources:
        has_dimension = inferred.has(units.powers_of(dimension.si_unit))
        if not has_dimension:
            check_other_dimension(inferred, dimension, subject)
    if isinstance(value, Derived) and value.written:
        # A lone parameter means what its text would mean in its place.
        return as_field(value.written, dimension)
    check_turns(inferred, dimension, subject)
    if isinstance(value, Expression):
        return value
    if has_dimension and dimension is not units.NUMBER:
        return _si_quantity(value, dimension)
    return float(value)


def as_number(value: object, dimension: Dimension | None = units.NUMBER) -> float:
    """Convert a value that is the same everywhere and at all times."""
    number = as_field(value, dimension)
    if not isinstance(number, float):
        raise InputError("must be a single number: it cannot vary in space or time.")
    return number


def as_timed(value: object, dimension: Dimension | None) -> Expression | float:
    """Convert a number, or a value that depends on time alone."""
    field: Expression | float = as_field(value, dimension)
    if not (isinstance(field, float) or schedules.is_timed(field)):
        raise InputError(
            "must be a number, or an expression or a table in t: it cannot vary in space."
        )
    return field


def as_quantity(value: object) -> float:
    """Convert a number whose dimension is not known yet. `as_number` checks it later."""
    number = as_number(value, None)
    if isinstance(number, Derived) and number.written:
        return units.quantity(number, number.written)
    return number


def as_rate(text: str, dimension: Dimension = units.CURRENT_DENSITY) -> Field:
    """Convert a rate that may depend on the electrolyte's state: eta, V_T and c[species]."""
    if units.is_quantity(text):
        return as_number(text, dimension)
    parsed = expressions.parse(text, expressions.KineticsNames(_parameters.get({})))
    return _with_checked_dimension(parsed, dimension, text)


def as_speed_dependent_velocity(value: object) -> Field:
    """Convert a velocity that may depend on the flow's local `speed`.

    If it does, its dimension is not checked: such correlations have units of their own.
    """
    if isinstance(value, Expression) and SPEED in expressions.variables_in(value):
        return value
    if not isinstance(value, str) or not re.search(rf"\b{SPEED}\b", value):
        return as_field(value, units.VELOCITY)
    parameters: Any = _parameters.get({})  # ChainMap's type asks for a mutable mapping
    if SPEED in parameters:
        raise InputError(f"'{SPEED}' is the local speed here. Rename the parameter.")
    names: Mapping[str, Expression | float] = ChainMap({SPEED: Expression(SPEED)}, parameters)
    return expressions.parse(value, names)


def as_condition(value: object) -> Condition:
    """Convert a condition on a place, such as "z < 1e-6"."""
    if isinstance(value, Condition):
        return value
    if not isinstance(value, str):
        raise InputError(f'must be a condition in quotes, such as "z < 1e-6", not {value!r}.')
    return parse_condition(value, _parameters.get({}))


def as_boolean(value: object) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"must be true or false, not {value!r}.")
    return value


def positive(value: T) -> T:
    """Return the value, but refuse a number <= 0. A field is checked later, on the mesh."""
    if isinstance(value, float) and value <= 0:
        raise InputError(f"must be positive, not {value:g}.")
    return value


def non_negative(value: T) -> T:
    """Return the value, but refuse a number < 0. A field is checked later, on the mesh."""
    if isinstance(value, float) and value < 0:
        raise InputError(f"must be zero or positive, not {value:g}.")
    return value


def as_length(value: object) -> float:
    """Convert a positive length to metres."""
    return positive(as_number(value, units.LENGTH))


def as_integer(value: object, low: float = -math.inf, high: float = math.inf) -> int:
    """Convert a whole number from `low` to `high`, inclusive. It may be an expression."""
    number = as_number(value) if isinstance(value, str | numbers.Real) else math.nan
    if not number.is_integer():
        raise InputError(f"must be a whole number, not {value!r}.")
    if not low <= number <= high:
        bounds = f"at least {low}" if high == math.inf else f"from {low} to {high}"
        raise InputError(f"must be {bounds}, not {number:g}.")
    return int(number)


def as_name(value: object) -> str:
    if not isinstance(value, str) or not value.strip() or not value.isprintable():
        raise InputError(f"must be a name in quotes, not {value!r}.")
    return value


def as_group(name: object) -> str:
    """Convert the name or the number of a mesh's physical group to text."""
    return str(name) if isinstance(name, numbers.Integral) else as_name(name)


def as_choice(value: object, choices: Iterable[str]) -> str:
    """Return the one of the `choices` that the value spells, whatever its letter case."""
    names = list(choices)
    matches = spellings(value, names) if isinstance(value, str) else []
    if not matches:
        raise InputError(f"{value!r} is not known. {suggest(str(value), names)}")
    return matches[0]


def as_instance(value: object, kinds: tuple[type, ...]) -> Any:
    """Return the value, which must be an instance of one of the package's classes `kinds`."""
    if not isinstance(value, kinds):
        names = " or ".join(f"enp.{kind.__name__}" for kind in kinds)
        raise InputError(f"needs {names}, not {value!r}.")
    return value


def as_tuple(value: object, convert: Callable[[Any], T]) -> tuple[T, ...]:
    """Convert each item of a list."""
    if isinstance(value, str | Mapping) or not isinstance(value, Iterable):
        raise InputError(f"must be a list in square brackets, not {value!r}.")
    return tuple(convert(item) for item in value)


def as_one_or_more(value: object, convert: Callable[[Any], T]) -> tuple[T, ...]:
    """Convert each item of a list. A single value needs no brackets."""
    if isinstance(value, str | numbers.Real):
        return (convert(value),)
    return as_tuple(value, convert)


def as_table(value: object, convert: Callable[[Any], T]) -> "FrozenTable[T]":
    """Convert each value of a table by name, and report the mistakes in all of them at once."""
    if not isinstance(value, Mapping):
        raise InputError(f"must be a table of names and values, not {value!r}.")
    converted = {}
    mistakes = Mistakes()
    for name, item in value.items():
        with mistakes.collecting(str(name)):
            converted[as_name(name)] = convert(item)
    mistakes.raise_any()
    return FrozenTable(converted)


def coerce(owner: object, **converters: Callable[[Any], object]) -> None:
    """Replace each named attribute of a frozen dataclass by its checked value.

    The mistakes in all the attributes are reported at once, each with its name as the key.
    """
    mistakes = Mistakes()
    for name, convert in converters.items():
        with mistakes.collecting(name):
            value = getattr(owner, name)
            if value is MISSING:
                raise InputError("this key is required.")
            object.__setattr__(owner, name, convert(value))
    mistakes.raise_any()


def optional(convert: Callable[[Any], T]) -> Callable[[Any], T | None]:
    """Return a converter that lets None through, and otherwise calls `convert`."""
    return lambda value: None if value is None else convert(value)


def unless_default(convert: Callable[[Any], float]) -> Callable[[Any], float]:
    """Return a converter that lets a DefaultValue through, and otherwise calls `convert`."""
    return lambda value: value if is_default(value) else convert(value)


def is_default(value: object) -> bool:
    return isinstance(value, DefaultValue)


class DefaultNumber(int):
    """A default that can be told from the same number when a user gives it."""


class DefaultValue(float):
    """A default that can be told from the same value when a user gives it."""


class DefaultText(str):
    """A default that can be told from the same text when a user gives it."""


class FrozenTable(Mapping[str, T]):
    """A read-only mapping that, unlike MappingProxyType, can be hashed, copied and pickled."""

    def __init__(self, items: Mapping[str, T]) -> None:
        self._items = dict(items)

    def __getitem__(self, name: str) -> T:
        return self._items[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr(self._items)


EMPTY: FrozenTable[Any] = FrozenTable({})
