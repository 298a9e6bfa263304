"""The errors that lie in the equations themselves: in a computed flow, and in a curved surface.

Each is a change of the residual, which an output's adjoint weighs.
"""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from ...flow.comparison import Comparison
from ...flow.field import FlowField
from ...meshing.arrays import Floats
from ...model.settings import FLOW_DEGREE
from ...parallel import global_sum
from ...solvers.nonlinear.linearisation import UnsolvedError
from ..linearised import LinearisedEquations
from .estimate import ErrorSource, remainder_over_change

# The nodes move only this share of the way to the true surface, so that no thin cell turns over.
_SHAPE_STEP = 1e-4


@dataclass(frozen=True)
class Perturbation:
    """What better equations change of the residual and of each output, while the state is fixed."""

    residual: Floats
    outputs: Floats


def perturbations(
    low: LinearisedEquations, flow: FlowField | None
) -> dict[ErrorSource, Perturbation]:
    """Return those of a computed flow and of curved surfaces, if there are any. Collective."""
    mesh = low.problem.mesh
    by_source = {}
    if flow and flow.result:
        comparison = flow.comparison
        if not comparison.is_solved:  # the flow would seem to have no error
            raise UnsolvedError
        factor = _flow_error_over_change(comparison, mesh.comm)
        with_other_flow = flow.replaced_by(comparison.fluxes, comparison.result)
        by_source[ErrorSource.FLOW] = _measure_perturbation(low, with_other_flow, factor)
    moves = low.problem.geometry.domain.moves_to_true_shape
    if moves is not None:
        with_moved_nodes = _nodes_moved(mesh.geometry.x, _SHAPE_STEP * moves)
        by_source[ErrorSource.SHAPE] = _measure_perturbation(low, with_moved_nodes, 1 / _SHAPE_STEP)
    return by_source


def _flow_error_over_change(comparison: Comparison, comm: MPI.Comm) -> float:
    """Return the error from a flow, over the change between its quadratic and its cubic form.

    A cubic flow has only the error that the change leaves. A quadratic one has the change too.
    An output's error goes as the square of that in the rate of shear, and so decays as it does.
    Collective.
    """
    remainder_ratios = remainder_over_change(FLOW_DEGREE, comparison.decay)
    local_sums = [np.vdot(remainder_ratios, comparison.changes), np.sum(comparison.changes)]
    remainder, change = global_sum(comm, local_sums)
    mean_remainder_ratio = float(remainder / (change or 1))
    is_flow_quadratic = comparison.is_higher_degree
    return 1 + mean_remainder_ratio if is_flow_quadratic else mean_remainder_ratio


def _measure_perturbation(
    low: LinearisedEquations, perturbed: contextlib.AbstractContextManager[None], factor: float
) -> Perturbation:
    """Return `factor` times what entering the context `perturbed` changes. Collective."""
    linearisation = low.linearisation
    residual = linearisation.residual()
    values = low.outputs.values()
    try:
        with perturbed:
            linearisation.linear.resample()
            residual_change = linearisation.residual() - residual
            del residual  # to make room
            output_changes = low.outputs.values() - values
    finally:
        linearisation.linear.resample()
    return Perturbation(factor * residual_change, factor * output_changes)


@contextlib.contextmanager
def _nodes_moved(nodes: Floats, moves: Floats) -> Iterator[None]:
    """Displace the mesh's nodes within the context. `moves` has the shape (nodes, dimension)."""
    original_nodes = np.array(nodes)
    nodes[:, : moves.shape[1]] += moves
    try:
        yield
    finally:
        nodes[:] = original_nodes
