"""Gives each cell its own value of a field that jumps at the cell's facets."""

import ufl
from ufl.classes import Coefficient, GeometricQuantity
from ufl.corealg.traversal import traverse_unique_terminals

from ...fem.symbols import Expr, scalar
from ...meshing.domain import Domain
from ...values.expressions import Expression
from ...values.levels import steps_in

# Of the way to a cell's middle. It is above the round-off in a mesh's nodes, and far below the
# scheme's error.
_INSET = 1e-6


def varies_in_space(value: Expr) -> bool:
    terminals = traverse_unique_terminals(value)
    return any(isinstance(terminal, Coefficient | GeometricQuantity) for terminal in terminals)


def as_each_cell_has_it(value: Expr, domain: Domain) -> Expr:
    """A field that is read slightly inside each cell. Where it jumps at a facet, the two sides then
    get their own values."""
    x = ufl.SpatialCoordinate(domain.mesh)
    return ufl.replace(value, {x: x + _INSET * (domain.cell_middles - x)})


def stepping_by_cell(value: Expression, domain: Domain) -> Expr:
    """An expression as UFL, with the sign of each of its steps taken at the middle of each cell. A
    curved facet strays to both sides of the step that it follows."""
    mesh = domain.mesh
    steps = steps_in(value)
    at_middles = {ufl.SpatialCoordinate(mesh): domain.cell_middles}
    signs = {
        f"step {number}": ufl.sign(ufl.replace(scalar(mesh, step), at_middles))
        for number, step in enumerate(steps)
    }

    def with_named_signs(node: Expression | float) -> Expression | float:
        if not isinstance(node, Expression):
            return node
        if node.head in ("sign", "abs") and node.operands[0] in steps:
            step = node.operands[0]
            sign = Expression(f"step {steps.index(step)}")
            return sign if node.head == "sign" else Expression("*", (sign, step))
        return Expression(node.head, tuple(map(with_named_signs, node.operands)))

    return scalar(mesh, with_named_signs(value), signs)
