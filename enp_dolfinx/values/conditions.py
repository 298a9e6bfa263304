"""Conditions on a place, such as "z < 1e-6 and x > 0.05". They are never run as Python."""

import ast
import itertools
import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import numpy.typing as npt

from ..errors import InputError
from . import expressions
from .dimensions import infer_dimension
from .expressions import (
    COORDINATES,
    MAX_LENGTH,
    Expression,
    ParameterValues,
    as_text,
    inferred_dimension_of,
    variables_in,
)
from .levels import values_of
from .schedules import Floats

_COMPARISON_SYMBOLS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}
ROUND_OFF = 1e-10  # of the mesh's size, within which a node is where it was drawn

# With these truth values, "not" is a change of sign, "or" is a maximum, and "and" is a minimum.
FAILS = -1
UNDECIDED = 0
HOLDS = 1
Truths = npt.NDArray[np.int8]


@dataclass(frozen=True)
class Condition:
    """A comparison of two expressions, or a logical combination of other conditions.

    Attributes:
        head: One of "<", "<=", ">" and ">=", or one of "and", "or" and "not".
        operands: The two sides of the comparison, or the conditions that are combined.
    """

    head: str
    operands: tuple["Condition | Expression | float", ...]

    def __str__(self) -> str:
        texts = [
            f"({operand})" if isinstance(operand, Condition) else as_text(operand)
            for operand in self.operands
        ]
        if self.head == "not":
            return f"not {texts[0]}"
        return f" {self.head} ".join(texts)

    @property
    def comparisons(self) -> list["Condition"]:
        """The comparisons that it is made of, each once."""
        if self._is_comparison:
            return [self]
        comparisons = []
        for condition in self._subconditions:
            comparisons += condition.comparisons
        return list(dict.fromkeys(comparisons))

    @property
    def sides(self) -> tuple[Expression | float, ...]:
        """The two sides of a comparison, ordered so that it holds where the first is the lesser."""
        sides = tuple(side for side in self.operands if not isinstance(side, Condition))
        return sides if self.head in ("<", "<=") else sides[::-1]

    def holds(self, points: Floats, size: float) -> npt.NDArray[np.bool_]:
        """Return whether the condition holds at each of the `points`, of shape (..., 3), in m.

        The points are first rounded as suits a mesh of this `size`, in m. Sides that differ only by
        round-off count as equal.
        """
        resolution = ROUND_OFF * 10 ** np.floor(np.log10(size))
        points = np.round(points / resolution) * resolution
        truths = {}
        for comparison in self.comparisons:
            lesser_side, greater_side = comparison.sides
            lesser = values_of(lesser_side, points)
            greater = values_of(greater_side, points)
            is_equal = np.isclose(lesser, greater, rtol=ROUND_OFF, atol=0)
            allows_equality = comparison.head in ("<=", ">=")
            is_true = np.where(is_equal, allows_equality, lesser < greater)
            truths[comparison] = np.where(is_true, HOLDS, FAILS).astype(np.int8)
        return np.asarray(self.truth(truths) == HOLDS)

    def truth(self, of_comparisons: Mapping["Condition", Truths]) -> Truths:
        """Combine the truths of the `comparisons`, at many places, into those of the whole.

        The whole may be decided at a place although some comparisons are UNDECIDED there.
        """
        if self._is_comparison:
            return of_comparisons[self]
        truths = np.array([condition.truth(of_comparisons) for condition in self._subconditions])
        if self.head == "not":
            return np.asarray(-truths[0])
        if self.head == "or":
            return np.asarray(truths.max(axis=0))
        return np.asarray(truths.min(axis=0))

    @property
    def _is_comparison(self) -> bool:
        return self.head in _COMPARISON_SYMBOLS.values()

    @property
    def _subconditions(self) -> list["Condition"]:
        return [operand for operand in self.operands if isinstance(operand, Condition)]


def parse_condition(text: str, parameters: ParameterValues) -> Condition:
    """Parse a condition on x, y and z, whose expressions may use the `parameters`."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"the condition is longer than {MAX_LENGTH} characters. Shorten it.")
    example = 'Write one such as "z < 1e-6 and x > 0.05", in metres and with no units'
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(_as_python(text), mode="eval")
        return _from_syntax(tree.body, parameters)
    except InputError as error:
        if not error.message:  # from a faulty parameter, whose mistake is reported already
            raise
        raise InputError(f'in "{text:.200}": {error.message} {example}.') from None
    except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError):
        raise InputError(f'"{text:.200}" is not a condition. {example}.') from None


def _as_python(text: str) -> str:
    """Rewrite a condition as one line in Python's syntax."""
    source = text.replace("≤", "<=")
    source = expressions.as_python(source)
    return source.replace("≥", ">=").replace("\n", " ").strip()


def _from_syntax(node: ast.expr, parameters: ParameterValues) -> Condition:
    """Convert a node of Python's syntax tree, and refuse any that is not a condition."""
    match node:
        case ast.BoolOp(op=operator, values=operands):
            head = "and" if isinstance(operator, ast.And) else "or"
            return Condition(head, tuple(_from_syntax(operand, parameters) for operand in operands))
        case ast.UnaryOp(op=ast.Not(), operand=operand):
            return Condition("not", (_from_syntax(operand, parameters),))
        case ast.Compare():
            return _from_comparison(node, parameters)
    raise InputError(f"'{ast.unparse(node):.200}' is not a comparison. Join those by and, or, not.")


def _from_comparison(node: ast.Compare, parameters: ParameterValues) -> Condition:
    """Convert a comparison. A chain such as 0 < x < 1 becomes (0 < x) and (x < 1)."""
    if not all(type(operator) in _COMPARISON_SYMBOLS for operator in node.ops):
        raise InputError("compare with <, <=, > or >=, as coordinates have round-off.")
    sides = [expressions.from_syntax(side, parameters) for side in (node.left, *node.comparators)]
    if not all(variables_in(side) <= set(COORDINATES) for side in sides):
        raise InputError("a place depends on x, y and z alone.")
    for left_side, right_side in itertools.pairwise(sides):
        # Inferring the dimension of a sum refuses unlike dimensions.
        infer_dimension("+", [inferred_dimension_of(left_side), inferred_dimension_of(right_side)])
    symbols = [_COMPARISON_SYMBOLS[type(operator)] for operator in node.ops]
    comparisons = tuple(
        Condition(symbol, pair)
        for symbol, pair in zip(symbols, itertools.pairwise(sides), strict=True)
    )
    return comparisons[0] if len(comparisons) == 1 else Condition("and", comparisons)
