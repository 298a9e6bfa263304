"""A user's own rate, given the same guards as the built-in laws."""

import dataclasses
from collections.abc import Callable, Mapping

import ufl
import ufl.classes as nodes
from dolfinx.mesh import Mesh
from ufl.algorithms import expand_derivatives
from ufl.corealg.traversal import unique_pre_traversal

from ...fem.symbols import Expr, call_with_ufl, scalar
from ...model.chemistry.reactions import Reaction, Surface
from ...values.expressions import OVERPOTENTIAL, THERMAL_VOLTAGE, concentration_name
from .laws import LINEAR_BELOW, Rate, bounded_exp, restoring_power

_TINY = 1e-100


def own_rate(mesh: Mesh, reaction: Reaction, surface: Surface, typical: Mapping[str, Expr]) -> Rate:
    """The rate of a reaction whose kinetics the user has written, as a function or as text.
    `typical` has the scale of each concentration."""
    c = {name: ufl.variable(value) for name, value in surface.concentrations.items()}
    if callable(reaction.kinetics):
        with_variables = dataclasses.replace(surface, concentrations=dict(c))
        written = scalar(mesh, call_with_ufl(reaction.kinetics, with_variables))
    else:
        symbols = {OVERPOTENTIAL: surface.overpotential, THERMAL_VOLTAGE: surface.thermal_voltage}
        symbols |= {concentration_name(name): value for name, value in c.items()}
        written = scalar(mesh, reaction.kinetics, symbols)

    density, tangents = guarded_with_tangents(written, c, typical)
    slopes = {}
    for name, tangent in tangents.items():
        # A root is too steep at an empty surface, and a square too steep at a full one.
        in_bulk = substituted(tangent, {c[name]: typical[name]})
        slopes[name] = ufl.min_value(abs(tangent), abs(in_bulk))
    # The caller may have variables of its own in the concentrations, which these would hide.
    values = {c[name]: value for name, value in surface.concentrations.items()}
    slopes = {name: substituted(slope, values) for name, slope in slopes.items()}
    return Rate(substituted(density, values), slopes)


def guarded_with_tangents(
    written: Expr, c: Mapping[str, Expr], typical: Mapping[str, Expr]
) -> tuple[Expr, dict[str, Expr]]:
    """A rate with its guards, and its derivative by each of the UFL variables `c` that it holds.

    Below a concentration of 0 the rate goes on as its tangent. As it is written, it may have a pole
    or a second root there, as Monod's has, and Newton's method would take that for a solution.
    """
    at_scale = {c[name]: typical[name] for name in c}
    rate = _rebuilt(written, lambda node: _guarded(node, at_scale))
    tangents = {k: expand_derivatives(ufl.diff(rate, c[k])) for k in _variables_in(rate, c)}
    nonlinear = [k for k, tangent in tangents.items() if _variables_in(tangent, c)]
    if not nonlinear:
        return rate, tangents
    positive = {c[k]: ufl.max_value(c[k], 0) for k in nonlinear}
    tangents = {k: substituted(tangent, positive) for k, tangent in tangents.items()}
    below_zero = sum(tangents[k] * (c[k] - positive[c[k]]) for k in nonlinear)
    return substituted(rate, positive) + below_zero, tangents


def _variables_in(expression: Expr, variables: Mapping[str, Expr]) -> list[str]:
    """The names of those UFL variables that an expression holds."""
    labels = {node for node in unique_pre_traversal(expression) if isinstance(node, nodes.Label)}
    return [name for name, variable in variables.items() if variable.label() in labels]


def _guarded(node: Expr, at_scale: Mapping[Expr, Expr]) -> Expr:
    """One operator, changed so that it stays finite at any potential, and at a concentration of 0
    or below. `at_scale` gives each concentration's variable its typical value."""
    argument = node.ufl_operands[0]
    match node:
        case nodes.Exp():
            return bounded_exp(argument)
        case nodes.Sinh():
            return (bounded_exp(argument) - bounded_exp(-argument)) / 2
        case nodes.Cosh():
            return (bounded_exp(argument) + bounded_exp(-argument)) / 2
        case nodes.Ln() | nodes.Sqrt() | nodes.Power():
            usual = substituted(argument, at_scale)
            if usual == argument:  # it holds no concentration
                return node
            least = LINEAR_BELOW * abs(usual) + _TINY
            if isinstance(node, nodes.Ln):
                return ufl.ln(ufl.max_value(argument, least))
            order = node.ufl_operands[1] if isinstance(node, nodes.Power) else ufl.as_ufl(0.5)
            return node if _is_whole_number(order) else restoring_power(argument, order, least)
    return node


def _is_whole_number(order: Expr) -> bool:
    is_number = isinstance(order, nodes.ScalarValue | nodes.Constant)
    return is_number and float(order).is_integer()


def substituted(expression: Expr, values: Mapping[Expr, Expr]) -> Expr:
    """An expression with `values` in place of some UFL variables. Differentiating copies a
    variable, so each is known by its label."""
    by_label = {variable.label(): value for variable, value in values.items()}

    def change(node: Expr) -> Expr:
        return by_label.get(node.label(), node) if isinstance(node, nodes.Variable) else node

    return _rebuilt(expression, change)


def _rebuilt(expression: Expr, change: Callable[[Expr], Expr]) -> Expr:
    """Apply `change` to every operator, from the leaves up, but not inside a variable."""
    rebuilt: dict[Expr, Expr] = {}

    def visit(node: Expr) -> Expr:
        if isinstance(node, nodes.Terminal):
            return node
        if node not in rebuilt:
            operands = () if isinstance(node, nodes.Variable) else node.ufl_operands
            changed = tuple(map(visit, operands))
            is_same = all(new is old for new, old in zip(changed, operands, strict=True))
            new = node if is_same else node._ufl_expr_reconstruct_(*changed)
            rebuilt[node] = new if isinstance(new, nodes.Terminal) else change(new)
        return rebuilt[node]

    return visit(expression)
