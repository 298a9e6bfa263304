"""Arithmetic expressions over x, y, z and t. They are parsed into a tree, never run as Python."""

import ast
import bisect
import itertools
import keyword
import math
import operator
import re
import unicodedata
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace

from ..errors import InputError, suggest
from . import dimensions
from .dimensions import BARE, Inferred, derived
from .text import plain, refuse_decimal_comma

COORDINATES = ("x", "y", "z")
OVERPOTENTIAL, THERMAL_VOLTAGE, TIME, TABLE = "eta", "V_T", "t", "table"
SPEED = "speed"
MAX_LENGTH = 20_000
MAX_DEPTH = 100
MAX_NODES = 20_000


def _interpolate(time: float, *rows: float) -> float:
    """`rows` has times and values in turn."""
    times, values = rows[::2], rows[1::2]
    after = bisect.bisect_left(times, time)
    if after in (0, len(times)) or time == times[after]:
        return values[min(after, len(times) - 1)]
    part = (time - times[after - 1]) / (times[after] - times[after - 1])
    return values[after - 1] + part * (values[after] - values[after - 1])


FUNCTIONS: dict[str, Callable[..., float]] = {
    **{name: getattr(math, name) for name in ("exp", "log", "log10", "sqrt", "erf", "atan2")},
    **{name: getattr(math, name) for name in ("sin", "cos", "tan", "asin", "acos", "atan")},
    **{name: getattr(math, name) for name in ("sinh", "cosh", "tanh")},
    "ln": math.log,
    "abs": abs,
    "sign": lambda value: float(value > 0) - float(value < 0),
    "min": min,
    "max": max,
    TABLE: _interpolate,
}
RESERVED_NAMES = frozenset({*COORDINATES, TIME, "pi", *FUNCTIONS})

_OPERATORS: dict[str, Callable[..., float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": math.pow,
}
_SYMBOLS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
# A species' name need not be an identifier, or stand in quotes: c[SO4^2-].
_CONCENTRATION = re.compile(r"""\bc\[ *(?:'([^']*)'|"([^"]*)"|([^\[\]'"]*?)) *\]""")


@dataclass(frozen=True)
class Expression:
    """A variable's name, or an operator or function and its operands.

    Parts that depend on no variable are already reduced to numbers.
    """

    head: str
    operands: tuple["Expression | float", ...] = ()
    depth: int = field(default=1, repr=False, compare=False)
    nodes: int = field(default=1, repr=False, compare=False)
    inferred: Inferred = field(default=BARE, repr=False, compare=False)


def _variable(name: str, powers: dimensions.Powers) -> Expression:
    return Expression(name, inferred=Inferred(powers))


def inferred_of(value: object) -> Inferred:
    found: Inferred = getattr(value, "inferred", BARE)
    return found


class WithState(Mapping[str, Expression | float]):
    """The names that kinetics may use. Parsing with these also allows c[species]."""

    def __init__(self, parameters: Mapping[str, Expression | float]) -> None:
        self._parameters = parameters

    def __getitem__(self, name: str) -> Expression | float:
        if name not in (OVERPOTENTIAL, THERMAL_VOLTAGE):
            return self._parameters[name]
        if name in self._parameters:
            raise InputError(f"'{name}' has its own meaning in kinetics. Rename the parameter.")
        return _variable(name, dimensions.VOLTAGE)

    def __contains__(self, name: object) -> bool:
        return name in (OVERPOTENTIAL, THERMAL_VOLTAGE) or name in self._parameters

    def __iter__(self) -> Iterator[str]:
        return iter([OVERPOTENTIAL, THERMAL_VOLTAGE, *self._parameters])

    def __len__(self) -> int:
        return 2 + len(self._parameters)


def concentration_name(species: str) -> str:
    return f"c[{species}]"


def variables_in(expression: Expression | float) -> set[str]:
    if not isinstance(expression, Expression):
        return set()
    return set().union(*map(variables_in, expression.operands)) or {expression.head}


def species_in(expression: Expression | float) -> set[str]:
    """The species whose concentration an expression uses."""
    return {name[2:-1] for name in variables_in(expression) if name.startswith("c[")}


def evaluate(expression: Expression | float, variables: Mapping[str, float]) -> float:
    """Its number, given that of each variable."""
    if not isinstance(expression, Expression):
        return expression
    if not expression.operands:
        return variables[expression.head]
    value = apply(expression.head, *(evaluate(each, variables) for each in expression.operands))
    assert isinstance(value, float)
    return value


def parse(text: str, parameters: Mapping[str, Expression | float]) -> Expression | float:
    """Parse `text`. The result is a number unless it depends on a variable."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"the expression is longer than {MAX_LENGTH} characters. Shorten it.")
    try:
        with warnings.catch_warnings(action="ignore"):
            return from_syntax(ast.parse(as_python(text), mode="eval").body, parameters)
    except InputError as error:
        if not error.message:  # from a parameter, which has said so itself
            raise
        if "comma" in error.message:
            refuse_decimal_comma(text)
        raise InputError(f'in "{text:.200}": {error.message}') from None
    except (RecursionError, MemoryError):
        raise _too_large() from None
    except (SyntaxError, ValueError, OverflowError) as error:
        if "too many nested" in str(error):
            raise _too_large() from None
        refuse_decimal_comma(text)
        raise InputError(
            f'"{text:.200}" is not a number, a quantity such as "3 cm/s", or an expression such '
            'as "2*exp(-x/0.01)". Units cannot stand inside an expression: use [parameters].'
        ) from None


def as_text(expression: Expression | float) -> str:
    """What `parse` turns into the same expression."""
    if not isinstance(expression, Expression):
        return f"({expression!r})" if expression < 0 else repr(float(expression))
    head, operands = expression.head, list(map(as_text, expression.operands))
    if head.startswith("c["):
        return f'c["{head[2:-1]}"]' if "'" in head else f"c['{head[2:-1]}']"
    if head in _OPERATORS:
        return f"({f' {head} '.join(operands)})"
    return f"{head}({', '.join(operands)})" if operands else head


def as_python(text: str) -> str:
    def typed(arithmetic: str) -> str:
        if "#" in arithmetic:  # Python would drop the rest as a comment
            raise SyntaxError
        return plain(arithmetic).replace("^", "**")

    pieces, end = [], 0
    for found in _CONCENTRATION.finditer(text):
        pieces += [typed(text[end : found.start()]), f"c[{found[found.lastindex or 0]!r}]"]
        end = found.end()
    return "".join([*pieces, typed(text[end:])])


def _too_large() -> InputError:
    return InputError(
        f"the expression is nested more than {MAX_DEPTH} deep, or has more than "
        f"{MAX_NODES} terms. Simplify it."
    )


def check_parameter_name(name: str) -> None:
    read = unicodedata.normalize("NFKC", name)
    if not name.isidentifier() or keyword.iskeyword(name) or read in RESERVED_NAMES:
        raise InputError(
            f"'{name}' cannot name a parameter. Use letters, digits and underscores, and no "
            "name that already has a meaning (x, y, z, t, pi, a function or a Python keyword)."
        )


def from_syntax(node: ast.expr, parameters: Mapping[str, Expression | float]) -> Expression | float:
    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            return apply("*", 1.0, float(number))
        case ast.Name(id=name):
            return _look_up(name, parameters)
        case ast.UnaryOp(op=ast.UAdd() | ast.USub() as sign, operand=operand):
            value = from_syntax(operand, parameters)
            minus_one = derived(-1, Inferred())
            return _typed("*", minus_one, value) if isinstance(sign, ast.USub) else value
        case ast.BinOp(left=left, op=symbol, right=right) if type(symbol) in _SYMBOLS:
            operands = from_syntax(left, parameters), from_syntax(right, parameters)
            return _typed(_SYMBOLS[type(symbol)], *operands)
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            return _call(name, [from_syntax(argument, parameters) for argument in arguments])
        case ast.Subscript(value=ast.Name(id="c"), slice=ast.Constant(value=str() as name)) if (
            isinstance(parameters, WithState)
        ):
            return _variable(concentration_name(name), dimensions.CONCENTRATION)
        case ast.Tuple():
            raise InputError("a comma cannot stand here. Write decimals with a point.")
    raise InputError(
        f"'{ast.unparse(node):.200}' is not allowed. An expression has numbers, names, "
        "+ - * / ** and functions such as exp."
    )


def _look_up(name: str, parameters: Mapping[str, Expression | float]) -> Expression | float:
    if name in (*COORDINATES, TIME):
        return _variable(name, dimensions.TIME if name == TIME else dimensions.LENGTH)
    if name == "pi":
        return derived(math.pi, Inferred(has_pi=True))
    if name not in parameters:  # Python reads µ, say, as its Greek twin
        name = next((k for k in parameters if unicodedata.normalize("NFKC", k) == name), name)
    if name not in parameters:
        hint = " A concentration reads c[Cu]." * isinstance(parameters, WithState)
        known = [*parameters, *COORDINATES, TIME, "pi"]
        raise InputError(f"unknown name '{name}'. {suggest(name, known)}{hint}")
    return parameters[name]


def _call(name: str, arguments: list[Expression | float]) -> Expression | float:
    if name not in FUNCTIONS:
        raise InputError(f"unknown function '{name}'. {suggest(name, FUNCTIONS)}")
    if name in ("min", "max") and len(arguments) > 2:
        return _typed(name, arguments[0], _call(name, arguments[1:]))
    expected = 2 if name in ("min", "max", "atan2") else 1
    if len(arguments) != expected and name != TABLE:
        hint = " A comma separates them." * (len(arguments) > expected)
        raise InputError(f"{name} takes {expected} argument(s), not {len(arguments)}.{hint}")
    return _typed(name, *arguments)


def _typed(head: str, *operands: Expression | float) -> Expression | float:
    """Apply an operator as `apply` does, with the result's dimension."""
    result, last = apply(head, *operands), operands[-1]
    exponent = last if head == "**" and isinstance(last, float) else None
    inferred = dimensions.infer(head, list(map(inferred_of, operands)), exponent)
    if isinstance(result, Expression):
        return replace(result, inferred=inferred)
    return result if inferred == BARE else derived(result, inferred)


def _check_table(operands: tuple[Expression | float, ...]) -> None:
    rows = [operand for operand in operands[1:] if isinstance(operand, float)]
    if not rows or len(rows) % 2 or operands != (Expression(TIME), *rows):
        raise InputError("a table needs t, and then at least one time with its value.")
    if any(later < earlier for earlier, later in itertools.pairwise(rows[::2])):
        raise InputError("a table's times must not fall. Give a time twice for a step.")


def apply(head: str, *operands: Expression | float) -> Expression | float:
    """An operator or a function. Numbers give a number."""
    varying = [operand for operand in operands if isinstance(operand, Expression)]
    if head == TABLE and (varying or len(operands) % 2 == 0 or len(operands) == 1):
        _check_table(operands)
    if not varying:
        try:
            value = (_OPERATORS.get(head) or FUNCTIONS[head])(*operands)
        except (ArithmeticError, ValueError):
            value = math.nan
        if not math.isfinite(value):
            shown = " and ".join(f"{operand:g}" for operand in operands)
            raise InputError(f"'{head}' of {shown} has no finite value.")
        return value
    depth = 1 + max(operand.depth for operand in varying)
    nodes = 1 + sum(operand.nodes for operand in varying)
    if depth > MAX_DEPTH or nodes > MAX_NODES:
        raise _too_large()
    return Expression(head, operands, depth, nodes)
