"""Turns numbers, expressions and users' UFL into UFL on one mesh.

Every number becomes a Constant, so that changing one does not recompile.
"""

import math
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeAlias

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
    schedule: Expression | None = None  # its value at any time

    def __repr__(self) -> str:
        # UFL orders operands by repr. Unpadded, constant 100 would sort before 99, and the
        # same form, built later in a process, would compile again.
        return f"Constant({self.count():020})"


_recorded: ContextVar[list[fem.Constant]] = ContextVar("recorded")


@contextmanager
def recording() -> Iterator[list[fem.Constant]]:
    """Yields a list that receives each `constant` made inside the block."""
    token = _recorded.set([])
    try:
        yield _recorded.get()
    finally:
        _recorded.reset(token)


def constant(mesh: Mesh, value: float) -> fem.Constant:
    """A number that follows from the case."""
    made = unrecorded(mesh, value)
    _recorded.get([]).append(made)
    return made


def unrecorded(mesh: Mesh, value: float = 0.0) -> fem.Constant:
    """A number that does not follow from the case, such as a solver's parameter."""
    return _Constant(mesh, np.float64(value))


def set_time(constants: Iterable[fem.Constant], time: float) -> None:
    for number in constants:
        if number.schedule is not None:
            number.value = value_at(number.schedule, time)


def scalar(mesh: Mesh, value: Field, names: Mapping[str, Expr] = EMPTY) -> Expr:
    """`names` has the variables of an Expression, other than the coordinates."""
    if isinstance(value, Expression):
        return _translate(mesh, value, names)
    if isinstance(value, int | float):
        return constant(mesh, value)
    if callable(value) and not hasattr(value, "ufl_shape"):
        return scalar(mesh, call_with_ufl(value, ufl.SpatialCoordinate(mesh)))
    return _checked(mesh, value, ())


@dataclass(frozen=True)
class ByDegree:
    """A function of x that has a form to suit each degree of the scheme, and one for None."""

    function: Callable[[Expr, int | None], Expr]

    def __call__(self, x: Expr) -> Expr:
        return self.function(x, None)

    def at(self, degree: int | None) -> Callable[[Expr], Expr]:
        return lambda x: self.function(x, degree)


def vector(mesh: Mesh, value: Field) -> Expr:
    dimension = mesh.geometry.dim
    if callable(value) and not hasattr(value, "ufl_shape"):
        value = call_with_ufl(value, ufl.SpatialCoordinate(mesh))
    if not isinstance(value, list | tuple):
        return _checked(mesh, value, (dimension,))
    if len(value) != dimension:
        raise InputError(f"the mesh is {dimension}D, so give {dimension} values, not {len(value)}.")
    return ufl.as_vector([scalar(mesh, component) for component in value])


def call_with_ufl(function: Callable[[Any], Any], argument: object) -> Any:
    try:
        return function(argument)
    except (TypeError, ValueError, LookupError, AttributeError) as error:
        raise InputError(
            f"the function raised {type(error).__name__}: {error}. It is called once, with UFL "
            "expressions, so use ufl.exp, ufl.conditional and so on, not NumPy, math or `if`."
        ) from error


def without_variables(expression: Expr) -> Expr:
    """A variable's serial number would enter FFCx's signature, so that each compiled anew. UFL's
    own strip_variables takes exponentially long where parts are shared."""

    def rebuilt(node: Expr, *operands: Expr) -> Expr:
        if isinstance(node, Variable):
            return operands[0]
        return node._ufl_expr_reconstruct_(*operands) if operands else node

    return map_expr_dag(rebuilt, expression)


def _checked(mesh: Mesh, value: object, shape: tuple[int, ...]) -> Expr:
    if getattr(value, "ufl_shape", None) != shape:
        wanted = f"a UFL vector of length {shape[0]}" if shape else "a scalar UFL expression"
        raise InputError(f"must be {wanted}, not {value!r:.200}.")
    if any(domain is not mesh.ufl_domain() for domain in extract_domains(value)):
        raise InputError(
            "is defined on another mesh than the one solved on. Pass its mesh as an "
            "enp.DolfinxMesh with refine=0, or give a function of x instead."
        )
    return value


def _translate(mesh: Mesh, expression: Expression, names: Mapping[str, Expr]) -> Expr:
    head, operands = expression.head, expression.operands
    if is_timed(expression):
        timed = constant(mesh, value_at(expression, 0))
        timed.schedule = expression
        return timed
    if head in names:
        return names[head]
    if head in COORDINATES:
        if (axis := COORDINATES.index(head)) >= mesh.geometry.dim:
            raise InputError(f"the mesh is {mesh.geometry.dim}D, so it has no {head}. Remove it.")
        return ufl.SpatialCoordinate(mesh)[axis]
    return _OPERATIONS[head](*(scalar(mesh, operand, names) for operand in operands))
