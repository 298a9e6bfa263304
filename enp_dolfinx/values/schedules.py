"""Values that depend on time: their tables, and their values at one time or at many."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import numpy.typing as npt

from ..errors import InputError, Mistakes, suggest
from .expressions import FUNCTIONS, TABLE, TIME, Expression, apply, variables_in

Floats = npt.NDArray[np.float64]

ARRAY_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in FUNCTIONS if hasattr(np, name)},
    **{name: getattr(np, f"arc{name[1:]}") for name in ("asin", "acos", "atan", "atan2")},
    **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "**": np.power},
    **{"ln": np.log, "min": np.minimum, "max": np.maximum, "erf": np.vectorize(math.erf, [float])},
}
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
    """The value at a time of a number, or of what `is_timed`. At a step, it is the value before."""
    return float(values_at(value, np.array([time]))[0]) if isinstance(value, Expression) else value


def values_at(value: Expression, times: Floats) -> Floats:
    """The values at many times. A part may overflow, as in 1/cosh(1000*t), if the whole does
    not."""
    found = unchecked_values_at(value, times)
    for time in times[~np.isfinite(found)][:1]:
        raise InputError(
            f"at t = {time:g} s, it has no finite value. Look for a division by 0, or a negative "
            "log or root."
        )
    return found


def unchecked_values_at(value: Expression | float, times: Floats) -> Floats:
    if not isinstance(value, Expression):
        return np.full(len(times), float(value))
    if value.head == TIME:
        return np.maximum(times, _JUST_AFTER_ZERO)
    if value.head == TABLE:
        return table_piece(value, np.maximum(times, _JUST_AFTER_ZERO))[0]
    operands = [unchecked_values_at(operand, times) for operand in value.operands]
    with np.errstate(all="ignore"):
        return np.asarray(ARRAY_FUNCTIONS[value.head](*operands))


def table_piece(table: Expression, times: Floats) -> tuple[Floats, Floats]:
    """The value and the slope at each time. They are constant before and after the table."""
    knots, values = np.array(table.operands[1:], dtype=float).reshape(-1, 2).T
    following = np.searchsorted(knots, times)
    before, after = np.maximum(following - 1, 0), np.minimum(following, len(knots) - 1)
    lengths = knots[after] - knots[before]
    slopes = (values[after] - values[before]) / np.where(lengths > 0, lengths, 1)
    rising = values[before] + slopes * (times - knots[before])
    return np.where(times == knots[after], values[after], rising), slopes


def numbers_in(value: Expression | float) -> Sequence[Expression | float]:
    """The number itself, or the values of a table."""
    if not isinstance(value, Expression):
        return [value]
    return value.operands[2::2] if value.head == TABLE else []
