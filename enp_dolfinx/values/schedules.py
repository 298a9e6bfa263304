"""Values that depend on time: their tables, their values, and where they have corners."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from ..errors import InputError, Mistakes, suggest
from .expressions import TABLE, TIME, Expression, apply, variables_in

_KEYS = ("times", "values", "steps")
_JUST_AFTER_ZERO = 5e-324  # a step at t = 0 has been taken when the run starts


def is_table(value: object) -> bool:
    return isinstance(value, Mapping) and bool(value.keys() & _KEYS)


def from_table(
    table: Mapping[str, Any],
    read_times: Callable[[Any], Sequence[float]],
    read_values: Callable[[Any], Sequence[float]],
) -> Expression | float:
    mistakes, columns = Mistakes(), []
    for key in table.keys() - _KEYS:
        mistakes.add(f"unknown key. {suggest(str(key), _KEYS)}", str(key))
    for key, read in (("times", read_times), ("values", read_values)):
        with mistakes.noting(key):
            if key not in table:
                raise InputError("this key is required.")
            columns.append(read(table[key]))
    if not isinstance(table.get("steps", False), bool):
        mistakes.add("must be true or false.", "steps")
    mistakes.raise_any()
    if len(columns[0]) != len(columns[1]):
        raise InputError(f"give a value for each of the {len(columns[0])} times.", "values")
    rows = list(zip(*columns, strict=True))
    if table.get("steps"):
        jumps = ([(new[0], old[1]), new] for old, new in itertools.pairwise(rows))
        rows = [*rows[:1], *itertools.chain(*jumps)]
    return apply(TABLE, Expression(TIME), *itertools.chain(*rows))


def is_timed(value: object) -> bool:
    """Whether it depends on time, and on nothing else."""
    return isinstance(value, Expression) and variables_in(value) == {TIME}


def value_at(value: Expression | float, time: float) -> float:
    """Of a number, or of what `is_timed`. At a step, it is the value before."""
    if not isinstance(value, Expression):
        return value
    if value.head == TIME:
        return max(time, _JUST_AFTER_ZERO)
    try:
        found = apply(value.head, *(value_at(operand, time) for operand in value.operands))
    except InputError as error:
        is_said = error.message.startswith("at t =")
        raise InputError(f"at t = {time:g} s, " * (not is_said) + error.message) from None
    assert not isinstance(found, Expression)
    return found


def numbers_in(value: Expression | float) -> Sequence[Expression | float]:
    """The number itself, or the values of a table."""
    if not isinstance(value, Expression):
        return [value]
    return value.operands[2::2] if value.head == TABLE else []


def corners(value: Expression | float, samples: Sequence[float]) -> Iterator[float]:
    """The times of a table's rows, and those between `samples` at which abs, sign, min or max
    turns."""
    if not isinstance(value, Expression):
        return
    for operand in value.operands:
        yield from corners(operand, samples)
    if value.head == TABLE:
        yield from (time for time in value.operands[1::2] if isinstance(time, float))
    elif value.head in ("abs", "sign"):
        yield from _sign_changes(value.operands[0], samples)
    elif value.head in ("min", "max"):
        yield from _sign_changes(apply("-", *value.operands), samples)


def _sign_changes(value: Expression | float, samples: Sequence[float]) -> Iterator[float]:
    """The last time before each."""
    signed = [(time, found > 0) for time in samples if (found := value_at(value, time))]
    for (low, was_positive), (high, is_positive) in itertools.pairwise(signed):
        if was_positive != is_positive:
            while low < (middle := (low + high) / 2) < high:
                is_before = value_at(value, middle) * (1 if was_positive else -1) > 0
                low, high = (middle, high) if is_before else (low, middle)
            yield low
