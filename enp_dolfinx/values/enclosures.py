"""Bounds on an expression and on its slope, over many intervals of time or boxes in space at once.

Samples can miss a pulse or a spot that falls between them. Interval arithmetic cannot.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import numpy.typing as npt

from .expressions import COORDINATES, TABLE, TIME, Expression
from .schedules import ARRAY_FUNCTIONS, Floats, table_piece


@dataclass(frozen=True)
class Range:
    """Where a bound is not known, it is infinite."""

    low: Any
    high: Any

    @staticmethod
    def around(*values: Any) -> "Range":
        stacked = np.array(np.broadcast_arrays(*values))
        low, high = stacked.min(axis=0), stacked.max(axis=0)
        return Range(np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high))

    @property
    def width(self) -> Floats:
        return np.asarray(np.nan_to_num(self.high - self.low, nan=0.0, posinf=np.inf))

    def has(self, value: float) -> npt.NDArray[np.bool_]:
        return np.asarray((self.low <= value) & (value <= self.high))

    def unless(self, condition: Any, other: "Range") -> "Range":
        pairs = (other.low, self.low), (other.high, self.high)
        return Range(*(np.where(condition, *pair) for pair in pairs))

    def __add__(self, other: "Range") -> "Range":
        return Range.around(self.low + other.low, self.high + other.high)

    def __neg__(self) -> "Range":
        return Range(-self.high, -self.low)

    def __sub__(self, other: "Range") -> "Range":
        return self + -other

    def __mul__(self, other: "Range") -> "Range":
        ends = [(a, b) for a in (self.low, self.high) for b in (other.low, other.high)]
        return Range.around(*(np.where((a == 0) | (b == 0), 0, a * b) for a, b in ends))

    def __pow__(self, exponent: float) -> "Range":
        base = self if exponent % 1 == 0 else Range(*np.maximum([self.low, self.high], 0))
        nearest = np.clip(0.0, base.low, base.high)
        found = Range.around(*(np.power(x, exponent) for x in (base.low, base.high, nearest)))
        return found.unless((exponent < 0) & (exponent % 2 == 1) & base.has(0), _ANY)


_ANY = Range(-np.inf, np.inf)


def _number(value: Any) -> Range:
    return Range(np.float64(value), np.float64(value))


def _sine(x: Range) -> Range:
    def passes(angle: float) -> Any:
        return np.floor((x.high - angle) / math.tau) >= np.ceil((x.low - angle) / math.tau)

    ends = Range.around(np.sin(x.low), np.sin(x.high))
    low, high = passes(-math.pi / 2), passes(math.pi / 2)
    return Range(np.where(low, -1, ends.low), np.where(high, 1, ends.high))


def _apply(name: str, x: Range) -> Range:
    if name in ("sin", "cos"):
        return _sine(x + _number(math.pi / 2 * (name == "cos")))
    first, last = {"asin": (-1, 1), "acos": (-1, 1)}.get(name, (-np.inf, np.inf))
    first = 0 if name in ("log", "ln", "log10", "sqrt") else first
    # All the others are monotonic on either side of 0, but for the tangent's poles.
    points = np.clip(np.broadcast_arrays(x.low, x.high, np.clip(0, x.low, x.high)), first, last)
    found = Range.around(*ARRAY_FUNCTIONS[name](points))
    return found.unless(_apply("cos", x).has(0), _ANY) if name == "tan" else found


_ONE = _number(1)
# The derivative of each function f, from its argument x and its value.
_SLOPES: dict[str, Callable[[Range, Range], Range]] = {
    "exp": lambda x, f: f,
    "log": lambda x, f: x**-1,
    "ln": lambda x, f: x**-1,
    "log10": lambda x, f: x**-1 * _number(1 / math.log(10)),
    "sqrt": lambda x, f: f**-1 * _number(0.5),
    "erf": lambda x, f: _apply("exp", -(x**2)) * _number(2 / math.sqrt(math.pi)),
    "sin": lambda x, f: _apply("cos", x),
    "cos": lambda x, f: -_apply("sin", x),
    "tan": lambda x, f: (_ONE + f**2).unless(np.isinf(f.width), _ANY),
    "asin": lambda x, f: (_ONE - x**2) ** -0.5,
    "acos": lambda x, f: -((_ONE - x**2) ** -0.5),
    "atan": lambda x, f: (_ONE + x**2) ** -1,
    "sinh": lambda x, f: _apply("cosh", x),
    "cosh": lambda x, f: _apply("sinh", x),
    "tanh": lambda x, f: _ONE - f**2,
    "abs": lambda x, f: _apply("sign", x),
    "sign": lambda x, f: _number(0).unless(f.width > 0, _ANY),
}


@dataclass(frozen=True)
class _Enclosure:
    middle: Any  # the value there
    value: Range
    slope: Range


def departure_from_line(value: Expression, starts: Floats, ends: Floats) -> Floats:
    """For each interval, a bound on how far the value strays from the line between its ends.
    No row of a table may lie inside one."""
    with np.errstate(all="ignore"):
        found = _enclose(value, starts, ends)
        return np.fmin(found.value.width, found.slope.width * (ends - starts) / 4) + 0 * starts


def _enclose(value: Expression | float, starts: Floats, ends: Floats) -> _Enclosure:
    middles, reach = (starts + ends) / 2, Range((starts - ends) / 2, (ends - starts) / 2)
    if not isinstance(value, Expression):
        return _Enclosure(np.float64(value), _number(value), _number(0))
    if value.head == TIME:
        return _Enclosure(middles, Range(starts, ends), _ONE)
    if value.head == TABLE:
        middle, rise = table_piece(value, middles)
        bounds, slope = _ANY, Range(rise, rise)
    else:
        operands = [_enclose(operand, starts, ends) for operand in value.operands]
        middle = ARRAY_FUNCTIONS[value.head](*(operand.middle for operand in operands))
        bounds, slope = _combine(value, *operands)
    # The mean value theorem keeps terms that cancel, as in abs(t) - t, from widening the bounds.
    by_slope = Range.around(middle) + slope * reach
    low, high = np.maximum(bounds.low, by_slope.low), np.minimum(bounds.high, by_slope.high)
    return _Enclosure(middle, Range.around(low, high), slope)


def over_boxes(value: Expression, low: Floats, high: Floats) -> tuple[Range, Range]:
    """Bounds on an expression in x, y and z by box, and on its gradient by axis and box. `low` and
    `high` are the boxes' corners."""
    reach = (high - low).T / 2

    def enclose(part: Expression | float) -> _Enclosure:
        if not isinstance(part, Expression):
            return _Enclosure(np.float64(part), _number(part), _number(0))
        if part.head in COORDINATES:
            axis = COORDINATES.index(part.head)
            ends = Range(low[:, axis], high[:, axis])
            direction = np.eye(3)[axis, :, None]
            return _Enclosure((ends.low + ends.high) / 2, ends, Range(direction, direction))
        operands = list(map(enclose, part.operands))
        middle = ARRAY_FUNCTIONS[part.head](*(operand.middle for operand in operands))
        return _Enclosure(middle, *_combine(part, *operands))

    with np.errstate(all="ignore"):
        found = enclose(value)
        changes = found.slope * Range(-reach, reach)
        by_slope = Range.around(found.middle) + Range(changes.low.sum(0), changes.high.sum(0))
        least = np.maximum(found.value.low, by_slope.low)
        most = np.minimum(found.value.high, by_slope.high)
    slopes = (np.broadcast_to(end, reach.shape) for end in (found.slope.low, found.slope.high))
    return Range(least, most), Range(*slopes)


def _combine(node: Expression, a: _Enclosure, b: _Enclosure | None = None) -> tuple[Range, Range]:
    """The value and the slope."""
    if b is None:
        f = _apply(node.head, a.value)
        return f, _SLOPES[node.head](a.value, f) * a.slope
    (x, dx), (y, dy), last = (a.value, a.slope), (b.value, b.slope), node.operands[1]
    match node.head:
        case "+":
            return x + y, dx + dy
        case "-":
            return x - y, dx - dy
        case "*":
            return x * y, dx * y + x * dy
        case "/":
            return x * y**-1, dx * y**-1 - x * dy * y**-2
        case "**" if isinstance(last, float):
            return x**last, _number(last) * x ** (last - 1) * dx
        case "**":
            f = _apply("exp", y * (log := _apply("log", x)))
            slope = f * (dy * log + y * dx * x**-1)
            return f.unless(x.low < 0, _ANY), slope.unless(x.low < 0, _ANY)
        case "atan2":
            slope = ((y * dx - x * dy) * (x**2 + y**2) ** -1).unless(x.has(0) & (y.low < 0), _ANY)
            return Range(-math.pi, math.pi), slope
    pick, either = ARRAY_FUNCTIONS[node.head], Range.around(dx.low, dx.high, dy.low, dy.high)
    lower, upper = (dx, dy) if node.head == "min" else (dy, dx)  # if x is the lower, or the upper
    slope = either.unless(x.high <= y.low, lower).unless(y.high <= x.low, upper)
    return Range(pick(x.low, y.low), pick(x.high, y.high)), slope
