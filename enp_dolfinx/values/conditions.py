"""Conditions on a place, such as "z < 1e-6 and x > 0.05". They are never run as Python."""

import ast
import itertools
import operator
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import numpy.typing as npt

from ..errors import InputError
from . import expressions
from .dimensions import infer
from .expressions import COORDINATES, Expression, as_text, inferred_of, variables_in
from .schedules import ARRAY_FUNCTIONS, Floats

_COMPARISONS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}
_BY_SIGN: dict[str, Callable[..., npt.NDArray[np.bool_]]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_ROUND_OFF = 1e-10  # of the mesh's size, within which a node is where it was drawn


@dataclass(frozen=True)
class Condition:
    """A comparison of two expressions, or "and", "or" or "not" and its conditions."""

    head: str
    operands: tuple["Condition | Expression | float", ...]

    def __str__(self) -> str:
        parts = [f"({o})" if isinstance(o, Condition) else as_text(o) for o in self.operands]
        return f"not {parts[0]}" if self.head == "not" else f" {self.head} ".join(parts)

    def holds(self, points: Floats, size: float) -> npt.NDArray[np.bool_]:
        """`points` has x, y and z last. `size` is the mesh's largest coordinate."""
        if self.head in _BY_SIGN:
            grain = _ROUND_OFF * 10 ** np.floor(np.log10(size))
            left, right = (_value(side, np.round(points / grain) * grain) for side in self.operands)
            is_equal = np.isclose(left, right, rtol=_ROUND_OFF, atol=0)
            return _BY_SIGN[self.head](np.where(is_equal, 0, left - right), 0)
        parts = [part.holds(points, size) for part in self.operands if isinstance(part, Condition)]
        return np.asarray(np.any(parts, axis=0) if self.head == "or" else np.all(parts, axis=0)) ^ (
            self.head == "not"
        )


def parse_condition(text: str, parameters: Mapping[str, Expression | float]) -> Condition:
    example = 'Write one such as "z < 1e-6 and x > 0.05", in metres and with no units'
    try:
        with warnings.catch_warnings(action="ignore"):
            source = expressions.as_python(text[: expressions.MAX_LENGTH].replace("≤", "<="))
            tree = ast.parse(source.replace("≥", ">=").replace("\n", " ").strip(), mode="eval")
        return _convert(tree.body, parameters)
    except InputError as error:
        if not error.message:  # from a parameter, which has said so itself
            raise
        raise InputError(f'in "{text:.200}": {error.message} {example}.') from None
    except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError):
        raise InputError(f'"{text:.200}" is not a condition. {example}.') from None


def _convert(node: ast.expr, parameters: Mapping[str, Expression | float]) -> Condition:
    match node:
        case ast.BoolOp(op=word, values=parts):
            head = "and" if isinstance(word, ast.And) else "or"
            return Condition(head, tuple(_convert(part, parameters) for part in parts))
        case ast.UnaryOp(op=ast.Not(), operand=part):
            return Condition("not", (_convert(part, parameters),))
        case ast.Compare(left=left, ops=signs, comparators=others):
            if not all(type(sign) in _COMPARISONS for sign in signs):
                raise InputError("compare with <, <=, > or >=, as coordinates have round-off.")
            sides = [expressions.from_syntax(side, parameters) for side in (left, *others)]
            if not set().union(*map(variables_in, sides)) <= set(COORDINATES):
                raise InputError("a place depends on x, y and z alone.")
            infer("+", list(map(inferred_of, sides[:2])))  # which refuses unlike dimensions
            pairs = zip(signs, itertools.pairwise(sides), strict=True)
            links = tuple(Condition(_COMPARISONS[type(sign)], pair) for sign, pair in pairs)
            return links[0] if len(links) == 1 else Condition("and", links)
    raise InputError(f"'{ast.unparse(node):.200}' is not a comparison. Join those by and, or, not.")


def _value(side: Condition | Expression | float, points: Floats) -> Floats:
    if not isinstance(side, Expression):
        return np.full(points.shape[:-1], side, dtype=float)
    if side.head in COORDINATES:
        return points[..., COORDINATES.index(side.head)]
    with np.errstate(all="ignore"):
        return np.asarray(ARRAY_FUNCTIONS[side.head](*(_value(o, points) for o in side.operands)))
