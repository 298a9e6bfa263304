"""Turns numbers, expressions and users' UFL into UFL on one mesh.

Every number becomes a Constant, so that changing one does not recompile.
"""

import math
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeGuard

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from ufl.classes import Variable
from ufl.corealg.map_dag import map_expr_dag
from ufl.domain import extract_domains

from ..errors import InputError
from ..values.coercion import EMPTY, Field
from ..values.expressions import COORDINATES, FUNCTIONS, Expression
from ..values.schedules import is_timed, value_at

Expr: TypeAlias = Any  # a UFL expression

# The UFL for each operator and function of an Expression.
_OPERATIONS: dict[str, Callable[..., Expr]] = {
    **{name: getattr(ufl, name) for name in FUNCTIONS if hasattr(ufl, name)},
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
    "abs": abs,
    "log": ufl.ln,
    "log10": lambda value: ufl.ln(value) / math.log(10),
    "min": ufl.min_value,
    "max": ufl.max_value,
}


class _Constant(fem.Constant):
    """A Constant that may follow a `schedule`, an Expression for its value at any time."""

    schedule: Expression | None = None

    def __init__(self, mesh: Mesh, value: float) -> None:
        super().__init__(mesh, np.float64(value))
        # DOLFINx makes a new view at each use, which would take much of a small time step.
        self._view = super().value

    @property
    def value(self) -> Any:
        return self._view

    @value.setter
    def value(self, value: float) -> None:
        self._view[()] = value

    def __float__(self) -> float:
        return float(self._view.item())

    def __repr__(self) -> str:
        # UFL orders operands by repr. Unpadded, constant 100 would sort before 99, and the
        # same form, built later in a process, would compile again.
        return f"Constant({self.count():020})"


# The list of the innermost `recording` block, if there is one.
_recorded_constants: ContextVar[list[fem.Constant]] = ContextVar("recorded")


@contextmanager
def recording() -> Iterator[list[fem.Constant]]:
    """Yield a list that receives each `constant` made inside the block."""
    constants: list[fem.Constant] = []
    token = _recorded_constants.set(constants)
    try:
        yield constants
    finally:
        _recorded_constants.reset(token)


def constant(mesh: Mesh, value: float) -> fem.Constant:
    """Make a Constant for a number that follows from the case. A `recording` block receives it."""
    number = unrecorded_constant(mesh, value)
    recorded = _recorded_constants.get(None)
    if recorded is not None:
        recorded.append(number)
    return number


def unrecorded_constant(mesh: Mesh, value: float = 0.0) -> fem.Constant:
    """Make a Constant that does not follow from the case, such as a solver's parameter."""
    return _Constant(mesh, value)


def set_time(constants: Iterable[fem.Constant], time: float) -> None:
    """Give each constant that has a schedule its value at this `time`, in s."""
    for number in constants:
        if number.schedule is not None:
            number.value = value_at(number.schedule, time)


def scalar(mesh: Mesh, value: Field, names: Mapping[str, Expr] = EMPTY) -> Expr:
    """Turn a number, an Expression, a function of x or a user's UFL into scalar UFL on the mesh.

    `names` has the UFL for the variables of an Expression, other than the coordinates.
    """
    if isinstance(value, Expression):
        return _expression_as_ufl(mesh, value, names)
    if isinstance(value, int | float):
        return constant(mesh, value)
    if _is_python_function(value):
        return scalar(mesh, call_with_ufl(value, ufl.SpatialCoordinate(mesh)))
    return _checked_ufl(mesh, value, shape=())


@dataclass(frozen=True)
class ByDegree:
    """A function of x that has a version to suit each degree of the scheme.

    `function` takes x and the degree, which is None where no particular scheme is meant.
    """

    function: Callable[[Expr, int | None], Expr]

    def __call__(self, x: Expr) -> Expr:
        return self.function(x, None)

    def at(self, degree: int | None) -> Callable[[Expr], Expr]:
        """Return the function of x that suits this degree."""
        return lambda x: self.function(x, degree)


def vector(mesh: Mesh, value: Field) -> Expr:
    """Turn a list of components, a function of x or a user's UFL into a UFL vector on the mesh."""
    dimension = mesh.geometry.dim
    if _is_python_function(value):
        value = call_with_ufl(value, ufl.SpatialCoordinate(mesh))
    if not isinstance(value, list | tuple):
        return _checked_ufl(mesh, value, shape=(dimension,))
    if len(value) != dimension:
        raise InputError(f"the mesh is {dimension}D, so give {dimension} values, not {len(value)}.")
    return ufl.as_vector([scalar(mesh, component) for component in value])


def call_with_ufl(function: Callable[[Any], Any], argument: object) -> Any:
    """Call a user's function on UFL. If it cannot take that, raise an InputError with advice."""
    try:
        return function(argument)
    except (TypeError, ValueError, LookupError, AttributeError) as error:
        raise InputError(
            f"the function raised {type(error).__name__}: {error}. It is called once, with UFL "
            "expressions, so use ufl.exp, ufl.conditional and so on, not NumPy, math or `if`."
        ) from error


def without_variables(expression: Expr) -> Expr:
    """Replace each `ufl.variable` in an expression by what it wraps.

    A variable's serial number would enter FFCx's signature, so that each would compile anew. UFL's
    own strip_variables takes exponentially long where parts are shared.
    """

    def rebuild_node(node: Expr, *operands: Expr) -> Expr:
        if isinstance(node, Variable):
            return operands[0]
        if not operands:
            return node
        return node._ufl_expr_reconstruct_(*operands)

    return map_expr_dag(rebuild_node, expression)


def _is_python_function(value: object) -> TypeGuard[Callable[[Any], Any]]:
    """Tell a user's function from a UFL expression, which can be called too."""
    return callable(value) and not hasattr(value, "ufl_shape")


def _checked_ufl(mesh: Mesh, value: object, shape: tuple[int, ...]) -> Expr:
    """Return `value` if it is UFL of this shape on this mesh, or else raise an InputError."""
    if getattr(value, "ufl_shape", None) != shape:
        wanted = f"a UFL vector of length {shape[0]}" if shape else "a scalar UFL expression"
        raise InputError(f"must be {wanted}, not {value!r:.200}.")
    if any(domain is not mesh.ufl_domain() for domain in extract_domains(value)):
        raise InputError(
            "is defined on another mesh than the one solved on. Pass its mesh as an "
            "enp.DolfinxMesh with refine=0, or give a function of x instead."
        )
    return value


def _expression_as_ufl(mesh: Mesh, expression: Expression, names: Mapping[str, Expr]) -> Expr:
    """Translate a parsed Expression. A function of time becomes a Constant with a schedule."""
    if is_timed(expression):
        scheduled = constant(mesh, value_at(expression, 0))
        scheduled.schedule = expression
        return scheduled
    head = expression.head  # the name of a variable, or the operation on the operands
    if head in names:
        return names[head]
    if head in COORDINATES:
        axis = COORDINATES.index(head)
        if axis >= mesh.geometry.dim:
            raise InputError(f"the mesh is {mesh.geometry.dim}D, so it has no {head}. Remove it.")
        return ufl.SpatialCoordinate(mesh)[axis]
    operation = _OPERATIONS[head]
    operands = [scalar(mesh, operand, names) for operand in expression.operands]
    return operation(*operands)
