"""Follows the dimensions of parameters through an expression.

A bare number may stand for a quantity of any dimension, as 0.01 does in 6*U*y/0.01. So a product
with one fits anywhere. So does an expression that has no parameter with a unit.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ..errors import InputError

BASE_UNITS = ("m", "s", "kg", "A", "K", "mol", "cd")
Powers = tuple[float, ...]  # of each of them

NONE: Powers = (0,) * len(BASE_UNITS)
LENGTH: Powers = (1, 0, 0, 0, 0, 0, 0)
TIME: Powers = (0, 1, 0, 0, 0, 0, 0)
VOLTAGE: Powers = (2, -3, 1, -1, 0, 0, 0)
CONCENTRATION: Powers = (-3, 0, 0, 0, 0, 1, 0)

_ALIKE = ("+", "-", "min", "max")  # their operands have the dimension of the result
_ANY_ARGUMENT = ("sign", "atan2", "log", "ln", "log10")  # people write ln(a) - ln(b)


@dataclass(frozen=True)
class Inferred:
    """
    Attributes:
        powers: If every bare number is a plain one.
        is_free: Whether a bare number could make up any other dimension.
        sources: The parameters whose units it has, each as it was written.
        hints: About any of those whose unit is also the name of a parameter.
        is_multiple: Whether it is one of those, times numbers alone.
        units: Those in which the sources were written.
        has_pi: Whether pi is among its factors.
    """

    powers: Powers = NONE
    is_free: bool = False
    sources: tuple[str, ...] = ()
    hints: tuple[str, ...] = ()
    is_multiple: bool = False
    units: tuple[str, ...] = ()
    has_pi: bool = False

    @property
    def is_binding(self) -> bool:
        return bool(self.sources) and not self.is_free

    def has(self, powers: Powers) -> bool:
        return all(abs(a - b) < 1e-2 for a, b in zip(self.powers, powers, strict=True))

    def explain(self) -> str:
        """The end of a sentence whose subject has this dimension."""
        origin = f", from {' and '.join(self.sources):.200}" * bool(self.sources)
        return f"{f'in {unit_text(self.powers)}' if any(self.powers) else 'a pure number'}{origin}"


BARE = Inferred(is_free=True)


class Derived(float):
    """A number in SI units that was computed from parameters.

    If it is just one parameter that has a unit, then that is as `written`.
    """

    inferred: Inferred
    written: str | None = None


def derived(value: float, inferred: Inferred) -> Derived:
    number = Derived(value)
    number.inferred = inferred
    return number


def unit_text(powers: Powers) -> str:
    pairs = zip(BASE_UNITS, powers, strict=True)
    return " ".join(unit + f"^{power:.3g}" * (power != 1) for unit, power in pairs if power)


def infer(head: str, operands: Sequence[Inferred], exponent: float | None = None) -> Inferred:
    """The dimension of an operator or a function. `exponent` is that of a power, if it is a
    number."""
    first = operands[0]
    if head in _ALIKE:
        return _alike(head, *operands)
    if head in ("*", "/"):
        return _product(first, _power(operands[1], 1 if head == "*" else -1))
    if head == "abs":
        return first
    if head == "sqrt" or (head == "**" and exponent is not None):
        return _power(first, 0.5 if exponent is None else exponent)
    if head in ("**", "table"):
        return BARE
    if head not in _ANY_ARGUMENT and first.is_binding and not first.has(NONE):
        raise InputError(
            f"{head} needs a pure number, but its argument has the wrong dimension: it is "
            f"{first.explain()}. {' '.join(first.hints)}".strip()
        )
    return Inferred()


def _power(base: Inferred, exponent: float) -> Inferred:
    powers = tuple(power * exponent for power in base.powers)
    return replace(base, powers=powers, is_multiple=base.is_multiple and exponent == 1)


def _product(a: Inferred, b: Inferred) -> Inferred:
    powers = tuple(x + y for x, y in zip(a.powers, b.powers, strict=True))
    joint = _joined(a, b, powers, a.is_free or b.is_free)
    if any(x.is_multiple and not y.sources and y.has(NONE) for x, y in ((a, b), (b, a))):
        return replace(joint, is_multiple=True)
    # Units that cancel leave a ratio, such as x/L, which fits anywhere.
    return Inferred(is_free=joint.is_free) if any(a.powers) and joint.has(NONE) else joint


def _alike(head: str, a: Inferred, b: Inferred) -> Inferred:
    if a.has(b.powers):
        return _joined(a, b, a.powers, a.is_free and b.is_free)
    a, b = (a, b) if a.is_binding or b.is_free else (b, a)
    if a.is_binding and not b.is_free and (b.is_binding or any(b.powers)):
        raise InputError(
            f"the two sides of '{head}' do not fit, so one has the wrong dimension: one is "
            f"{a.explain()}, and the other is {b.explain()}. {' '.join(a.hints + b.hints)}".strip()
        )
    return a if a.is_binding else _joined(a, b, a.powers, is_free=True)


def _joined(a: Inferred, b: Inferred, powers: Powers, is_free: bool) -> Inferred:
    return Inferred(
        powers,
        is_free,
        sources=tuple(dict.fromkeys(a.sources + b.sources)),
        hints=tuple(dict.fromkeys(a.hints + b.hints)),
        units=tuple(dict.fromkeys(a.units + b.units)),
        has_pi=a.has_pi or b.has_pi,
    )
