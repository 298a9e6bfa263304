"""Turns a UFL integrand into one scalar at a quadrature point.

A function is known there by its slots: the value, and the derivative along each reference axis.
On a facet, the first axis is the one that leaves the cell. The variables are C text that reads
the struct `Samples` of samples.h at the point q.
"""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import ufl.classes as nodes
from dolfinx import fem

from ..fem.frozen import Frozen
from ..fem.symbols import Expr
from .scalars import ONE, ZERO, Scalar, UnsupportedError, call, less, number, total, variable

# The two restrictions, by their names in C: the cell that is being worked on, which is UFL's "+",
# and the cell beyond its facet.
THIS_CELL = "here"
NEIGHBOUR = "neighbour"

VALUE_SLOT = 0  # slot 1 + a is the derivative along the reference axis a

Component = tuple[int, ...]  # an entry of a tensor, or () of a scalar
_IndexValues = Mapping[int, int]  # the value of each free index, by UFL's number for the index

# A condition is 1 or 0, so "and" is a minimum, and "or" a maximum.
_FUNCTION_NAMES = {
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


class FieldSlot(NamedTuple):
    """A slot of one field, in THIS_CELL or in the NEIGHBOUR."""

    restriction: str
    field: int
    slot: int

    def as_scalar(self) -> Scalar:
        return variable(f"{self.restriction}->u[{self.field}][{self.slot}][q]")


class TestSlot(NamedTuple):
    """A slot of the test function, in THIS_CELL or in the NEIGHBOUR."""

    restriction: str
    slot: int

    def as_scalar(self) -> Scalar:
        """Return a variable that never reaches the C, as each integrand is differentiated by it."""
        return variable(f"test {self.restriction} {self.slot}")


class ConstantEntry(NamedTuple):
    """One number of a Constant, which may be a tensor."""

    constant: fem.Constant
    component: Component


class CellMap:
    """The map from the reference cell to THIS_CELL or to the NEIGHBOUR, at one point.

    Attributes:
        x: The point's coordinates.
        jacobian: Entry [i][a] is the derivative of x[i] along the reference axis a.
        inverse_jacobian: Row [a] is the gradient of the reference coordinate a.
        volume_factor: The volume in the mesh for each unit of volume in the reference cell.
        area_factor: The same for areas, if the point is on a facet.
        normal: The outward unit normal, if the point is on a facet.
    """

    def __init__(self, restriction: str, dimension: int) -> None:
        axes = range(dimension)
        self.x = [variable(f"{restriction}->x[{i}][{VALUE_SLOT}][q]") for i in axes]
        self.jacobian = [
            [variable(f"{restriction}->x[{i}][{1 + a}][q]") for a in axes] for i in axes
        ]
        adjugate = [[_cofactor(self.jacobian, i, a) for i in axes] for a in axes]
        determinant = total(self.jacobian[i][0] * adjugate[0][i] for i in axes)
        reciprocal = determinant.reciprocal()
        self.inverse_jacobian = [[entry * reciprocal for entry in row] for row in adjugate]
        self.volume_factor = call("abs", determinant)

        # On a facet, the first reference coordinate is constant, and grows outwards.
        outward = self.inverse_jacobian[0]
        length = call("sqrt", total(entry * entry for entry in outward))
        self.normal = [entry / length for entry in outward]
        self.area_factor = self.volume_factor * length


def _cofactor(matrix: Sequence[Sequence[Scalar]], row: int, column: int) -> Scalar:
    """Return the cofactor of one entry of a square matrix that has up to three rows."""
    if len(matrix) == 1:
        return ONE
    if len(matrix) == 2:
        minor = matrix[1 - row][1 - column]
        return minor if row == column else -minor
    # Taking the other rows and columns in cyclic order gives the sign too.
    i, j = _next_two(row)
    a, b = _next_two(column)
    return matrix[i][a] * matrix[j][b] - matrix[i][b] * matrix[j][a]


def _next_two(axis: int) -> tuple[int, int]:
    return (axis + 1) % 3, (axis + 2) % 3


class Translator:
    """Translates integrands in these `fields`, and collects the other inputs that they need.

    Attributes:
        cell_maps: The CellMap of THIS_CELL, and that of the NEIGHBOUR.
        constants: The numbers that the C reads from its array `constants`, in that order.
        presampled: The scalar expressions that FFCx has to evaluate beforehand at every point,
            such as a user's Function. None of them depends on the fields.
    """

    def __init__(self, fields: Sequence[fem.Function]) -> None:
        self._field_by_id = {id(function): field for field, function in enumerate(fields)}
        self.dimension = fields[0].function_space.mesh.topology.dim
        self.cell_maps = {
            restriction: CellMap(restriction, self.dimension)
            for restriction in (THIS_CELL, NEIGHBOUR)
        }
        self.constants: list[ConstantEntry] = []
        self.presampled: list[Expr] = []
        self._constant_indices: dict[tuple[int, Component], int] = {}
        self._translations: dict[object, Scalar] = {}
        self._translated_nodes: list[Expr] = []  # kept alive, so that no other node takes their ids

    def __call__(self, integrand: Expr) -> Scalar:
        """Translate a scalar integrand, in which UFL's derivatives have been expanded."""
        return self._translate_once(integrand, component=(), indices={}, restriction=THIS_CELL)

    def _translate_once(
        self, node: Expr, component: Component, indices: _IndexValues, restriction: str
    ) -> Scalar:
        """Do as `_translate`, and remember the result, as an integrand shares many of its nodes."""
        free_index_values = tuple(indices[index] for index in node.ufl_free_indices)
        key = (id(node), component, restriction, free_index_values)
        if key not in self._translations:
            self._translations[key] = self._translate(node, component, indices, restriction)
            self._translated_nodes.append(node)
        return self._translations[key]

    def _translate(
        self, node: Any, component: Component, indices: _IndexValues, restriction: str
    ) -> Scalar:
        """Translate one `component` of a UFL node, with these values of its free `indices`."""
        # An operand has the same component, indices and restriction, unless a case overrides one.
        translate = functools.partial(
            self._translate_once, component=component, indices=indices, restriction=restriction
        )
        operands = node.ufl_operands
        match node:
            case nodes.Sum():
                return total(map(translate, operands))
            case nodes.Product():
                return translate(operands[0]) * translate(operands[1])
            case nodes.Division():
                return translate(operands[0]) / translate(operands[1])
            case nodes.Indexed():
                tensor, multi_index = operands
                return translate(tensor, component=_component_at(multi_index, indices))
            case nodes.ComponentTensor():
                entry, multi_index = operands
                bound = {i.count(): k for i, k in zip(multi_index, component, strict=True)}
                return translate(entry, component=(), indices={**indices, **bound})
            case nodes.IndexSum():
                summand, _ = operands
                index = node.index().count()
                return total(
                    translate(summand, indices={**indices, index: k})
                    for k in range(node.dimension())
                )
            case nodes.ListTensor():
                return translate(operands[component[0]], component=component[1:])
            case nodes.Restricted():
                chosen_cell = THIS_CELL if node.side() == "+" else NEIGHBOUR
                return translate(operands[0], restriction=chosen_cell)
            case Frozen():
                return call("frozen", translate(operands[0]))
            case nodes.Variable() | nodes.Conj() | nodes.Real():
                return translate(operands[0])
            case nodes.Conditional():
                condition = translate(operands[0], component=())
                return call("select", condition, translate(operands[1]), translate(operands[2]))
            case nodes.Grad():
                return self._translate_gradient(node, component, restriction)
            case nodes.Terminal():
                return self._translate_terminal(node, component, restriction)
            case nodes.BesselFunction() if not node.ufl_free_indices:
                return self._presample(node, component, restriction)
        return _apply_function(node, [translate(operand) for operand in operands])

    def _translate_terminal(self, node: Any, component: Component, restriction: str) -> Scalar:
        """Translate a UFL node that has no operands."""
        match node:
            case nodes.Zero():
                return ZERO
            case nodes.ScalarValue():
                return number(float(node))
            case nodes.Identity():
                row, column = component
                return number(row == column)
            case nodes.Constant():
                return self._translate_constant(node, component)
            case nodes.SpatialCoordinate():
                return self.cell_maps[THIS_CELL].x[component[0]]
            case nodes.Jacobian():
                row, column = component
                return self.cell_maps[restriction].jacobian[row][column]
            case nodes.FacetNormal():
                outward = self.cell_maps[THIS_CELL].normal[component[0]]
                return outward if restriction == THIS_CELL else -outward
        if self._has_slots(node):
            return self._slot(node, restriction, VALUE_SLOT)
        return self._presample(node, component, restriction)

    def _translate_constant(self, constant: fem.Constant, component: Component) -> Scalar:
        """Give the number an index in `constants`, if it has none, and return what reads it."""
        key = (id(constant), component)
        if key not in self._constant_indices:
            self._constant_indices[key] = len(self.constants)
            self.constants.append(ConstantEntry(constant, component))
        return variable(f"broadcast(constants[{self._constant_indices[key]}])")

    def _translate_gradient(self, gradient: Expr, component: Component, restriction: str) -> Scalar:
        """Translate a derivative in space, by the chain rule from the reference derivatives."""
        (function,) = gradient.ufl_operands
        if not self._has_slots(function):
            return self._presample(gradient, component, restriction)
        (direction,) = component
        inverse_jacobian = self.cell_maps[restriction].inverse_jacobian
        return total(
            inverse_jacobian[axis][direction] * self._slot(function, restriction, 1 + axis)
            for axis in range(self.dimension)
        )

    def _has_slots(self, node: Expr) -> bool:
        """Tell whether the node is the test function or one of the fields."""
        return isinstance(node, nodes.Argument) or id(node) in self._field_by_id

    def _slot(self, function: Expr, restriction: str, slot: int) -> Scalar:
        """Return a slot of the test function, or of one of the fields."""
        if isinstance(function, nodes.Argument):
            return TestSlot(restriction, slot).as_scalar()
        return FieldSlot(restriction, self._field_by_id[id(function)], slot).as_scalar()

    def _presample(self, node: Expr, component: Component, restriction: str) -> Scalar:
        """Leave a node for FFCx to evaluate beforehand, and return what reads the result."""
        if self._depends_on_slots(node):
            raise UnsupportedError(f"the operation {type(node).__name__} of an unknown")
        entry = node[component] if component else node
        if entry not in self.presampled:
            self.presampled.append(entry)
        return variable(f"{restriction}->presampled[{self.presampled.index(entry)}][q]")

    def _depends_on_slots(self, node: Expr) -> bool:
        """Tell whether the test function or a field is anywhere in the expression."""
        return self._has_slots(node) or any(map(self._depends_on_slots, node.ufl_operands))


def _component_at(multi_index: nodes.MultiIndex, indices: _IndexValues) -> Component:
    """Return the component that UFL's indices select, where the free ones have these values."""
    return tuple(
        int(index) if isinstance(index, nodes.FixedIndex) else indices[index.count()]
        for index in multi_index
    )


def _apply_function(node: Expr, operands: list[Scalar]) -> Scalar:
    """Apply the node's function or comparison to operands that are translated already.

    A condition is 1 where it holds, and 0 elsewhere.
    """
    match node:
        case nodes.Ln():
            return call("log", *operands)
        case nodes.MathFunction():
            return call(type(node).__name__.lower(), *operands)
        case nodes.GT():
            return less(operands[1], operands[0])
        case nodes.GE():
            return ONE - less(operands[0], operands[1])
        case nodes.LE():
            return ONE - less(operands[1], operands[0])
        case nodes.NE():
            return ONE - call("equal", *operands)
        case nodes.NotCondition():
            return ONE - operands[0]
    if type(node) not in _FUNCTION_NAMES:
        raise UnsupportedError(f"the operation {type(node).__name__}")
    return call(_FUNCTION_NAMES[type(node)], *operands)
