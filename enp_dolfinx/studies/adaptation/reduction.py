"""Divides the tolerance among the sources of error, and says how far each has to fall."""

from dataclasses import dataclass

import basix
import numpy as np
from mpi4py import MPI

from ...fem.geometry import is_simplex
from ...meshing.arrays import Floats
from ...meshing.domain import Domain
from ...meshing.grading.aim import CellErrors
from ...meshing.mapping import count_owned_cells
from ..estimation.estimate import ErrorSource, Estimate

_TARGET_SHARE = 0.7  # of the tolerance, which the next pass aims for
_TIME_OR_SHAPE_SHARE = 0.25  # of that target, which the time steps and the shape may each keep
_ERROR_FACTOR_IF_IN_DOUBT = 0.3  # for an error that is not known, as a doubt stands
_MIN_ERROR_FACTOR = 0.01  # a pass that aims further would rest on errors that are mostly wrong


@dataclass(frozen=True)
class ErrorReduction:
    """How far the next pass has to reduce the errors. A factor is the share that may remain.

    Attributes:
        cell_errors: The relative errors from the mesh and the flow, by owned cell.
        cell_error_factor: The factor on the sum of those.
        shape_error_factor: The factor on the error from the curved surfaces.
        time_error_factor: The factor on the error from the time steps.
        shrinks_every_cell: Whether the cells' errors are no good guide, so that all should shrink.
    """

    cell_errors: CellErrors
    cell_error_factor: float = 1.0
    shape_error_factor: float = 1.0
    time_error_factor: float = 1.0
    shrinks_every_cell: bool = False

    @property
    def keeps_mesh(self) -> bool:
        """Whether only the time steps have to change."""
        is_mesh_accurate = min(self.cell_error_factor, self.shape_error_factor) >= 1
        return is_mesh_accurate and not self.shrinks_every_cell


def uniform_reduction(domain: Domain) -> ErrorReduction:
    """Return the reduction for a pass that has no estimate: every cell shrinks alike."""
    cell_count, direction_count = _directed_errors_shape(domain)
    cell_errors = CellErrors(
        directed=np.zeros((cell_count, direction_count)), undirected=np.ones(cell_count)
    )
    return ErrorReduction(cell_errors, shrinks_every_cell=True)


def reduction_to_meet(
    tolerance: float,
    estimates: list[Estimate],
    domain: Domain,
    mesh_indicators: Floats | None,
    flow_indicators: Floats | None,
) -> ErrorReduction:
    """Return the reduction with which all of these points would meet the tolerance. Collective.

    Args:
        mesh_indicators: Where the error from the mesh lies, by owned cell and direction. Only their
            proportions count, and None spreads the error evenly.
        flow_indicators: The same for the error from a computed flow, by owned cell.
    """
    worst = {
        source: max(estimate.relative_error_from(source) for estimate in estimates)
        for source in ErrorSource
    }
    mesh_error = worst[ErrorSource.MESH]
    flow_error = worst[ErrorSource.FLOW]
    shape_error = worst[ErrorSource.SHAPE]
    time_error = worst[ErrorSource.TIME]

    time_or_shape_allowance = _TIME_OR_SHAPE_SHARE * _TARGET_SHARE * tolerance
    allowed_time_error = min(time_error, time_or_shape_allowance)
    allowed_shape_error = min(shape_error, time_or_shape_allowance)
    allowed_cell_error = _TARGET_SHARE * tolerance - allowed_time_error - allowed_shape_error
    time_error_factor = allowed_time_error / time_error if time_error else 1.0
    shape_error_factor = allowed_shape_error / shape_error if shape_error else 1.0

    cell_count, direction_count = _directed_errors_shape(domain)
    if mesh_indicators is None:
        mesh_indicators = np.ones((cell_count, direction_count))
    if flow_indicators is None:
        flow_indicators = np.ones(cell_count)
    cell_errors = CellErrors(
        directed=_scaled_to_total(mesh_indicators, mesh_error, domain.mesh.comm),
        undirected=_scaled_to_total(flow_indicators, flow_error, domain.mesh.comm),
    )

    cell_error = mesh_error + flow_error
    if max(estimate.relative_error for estimate in estimates) <= tolerance:
        cell_error_factor = _ERROR_FACTOR_IF_IN_DOUBT  # only a doubt can have failed these points
    elif cell_error + shape_error + time_or_shape_allowance < tolerance:
        # Shorter time steps will do, so the mesh can stay.
        return ErrorReduction(cell_errors, time_error_factor=time_error_factor)
    else:
        wanted_factor = allowed_cell_error / (cell_error or allowed_cell_error)
        cell_error_factor = float(np.clip(wanted_factor, _MIN_ERROR_FACTOR, 1))
    return ErrorReduction(cell_errors, cell_error_factor, shape_error_factor, time_error_factor)


def _directed_errors_shape(domain: Domain) -> tuple[int, int]:
    """Return the numbers of owned cells and of a cell's directions: a simplex's edges, or axes."""
    mesh = domain.mesh
    edge_count = len(basix.topology(mesh.basix_cell())[1])
    direction_count = edge_count if is_simplex(mesh) else domain.dimension
    return count_owned_cells(mesh), direction_count


def _scaled_to_total(indicators: Floats, total: float, comm: MPI.Comm) -> Floats:
    """Scale the indicators so that their sum over all ranks is `total`. Collective."""
    present_total = comm.allreduce(float(indicators.sum()))
    return indicators * total / (present_total or 1)
