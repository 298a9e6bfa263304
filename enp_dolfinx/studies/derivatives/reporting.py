"""Puts derivatives into a point."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

from ...diagnostics import FAILURE, Diagnostic
from ...meshing.arrays import Floats
from ...results.point import Point
from .parameters import Parameter

_FAILED = Diagnostic(
    "no-derivatives",
    FAILURE,
    "The equations were solved, but not those of the derivatives.",
    'Try solver.preset = "direct", or remove [derivatives].',
)


class OutputDerivatives(NamedTuple):
    """The outputs' `values`, and their derivatives as a `jacobian`, shape (outputs, parameters)."""

    values: Floats
    jacobian: Floats


def point_with_derivatives(
    point: Point,
    paths: Sequence[str],
    parameters: Sequence[Parameter],
    of_outputs: OutputDerivatives | None,
) -> Point:
    """Return the point with the derivatives of the outputs at these `paths`, and their
    sensitivities, d ln(output) / d ln(parameter). With None, the point has failed."""
    if of_outputs is None:
        return dataclasses.replace(point, converged=False, diagnostics=(_FAILED,))
    values, jacobian = of_outputs
    derivatives = {}
    sensitivities = {}
    for path, value, row in zip(paths, values.tolist(), jacobian.tolist(), strict=True):
        pairs = list(zip(parameters, row, strict=True))
        # Adding 0.0 turns -0.0 into 0.0.
        derivatives[path] = {parameter.key: derivative + 0.0 for parameter, derivative in pairs}
        if value:
            sensitivities[path] = {
                parameter.key: derivative * parameter.value / value + 0.0
                for parameter, derivative in pairs
            }
    return dataclasses.replace(point, derivatives=derivatives, sensitivities=sensitivities)
