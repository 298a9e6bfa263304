"""Scalar expressions that can be differentiated, compared and written out as C.

Each carries a fingerprint: its value modulo a large prime, with every input and every function
replaced by a hash. Two that are algebraically equal have the same fingerprint however they were
written, which finds the zeros and the symmetries of a Jacobian.
"""

import hashlib
import math
from collections.abc import Callable, Hashable, Iterable, Mapping

_PRIME = 2**89 - 1


class UnsupportedError(Exception):
    """A form holds something for which no kernel can be written."""


class Scalar:
    """`operation` is an operator or a function of `operands`, or without them, C text."""

    __slots__ = ("fingerprint", "operands", "operation")

    def __init__(self, operation: str, operands: tuple["Scalar", ...], fingerprint: int) -> None:
        self.operation, self.operands, self.fingerprint = operation, operands, fingerprint % _PRIME

    def __bool__(self) -> bool:
        return self.fingerprint != 0

    def __add__(self, other: "Scalar") -> "Scalar":
        if not (self and other):
            return self or other
        return Scalar("+", (self, other), self.fingerprint + other.fingerprint)

    def __sub__(self, other: "Scalar") -> "Scalar":
        return self + -other

    def __neg__(self) -> "Scalar":
        return self * MINUS_ONE

    def __mul__(self, other: "Scalar") -> "Scalar":
        if not self or other.fingerprint == 1:
            return self
        if not other or self.fingerprint == 1:
            return other
        return Scalar("*", (self, other), self.fingerprint * other.fingerprint)

    def __truediv__(self, other: "Scalar") -> "Scalar":
        return self * other.reciprocal()

    def reciprocal(self) -> "Scalar":
        if not self:
            raise UnsupportedError("a division by zero")
        return Scalar("reciprocal", (self,), pow(self.fingerprint, -1, _PRIME))


def _hashed(*parts: object) -> int:
    return int.from_bytes(hashlib.blake2b(repr(parts).encode(), digest_size=16).digest())


def number(value: float) -> Scalar:
    if not math.isfinite(value):
        raise UnsupportedError(f"the number {value}")
    numerator, denominator = float(value).as_integer_ratio()
    return Scalar(f"splat({float(value)!r})", (), numerator * pow(denominator, -1, _PRIME))


def variable(code: str) -> Scalar:
    return Scalar(code, (), _hashed(code))


def call(function: str, *operands: Scalar) -> Scalar:
    if function == "select" and operands[1].fingerprint == operands[2].fingerprint:
        return operands[1]
    return Scalar(function, operands, _hashed(function, *(x.fingerprint for x in operands)))


def total(terms: Iterable[Scalar]) -> Scalar:
    return sum(terms, ZERO)


ZERO, ONE, MINUS_ONE, _HALF = number(0), number(1), number(-1), number(0.5)


def _less(a: Scalar, b: Scalar) -> Scalar:
    return call("less", a, b)


# The partial derivatives of each operation f, given f and its operands. Ties go as in UFL.
_PARTIALS: dict[str, Callable[..., tuple[Scalar, ...]]] = {
    "+": lambda f, a, b: (ONE, ONE),
    "*": lambda f, a, b: (b, a),
    "reciprocal": lambda f, a: (-f * f,),
    "pow": lambda f, a, b: (b * call("pow", a, b - ONE), f * call("log", a)),
    "abs": lambda f, a: (_less(ZERO, a) - _less(a, ZERO),),
    "min": lambda f, a, b: (_less(a, b), ONE - _less(a, b)),
    "max": lambda f, a, b: (_less(b, a), ONE - _less(b, a)),
    "less": lambda f, a, b: (ZERO, ZERO),
    "equal": lambda f, a, b: (ZERO, ZERO),
    "sqrt": lambda f, a: (_HALF / f,),
    "exp": lambda f, a: (f,),
    "log": lambda f, a: (ONE / a,),
    "sin": lambda f, a: (call("cos", a),),
    "cos": lambda f, a: (-call("sin", a),),
    "tan": lambda f, a: (ONE + f * f,),
    "sinh": lambda f, a: (call("cosh", a),),
    "cosh": lambda f, a: (call("sinh", a),),
    "tanh": lambda f, a: (ONE - f * f,),
    "asin": lambda f, a: (ONE / call("sqrt", ONE - a * a),),
    "acos": lambda f, a: (MINUS_ONE / call("sqrt", ONE - a * a),),
    "atan": lambda f, a: (ONE / (ONE + a * a),),
    "atan2": lambda f, a, b: (b / (a * a + b * b), -a / (a * a + b * b)),
    "erf": lambda f, a: (number(2 / math.sqrt(math.pi)) * call("exp", -a * a),),
}


class Gradient:
    """Differentiates by all of `variables` at once, in forward mode."""

    def __init__(self, variables: Mapping[Hashable, Scalar]) -> None:
        self._known = {x.fingerprint: {key: ONE} for key, x in variables.items()}

    def __call__(self, f: Scalar) -> dict[Hashable, Scalar]:
        if f.fingerprint not in self._known:
            slopes = [self(operand) for operand in f.operands]
            found = self._chain(f, slopes) if any(slopes) else {}
            self._known.setdefault(f.fingerprint, {key: x for key, x in found.items() if x})
        return self._known[f.fingerprint]

    def _chain(self, f: Scalar, slopes: list[dict[Hashable, Scalar]]) -> dict[Hashable, Scalar]:
        if f.operation == "select":  # not a product, or a NaN in the other branch would show
            _, chosen, otherwise = slopes
            return {
                key: call("select", f.operands[0], chosen.get(key, ZERO), otherwise.get(key, ZERO))
                for key in chosen | otherwise
            }
        found: dict[Hashable, Scalar] = {}
        for partial, slope in zip(_PARTIALS[f.operation](f, *f.operands), slopes, strict=True):
            for key, inner in slope.items():
                found[key] = found.get(key, ZERO) + partial * inner
        return found


def distinct(entries: Iterable[Scalar]) -> tuple[list[Scalar], list[int]]:
    """The entries that differ by more than sign, and for each entry, ± its place from 1, or 0."""
    kept: list[Scalar] = []
    places = {0: 0}
    pattern = []
    for entry in entries:
        if entry.fingerprint not in places:
            kept.append(entry)
            places[entry.fingerprint], places[(-entry).fingerprint] = len(kept), -len(kept)
        pattern.append(places[entry.fingerprint])
    return kept, pattern


def as_c(assignments: Mapping[str, Scalar], convert: str = "") -> str:
    """Statements that assign each scalar to its target, and compute nothing twice."""
    names = {0: "splat(0)"}
    lines = []

    def name(x: Scalar) -> str:
        if x.fingerprint not in names:
            operands = [name(operand) for operand in x.operands]
            if x.operation in ("+", "*"):
                value = f" {x.operation} ".join(operands)
            else:
                value = f"v_{x.operation}({', '.join(operands)})" if operands else x.operation
            if x.fingerprint not in names:  # it may equal one of its own operands
                names[x.fingerprint] = f"t{len(names)}"
                lines.append(f"const vec {names[x.fingerprint]} = {value};")
        return names[x.fingerprint]

    for target, x in assignments.items():
        value = name(x)
        lines.append(f"{target} = {convert}({value});")
    return "".join(f"  {line}\n" for line in lines)
