"""Interval arithmetic, on many ranges at once.

The result of each operation contains every value that the operation can give for numbers within
its operands.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import numpy.typing as npt

from .schedules import ARRAY_FUNCTIONS, Floats


@dataclass(frozen=True)
class Range:
    """Lower and upper bounds, as numbers or as arrays. A bound that is not known is infinite."""

    low: Any
    high: Any

    @staticmethod
    def exactly(value: float) -> "Range":
        return Range(np.float64(value), np.float64(value))

    @staticmethod
    def spanning(*values: Any) -> "Range":
        """Return the range from the least of the `values` to the greatest. A NaN unbounds it."""
        stacked = np.array(np.broadcast_arrays(*values))
        low = stacked.min(axis=0)
        high = stacked.max(axis=0)
        return Range(np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high))

    @property
    def width(self) -> Floats:
        """The distance between the bounds. It is 0 where both are the same infinity."""
        return np.asarray(np.nan_to_num(self.high - self.low, nan=0.0, posinf=np.inf))

    def has(self, value: float) -> npt.NDArray[np.bool_]:
        """Return whether each range contains the `value`."""
        return np.asarray((self.low <= value) & (value <= self.high))

    def replaced_where(self, condition: Any, replacement: "Range") -> "Range":
        low = np.where(condition, replacement.low, self.low)
        high = np.where(condition, replacement.high, self.high)
        return Range(low, high)

    def unbounded_where(self, condition: Any) -> "Range":
        return self.replaced_where(condition, UNBOUNDED)

    def intersection(self, other: "Range") -> "Range":
        return Range(np.maximum(self.low, other.low), np.minimum(self.high, other.high))

    def __add__(self, other: "Range") -> "Range":
        return Range.spanning(self.low + other.low, self.high + other.high)

    def __neg__(self) -> "Range":
        return Range(-self.high, -self.low)

    def __sub__(self, other: "Range") -> "Range":
        return self + -other

    def __mul__(self, other: "Range") -> "Range":
        products = [
            np.where((a == 0) | (b == 0), 0, a * b)  # 0 times an infinite bound is 0, and not NaN
            for a in (self.low, self.high)
            for b in (other.low, other.high)
        ]
        return Range.spanning(*products)

    def __pow__(self, exponent: float) -> "Range":
        base = self
        if exponent % 1 != 0:  # a negative number has no fractional power
            low, high = np.maximum([self.low, self.high], 0)
            base = Range(low, high)
        # A power is monotonic on either side of 0, so its extremes are at the ends or at 0.
        nearest_to_zero = np.clip(0.0, base.low, base.high)
        powers = Range.spanning(
            np.power(base.low, exponent),
            np.power(base.high, exponent),
            np.power(nearest_to_zero, exponent),
        )
        has_pole_of_both_signs = exponent < 0 and exponent % 2 == 1  # as 1/x has
        return powers.unbounded_where(has_pole_of_both_signs & base.has(0))


UNBOUNDED = Range(-np.inf, np.inf)
ZERO = Range.exactly(0)
ONE = Range.exactly(1)

# The arguments that a function accepts, if it does not accept all.
_DOMAINS = {
    "asin": Range(-1, 1),
    "acos": Range(-1, 1),
    "log": Range(0, np.inf),
    "ln": Range(0, np.inf),
    "log10": Range(0, np.inf),
    "sqrt": Range(0, np.inf),
}


def function_range(name: str, x: Range) -> Range:
    """Return the range of a function of one argument, such as "exp", over the range `x`."""
    if name in ("sin", "cos"):
        phase = math.pi / 2 if name == "cos" else 0.0
        return _sine_range(x + Range.exactly(phase))
    # All the others are monotonic on either side of 0, but for the tangent's poles. So their
    # extremes are at the ends or at 0.
    nearest_to_zero = np.clip(0, x.low, x.high)
    domain = _DOMAINS.get(name, UNBOUNDED)
    arguments = np.clip(
        np.broadcast_arrays(x.low, x.high, nearest_to_zero), domain.low, domain.high
    )
    values = Range.spanning(*ARRAY_FUNCTIONS[name](arguments))
    if name == "tan":
        has_pole = function_range("cos", x).has(0)
        return values.unbounded_where(has_pole)
    return values


def _sine_range(x: Range) -> Range:
    def contains_angle(angle: float) -> Any:
        """Return whether `x` contains the angle plus some whole number of turns."""
        return np.floor((x.high - angle) / math.tau) >= np.ceil((x.low - angle) / math.tau)

    at_ends = Range.spanning(np.sin(x.low), np.sin(x.high))
    has_trough = contains_angle(-math.pi / 2)
    has_crest = contains_angle(math.pi / 2)
    return Range(np.where(has_trough, -1, at_ends.low), np.where(has_crest, 1, at_ends.high))
