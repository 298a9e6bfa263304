"""Scalar expressions that can be differentiated, compared and written out as C.

Each carries a fingerprint: its value modulo a large prime, with every input and every function
replaced by a hash. Two that are algebraically equal have the same fingerprint however they were
written, which finds the zeros and the symmetries of a Jacobian.
"""

import hashlib
import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Generic, TypeVar

_PRIME = 2**89 - 1

Key = TypeVar("Key", bound=Hashable)


class UnsupportedError(Exception):
    """A form holds something for which no kernel can be written."""


class Scalar:
    """A node of an expression. It is false if it is algebraically zero.

    Attributes:
        operation: "+", "*", or the name of a function of the `operands`. If there are no operands,
            it is the C text of a number or a variable.
        fingerprint: The expression's value modulo a prime. That of the number 0 is 0, and that of
            the number 1 is 1.
    """

    __slots__ = ("fingerprint", "operands", "operation")

    def __init__(self, operation: str, operands: tuple["Scalar", ...], fingerprint: int) -> None:
        self.operation = operation
        self.operands = operands
        self.fingerprint = fingerprint % _PRIME

    def __bool__(self) -> bool:
        return self.fingerprint != 0

    def __add__(self, other: "Scalar") -> "Scalar":
        if not self:
            return other
        if not other:
            return self
        return Scalar("+", (self, other), self.fingerprint + other.fingerprint)

    def __sub__(self, other: "Scalar") -> "Scalar":
        return self + -other

    def __neg__(self) -> "Scalar":
        return self * MINUS_ONE

    def __mul__(self, other: "Scalar") -> "Scalar":
        if not self or other.fingerprint == 1:  # 0 * b = 0, and a * 1 = a
            return self
        if not other or self.fingerprint == 1:
            return other
        return Scalar("*", (self, other), self.fingerprint * other.fingerprint)

    def __truediv__(self, other: "Scalar") -> "Scalar":
        return self * other.reciprocal()

    def reciprocal(self) -> "Scalar":
        if not self:
            raise UnsupportedError("a division by zero")
        return Scalar("reciprocal", (self,), _modular_inverse(self.fingerprint))


def _modular_inverse(value: int) -> int:
    return pow(value, -1, _PRIME)


def _hashed(*values: object) -> int:
    """Return a hash of 128 bits that is the same in every process."""
    return int.from_bytes(hashlib.blake2b(repr(values).encode(), digest_size=16).digest())


def number(value: float) -> Scalar:
    """Return a literal number. Its fingerprint is exact, as every float is a ratio of integers."""
    if not math.isfinite(value):
        raise UnsupportedError(f"the number {value}")
    numerator, denominator = float(value).as_integer_ratio()
    return Scalar(f"broadcast({float(value)!r})", (), numerator * _modular_inverse(denominator))


def variable(code: str) -> Scalar:
    """Return an input, which the C text `code` reads. Equal texts make the same variable."""
    return Scalar(code, (), _hashed(code))


def call(function: str, *operands: Scalar) -> Scalar:
    """Apply a function that samples.h defines as `v_<function>`."""
    if function == "select":
        _condition, if_true, if_false = operands
        if if_true.fingerprint == if_false.fingerprint:
            return if_true
    fingerprints = [operand.fingerprint for operand in operands]
    return Scalar(function, operands, _hashed(function, *fingerprints))


def total(terms: Iterable[Scalar]) -> Scalar:
    return sum(terms, ZERO)


ZERO = number(0)
ONE = number(1)
MINUS_ONE = number(-1)
_HALF = number(0.5)


def less(a: Scalar, b: Scalar) -> Scalar:
    """Return what is 1 where a < b, and 0 elsewhere."""
    return call("less", a, b)


# The partial derivatives of each operation, from its result f and its operands a and b.
# At a tie in `abs`, `min` or `max`, they are as in UFL.
_PARTIALS: dict[str, Callable[..., tuple[Scalar, ...]]] = {
    "+": lambda f, a, b: (ONE, ONE),
    "*": lambda f, a, b: (b, a),
    "reciprocal": lambda f, a: (-f * f,),
    "pow": lambda f, a, b: (b * call("pow", a, b - ONE), f * call("log", a)),
    "abs": lambda f, a: (less(ZERO, a) - less(a, ZERO),),
    "min": lambda f, a, b: (less(a, b), ONE - less(a, b)),
    "max": lambda f, a, b: (less(b, a), ONE - less(b, a)),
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


class Gradient(Generic[Key]):
    """Differentiates by all of `variables` at once, in forward mode."""

    def __init__(self, variables: Mapping[Key, Scalar]) -> None:
        self._by_fingerprint = {x.fingerprint: {key: ONE} for key, x in variables.items()}

    def __call__(self, f: Scalar) -> dict[Key, Scalar]:
        """Return the derivatives of f that are not zero, under the keys of their variables."""
        if f.fingerprint not in self._by_fingerprint:
            operands = () if f.operation == "frozen" else f.operands
            operand_gradients = [self(operand) for operand in operands]
            gradient = _chain_rule(f, operand_gradients) if any(operand_gradients) else {}
            nonzero = {key: derivative for key, derivative in gradient.items() if derivative}
            # f may equal a part of itself, whose gradient has been stored in the meantime.
            self._by_fingerprint.setdefault(f.fingerprint, nonzero)
        return self._by_fingerprint[f.fingerprint]


def _chain_rule(f: Scalar, operand_gradients: Sequence[dict[Key, Scalar]]) -> dict[Key, Scalar]:
    """Return the gradient of f, from the gradient of each of its operands."""
    if f.operation == "select":
        # Select between the derivatives. In a product with 0, a NaN in the other branch would show.
        condition = f.operands[0]
        _, if_true, if_false = operand_gradients
        return {
            key: call("select", condition, if_true.get(key, ZERO), if_false.get(key, ZERO))
            for key in if_true | if_false
        }
    gradient: dict[Key, Scalar] = {}
    partials = _PARTIALS[f.operation](f, *f.operands)
    for partial, operand_gradient in zip(partials, operand_gradients, strict=True):
        for key, inner_derivative in operand_gradient.items():
            gradient[key] = gradient.get(key, ZERO) + partial * inner_derivative
    return gradient


def distinct_up_to_sign(entries: Iterable[Scalar]) -> tuple[list[Scalar], list[int]]:
    """Return the nonzero entries that differ by more than sign, and each entry's signed index.

    The signed index is k for the k-th distinct entry, counted from 1, -k for its negative, and 0
    for zero. So [a, 0, -a, b] gives [a, b] and [1, 0, -1, 2].
    """
    distinct: list[Scalar] = []
    index_by_fingerprint = {ZERO.fingerprint: 0}
    signed_indices = []
    for entry in entries:
        if entry.fingerprint not in index_by_fingerprint:
            distinct.append(entry)
            index_by_fingerprint[entry.fingerprint] = len(distinct)
            index_by_fingerprint[(-entry).fingerprint] = -len(distinct)
        signed_indices.append(index_by_fingerprint[entry.fingerprint])
    return distinct, signed_indices


def as_c(assignments: Mapping[str, Scalar], conversion: str = "") -> str:
    """Return C statements that assign each scalar to its target, and compute nothing twice.

    `assignments` has the targets as C text. `conversion` names a C function that each value passes
    through on its way there.
    """
    name_by_fingerprint = {ZERO.fingerprint: "broadcast(0)"}
    statements = []

    def define(x: Scalar) -> str:
        """Write the statements that compute x, unless that is done, and return its name in C."""
        if x.fingerprint in name_by_fingerprint:
            return name_by_fingerprint[x.fingerprint]
        operand_names = [define(operand) for operand in x.operands]
        if x.fingerprint not in name_by_fingerprint:  # it may equal one of its own operands
            name = f"t{len(name_by_fingerprint)}"
            name_by_fingerprint[x.fingerprint] = name
            statements.append(f"const vec {name} = {_c_expression(x.operation, operand_names)};")
        return name_by_fingerprint[x.fingerprint]

    for target, scalar in assignments.items():
        name = define(scalar)
        statements.append(f"{target} = {conversion}({name});")
    return "".join(f"  {statement}\n" for statement in statements)


def _c_expression(operation: str, operand_names: Sequence[str]) -> str:
    """Return the C for one operation of a Scalar."""
    if not operand_names:
        return operation  # a number or a variable
    if operation in ("+", "*"):
        return f" {operation} ".join(operand_names)
    return f"v_{operation}({', '.join(operand_names)})"
