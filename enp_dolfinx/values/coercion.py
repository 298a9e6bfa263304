"""Turns what the user wrote into checked numbers and fields in SI units."""

import math
import numbers
import re
from collections import ChainMap
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any, TypeAlias, TypeVar, cast

from ..errors import InputError, Mistakes, suggest
from . import expressions, schedules, units
from .conditions import Condition, parse_condition
from .dimensions import Derived, Inferred
from .expressions import Expression, inferred_of
from .text import spellings
from .turning import check_turns
from .units import Dimension

# A value that may vary in space: a float, an Expression, a UFL expression (a Function or a
# Constant included), or a callable that maps UFL's spatial coordinate to one.
Field: TypeAlias = Any
T = TypeVar("T")

MISSING = object()  # in place of a required argument, so that the others are still checked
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
    """A value that may vary. A number that has a unit, or comes from parameters that have, is a
    Quantity. With no `dimension`, it keeps what it has, to be checked later."""
    if isinstance(value, units.Quantity):
        if dimension in (None, value.dimension):
            return value
        value = value.text
    if isinstance(value, Mapping) and schedules.is_table(value):
        return schedules.from_table(
            value,
            lambda items: as_tuple(items, lambda item: as_number(item, units.TIME)),
            lambda items: as_tuple(items, lambda item: as_number(item, dimension)),
        )
    if isinstance(value, str):
        if not units.is_quantity(value):
            return _fitted(expressions.parse(value, _parameters.get({})), dimension, value)
        try:
            return units.quantity(units.quantity_to_si(value, dimension), value, dimension)
        except InputError as error:
            raise InputError(" ".join([error.message, *hints_for(value)])) from None
    if isinstance(value, Derived | Expression):
        return _fitted(value, dimension)
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        with suppress(OverflowError):
            if math.isfinite(value):
                return _plain_number(float(value), dimension)
        raise InputError(f"must be a finite number, not {value}.")
    if hasattr(value, "ufl_shape") or callable(value):
        return value
    example = f', or a string such as "{dimension.example}"' if dimension else ""
    raise InputError(f"must be a number{example}, not {value!r}.")


def _plain_number(value: float, dimension: Dimension | None) -> float:
    if _is_in_si.get(False) and dimension and dimension.si_unit:
        return units.quantity(value, f"{value!r} {dimension.si_unit}", dimension)
    return value


def hints_for(quantity: str, own_name: str = "") -> tuple[str, ...]:
    """If the quantity's unit is also the name of a parameter."""
    unit = units.unit_of(quantity)
    if unit == own_name or unit not in _parameters.get({}):
        return ()
    product = f"{quantity.strip().removesuffix(unit).strip()}*{unit}"
    return (f'In "{quantity}", {unit} is read as a unit. For the parameter, write "{product}".',)


def _fitted(value: Expression | float, dimension: Dimension | None, text: str = "") -> Field:
    """What an expression gave, once its dimension is checked."""
    if dimension is None:
        return value
    inferred = inferred_of(value)
    subject = f'"{text:.200}"' if text else "this"
    is_of_dimension = bool(inferred.sources) and inferred.has(units.powers_of(dimension.si_unit))
    if inferred.sources and not is_of_dimension:
        _check_bare_numbers(inferred, dimension, subject)
    if isinstance(value, Derived) and value.written:
        return as_field(value.written, dimension)
    check_turns(inferred, dimension, subject)
    if isinstance(value, Expression):
        return value
    if is_of_dimension and dimension is not units.NUMBER:
        return units.quantity(value, f"{float(value)!r} {dimension.si_unit}", dimension)
    return float(value)


def _check_bare_numbers(inferred: Inferred, dimension: Dimension, subject: str) -> None:
    """Refuse another dimension than is needed, unless bare numbers are likely to make it up."""
    hints = " ".join(inferred.hints)
    if not inferred.is_free:
        raise InputError(
            f"{subject} has the wrong dimension: it is {inferred.explain()}. This needs "
            f'{dimension.name}, such as "{dimension.example}". {hints}'.strip()
        )
    # Bare lengths and times are usual. A bare density or charge is more often a slip.
    lacks_more = inferred.powers[2:] != units.powers_of(dimension.si_unit)[2:]
    if hints or (lacks_more and inferred.is_multiple and any(inferred.powers)):
        raise InputError(
            f"{subject} must be {dimension.name}, but it is {inferred.explain()}, unless its "
            f"bare numbers have units too. If they do, make them parameters. {hints}".strip()
        )


def as_number(value: object, dimension: Dimension | None = units.NUMBER) -> float:
    number = as_field(value, dimension)
    if not isinstance(number, float):
        raise InputError("must be a single number: it cannot vary in space or time.")
    return number


def as_timed(value: object, dimension: Dimension | None) -> Expression | float:
    """A number, or what depends on time alone."""
    read = as_field(value, dimension)
    if not (isinstance(read, float) or schedules.is_timed(read)):
        raise InputError(
            "must be a number, or an expression or a table in t: it cannot vary in space."
        )
    timed: Expression | float = read
    return timed


def as_quantity(value: object) -> float:
    """A number whose dimension is not known yet. `as_number` checks it later."""
    number = as_number(value, None)
    if isinstance(number, Derived) and number.written:
        return units.quantity(number, number.written)
    return number


def as_rate(text: str, dimension: Dimension = units.CURRENT_DENSITY) -> Field:
    """One that may depend on the electrolyte's state."""
    if units.is_quantity(text):
        return as_number(text, dimension)
    parsed = expressions.parse(text, expressions.WithState(_parameters.get({})))
    return _fitted(parsed, dimension, text)


def as_with_speed(value: object) -> Field:
    """A velocity that may depend on the local speed. Such correlations have units of their own."""
    if isinstance(value, Expression) and expressions.SPEED in expressions.variables_in(value):
        return value
    if not (isinstance(value, str) and re.search(rf"\b{expressions.SPEED}\b", value)):
        return as_field(value, units.VELOCITY)
    if expressions.SPEED in (known := _parameters.get({})):
        raise InputError(f"'{expressions.SPEED}' is the local speed here. Rename the parameter.")
    names: Any = ChainMap({expressions.SPEED: Expression(expressions.SPEED)}, cast(Any, known))
    return expressions.parse(value, names)


def as_condition(value: object) -> Condition:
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
    """Check a number. A field is checked later, on the mesh."""
    if isinstance(value, float) and value <= 0:
        raise InputError(f"must be positive, not {value:g}.")
    return value


def non_negative(value: T) -> T:
    """Check a number. A field is checked later, on the mesh."""
    if isinstance(value, float) and value < 0:
        raise InputError(f"must be zero or positive, not {value:g}.")
    return value


def as_length(value: object) -> float:
    return positive(as_number(value, units.LENGTH))


def as_integer(value: object, low: float = -math.inf, high: float = math.inf) -> int:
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
    return str(name) if isinstance(name, numbers.Integral) else as_name(name)


def as_choice(value: object, choices: Iterable[str]) -> str:
    known = list(choices)
    if not isinstance(value, str) or not (found := spellings(value, known)):
        raise InputError(f"{value!r} is not known. {suggest(str(value), known)}")
    return found[0]


def as_instance(value: object, kinds: tuple[type, ...]) -> Any:
    if not isinstance(value, kinds):
        names = " or ".join(f"enp.{kind.__name__}" for kind in kinds)
        raise InputError(f"needs {names}, not {value!r}.")
    return value


def as_tuple(value: object, convert: Callable[[Any], T]) -> tuple[T, ...]:
    if isinstance(value, str | Mapping) or not isinstance(value, Iterable):
        raise InputError(f"must be a list in square brackets, not {value!r}.")
    return tuple(convert(item) for item in value)


def as_one_or_more(value: object, convert: Callable[[Any], T]) -> tuple[T, ...]:
    """A single value needs no brackets."""
    return as_tuple([value] if isinstance(value, str | numbers.Real) else value, convert)


def as_table(value: object, convert: Callable[[Any], T]) -> "FrozenTable[T]":
    if not isinstance(value, Mapping):
        raise InputError(f"must be a table of names and values, not {value!r}.")
    converted, mistakes = {}, Mistakes()
    for name, item in value.items():
        with mistakes.noting(str(name)):
            converted[as_name(name)] = convert(item)
    mistakes.raise_any()
    return FrozenTable(converted)


def coerce(owner: object, **converters: Callable[[Any], object]) -> None:
    """Replace each named attribute of a frozen dataclass by its checked value."""
    mistakes = Mistakes()
    for name, convert in converters.items():
        with mistakes.noting(name):
            if getattr(owner, name) is MISSING:
                raise InputError("this key is required.")
            object.__setattr__(owner, name, convert(getattr(owner, name)))
    mistakes.raise_any()


def optional(convert: Callable[[Any], T]) -> Callable[[Any], T | None]:
    return lambda value: None if value is None else convert(value)


def unless_default(convert: Callable[[Any], float]) -> Callable[[Any], float]:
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
