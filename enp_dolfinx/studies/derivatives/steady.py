"""Derivatives of a steady state: by an adjoint for each output, or a tangent for each parameter."""

from collections.abc import Iterable, Sequence

import numpy as np

from ...flow.field import FlowField
from ...meshing.arrays import Floats
from ..linearised import LinearisedEquations
from .differences import CentralDifference, Side
from .parameters import Parameter
from .reporting import OutputDerivatives

LINEAR_SOLVE_TOLERANCE = 1e-5


def steady_derivatives(
    base: LinearisedEquations, parameters: Sequence[Parameter], flow: FlowField | None
) -> OutputDerivatives:
    """Differentiate the outputs at the solution that `base` holds, by the method that takes fewer
    linear solves. Collective."""
    base.linearisation.update()
    base.outputs.follow_between_nodes()
    values = base.outputs.values()
    # Each is made only when its turn comes, as it may hold flows and equations of its own.
    differences = (CentralDifference(parameter, base, flow) for parameter in parameters)
    if len(base.outputs.independent) <= len(parameters):
        return OutputDerivatives(values, _jacobian_by_adjoints(base, differences))
    return OutputDerivatives(values, _jacobian_by_tangents(base, differences))


def _jacobian_by_adjoints(
    base: LinearisedEquations, differences: Iterable[CentralDifference]
) -> Floats:
    """Return dJ/dp = ∂J/∂p - zᵀ ∂R/∂p, shape (outputs, parameters).

    J is an output, p a parameter and R the residual. The adjoint z solves (∂R/∂u)ᵀ z = ∂J/∂u.
    """
    linearisation = base.linearisation
    outputs = base.outputs
    adjoints = [
        linearisation.solve(outputs.gradient(index), LINEAR_SOLVE_TOLERANCE, is_transposed=True)
        for index in outputs.independent
    ]

    def lagrangians(equations: LinearisedEquations, _side: Side) -> Floats:
        """Return J - zᵀ R for each independent output."""
        residual = equations.linearisation.residual()
        weighted_residuals = [linearisation.dot(adjoint, residual) for adjoint in adjoints]
        return np.asarray(equations.outputs.values()[outputs.independent] - weighted_residuals)

    columns = [difference.derivative_of(lagrangians) for difference in differences]
    return outputs.completed(np.transpose(columns))


def _jacobian_by_tangents(
    base: LinearisedEquations, differences: Iterable[CentralDifference]
) -> Floats:
    """Return dJ/dp = ∂J/∂p + (∂J/∂u) du/dp, shape (outputs, parameters).

    J is an output, p a parameter and R the residual. The tangent solves (∂R/∂u) du/dp = -∂R/∂p.
    """
    linearisation = base.linearisation
    outputs = base.outputs
    gradients = [outputs.gradient(index) for index in range(len(outputs.paths))]

    def residual_and_outputs(equations: LinearisedEquations, _side: Side) -> Floats:
        return np.concatenate([equations.linearisation.residual(), equations.outputs.values()])

    columns = []
    for difference in differences:
        partials = difference.derivative_of(residual_and_outputs)
        residual_partial, output_partials = np.split(partials, [linearisation.size])
        tangent = linearisation.solve(-residual_partial, LINEAR_SOLVE_TOLERANCE)
        through_solution = [linearisation.dot(gradient, tangent) for gradient in gradients]
        columns.append(output_partials + through_solution)
    return np.transpose(columns)
