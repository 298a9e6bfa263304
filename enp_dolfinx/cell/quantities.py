"""Numbers that are read off a solution, and arithmetic on them.

An output is written as it would be on paper, as in `1 - outflow / inflow`. The result remembers its
readings, and takes complex values for them too, which gives its slopes to the last digit.
"""

import abc
import itertools
import math
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, TypeAlias

import ufl

from ..fem.integrals import Terms
from ..fem.symbols import Expr

Number: TypeAlias = Any  # a float, or a complex number whose imaginary part is tiny
Values: TypeAlias = Mapping["Reading", Number]


class Quantity(abc.ABC):
    """A reading, or a formula of readings. Its other operands are numbers or UFL constants."""

    @abc.abstractmethod
    def evaluate(self, values: Values) -> Number:
        """Return the quantity's value, from the `values` of its readings."""

    @abc.abstractmethod
    def readings(self) -> Iterator["Reading"]:
        """The readings that it depends on. One may come more than once."""

    def __add__(self, other: object) -> "Quantity":
        return Formula(operator.add, self, other)

    def __radd__(self, other: object) -> "Quantity":
        return Formula(operator.add, other, self)

    def __sub__(self, other: object) -> "Quantity":
        return Formula(operator.sub, self, other)

    def __rsub__(self, other: object) -> "Quantity":
        return Formula(operator.sub, other, self)

    def __mul__(self, other: object) -> "Quantity":
        return Formula(operator.mul, self, other)

    def __rmul__(self, other: object) -> "Quantity":
        return Formula(operator.mul, other, self)

    def __truediv__(self, other: object) -> "Quantity":
        return Formula(_quotient, self, other)

    def __neg__(self) -> "Quantity":
        return Formula(operator.neg, self)


class Reading(Quantity):
    """One number that is read off the state.

    Attributes:
        serial: Rises with each new reading. In this order, like cases compile to the same code.
    """

    _serials = itertools.count()

    def __init__(self) -> None:
        self.serial = next(self._serials)

    def evaluate(self, values: Values) -> Number:
        return values[self]

    def readings(self) -> Iterator["Reading"]:
        yield self


class Integral(Reading):
    def __init__(self, density: Expr, measure: ufl.Measure) -> None:
        super().__init__()
        self.density = density
        self.measure = measure


class PartialCurrent(Integral):
    """One `part` of a terminal's current, such as a reaction's. The balances integrate it too."""

    def __init__(self, terminal: str, part: str, density: Expr, measure: ufl.Measure) -> None:
        super().__init__(density, measure)
        self.terminal = terminal
        self.part = part


class TerminalPotential(Reading):
    """The potential of a terminal in V, whether it is given or unknown."""

    def __init__(self, terminal: str) -> None:
        super().__init__()
        self.terminal = terminal


class Formula(Quantity):
    """A `function` of the values of its `operands`."""

    def __init__(self, function: Callable[..., Number], *operands: Any) -> None:
        self._function = function
        self._operands = operands

    def evaluate(self, values: Values) -> Number:
        # A UFL constant is read each time, as a study may have given it another value.
        arguments = [
            operand.evaluate(values) if isinstance(operand, Quantity) else float(operand)
            for operand in self._operands
        ]
        return self._function(*arguments)

    def readings(self) -> Iterator[Reading]:
        for operand in self._operands:
            if isinstance(operand, Quantity):
                yield from operand.readings()


def total(terms: Iterable[Quantity]) -> Quantity:
    """The sum of some quantities, which is 0 for none."""
    return Formula(lambda *values: sum(values, 0.0), *terms)


def _quotient(numerator: Number, denominator: Number) -> Number:
    return numerator / denominator if denominator else math.nan


def integrals_among(readings: Iterable[Reading]) -> Terms:
    """The terms of those readings that are integrals, each once, with the readings for keys."""
    integrals = [reading for reading in readings if isinstance(reading, Integral)]
    return {integral: (integral.density, integral.measure) for integral in integrals}
