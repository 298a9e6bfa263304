"""Values that depend on time: their tables, and their values at one time or at many."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import numpy.typing as npt

from ..errors import InputError, Mistakes, suggest
from .expressions import TABLE, TIME, Expression, apply, variables_in

Floats = npt.NDArray[np.float64]

# The operators and functions of expressions, for arrays. A table has its `curve`.
ARRAY_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    "exp": np.exp,
    "log": np.log,
    "ln": np.log,
    "log10": np.log10,
    "sqrt": np.sqrt,
    "erf": np.vectorize(math.erf, otypes=[float]),
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "atan2": np.arctan2,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "abs": np.abs,
    "sign": np.sign,
    "min": np.minimum,
    "max": np.maximum,
}
_TABLE_KEYS = ("times", "values", "steps")
_JUST_AFTER_ZERO = 5e-324  # a step at t = 0 has been taken when the run starts

_ColumnReader = Callable[[Any], Sequence[float]]


def is_table(value: object) -> bool:
    """Return whether a value is a mapping with any of the keys of a table in t."""
    return isinstance(value, Mapping) and bool(value.keys() & _TABLE_KEYS)


def from_table(
    table: Mapping[str, Any], read_times: _ColumnReader, read_values: _ColumnReader
) -> Expression | float:
    """Convert a table in t, as the user wrote it, to an expression.

    Args:
        table: Its "times" and "values". If "steps" is true, each value holds until the next time.
            Otherwise the values are joined by straight lines.
        read_times, read_values: These convert the two columns to numbers in SI units.
    """
    times, values = _read_columns(table, read_times, read_values)
    rows = list(zip(times, values, strict=True))
    if table.get("steps"):  # a step is a time that is given twice
        before_steps = zip(times[1:], values, strict=False)
        rows[1:] = itertools.chain.from_iterable(zip(before_steps, rows[1:], strict=True))
    return apply(TABLE, Expression(TIME), *itertools.chain.from_iterable(rows))


def _read_columns(
    table: Mapping[str, Any], read_times: _ColumnReader, read_values: _ColumnReader
) -> tuple[Sequence[float], Sequence[float]]:
    """Return a table's times and values, or report the mistakes in all its keys at once."""
    mistakes = Mistakes()
    for key in table.keys() - _TABLE_KEYS:
        mistakes.add(f"unknown key. {suggest(str(key), _TABLE_KEYS)}", str(key))
    columns = {}
    for key, read in (("times", read_times), ("values", read_values)):
        with mistakes.collecting(key):
            if key not in table:
                raise InputError("this key is required.")
            columns[key] = read(table[key])
    if not isinstance(table.get("steps", False), bool):
        mistakes.add("must be true or false.", "steps")
    mistakes.raise_any()
    times = columns["times"]
    values = columns["values"]
    if len(times) != len(values):
        raise InputError(f"give a value for each of the {len(times)} times.", "values")
    return times, values


def is_timed(value: object) -> bool:
    """Return whether a value depends on time, and on nothing else."""
    return isinstance(value, Expression) and variables_in(value) == {TIME}


def value_at(value: Expression | float, time: float) -> float:
    """Evaluate a number or an expression in t at one time. A step has the value before it."""
    if not isinstance(value, Expression):
        return value
    if value.head == TABLE:
        return value.curve.at_time(max(time, _JUST_AFTER_ZERO))
    return float(values_at(value, np.array([time]))[0])


def values_at(value: Expression, times: Floats) -> Floats:
    """Evaluate an expression in t at many times, and refuse a result that is not finite.

    A part may overflow, as in 1/cosh(1000*t), if the whole does not.
    """
    values = unchecked_values_at(value, times)
    faulty_times = times[~np.isfinite(values)]
    if len(faulty_times):
        raise InputError(
            f"at t = {faulty_times[0]:g} s, it has no finite value. Look for a division by 0, or a "
            "negative log or root."
        )
    return values


def unchecked_values_at(value: Expression | float, times: Floats) -> Floats:
    """Evaluate a number or an expression in t at many times. It may give inf or NaN."""
    if not isinstance(value, Expression):
        return np.full(len(times), float(value))
    if value.head == TIME:
        return np.maximum(times, _JUST_AFTER_ZERO)
    if value.head == TABLE:
        return value.curve.at(np.maximum(times, _JUST_AFTER_ZERO)).values
    operands = [unchecked_values_at(operand, times) for operand in value.operands]
    with np.errstate(all="ignore"):
        return np.asarray(ARRAY_FUNCTIONS[value.head](*operands))


def tables_in(value: Expression) -> list[Expression]:
    """Return the tables within an expression."""
    if value.head == TABLE:
        return [value]
    return [table for branch in value.branches for table in tables_in(branch)]


def numbers_in(value: Expression | float) -> Sequence[Expression | float]:
    """Return the number itself, or the values of a table. Any other expression has none."""
    if not isinstance(value, Expression):
        return [value]
    return value.operands[2::2] if value.head == TABLE else []
