"""The surfaces in space at which a comparison changes, or a field steps.

Each is the set of places where an expression in x, y and z is 0.
"""

import itertools
import math
from typing import TypeGuard

import numpy as np

from .expressions import COORDINATES, Expression, variables_in
from .schedules import ARRAY_FUNCTIONS, Floats

_MAX_BRANCHES = 256  # a sum of n kinks has 2^n


def values_of(expression: Expression | float, points: Floats) -> Floats:
    """Evaluate an expression in x, y and z at `points` of shape (..., 3). NaN is allowed."""
    if not isinstance(expression, Expression):
        return np.full(points.shape[:-1], expression, dtype=float)
    if expression.head in COORDINATES:
        return points[..., COORDINATES.index(expression.head)]
    operands = [values_of(operand, points) for operand in expression.operands]
    with np.errstate(all="ignore"):
        return np.asarray(ARRAY_FUNCTIONS[expression.head](*operands))


def steps_in(expression: Expression | float) -> list[Expression]:
    """Return the expressions at whose zeros this one steps, and which do not move with time."""
    if not isinstance(expression, Expression):
        return []
    steps = [step for operand in expression.branches for step in steps_in(operand)]
    argument = None
    if expression.head == "sign":
        argument = expression.operands[0]
    elif expression.head == "/":
        numerator, denominator = expression.operands
        argument = _sign_argument_of_quotient(numerator, denominator)
    if _depends_on_place_alone(argument):
        steps.append(argument)
    return list(dict.fromkeys(steps))


def ramps_in(expression: Expression | float) -> list[Expression]:
    """Return the arguments of the smoothed steps in space that an expression has.

    These are tanh, erf and the logistic function. Each step is nearly complete while its argument
    goes from -2 to 2.
    """
    if not isinstance(expression, Expression):
        return []
    ramps = [ramp for operand in expression.branches for ramp in ramps_in(operand)]
    argument = None
    match expression:
        case Expression("tanh" | "erf", (operand,)):
            argument = operand
        case Expression("+", (1, Expression("exp", (power,))) | (Expression("exp", (power,)), 1)):
            # As in 1/(1 + exp(x/width)), which has the shape of tanh(x/width/2).
            argument = _apply_unchecked("/", power, 2.0)
    if _depends_on_place_alone(argument):
        ramps.append(argument)
    return list(dict.fromkeys(ramps))


def smooth_parts(expression: Expression) -> list[Expression]:
    """Return expressions without kinks, whose zeros include this one's and the places of its steps.

    The edges of a square that is written with `abs` and `max` become four straight lines.
    """
    branches = _smooth_branches(expression)
    for step in steps_in(expression):
        branches += _smooth_branches(step)
    factors = [factor for branch in branches for factor in _factors(branch)]
    spatial_factors = [factor for factor in factors if _depends_on_place_alone(factor)]
    return list(dict.fromkeys(spatial_factors))


def _depends_on_place_alone(value: Expression | float | None) -> TypeGuard[Expression]:
    return isinstance(value, Expression) and variables_in(value) <= set(COORDINATES)


def _sign_argument_of_quotient(
    numerator: Expression | float, denominator: Expression | float
) -> Expression | float | None:
    """Return f if a quotient has abs(f)/f or f/abs(f) in it, which are ways to write sign(f)."""
    for side_with_abs, other_side in ((numerator, denominator), (denominator, numerator)):
        for factor in _factors(other_side):
            if Expression("abs", (factor,)) in _factors(side_with_abs):
                return factor
    return None


def _smooth_branches(expression: Expression | float) -> list[Expression | float]:
    """Return smooth expressions, of which this one equals one or another at each place.

    For example, abs(x) + 1 has the branches x + 1 and -x + 1. A part with too many stays whole.
    """
    if not isinstance(expression, Expression) or not expression.operands:
        return [expression]
    branches_by_operand = [_smooth_branches(operand) for operand in expression.operands]
    if expression.head in ("min", "max"):
        return [*branches_by_operand[0], *branches_by_operand[1]]
    if expression.head == "abs":
        return [
            _apply_unchecked("*", sign, branch)
            for branch in branches_by_operand[0]
            for sign in (1.0, -1.0)
        ]
    if expression.head == "sign":
        return [1.0, -1.0]
    counts = [len(branches) for branches in branches_by_operand]
    if math.prod(counts) > max(_MAX_BRANCHES, *counts):
        return [expression]
    combinations = itertools.product(*branches_by_operand)
    return [_apply_unchecked(expression.head, *operands) for operands in combinations]


def _factors(expression: Expression | float) -> list[Expression | float]:
    """Return simpler expressions, of which one is 0 wherever this one changes its sign.

    In the comments, a and b are any expressions, and k is a number.
    """
    match expression:
        # a*b and a*b - 0 have the factors of a and those of b.
        case Expression("*", (a, b)) | Expression("-", (Expression("*", (a, b)), 0)):
            return [*_factors(a), *_factors(b)]
        # k - b and x - sqrt(...) are turned round, so that they match the cases below.
        case Expression("-", (float() as k, Expression() as b)):
            return _factors(_apply_unchecked("-", b, k))
        case Expression(
            "-", (Expression("x" | "y" | "z") as coordinate, Expression("sqrt") as root)
        ):
            return _factors(_apply_unchecked("-", root, coordinate))
        # sqrt(a) = b gives a - b^2 = 0.
        case Expression("-", (Expression("sqrt", (a,)), b)):
            squared = _apply_unchecked("-", a, _apply_unchecked("**", b, 2.0))
            if isinstance(b, Expression):
                return [squared, a]  # the root stops where a is 0
            return [squared]
        # a^2 - k = (a + sqrt(k)) (a - sqrt(k))
        case Expression("-", (Expression("**", (a, 2)), float() as k)) if k >= 0:
            return [_apply_unchecked("+", a, math.sqrt(k)), _apply_unchecked("-", a, math.sqrt(k))]
        # a^2 - b^2 = (a + b) (a - b)
        case Expression("-", (Expression("**", (a, 2)), Expression("**", (b, 2)))):
            return [_apply_unchecked("+", a, b), _apply_unchecked("-", a, b)]
        # a/denominator - b changes its sign where a - b*denominator does, and at its poles.
        case Expression("-", (Expression("/", (a, Expression() as denominator)), b)):
            multiplied_out = _apply_unchecked("-", a, _apply_unchecked("*", b, denominator))
            return [multiplied_out, denominator]
        # atan2(rise, run) = angle lies on a line through the origin. It jumps where rise is 0.
        case Expression("-", (Expression("atan2", (rise, run)), float() as angle)):
            rise_term = _apply_unchecked("*", math.cos(angle), rise)
            run_term = _apply_unchecked("*", math.sin(angle), run)
            return [_apply_unchecked("-", rise_term, run_term), rise]
    return [expression]


def _apply_unchecked(head: str, *operands: Expression | float) -> Expression | float:
    """Apply an operator as `expressions.apply` does, but allow a branch with no finite value."""
    expression = Expression(head, operands)
    if any(isinstance(operand, Expression) for operand in operands):
        return expression
    any_point = np.zeros(3)
    return float(values_of(expression, any_point))
