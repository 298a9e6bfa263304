"""Follows the dimensions of parameters through an expression.

A bare number may stand for a quantity of any dimension, as 0.01 does in 6*U*y/0.01. So a product
with one fits anywhere. So does an expression that has no parameter with a unit.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ..errors import InputError

BASE_UNITS = ("m", "s", "kg", "A", "K", "mol", "cd")
Powers = tuple[float, ...]  # the exponent of each of the BASE_UNITS

DIMENSIONLESS: Powers = (0,) * len(BASE_UNITS)
LENGTH: Powers = (1, 0, 0, 0, 0, 0, 0)
TIME: Powers = (0, 1, 0, 0, 0, 0, 0)
VOLTAGE: Powers = (2, -3, 1, -1, 0, 0, 0)
CONCENTRATION: Powers = (-3, 0, 0, 0, 0, 1, 0)

_POWER_TOLERANCE = 1e-2  # so that an exponent of 0.333 counts as a third
_KEEPS_DIMENSION = ("+", "-", "min", "max")  # their operands have the dimension of the result
_TAKES_ANY_DIMENSION = ("sign", "atan2", "log", "ln", "log10")  # people write ln(a) - ln(b)


@dataclass(frozen=True)
class InferredDimension:
    """What is known of the dimension of an expression, or of a part of one.

    Attributes:
        powers: The dimension, if every bare number in it is taken to be dimensionless.
        fits_any_dimension: Whether a bare number in it could make up any other dimension.
        sources: The parameters whose units it has, each as it was written: 'L = "2 mm"'.
        hints: Advice on any of the sources whose unit is also the name of a parameter.
        is_multiple: Whether it is one of the sources, times numbers alone.
        units: The units in which the sources were written.
        has_pi: Whether pi is among its factors.
    """

    powers: Powers = DIMENSIONLESS
    fits_any_dimension: bool = False
    sources: tuple[str, ...] = ()
    hints: tuple[str, ...] = ()
    is_multiple: bool = False
    units: tuple[str, ...] = ()
    has_pi: bool = False

    @property
    def is_binding(self) -> bool:
        """Whether the dimension is certain: parameters give it, and no bare number can alter it."""
        return bool(self.sources) and not self.fits_any_dimension

    def has(self, powers: Powers) -> bool:
        """Return whether its dimension is `powers`."""
        pairs = zip(self.powers, powers, strict=True)
        return all(abs(actual - expected) < _POWER_TOLERANCE for actual, expected in pairs)

    def describe(self) -> str:
        """Return words that can follow "it is", such as: in m, from L = "2 mm"."""
        description = f"in {unit_text(self.powers)}" if any(self.powers) else "a pure number"
        if self.sources:
            description += f", from {' and '.join(self.sources):.200}"
        return description


BARE_NUMBER = InferredDimension(fits_any_dimension=True)


class Derived(float):
    """A number in SI units that was computed from parameters.

    Attributes:
        inferred: What is known of its dimension.
        written: The text of the parameter, such as "2 mm", if it is just one parameter with a unit.
    """

    inferred: InferredDimension
    written: str | None = None


def derived(value: float, inferred: InferredDimension) -> Derived:
    """Attach to a number what is known of its dimension."""
    number = Derived(value)
    number.inferred = inferred
    return number


def unit_text(powers: Powers) -> str:
    """Write a dimension in base units, such as "m^2 s^-1"."""
    factors = []
    for unit, power in zip(BASE_UNITS, powers, strict=True):
        if power == 1:
            factors.append(unit)
        elif power != 0:
            factors.append(f"{unit}^{power:.3g}")
    return " ".join(factors)


def beyond_length_and_time(powers: Powers) -> Powers:
    """Return the exponents of all base units but the metre and the second."""
    _length, _time, *others = powers
    return tuple(others)


def infer_dimension(
    head: str, operands: Sequence[InferredDimension], exponent: float | None = None
) -> InferredDimension:
    """Return the dimension of an operation's result, or raise an InputError if it can have none.

    Args:
        head: The symbol of an operator, or the name of a function.
        operands: The dimensions of its operands.
        exponent: The exponent of "**", if that is a number and does not vary.
    """
    first = operands[0]
    if head in _KEEPS_DIMENSION:
        return _common_dimension(head, *operands)
    if head in ("*", "/"):
        second_factor = _power(operands[1], 1 if head == "*" else -1)
        return _product(first, second_factor)
    if head == "abs":
        return first
    if head == "sqrt":
        return _power(first, 0.5)
    if head == "**" and exponent is not None:
        return _power(first, exponent)
    if head in ("**", "table"):
        return BARE_NUMBER
    if head not in _TAKES_ANY_DIMENSION and first.is_binding and not first.has(DIMENSIONLESS):
        raise InputError(
            f"{head} needs a pure number, but its argument has the wrong dimension: it is "
            f"{first.describe()}. {' '.join(first.hints)}".strip()
        )
    return InferredDimension(powers=DIMENSIONLESS)


def _power(base: InferredDimension, exponent: float) -> InferredDimension:
    """Return the dimension of `base ** exponent`."""
    powers = tuple(power * exponent for power in base.powers)
    is_multiple = base.is_multiple and exponent == 1
    return replace(base, powers=powers, is_multiple=is_multiple)


def _product(a: InferredDimension, b: InferredDimension) -> InferredDimension:
    """Return the dimension of `a * b`."""
    powers = tuple(of_a + of_b for of_a, of_b in zip(a.powers, b.powers, strict=True))
    fits_any_dimension = a.fits_any_dimension or b.fits_any_dimension
    product = _with_sources_of_both(a, b, powers, fits_any_dimension)
    if (a.is_multiple and _is_mere_number(b)) or (b.is_multiple and _is_mere_number(a)):
        return replace(product, is_multiple=True)
    if any(a.powers) and product.has(DIMENSIONLESS):
        # Units that cancel leave a ratio, such as x/L. Without its sources, it fits anywhere.
        return InferredDimension(fits_any_dimension=fits_any_dimension)
    return product


def _is_mere_number(inferred: InferredDimension) -> bool:
    """Return whether it is dimensionless, and owes nothing to a parameter with a unit."""
    return not inferred.sources and inferred.has(DIMENSIONLESS)


def _common_dimension(head: str, a: InferredDimension, b: InferredDimension) -> InferredDimension:
    """Return the dimension of a sum, difference, min or max. Refuse operands that cannot agree."""
    if a.has(b.powers):
        fits_any_dimension = a.fits_any_dimension and b.fits_any_dimension
        return _with_sources_of_both(a, b, a.powers, fits_any_dimension)
    # The dimensions differ. Let `a` be the operand whose dimension is the more certain.
    if not a.is_binding and not b.fits_any_dimension:
        a, b = b, a
    if not a.is_binding:
        return _with_sources_of_both(a, b, a.powers, fits_any_dimension=True)
    # Without a parameter in it, only a variable such as x or t gives `b` a dimension of its own.
    if b.is_binding or (not b.fits_any_dimension and any(b.powers)):
        raise InputError(
            f"the two sides of '{head}' do not fit, so one has the wrong dimension: one is "
            f"{a.describe()}, and the other is {b.describe()}. "
            f"{' '.join(a.hints + b.hints)}".strip()
        )
    return a


def _with_sources_of_both(
    a: InferredDimension, b: InferredDimension, powers: Powers, fits_any_dimension: bool
) -> InferredDimension:
    """Return the dimension `powers`, as one that comes from the parameters of `a` and of `b`."""
    return InferredDimension(
        powers,
        fits_any_dimension,
        sources=_without_repeats(a.sources + b.sources),
        hints=_without_repeats(a.hints + b.hints),
        units=_without_repeats(a.units + b.units),
        has_pi=a.has_pi or b.has_pi,
    )


def _without_repeats(texts: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(texts))
