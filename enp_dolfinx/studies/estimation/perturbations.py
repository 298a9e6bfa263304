"""The errors that lie in the equations themselves: in a computed flow, and in a curved surface.

Each is a change of the residual, which an output's adjoint weighs.
"""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from ...flow.comparison import Comparison
from ...flow.equations import DEGREE
from ...flow.field import FlowField
from ...meshing.arrays import Floats
from ...parallel import global_sum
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
        other = flow.comparison
        if not other.is_solved:  # it would seem to have no error
            raise UnsolvedError
        factor = _error_over_change(other, low.problem.mesh.comm)
        found[Source.FLOW] = _change(low, flow.replaced_by(other.fluxes, other.result), factor)
    if (moves := low.problem.geometry.domain.moves_to_true_shape) is not None:
        nodes = low.problem.mesh.geometry.x
        found[Source.SHAPE] = _change(low, _moved(nodes, _SHAPE_STEP * moves), 1 / _SHAPE_STEP)
    return found


def _error_over_change(other: Comparison, comm: MPI.Comm) -> float:
    """A cubic flow has only the error that the change leaves. A quadratic one has the change too.

    An output's error goes as the square of that in the rate of shear, and so decays as it does.
    """
    left = left_by_next_degree(DEGREE, other.decay)
    weighted, total = global_sum(comm, [np.vdot(left, other.changes), np.sum(other.changes)])
    return other.is_higher_degree + float(weighted / (total or 1))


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
def _moved(nodes: Floats, moves: Floats) -> Iterator[None]:
    kept = np.array(nodes)
    nodes[:, : moves.shape[1]] += moves
    try:
        yield
    finally:
        nodes[:] = kept
