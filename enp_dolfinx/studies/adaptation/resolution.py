"""A mesh with its degree, and what its errors ask of the next."""

from dataclasses import dataclass

import basix
import numpy as np

from ...fem.geometry import is_simplex
from ...meshing.arrays import Floats
from ...meshing.domain import Domain
from ...meshing.grading.aim import CellErrors
from ...meshing.grading.design import GradedMesh, MeshDesign
from ...meshing.mapping import count_owned_cells
from ..estimation.estimate import Estimate, Source
from ..preparation.size import Size

_MARGIN = 0.7  # of the tolerance, which the next pass aims for
_OF_OTHERS = 0.25  # of that, which the time steps and the shape may each keep
_BLIND_LEFT = 0.3  # of an error that is not known
_LEAST_LEFT = 0.01  # a pass that aims further would rest on errors that are mostly wrong


@dataclass(frozen=True)
class Resolution:
    """Only rank 0 has the `design` and what was `built` from it, and the mesh as given has neither.

    Attributes:
        step_factor: On a transient's tolerance for its time steps.
    """

    domain: Domain
    degree: int
    size: Size
    design: MeshDesign | None = None
    built: GradedMesh | None = None
    passes_at_degree: int = 1
    step_factor: float = 1.0


@dataclass(frozen=True)
class Need:
    """The shares of each error that the next pass may leave.

    Attributes:
        errors: Those of the mesh and the flow, by owned cell. It may keep the share `left`.
        is_blind: Whether they are no good guide, so that every cell should shrink.
    """

    errors: CellErrors
    left: float
    shape_error_factor: float = 1.0
    steps_left: float = 1.0
    is_blind: bool = False

    @property
    def is_for_steps_alone(self) -> bool:
        return min(self.left, self.shape_error_factor) >= 1 and not self.is_blind

    @staticmethod
    def blind(domain: Domain) -> "Need":
        """Where there is no estimate."""
        mesh = domain.mesh
        edges = len(basix.topology(mesh.basix_cell())[1])
        shape = count_owned_cells(mesh), edges if is_simplex(mesh) else domain.dimension
        errors = CellErrors(np.zeros(shape), np.ones(shape[0]))
        return Need(errors, 1.0, is_blind=True)

    @staticmethod
    def of(
        estimates: list[Estimate],
        tolerance: float,
        domain: Domain,
        of_mesh: Floats | None,
        of_flow: Floats | None,
    ) -> "Need":
        """`of_mesh` and `of_flow` say where those errors are, by owned cell."""
        worst = {
            source: max(estimate.relative_error_from(source) for estimate in estimates)
            for source in Source
        }
        allowed = _MARGIN * tolerance
        lefts = {}
        for source in (Source.TIME, Source.SHAPE):
            kept = min(worst[source], _OF_OTHERS * _MARGIN * tolerance)
            lefts[source] = kept / worst[source] if worst[source] else 1.0
            allowed -= kept

        def scaled(by_cell: Floats | None, instead: Floats, total: float) -> Floats:
            by_cell = instead if by_cell is None else by_cell
            return by_cell * total / (domain.mesh.comm.allreduce(float(by_cell.sum())) or 1)

        even = Need.blind(domain).errors
        errors = CellErrors(
            scaled(of_mesh, even.directed + 1, worst[Source.MESH]),
            scaled(of_flow, even.undirected, worst[Source.FLOW]),
        )
        error = worst[Source.MESH] + worst[Source.FLOW]
        if max(estimate.relative_error for estimate in estimates) <= tolerance:
            left = _BLIND_LEFT  # a doubt stands
        elif error + worst[Source.SHAPE] + _OF_OTHERS * _MARGIN * tolerance < tolerance:
            return Need(errors, 1.0, steps_left=lefts[Source.TIME])  # so the mesh can stay
        else:
            left = float(np.clip(allowed / (error or allowed), _LEAST_LEFT, 1))
        return Need(errors, left, lefts[Source.SHAPE], lefts[Source.TIME])
