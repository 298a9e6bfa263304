"""Puts derivatives into a point."""

import dataclasses
from collections.abc import Callable, Sequence

from ...diagnostics import FAILURE, Diagnostic
from ...meshing.arrays import Floats
from ...results.point import Point
from ...solvers.nonlinear.linearisation import UnsolvedError
from .parameters import Parameter

_FAILED = Diagnostic(
    "no-derivatives",
    FAILURE,
    "The equations were solved, but not those of the derivatives.",
    'Try solver.preset = "direct", or remove [derivatives].',
)


def with_slopes(
    point: Point,
    paths: Sequence[str],
    parameters: Sequence[Parameter],
    compute: Callable[[int], tuple[Floats, Floats]],
) -> Point:
    """`compute` takes the number of parameters, and gives the outputs and their derivatives."""
    try:
        values, slopes = compute(len(parameters))
    except UnsolvedError:
        return dataclasses.replace(point, converged=False, diagnostics=(_FAILED,))
    derivatives, sensitivities = {}, {}
    for path, value, row in zip(paths, values.tolist(), slopes.tolist(), strict=True):
        pairs = list(zip(parameters, row, strict=True))
        derivatives[path] = {own.key: slope + 0.0 for own, slope in pairs}
        if value:
            sensitivities[path] = {own.key: slope * own.value / value + 0.0 for own, slope in pairs}
    return dataclasses.replace(point, derivatives=derivatives, sensitivities=sensitivities)
