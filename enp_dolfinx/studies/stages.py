"""Sets a case up in stages: its mesh, its flow and its equations. All is collective."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING

from mpi4py import MPI

from ..cell.base import Cell
from ..fem.jit import Compiler
from ..meshing.domain import Domain
from ..model.boundaries import Boundary, Conductor
from ..model.case import Case, conductors_of, needs_flow_field
from ..model.variants.planes import on_axes
from ..physics.entry import pose
from ..results.postprocess.probes import Probes
from .compiled_problem import CompiledProblem
from .messages import Messages
from .preparation.preparation import build_domain, mesh_inputs

if TYPE_CHECKING:
    from ..flow.field import FlowField


class Stages:
    """What has been set up for the latest case. A stage keeps what it made for the next case, if
    its inputs are the same.

    Attributes:
        mesh_messages: What was reported while the mesh was made.
        flow_field: The flow, if it has to be computed or projected.
    """

    domain: Domain
    mesh_messages: Messages
    probes: Probes

    def __init__(
        self, comm: MPI.Comm, compiler: Compiler, messages: Messages, fixed_domain: Domain | None
    ) -> None:
        """A `fixed_domain` takes the place of every case's own mesh."""
        self._comm = comm
        self._compiler = compiler
        self._messages = messages
        self._fixed_domain = fixed_domain
        self._mesh_inputs: object = None
        self.flow_field: FlowField | None = None
        self.compiled: CompiledProblem | None = None

    def update_mesh(self, case: Case) -> Case:
        """Make the mesh and locate the probes. Returns the case in the mesh's own coordinates."""
        inputs = mesh_inputs(case)
        if inputs != self._mesh_inputs:
            # These belong to the old mesh, and dropping them first makes room.
            self.compiled = None
            self.flow_field = None
            self.mesh_messages = self._messages.child_messages()
            self.domain = self._fixed_domain or build_domain(case, self._comm, self.mesh_messages)
            self._mesh_inputs = inputs
        case = on_axes(case, self.domain.frame.axes)
        if self.compiled is None or case.probes != self.compiled.problem.case.probes:
            self.probes = Probes(self.domain.mesh, case.probes)
        return case

    def update_flow(self, case: Case) -> tuple[Case, bool]:
        """Return the case with its flow as a given velocity, and whether that has changed."""
        if not needs_flow_field(case):
            self.flow_field = None
            return case, False
        from ..flow.field import FlowField

        flow = self.flow_field or FlowField(self.domain, self._compiler, self._messages.say)
        has_changed = flow.follow(case)
        self.flow_field = flow
        return flow.applied(case), has_changed

    def update_equations(
        self, case: Case, has_new_flow: bool, reference: str | None, is_new_study: bool
    ) -> Cell:
        """Return a compiled problem with the case's equations. It may still have the drive of an
        earlier case, that is, its electrodes' potentials and currents.

        Args:
            reference: The electrode that has been held at 0 V so far.
            is_new_study: Whether the case is the first of its study, and inherits no choices.
        """
        last_problem = self.compiled.problem if self.compiled else None
        if (
            last_problem is None
            or has_new_flow
            or not _needs_only_new_drive(case, last_problem.case, is_new_study)
        ):
            has_flow_failed = bool(self.flow_field and self.flow_field.failure)
            problem = pose(
                case,
                self.domain,
                self._compiler,
                knows_flow=not has_flow_failed,
                reference=reference,
                earlier=None if is_new_study else last_problem,
            )
            if last_problem is None or not last_problem.adopt(problem):
                # Both references to the old problem are dropped first, to make room.
                self.compiled = None
                del last_problem
                self.compiled = CompiledProblem(problem, self._messages)
                return problem
            assert self.compiled is not None
            self.compiled.solver.linear.invalidate()  # the transport may have changed
        assert self.compiled is not None
        self.compiled.solver.resample()
        return last_problem


def _needs_only_new_drive(case: Case, last_case: Case, is_new_study: bool) -> bool:
    """Whether the last case's equations serve, once they have this one's potentials and
    currents."""
    if not _differs_in_drive_alone(case, last_case):
        return False
    if not is_new_study:
        return True
    # A new study chooses its reference and its eliminated ion afresh.
    has_fixed_potentials = all(
        isinstance(conductor.potential, float) for conductor in conductors_of(case)
    )
    return has_fixed_potentials and not case.study


def _differs_in_drive_alone(case: Case, other: Case) -> bool:
    """Whether two cases differ, and only in the electrodes' potentials or currents."""
    compared_names = [
        field.name
        for field in dataclasses.fields(case)
        if field.compare and field.name not in ("boundaries", "derivatives")
    ]
    if not all(getattr(case, name) == getattr(other, name) for name in compared_names):
        return False
    if case == other:  # a repeated case may hold Functions that the user has changed
        return False
    boundaries = [_without_drive(boundary) for boundary in case.boundaries]
    other_boundaries = [_without_drive(boundary) for boundary in other.boundaries]
    return boundaries == other_boundaries


def _without_drive(boundary: Boundary) -> object:
    """Return what to compare of a boundary. Of a conductor's drive, that is only whether its
    current is given."""
    if not isinstance(boundary, Conductor):
        return boundary
    return vars(boundary) | {"potential": 0, "current": boundary.current is None}
