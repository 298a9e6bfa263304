"""The surfaces in space at which a comparison changes, or a field steps. Each is the set of places
where an expression in x, y and z is 0."""

import itertools
import math

import numpy as np

from .expressions import COORDINATES, Expression, variables_in
from .schedules import ARRAY_FUNCTIONS, Floats

_MOST_BRANCHES = 256  # a sum of n kinks has 2^n


def values_of(expression: Expression | float, points: Floats) -> Floats:
    """`points` has x, y and z last."""
    if not isinstance(expression, Expression):
        return np.full(points.shape[:-1], expression, dtype=float)
    if expression.head in COORDINATES:
        return points[..., COORDINATES.index(expression.head)]
    operands = [values_of(operand, points) for operand in expression.operands]
    with np.errstate(all="ignore"):
        return np.asarray(ARRAY_FUNCTIONS[expression.head](*operands))


def steps_in(expression: Expression | float) -> list[Expression]:
    """The expressions at whose zeros this one steps, and which do not move with time."""
    if not isinstance(expression, Expression):
        return []
    found = [step for operand in expression.operands for step in steps_in(operand)]
    if expression.head == "sign":
        found += _in_space(expression.operands[0])
    elif expression.head == "/":  # abs(f)/f is another way to write sign(f)
        found += _in_space(_divided_by_itself(*expression.operands))
    return list(dict.fromkeys(found))


def ramps_in(expression: Expression | float) -> list[Expression]:
    """The arguments of its smoothed steps, each of which is nearly complete between -2 and 2."""
    if not isinstance(expression, Expression):
        return []
    found = [ramp for operand in expression.operands for ramp in ramps_in(operand)]
    match expression:
        case Expression("tanh" | "erf", (argument,)):
            found += _in_space(argument)
        case Expression("+", (1, Expression("exp", (power,))) | (Expression("exp", (power,)), 1)):
            found += _in_space(_applied("/", power, 2.0))  # as in 1/(1 + exp(x/width))
    return list(dict.fromkeys(found))


def smooth_parts(expression: Expression) -> list[Expression]:
    """Expressions without kinks, whose zeros include this one's. The edges of a square that is
    written with `abs` and `max` become four straight lines."""
    parts = [*_branches(expression), *(b for s in steps_in(expression) for b in _branches(s))]
    simpler = (factor for part in parts for factor in _factors(part))
    return list(dict.fromkeys(each for factor in simpler for each in _in_space(factor)))


def _in_space(expression: Expression | float) -> list[Expression]:
    """The expression alone in a list if it depends on the place and on nothing else."""
    used = variables_in(expression)
    if isinstance(expression, Expression) and used and used <= set(COORDINATES):
        return [expression]
    return []


def _divided_by_itself(top: Expression | float, bottom: Expression | float) -> Expression | float:
    """The f of a quotient that has abs(f) as a factor on one side and f on the other, or else 0."""
    for one, other in itertools.permutations((top, bottom)):
        for factor in _factors(other):
            if Expression("abs", (factor,)) in _factors(one):
                return factor
    return 0.0


def _branches(expression: Expression | float) -> list[Expression | float]:
    """The smooth expressions, of which this one equals one or another at each place."""
    if not isinstance(expression, Expression) or not expression.operands:
        return [expression]
    of_operands = [_branches(operand) for operand in expression.operands]
    if expression.head in ("min", "max"):
        return [*of_operands[0], *of_operands[1]]
    if expression.head == "abs":
        return [_applied("*", sign, each) for each in of_operands[0] for sign in (1.0, -1.0)]
    if expression.head == "sign":
        return [1.0, -1.0]
    if math.prod(map(len, of_operands)) > max(_MOST_BRANCHES, *map(len, of_operands)):
        return [expression]
    return [_applied(expression.head, *each) for each in itertools.product(*of_operands)]


def _factors(expression: Expression | float) -> list[Expression | float]:
    """Simpler expressions, of which one is 0 wherever this one changes its sign."""
    match expression:
        case Expression("*", (one, other)) | Expression("-", (Expression("*", (one, other)), 0)):
            return [*_factors(one), *_factors(other)]
        case Expression("-", (float() as one, Expression() as other)) | Expression(
            "-", (Expression("x" | "y" | "z") as one, Expression("sqrt") as other)
        ):
            return _factors(_applied("-", other, one))
        case Expression("-", (Expression("sqrt", (square,)), other)):
            ends = [square] if isinstance(other, Expression) else []  # where the root stops
            return [_applied("-", square, _applied("**", other, 2.0)), *ends]
        case Expression("-", (Expression("**", (base, 2)), float() as square)) if square >= 0:
            return [_applied(sign, base, math.sqrt(square)) for sign in "+-"]
        case Expression("-", (Expression("**", (one, 2)), Expression("**", (other, 2)))):
            return [_applied(sign, one, other) for sign in "+-"]
        case Expression("-", (Expression("/", (top, Expression() as bottom)), other)):
            return [_applied("-", top, _applied("*", other, bottom)), bottom]
        case Expression("-", (Expression("atan2", (rise, run)), float() as angle)):
            upright = _applied("*", math.cos(angle), rise)
            return [_applied("-", upright, _applied("*", math.sin(angle), run)), rise]
    return [expression]


def _applied(head: str, *operands: Expression | float) -> Expression | float:
    """Unlike `expressions.apply`, this allows a branch that has no finite value."""
    expression = Expression(head, operands)
    if any(isinstance(operand, Expression) for operand in operands):
        return expression
    return float(values_of(expression, np.zeros(3)))
