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
from .dimensions import infer
from .expressions import COORDINATES, Expression, as_text, inferred_of, variables_in
from .levels import values_of
from .schedules import Floats

_COMPARISONS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}
ROUND_OFF = 1e-10  # of the mesh's size, within which a node is where it was drawn

FAILS, UNDECIDED, HOLDS = -1, 0, 1
Truths = npt.NDArray[np.int8]


@dataclass(frozen=True)
class Condition:
    """A comparison of two expressions, or "and", "or" or "not" and its conditions."""

    head: str
    operands: tuple["Condition | Expression | float", ...]

    def __str__(self) -> str:
        parts = [f"({o})" if isinstance(o, Condition) else as_text(o) for o in self.operands]
        return f"not {parts[0]}" if self.head == "not" else f" {self.head} ".join(parts)

    @property
    def comparisons(self) -> list["Condition"]:
        """The comparisons that it is made of, each once."""
        if self.head in _COMPARISONS.values():
            return [self]
        found = (each for part in self._parts for each in part.comparisons)
        return list(dict.fromkeys(found))

    @property
    def sides(self) -> tuple[Expression | float, ...]:
        """A comparison's two. It holds where the first is the lesser."""
        sides = tuple(side for side in self.operands if not isinstance(side, Condition))
        return sides if "<" in self.head else sides[::-1]

    def holds(self, points: Floats, size: float) -> npt.NDArray[np.bool_]:
        """`points` has x, y and z last. They are rounded, as suits a mesh of this `size`."""
        grain = ROUND_OFF * 10 ** np.floor(np.log10(size))
        points = np.round(points / grain) * grain
        truths = {}
        for each in self.comparisons:
            lesser, greater = (values_of(side, points) for side in each.sides)
            is_equal = np.isclose(lesser, greater, rtol=ROUND_OFF, atol=0)
            holds = np.where(is_equal, "=" in each.head, lesser < greater)
            truths[each] = np.where(holds, HOLDS, FAILS).astype(np.int8)
        return np.asarray(self.truth(truths) == HOLDS)

    def truth(self, of_comparisons: Mapping["Condition", Truths]) -> Truths:
        """The truth of the whole, which may be known although some comparisons are undecided."""
        if self.head in _COMPARISONS.values():
            return of_comparisons[self]
        parts = np.array([part.truth(of_comparisons) for part in self._parts])
        if self.head == "not":
            return np.asarray(-parts[0])
        return np.asarray(parts.max(axis=0) if self.head == "or" else parts.min(axis=0))

    @property
    def _parts(self) -> list["Condition"]:
        return [part for part in self.operands if isinstance(part, Condition)]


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
