"""The errors that lie in the equations themselves: in a computed flow, and in a curved surface.

Each is a change of the residual, which an output's adjoint weighs.
"""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...flow.equations import DEGREE
from ...flow.field import FlowField
from ...meshing.arrays import Floats
from ...solvers.nonlinear.linearisation import UnsolvedError
from ..linearised import Equations
from .estimate import Source, left_by_next_degree

_SHAPE_STEP = 1e-4  # of the way to the true surface, so that no thin cell turns over


@dataclass(frozen=True)
class Perturbation:
    """What the better equations change: of the residual, and of each output in a fixed state."""

    residual: Floats
    outputs: Floats


def perturbations(low: Equations, flow: FlowField | None) -> dict[Source, Perturbation]:
    """Collective."""
    found = {}
    if flow and flow.result:
        if not flow.richer.is_solved:  # it would seem to have no error
            raise UnsolvedError
        factor = 1 + float(left_by_next_degree(DEGREE))
        found[Source.FLOW] = _change(low, _in_richer_flow(flow), factor)
    if (moves := low.problem.geometry.domain.moves_to_true_shape) is not None:
        nodes = low.problem.mesh.geometry.x
        found[Source.SHAPE] = _change(low, _moved(nodes, _SHAPE_STEP * moves), 1 / _SHAPE_STEP)
    return found


def _change(
    low: Equations, changed: contextlib.AbstractContextManager[None], factor: float
) -> Perturbation:
    linearisation = low.linearisation
    residual = linearisation.residual()
    values = low.outputs.values()
    try:
        with changed:
            linearisation.linear.resample()
            residual = linearisation.residual() - residual
            values = low.outputs.values() - values
    finally:
        linearisation.linear.resample()
    return Perturbation(factor * residual, factor * values)


@contextlib.contextmanager
def _in_richer_flow(flow: FlowField) -> Iterator[None]:
    with flow.replaced_by(flow.richer.fluxes, flow.richer.result):
        yield


@contextlib.contextmanager
def _moved(nodes: Floats, moves: Floats) -> Iterator[None]:
    kept = np.array(nodes)
    nodes[:, : moves.shape[1]] += moves
    try:
        yield
    finally:
        nodes[:] = kept
