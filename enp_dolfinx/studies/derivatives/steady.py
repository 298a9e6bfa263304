"""Derivatives of a steady state: by an adjoint for each output, or a tangent for each parameter."""

from collections.abc import Iterable

import numpy as np

from ...meshing.arrays import Floats
from ..linearised import Equations
from .nudges import Nudge, Side

ACCURACY = 1e-5  # of each linear solve


def steady_slopes(base: Equations, nudges: Iterable[Nudge], count: int) -> tuple[Floats, Floats]:
    """The outputs' values, and their derivatives by output and by each of `count` parameters."""
    base.linearisation.update()
    base.outputs.follow()
    values = base.outputs.values()
    if len(base.outputs.independent) <= count:
        return values, _by_adjoints(base, nudges)
    return values, _by_tangents(base, nudges)


def _by_adjoints(base: Equations, nudges: Iterable[Nudge]) -> Floats:
    linearisation, outputs = base.linearisation, base.outputs
    adjoints = [
        linearisation.solve(outputs.gradient(index), ACCURACY, is_transposed=True)
        for index in outputs.independent
    ]

    def lagrangians(equations: Equations, _side: Side) -> Floats:
        """Each output, less what its adjoint says that the residual has done to it."""
        residual = equations.linearisation.residual()
        weighted = [linearisation.dot(adjoint, residual) for adjoint in adjoints]
        return np.asarray(equations.outputs.values()[outputs.independent] - weighted)

    return outputs.completed(np.transpose([nudge.slope(lagrangians) for nudge in nudges]))


def _by_tangents(base: Equations, nudges: Iterable[Nudge]) -> Floats:
    linearisation, outputs = base.linearisation, base.outputs
    gradients = [outputs.gradient(index) for index in range(len(outputs.paths))]

    def residual_and_outputs(equations: Equations, _side: Side) -> Floats:
        return np.concatenate([equations.linearisation.residual(), equations.outputs.values()])

    slopes = []
    for nudge in nudges:
        forcing, direct = np.split(nudge.slope(residual_and_outputs), [linearisation.size])
        tangent = linearisation.solve(-forcing, ACCURACY)
        slopes.append(direct + [linearisation.dot(gradient, tangent) for gradient in gradients])
    return np.transpose(slopes)
