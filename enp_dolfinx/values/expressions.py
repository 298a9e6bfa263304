"""Arithmetic expressions over x, y, z and t. They are parsed into a tree, never run as Python."""

import ast
import bisect
import functools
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
from .dimensions import BARE_NUMBER, InferredDimension, derived
from .tables.curves import Curve, curve_through
from .text import as_typed_text, refuse_decimal_comma

COORDINATES = ("x", "y", "z")
TIME = "t"
OVERPOTENTIAL = "eta"
THERMAL_VOLTAGE = "V_T"
SPEED = "speed"
TABLE = "table"  # the function table(t, time_1, value_1, time_2, value_2, ...)

MAX_LENGTH = 20_000  # characters, besides the rows of tables
_MAX_LENGTH_WITH_TABLES = 20_000_000
MAX_DEPTH = 100
MAX_NODES = 20_000


def _interpolate_table(time: float, *entries: float) -> float:
    """Interpolate a table linearly. The `entries` are its times and values in turn.

    The table is constant before its first time and after its last. At a time that is given twice,
    for a step, it has the earlier value.
    """
    times = entries[::2]
    values = entries[1::2]
    after = bisect.bisect_left(times, time)
    if after == len(times):
        return values[-1]
    if after == 0 or time == times[after]:
        return values[after]
    before = after - 1
    fraction = (time - times[before]) / (times[after] - times[before])
    return values[before] + fraction * (values[after] - values[before])


def _sign(value: float) -> float:
    return float(value > 0) - float(value < 0)


FUNCTIONS: dict[str, Callable[..., float]] = {
    "exp": math.exp,
    "log": math.log,
    "log10": math.log10,
    "sqrt": math.sqrt,
    "erf": math.erf,
    "atan2": math.atan2,
    "sin": math.sin,
    "cos": math.cos,
    "tan": math.tan,
    "asin": math.asin,
    "acos": math.acos,
    "atan": math.atan,
    "sinh": math.sinh,
    "cosh": math.cosh,
    "tanh": math.tanh,
    "ln": math.log,
    "abs": abs,
    "sign": _sign,
    "min": min,
    "max": max,
    TABLE: _interpolate_table,
}
_OPERATORS: dict[str, Callable[..., float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": math.pow,
}
_OPERATOR_SYMBOLS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_RESERVED_NAMES = frozenset({*COORDINATES, TIME, "pi", *FUNCTIONS})
_KINETICS_VARIABLES = (OVERPOTENTIAL, THERMAL_VOLTAGE)
# A species' name need not be an identifier, or stand in quotes: c[SO4^2-]. The three groups are for
# a name in single quotes, in double quotes, and in none.
_CONCENTRATION = re.compile(r"""\bc\[ *(?:'([^']*)'|"([^"]*)"|([^\[\]'"]*?)) *\]""")
_PLAIN_NUMBER = r"[\d.]{1,30}(?:e[-+]\d{1,3})?"
_TABLE_ROWS = re.compile(rf"(?<=table\(t)(?:, (?:-?{_PLAIN_NUMBER}|\(-{_PLAIN_NUMBER}\)))++")


# The tree.


@dataclass(frozen=True)
class Expression:
    """A variable, or an operator or a function with its operands.

    Parts that depend on no variable are already reduced to numbers.

    Attributes:
        head: The name of the variable or of the function, or the symbol of the operator.
        operands: What the operator or the function is applied to. A variable has none.
        depth: The number of levels of the tree, without its numbers.
        nodes: The number of variables, operators and functions in the tree.
        inferred: What is known of its dimension.
    """

    head: str
    operands: tuple["Expression | float", ...] = ()
    depth: int = field(default=1, repr=False, compare=False)
    nodes: int = field(default=1, repr=False, compare=False)
    inferred: InferredDimension = field(default=BARE_NUMBER, repr=False, compare=False)

    # A table may have many thousands of operands, so these are worked out once.

    @functools.cached_property
    def branches(self) -> tuple["Expression", ...]:
        """The operands that are not numbers."""
        return tuple(operand for operand in self.operands if isinstance(operand, Expression))

    @functools.cached_property
    def curve(self) -> Curve:
        """Of a table, the curve through its rows."""
        return curve_through(self.operands[1:])

    @functools.cached_property
    def text(self) -> str:
        """A text that `parse` turns into the same expression."""
        head = self.head
        if _is_concentration(head):
            quote = '"' if "'" in head else "'"
            return f"c[{quote}{_species_of(head)}{quote}]"
        operands = [as_text(operand) for operand in self.operands]
        if head in _OPERATORS:
            return "(" + f" {head} ".join(operands) + ")"
        if operands:
            return f"{head}({', '.join(operands)})"
        return head


ParameterValues = Mapping[str, Expression | float]  # the values that an expression may use, by name


def inferred_dimension_of(value: object) -> InferredDimension:
    """Return what is known of the dimension of an expression or a number."""
    inferred: InferredDimension = getattr(value, "inferred", BARE_NUMBER)
    return inferred


def concentration_name(species: str) -> str:
    """Return the name of the variable that stands for a species' concentration."""
    return f"c[{species}]"


def _is_concentration(variable: str) -> bool:
    return variable.startswith("c[")


def _species_of(variable: str) -> str:
    """Undo `concentration_name`."""
    return variable.removeprefix("c[").removesuffix("]")


def variables_in(expression: Expression | float) -> set[str]:
    """Return the names of the variables that an expression depends on."""
    if not isinstance(expression, Expression):
        return set()
    of_operands: set[str] = set().union(*map(variables_in, expression.branches))
    return of_operands or {expression.head}  # with none below it, it is itself a variable


def species_in(expression: Expression | float) -> set[str]:
    """Return the species whose concentration an expression uses."""
    return {_species_of(name) for name in variables_in(expression) if _is_concentration(name)}


def evaluate(expression: Expression | float, variables: Mapping[str, float]) -> float:
    """Return the value of an expression, given that of each of its variables."""
    if not isinstance(expression, Expression):
        return expression
    if not expression.operands:
        return variables[expression.head]
    operands = [evaluate(operand, variables) for operand in expression.operands]
    value = apply(expression.head, *operands)
    assert isinstance(value, float)
    return value


def apply(head: str, *operands: Expression | float) -> Expression | float:
    """Apply an operator or a function. The result is a number if all the operands are numbers."""
    varying = [operand for operand in operands if isinstance(operand, Expression)]
    if head == TABLE:
        has_whole_rows = len(operands) >= 3 and len(operands) % 2 == 1
        if varying or not has_whole_rows:  # a table at a fixed time needs only whole rows
            _check_table(operands)
    if not varying:
        return _apply_to_numbers(head, operands)
    depth = 1 + max(operand.depth for operand in varying)
    nodes = 1 + sum(operand.nodes for operand in varying)
    if depth > MAX_DEPTH or nodes > MAX_NODES:
        raise _too_large_error()
    return Expression(head, operands, depth, nodes)


def _apply_to_numbers(head: str, numbers: tuple[Expression | float, ...]) -> float:
    """Compute an operator or a function, and refuse a result that is not finite."""
    function = _OPERATORS.get(head) or FUNCTIONS[head]
    try:
        value = function(*numbers)
    except (ArithmeticError, ValueError):
        value = math.nan
    if not math.isfinite(value):
        shown = " and ".join(f"{number:g}" for number in numbers)
        raise InputError(f"'{head}' of {shown} has no finite value.")
    return value


def _check_table(operands: tuple[Expression | float, ...]) -> None:
    """Refuse operands other than t and then pairs of a time and a value, in order of time."""
    entries = [operand for operand in operands[1:] if isinstance(operand, float)]
    if not entries or len(entries) % 2 or operands != (Expression(TIME), *entries):
        raise InputError("a table needs t, and then at least one time with its value.")
    times = entries[::2]
    if any(later < earlier for earlier, later in itertools.pairwise(times)):
        raise InputError("a table's times must not fall. Give a time twice for a step.")


def _too_large_error() -> InputError:
    return InputError(
        f"the expression is nested more than {MAX_DEPTH} deep, or has more than "
        f"{MAX_NODES} terms. Simplify it."
    )


def as_text(expression: Expression | float) -> str:
    """Return a text that `parse` turns into the same expression."""
    if not isinstance(expression, Expression):
        return f"({expression!r})" if expression < 0 else repr(float(expression))
    return expression.text


# Parsing.


class KineticsNames(Mapping[str, Expression | float]):
    """The names that kinetics may use: the parameters, eta and V_T.

    Parsing with these also allows c[species].
    """

    def __init__(self, parameters: ParameterValues) -> None:
        self._parameters = parameters

    def __getitem__(self, name: str) -> Expression | float:
        if name not in _KINETICS_VARIABLES:
            return self._parameters[name]
        if name in self._parameters:
            raise InputError(f"'{name}' has its own meaning in kinetics. Rename the parameter.")
        return _variable(name, dimensions.VOLTAGE)

    def __contains__(self, name: object) -> bool:
        return name in _KINETICS_VARIABLES or name in self._parameters

    def __iter__(self) -> Iterator[str]:
        return iter([*_KINETICS_VARIABLES, *self._parameters])

    def __len__(self) -> int:
        return len(_KINETICS_VARIABLES) + len(self._parameters)


def check_parameter_name(name: str) -> None:
    """Refuse a name that an expression could not use, or that has a meaning already."""
    is_reserved = keyword.iskeyword(name) or _as_python_reads(name) in _RESERVED_NAMES
    if not name.isidentifier() or is_reserved:
        raise InputError(
            f"'{name}' cannot name a parameter. Use letters, digits and underscores, and no "
            "name that already has a meaning (x, y, z, t, pi, a function or a Python keyword)."
        )


def _as_python_reads(name: str) -> str:
    """Normalise a name as Python's parser does. It reads µ, say, as its Greek twin."""
    return unicodedata.normalize("NFKC", name)


def without_table_rows(text: str) -> str:
    """Return a text without the plain numbers that are the rows of any table in it."""
    return _TABLE_ROWS.sub("", text)


def parse(text: str, parameters: ParameterValues) -> Expression | float:
    """Parse `text`. The result is a number unless it depends on a variable."""
    if len(without_table_rows(text)) > MAX_LENGTH or len(text) > _MAX_LENGTH_WITH_TABLES:
        raise InputError(f"the expression is longer than {MAX_LENGTH} characters. Shorten it.")
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(as_python(text), mode="eval")
            return from_syntax(tree.body, parameters)
    except InputError as error:
        if not error.message:  # from a faulty parameter, whose mistake is reported already
            raise
        if "comma" in error.message:
            refuse_decimal_comma(text)
        raise InputError(f'in "{text:.200}": {error.message}') from None
    except (RecursionError, MemoryError):
        raise _too_large_error() from None
    except (SyntaxError, ValueError, OverflowError) as error:
        if "too many nested" in str(error):
            raise _too_large_error() from None
        refuse_decimal_comma(text)
        raise InputError(
            f'"{text:.200}" is not a number, a quantity such as "3 cm/s", or an expression such '
            'as "2*exp(-x/0.01)". Units cannot stand inside an expression: use [parameters].'
        ) from None


def as_python(text: str) -> str:
    """Rewrite an expression in Python's syntax: c[SO4^2-]^2 becomes c['SO4^2-']**2."""
    pieces = []
    position = 0
    for concentration in _CONCENTRATION.finditer(text):
        pieces.append(_arithmetic_as_python(text[position : concentration.start()]))
        species = next(name for name in concentration.groups() if name is not None)
        pieces.append(f"c[{species!r}]")
        position = concentration.end()
    pieces.append(_arithmetic_as_python(text[position:]))
    return "".join(pieces)


def _arithmetic_as_python(text: str) -> str:
    """Rewrite typeset signs and powers, in a piece of text that has no species' name."""
    if "#" in text:  # Python would drop the rest as a comment
        raise SyntaxError
    return as_typed_text(text).replace("^", "**")


def from_syntax(node: ast.expr, parameters: ParameterValues) -> Expression | float:
    """Convert a node of Python's syntax tree, and refuse any that is not plain arithmetic."""
    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            return apply("*", 1.0, float(number))  # which refuses an infinite one, such as 1e999
        case ast.Name(id=name):
            return _look_up(name, parameters)
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            return from_syntax(operand, parameters)
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            minus_one = derived(
                -1, InferredDimension()
            )  # unlike a bare number, it can hide no unit
            return _apply_with_dimension("*", minus_one, from_syntax(operand, parameters))
        case ast.BinOp(left=left, op=symbol, right=right) if type(symbol) in _OPERATOR_SYMBOLS:
            left_value = from_syntax(left, parameters)
            right_value = from_syntax(right, parameters)
            return _apply_with_dimension(_OPERATOR_SYMBOLS[type(symbol)], left_value, right_value)
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            values = [from_syntax(argument, parameters) for argument in arguments]
            return _call_function(name, values)
        case ast.Subscript(value=ast.Name(id="c"), slice=ast.Constant(value=str() as species)):
            if isinstance(parameters, KineticsNames):
                return _variable(concentration_name(species), dimensions.CONCENTRATION)
        case ast.Tuple():
            raise InputError("a comma cannot stand here. Write decimals with a point.")
    raise InputError(
        f"'{ast.unparse(node):.200}' is not allowed. An expression has numbers, names, "
        "+ - * / ** and functions such as exp."
    )


def _variable(name: str, powers: dimensions.Powers) -> Expression:
    return Expression(name, inferred=InferredDimension(powers))


def _look_up(name: str, parameters: ParameterValues) -> Expression | float:
    """Return what a name stands for: a coordinate, the time, pi or a parameter."""
    if name in COORDINATES:
        return _variable(name, dimensions.LENGTH)
    if name == TIME:
        return _variable(name, dimensions.TIME)
    if name == "pi":
        return derived(math.pi, InferredDimension(has_pi=True))
    if name in parameters:
        return parameters[name]
    for written_name in parameters:
        if _as_python_reads(written_name) == name:
            return parameters[written_name]
    message = f"unknown name '{name}'. {suggest(name, [*parameters, *COORDINATES, TIME, 'pi'])}"
    if isinstance(parameters, KineticsNames):
        message += " A concentration reads c[Cu]."
    raise InputError(message)


def _call_function(name: str, arguments: list[Expression | float]) -> Expression | float:
    """Apply a function by its name, and refuse a wrong name or number of arguments."""
    if name not in FUNCTIONS:
        raise InputError(f"unknown function '{name}'. {suggest(name, FUNCTIONS)}")
    if name in ("min", "max") and len(arguments) > 2:  # min(a, b, c) is min(a, min(b, c))
        return _apply_with_dimension(name, arguments[0], _call_function(name, arguments[1:]))
    expected_count = 2 if name in ("min", "max", "atan2") else 1
    if len(arguments) != expected_count and name != TABLE:
        message = f"{name} takes {expected_count} argument(s), not {len(arguments)}."
        if len(arguments) > expected_count:  # the word "comma" has `parse` look for a decimal one
            message += " A comma separates them."
        raise InputError(message)
    return _apply_with_dimension(name, *arguments)


def _apply_with_dimension(head: str, *operands: Expression | float) -> Expression | float:
    """Apply an operator or a function as `apply` does, and attach the result's dimension."""
    result = apply(head, *operands)
    exponent = None
    if head == "**" and isinstance(operands[1], float):
        exponent = operands[1]
    inferred = dimensions.infer_dimension(
        head, [inferred_dimension_of(operand) for operand in operands], exponent
    )
    if isinstance(result, Expression):
        return replace(result, inferred=inferred)
    if inferred == BARE_NUMBER:
        return result
    return derived(result, inferred)
