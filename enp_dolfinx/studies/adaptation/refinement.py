"""Chooses the resolution that follows a pass, or says why there is none.

Every method is collective.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from mpi4py import MPI

from ...fem.jit import Compiler
from ...model.case import Case, electrodes_of
from ...model.meshes import DolfinxMesh
from ...model.parts import contains_ufl
from ...model.settings import MAX_DEGREE
from ..messages import Messages
from ..preparation.mesh_source import read_mesh
from ..preparation.preparation import Preparation, prepare, refined_as_given, refuse_memory_shortage
from ..preparation.size import size_on, why_too_large
from .passes import TIME_ERROR_ORDER, AssessedPoint, Pass
from .reduction import ErrorReduction
from .resolution import Resolution

if TYPE_CHECKING:
    from .meshes import MeshGrader

_MAX_PASSES = 12  # for one point; an output that has not settled by then is unbounded
_MAX_FAILURES = 2  # in a row, on graded meshes; a coarse one may have no solution
_STALLED_ERROR_RATIO = 0.8  # a pass that leaves more of the error has been steered wrongly
_MIN_STEP_TOLERANCE_RATIO = 0.01  # from one pass to the next


class Refinement:
    """Provides the resolution of each pass, and decides when to give up.

    Attributes:
        given_resolution: That of the mesh as given. It is None if that mesh is too large, and may
            be replaced.
        has_begun_again: Whether the last mesh came from the drawing, not from the pass before it.
        obstacle: Why there is no better pass, once that is so. Until then it is empty.
    """

    def __init__(self, case: Case, comm: MPI.Comm, compiler: Compiler, messages: Messages) -> None:
        self._comm = comm
        self._compiler = compiler
        self._messages = messages
        self._mesh_messages = messages.child_messages()
        self._grader: MeshGrader | None = None
        self._why_mesh_is_fixed = _why_mesh_is_fixed(case)
        self.has_begun_again = False
        with compiler.stopwatch.phase("mesh"):
            self._preparation = prepare(case, comm, self._mesh_messages)
            self.given_resolution = self._resolution_as_given(case)

    def _resolution_as_given(self, case: Case) -> Resolution | None:
        """Return that of the case's own mesh, or None if it is too large and may be replaced."""
        size = self._preparation.size
        has_geometry = self._preparation.tagged.find_faces is not None
        may_coarsen = self.may_replace_mesh and has_geometry
        if not may_coarsen or case.mesh.refine:
            refuse_memory_shortage(case, size)
        if why_too_large(case, size) and self.may_replace_mesh:
            return None
        return Resolution(
            refined_as_given(case, self._preparation), case.discretization.degree, size
        )

    @property
    def may_replace_mesh(self) -> bool:
        return not self._why_mesh_is_fixed

    def has_given_mesh(self, resolution: Resolution) -> bool:
        """Whether that resolution is on the mesh as given, at any degree."""
        if self.given_resolution is None:
            return False
        return resolution.domain is self.given_resolution.domain

    def set_case(self, case: Case, is_new_study: bool) -> None:
        """Take on the case of a new point, whose passes are counted afresh."""
        self._case = case
        self._pass_errors: list[float] = []  # the worst relative error of each of its passes
        self._failures_in_a_row = 0
        if is_new_study:
            self.obstacle = ""
            self._messages.report(self._mesh_messages.diagnostics)

    def first_graded(
        self, last_resolution: Resolution | None = None, reduction: ErrorReduction | None = None
    ) -> Resolution | None:
        """Return the resolution that the physics asks for, or None with an `obstacle`.

        If the mesh as given has been solved on, the arguments are its resolution, and the reduction
        that its errors need.
        """
        with self._compiler.stopwatch.phase("mesh"):
            if self._grader is None:
                from .meshes import MeshGrader

                self._grader = MeshGrader(
                    self._case, self._curved_preparation(), self._compiler, self._mesh_messages
                )
            resolution = self._grader.first(self._case, last_resolution, reduction)
        if resolution is None:
            self._note_lack_of_room(self._grader)
        return resolution

    def _curved_preparation(self) -> Preparation:
        """Return the mesh as drawn, with cells that follow the true surface."""
        if self._preparation.tagged.offsets is None:
            return self._preparation
        curved_mesh = read_mesh(self._case, self._comm, self._mesh_messages, is_curved=True)
        return prepare(self._case, self._comm, self._mesh_messages, curved_mesh)

    def next_resolution(
        self, last_pass: Pass, missed: Sequence[AssessedPoint]
    ) -> Resolution | None:
        """Return the resolution of the next pass, or None with an `obstacle`.

        `missed` are the points of the last pass that do not meet the tolerance.
        """
        self.has_begun_again = False
        if all(_is_solved_and_estimated(assessed) for assessed in missed):
            self._failures_in_a_row = 0
        elif not last_pass.is_on_given_mesh:
            self._failures_in_a_row += 1
        self._pass_errors.append(max(assessed.error for assessed in missed))
        self.obstacle = self._reason_to_give_up(last_pass, missed)
        if self.obstacle:
            return None

        reduction = last_pass.required_reduction(missed)
        last_resolution = last_pass.resolution
        resolution = last_resolution if reduction.keeps_mesh else self._finer(last_pass, reduction)
        if resolution is None:
            return None
        wanted_ratio = reduction.time_error_factor ** (1 / TIME_ERROR_ORDER)
        step_tolerance_ratio = max(wanted_ratio, _MIN_STEP_TOLERANCE_RATIO)
        step_tolerance_factor = last_resolution.step_tolerance_factor * step_tolerance_ratio
        return dataclasses.replace(resolution, step_tolerance_factor=step_tolerance_factor)

    def _finer(self, last_pass: Pass, reduction: ErrorReduction) -> Resolution | None:
        """Return a resolution with a better mesh or a higher degree, or None with an `obstacle`."""
        if self._why_mesh_is_fixed:
            return self._at_next_degree(last_pass.resolution)
        grader = self._grader
        if last_pass.is_on_given_mesh or grader is None:
            return self.first_graded(last_pass.resolution, reduction)

        # A sweep's layers or narrow features may have moved away from those of its mesh.
        is_new_point = len(self._pass_errors) == 1
        misses_layers = last_pass.have_layers_changed and not grader.suits(last_pass.thicknesses)
        if is_new_point and (last_pass.narrow_feature_doubts or misses_layers):
            self.has_begun_again = True
            self._pass_errors.append(math.inf)  # no earlier error compares with the new mesh's
            return self.first_graded()

        if self._has_stalled:
            reduction = dataclasses.replace(reduction, shrinks_every_cell=True)
        with self._compiler.stopwatch.phase("mesh"):
            resolution = grader.finer(self._case, last_pass.resolution, reduction)
        if resolution is None:
            self._note_lack_of_room(grader)
        return resolution

    @property
    def _has_stalled(self) -> bool:
        """Whether the last pass has gained too little. A point's first two are not compared."""
        if len(self._pass_errors) <= 2:
            return False
        previous_error, last_error = self._pass_errors[-2:]
        return last_error > _STALLED_ERROR_RATIO * previous_error

    def _note_lack_of_room(self, grader: "MeshGrader") -> None:
        self.obstacle = f"There is no room for a finer mesh. {grader.obstacle}"

    def _at_next_degree(self, resolution: Resolution) -> Resolution | None:
        """Return the same mesh at the next degree, or None with an `obstacle`."""
        discretization = self._case.discretization
        may_rise = discretization.chooses_degree or discretization.has_default_tolerance
        if not may_rise or resolution.degree == MAX_DEGREE:
            self.obstacle = self._why_mesh_is_fixed
            return None
        degree = resolution.degree + 1
        size = size_on(self._case, resolution.domain, degree)
        obstacle = why_too_large(self._case, size)
        if obstacle:
            self.obstacle = (
                f"There is no room for a higher degree. {obstacle} {self._why_mesh_is_fixed}"
            )
            return None
        return Resolution(resolution.domain, degree, size)

    def _reason_to_give_up(self, last_pass: Pass, missed: Sequence[AssessedPoint]) -> str:
        """Return why no further pass would help these points, or "" if one may."""
        dimension = last_pass.resolution.domain.dimension
        doubt_kinds = {doubt.kind for assessed in missed for doubt in assessed.doubts}
        if "unresolved-junction" in doubt_kinds and dimension > 1:
            return "Only a 1D mesh gets cells thin enough for the membranes' junction."

        pass_count = len(self._pass_errors)
        has_failed = not all(assessed.point.converged for assessed in missed)
        has_failed_on_fixed_mesh = has_failed and not self.may_replace_mesh and pass_count > 1
        if self._failures_in_a_row >= _MAX_FAILURES or has_failed_on_fixed_mesh:
            return "Finer meshes did no better."

        if pass_count < _MAX_PASSES:
            return ""
        reason = "The result does not settle as the mesh gets finer."
        if electrodes_of(self._case) and dimension > 1:
            reason += (
                " It may be unbounded, as where a fast electrode touches another electrode or a "
                "reservoir."
            )
        return reason


def _is_solved_and_estimated(assessed: AssessedPoint) -> bool:
    """Whether the point has converged, and no attempt to estimate its error has failed."""
    point = assessed.point
    has_estimate_failed = any(diagnostic.kind == "no-estimate" for diagnostic in point.diagnostics)
    return point.converged and not has_estimate_failed


def _why_mesh_is_fixed(case: Case) -> str:
    """Return why the mesh may not be replaced, and what the user can do, or "" if it may be."""
    if case.solver.preset == "gmg":
        return 'Geometric multigrid needs the mesh as given. Refine that, or use the preset "auto".'
    if not isinstance(case.mesh, DolfinxMesh):
        return ""
    if contains_ufl(case):
        return "The case holds Functions on its mesh, so that cannot be refined."
    if case.discretization.has_default_tolerance:
        return "Your own mesh is only replaced if you give a tolerance. Give one, or refine it."
    return ""
