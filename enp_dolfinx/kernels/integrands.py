"""Turns a UFL integrand into one scalar at a quadrature point.

A function is known there by its slots: the value, and the derivative along each reference axis.
On a facet, the first axis is the one that leaves the cell.
"""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import ufl.classes as nodes
from dolfinx import fem

from ..fem.symbols import Expr
from .scalars import ONE, ZERO, Scalar, UnsupportedError, call, number, total, variable

OWN, OTHER = "own", "other"  # the cell that is being worked on, and its neighbour

_Component = tuple[int, ...]
_FUNCTIONS = {
    nodes.Abs: "abs",
    nodes.Atan2: "atan2",
    nodes.MaxValue: "max",
    nodes.MinValue: "min",
    nodes.Power: "pow",
    nodes.EQ: "equal",
    nodes.LT: "less",
    nodes.AndCondition: "min",
    nodes.OrCondition: "max",
}


def unknown_slot(side: str, field: int, slot: int) -> Scalar:
    return variable(f"{side}->u[{field}][{slot}][q]")


def test_slot(side: str, slot: int) -> Scalar:
    return variable(f"test {side} {slot}")


class Frame:
    """The map from the reference cell, on one side."""

    def __init__(self, side: str, dimension: int) -> None:
        axes = range(dimension)
        self.x = [variable(f"{side}->x[{i}][0][q]") for i in axes]
        self.jacobian = [[variable(f"{side}->x[{i}][{1 + a}][q]") for a in axes] for i in axes]
        cofactors = [[self._cofactor(i, a) for i in axes] for a in axes]
        determinant = total(self.jacobian[i][0] * cofactors[0][i] for i in axes)
        scale = determinant.reciprocal()
        self.inverse = [[entry * scale for entry in row] for row in cofactors]
        self.volume = call("abs", determinant)
        across = call("sqrt", total(entry * entry for entry in self.inverse[0]))
        self.normal = [entry / across for entry in self.inverse[0]]
        self.area = self.volume * across

    def _cofactor(self, i: int, a: int) -> Scalar:
        J = self.jacobian
        if len(J) == 1:
            return ONE
        if len(J) == 2:
            return J[1 - i][1 - a] if i == a else -J[1 - i][1 - a]
        j, k, b, c = (i + 1) % 3, (i + 2) % 3, (a + 1) % 3, (a + 2) % 3
        return J[j][b] * J[k][c] - J[j][c] * J[k][b]


class Translator:
    """Collects the `constants` that it meets, and what FFCx has to evaluate for it, `given`."""

    def __init__(self, fields: Sequence[fem.Function]) -> None:
        self._fields = {id(function): field for field, function in enumerate(fields)}
        self.dimension = fields[0].function_space.mesh.topology.dim
        self.frames = {side: Frame(side, self.dimension) for side in (OWN, OTHER)}
        self.constants: list[tuple[fem.Constant, _Component]] = []
        self.given: list[Expr] = []
        self._places: dict[tuple[int, _Component], int] = {}
        self._known: dict[object, tuple[Scalar, Expr]] = {}

    def __call__(self, integrand: Expr) -> Scalar:
        """UFL's derivatives must have been expanded."""
        return self._value(integrand, (), {}, OWN)

    def _value(self, e: Expr, part: _Component, indices: Mapping[int, int], side: str) -> Scalar:
        key = id(e), part, side, *(indices[i] for i in e.ufl_free_indices)
        if key not in self._known:
            self._known[key] = self._translate(e, part, indices, side), e  # e keeps its id
        return self._known[key][0]

    def _translate(self, e: Any, part: _Component, indices: Mapping[int, int], side: str) -> Scalar:
        value = functools.partial(self._value, part=part, indices=indices, side=side)
        operands = e.ufl_operands
        match e:
            case nodes.Sum():
                return total(map(value, operands))
            case nodes.Product():
                return value(operands[0]) * value(operands[1])
            case nodes.Division():
                return value(operands[0]) / value(operands[1])
            case nodes.Indexed():
                fixed = nodes.FixedIndex
                chosen = (
                    int(i) if isinstance(i, fixed) else indices[i.count()] for i in operands[1]
                )
                return value(operands[0], part=tuple(chosen))
            case nodes.ComponentTensor():
                bound = {i.count(): k for i, k in zip(operands[1], part, strict=True)}
                return value(operands[0], part=(), indices={**indices, **bound})
            case nodes.IndexSum():
                bindings = ({**indices, e.index().count(): k} for k in range(e.dimension()))
                return total(value(operands[0], indices=binding) for binding in bindings)
            case nodes.ListTensor():
                return value(operands[part[0]], part=part[1:])
            case nodes.Restricted():
                return value(operands[0], side=OWN if e.side() == "+" else OTHER)
            case nodes.Variable() | nodes.Conj() | nodes.Real():
                return value(operands[0])
            case nodes.Conditional():
                return call("select", value(operands[0], part=()), *map(value, operands[1:]))
            case nodes.Grad():
                return self._gradient(e, part, side)
            case nodes.Terminal():
                return self._terminal(e, part, side)
            case nodes.BesselFunction() if not e.ufl_free_indices:
                return self._given(e, part, side)
        return _function(e, [value(operand) for operand in operands])

    def _terminal(self, e: Any, part: _Component, side: str) -> Scalar:
        frame = self.frames[side]
        match e:
            case nodes.Zero():
                return ZERO
            case nodes.ScalarValue():
                return number(float(e))
            case nodes.Identity():
                return number(part[0] == part[1])
            case nodes.Constant():
                if (id(e), part) not in self._places:
                    self._places[id(e), part] = len(self.constants)
                    self.constants.append((e, part))
                return variable(f"splat(constants[{self._places[id(e), part]}])")
            case nodes.SpatialCoordinate():
                return self.frames[OWN].x[part[0]]
            case nodes.Jacobian():
                return frame.jacobian[part[0]][part[1]]
            case nodes.FacetNormal():
                outward = self.frames[OWN].normal[part[0]]
                return outward if side == OWN else -outward
        return self._slot(e, side, 0) or self._given(e, part, side)

    def _gradient(self, e: Expr, part: _Component, side: str) -> Scalar:
        (function,) = e.ufl_operands
        if not self._slot(function, side, 0):
            return self._given(e, part, side)
        rows = enumerate(self.frames[side].inverse, start=1)
        return total(row[part[0]] * self._slot(function, side, slot) for slot, row in rows)

    def _slot(self, e: Expr, side: str, slot: int) -> Scalar:
        """Zero unless `e` is the test function or an unknown."""
        if isinstance(e, nodes.Argument):
            return test_slot(side, slot)
        return unknown_slot(side, self._fields[id(e)], slot) if id(e) in self._fields else ZERO

    def _given(self, e: Expr, part: _Component, side: str) -> Scalar:
        if self._varies(e):
            raise UnsupportedError(f"the operation {type(e).__name__} of an unknown")
        entry = e[part] if part else e
        if entry not in self.given:
            self.given.append(entry)
        return variable(f"{side}->given[{self.given.index(entry)}][q]")

    def _varies(self, e: Expr) -> bool:
        return bool(self._slot(e, OWN, 0)) or any(map(self._varies, e.ufl_operands))


def _function(e: Expr, operands: list[Scalar]) -> Scalar:
    """A condition is 1 where it holds, and 0 elsewhere."""
    match e:
        case nodes.MathFunction():
            return call("log" if isinstance(e, nodes.Ln) else type(e).__name__.lower(), *operands)
        case nodes.GT():
            return call("less", *operands[::-1])
        case nodes.GE():
            return ONE - call("less", *operands)
        case nodes.LE():
            return ONE - call("less", *operands[::-1])
        case nodes.NE():
            return ONE - call("equal", *operands)
        case nodes.NotCondition():
            return ONE - operands[0]
    if type(e) not in _FUNCTIONS:
        raise UnsupportedError(f"the operation {type(e).__name__}")
    return call(_FUNCTIONS[type(e)], *operands)
