"""Bounds on an expression and on its slope, over many intervals of time or boxes in space at once.

Samples can miss a pulse or a spot that falls between them. Interval arithmetic cannot.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .expressions import COORDINATES, TABLE, TIME, Expression
from .ranges import ONE, UNBOUNDED, ZERO, Range, function_range
from .schedules import ARRAY_FUNCTIONS, Floats


class Bounds(NamedTuple):
    """The range of an expression's value, and that of its derivative in time or its gradient."""

    value: Range
    slope: Range


@dataclass(frozen=True)
class _Enclosure:
    """An expression's bounds over each interval or box, and its value at the centre of each."""

    at_centre: Any
    bounds: Bounds

    @staticmethod
    def of_constant(number: float) -> "_Enclosure":
        return _Enclosure(np.float64(number), Bounds(Range.exactly(number), slope=ZERO))


def departure_from_line(value: Expression, starts: Floats, ends: Floats) -> Floats:
    """Bound how far an expression in t strays from the straight line between an interval's ends.

    `starts` and `ends` are the times of many intervals, and the result has a bound for each. No
    row of a table may lie inside an interval.
    """
    with np.errstate(all="ignore"):
        bounds = _enclose_in_time(value, starts, ends).bounds
        # At worst it has its greatest slope for half of the interval, and its least for the rest.
        departure_by_slope = bounds.slope.width * (ends - starts) / 4
        return np.asarray(np.fmin(bounds.value.width, departure_by_slope))


def _enclose_in_time(value: Expression | float, starts: Floats, ends: Floats) -> _Enclosure:
    """Bound an expression in t and its derivative over each interval from `starts` to `ends`."""
    if not isinstance(value, Expression):
        return _Enclosure.of_constant(value)
    centres = (starts + ends) / 2
    if value.head == TIME:
        return _Enclosure(centres, Bounds(Range(starts, ends), slope=ONE))
    if value.head == TABLE:
        at_centre, table_slopes = value.curve.at(centres)
        # A table is all but straight within an interval, so its slope alone bounds it below.
        enclosure = _Enclosure(at_centre, Bounds(UNBOUNDED, Range(table_slopes, table_slopes)))
    else:
        operands = [_enclose_in_time(operand, starts, ends) for operand in value.operands]
        enclosure = _enclose_operation(value, operands)
    # The mean value theorem keeps terms that cancel, as in abs(t) - t, from widening the bounds.
    slope = enclosure.bounds.slope
    time_from_centre = Range((starts - ends) / 2, (ends - starts) / 2)
    by_slope = Range.spanning(enclosure.at_centre) + slope * time_from_centre
    narrowed = enclosure.bounds.value.intersection(by_slope)
    return _Enclosure(
        enclosure.at_centre, Bounds(Range.spanning(narrowed.low, narrowed.high), slope)
    )


def bounds_over_boxes(value: Expression, low: Floats, high: Floats) -> Bounds:
    """Bound an expression in x, y and z, and its gradient, over boxes along the axes.

    `low` and `high` are the boxes' corners, of shape (boxes, 3). The bounds on the value have the
    shape (boxes,), and those on the gradient (3, boxes).
    """
    half_widths = (high - low).T / 2
    with np.errstate(all="ignore"):
        enclosure = _enclose_in_space(value, low, high)
        gradient = enclosure.bounds.slope
        # The mean value theorem gives a second bound, from the change along each axis.
        change_by_axis = gradient * Range(-half_widths, half_widths)
        change = Range(change_by_axis.low.sum(axis=0), change_by_axis.high.sum(axis=0))
        by_slope = Range.spanning(enclosure.at_centre) + change
        narrowed = enclosure.bounds.value.intersection(by_slope)
    gradient_by_box = Range(
        np.broadcast_to(gradient.low, half_widths.shape),
        np.broadcast_to(gradient.high, half_widths.shape),
    )
    return Bounds(narrowed, gradient_by_box)


def _enclose_in_space(value: Expression | float, low: Floats, high: Floats) -> _Enclosure:
    """Bound an expression and its gradient over each box with the corners `low` and `high`."""
    if not isinstance(value, Expression):
        return _Enclosure.of_constant(value)
    if value.head in COORDINATES:
        axis = COORDINATES.index(value.head)
        extent = Range(low[:, axis], high[:, axis])
        unit_vector = np.eye(3)[axis, :, None]  # of shape (3, 1), so that it serves every box
        centres = (extent.low + extent.high) / 2
        return _Enclosure(centres, Bounds(extent, slope=Range(unit_vector, unit_vector)))
    operands = [_enclose_in_space(operand, low, high) for operand in value.operands]
    return _enclose_operation(value, operands)


def _enclose_operation(operation: Expression, operands: list[_Enclosure]) -> _Enclosure:
    """Bound the result of an operator or a function, given the enclosures of its operands."""
    at_centre = ARRAY_FUNCTIONS[operation.head](*(operand.at_centre for operand in operands))
    if len(operands) == 1:
        return _Enclosure(at_centre, _bound_function(operation.head, operands[0].bounds))
    first, second = operands
    return _Enclosure(at_centre, _bound_binary_operation(operation, first.bounds, second.bounds))


# The range of the derivative of each function, from the ranges of its argument x and its value f.
_DERIVATIVES: dict[str, Callable[[Range, Range], Range]] = {
    "exp": lambda x, f: f,
    "log": lambda x, f: x**-1,
    "ln": lambda x, f: x**-1,
    "log10": lambda x, f: x**-1 * Range.exactly(1 / math.log(10)),
    "sqrt": lambda x, f: f**-1 * Range.exactly(0.5),
    "erf": lambda x, f: function_range("exp", -(x**2)) * Range.exactly(2 / math.sqrt(math.pi)),
    "sin": lambda x, f: function_range("cos", x),
    "cos": lambda x, f: -function_range("sin", x),
    "tan": lambda x, f: (ONE + f**2).unbounded_where(np.isinf(f.width)),  # across a pole
    "asin": lambda x, f: (ONE - x**2) ** -0.5,
    "acos": lambda x, f: -((ONE - x**2) ** -0.5),
    "atan": lambda x, f: (ONE + x**2) ** -1,
    "sinh": lambda x, f: function_range("cosh", x),
    "cosh": lambda x, f: function_range("sinh", x),
    "tanh": lambda x, f: ONE - f**2,
    "abs": lambda x, f: function_range("sign", x),
    "sign": lambda x, f: ZERO.unbounded_where(f.width > 0),  # across the step
}


def _bound_function(name: str, argument: Bounds) -> Bounds:
    """Bound a function of one argument, and by the chain rule, its slope."""
    value = function_range(name, argument.value)
    derivative = _DERIVATIVES[name](argument.value, value)
    return Bounds(value, slope=derivative * argument.slope)


def _bound_binary_operation(operation: Expression, first: Bounds, second: Bounds) -> Bounds:
    """Bound an operator or a function of two operands, and by the rules of calculus, its slope."""
    x, dx = first
    y, dy = second
    match operation.head:
        case "+":
            return Bounds(x + y, slope=dx + dy)
        case "-":
            return Bounds(x - y, slope=dx - dy)
        case "*":
            return Bounds(x * y, slope=dx * y + x * dy)
        case "/":
            return Bounds(x * y**-1, slope=dx * y**-1 - x * dy * y**-2)
        case "**":
            exponent = operation.operands[1]
            if isinstance(exponent, float):
                return Bounds(x**exponent, slope=Range.exactly(exponent) * x ** (exponent - 1) * dx)
            # An exponent that varies needs x^y = exp(y log x), which holds for no negative x.
            log_x = function_range("log", x)
            power = function_range("exp", y * log_x)
            slope = power * (dy * log_x + y * dx * x**-1)
            return Bounds(power.unbounded_where(x.low < 0), slope.unbounded_where(x.low < 0))
        case "atan2":
            slope = (y * dx - x * dy) * (x**2 + y**2) ** -1
            may_jump = x.has(0) & (y.low < 0)  # between -pi and pi
            return Bounds(Range(-math.pi, math.pi), slope.unbounded_where(may_jump))
    return _bound_min_or_max(operation.head, first, second)


def _bound_min_or_max(name: str, first: Bounds, second: Bounds) -> Bounds:
    """Bound "min" or "max". Where the operands' ranges overlap, the slope may be that of either."""
    x, dx = first
    y, dy = second
    choose = ARRAY_FUNCTIONS[name]
    value = Range(choose(x.low, y.low), choose(x.high, y.high))
    slope_if_x_is_less = dx if name == "min" else dy
    slope_if_y_is_less = dy if name == "min" else dx
    slope = Range.spanning(dx.low, dx.high, dy.low, dy.high)
    slope = slope.replaced_where(x.high <= y.low, slope_if_x_is_less)
    slope = slope.replaced_where(y.high <= x.low, slope_if_y_is_less)
    return Bounds(value, slope)
