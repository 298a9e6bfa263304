"""Chooses the resolution that follows a pass, or says why there is none. Every method is
collective."""

import dataclasses
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from mpi4py import MPI

from ...fem.jit import Compiler
from ...model.case import Case, electrodes_of
from ...model.meshes import DolfinxMesh
from ...model.parts import holds_functions
from ...model.settings import MAX_DEGREE
from ..messages import Messages
from ..preparation.mesh_source import read_mesh
from ..preparation.preparation import Preparation, as_given, prepare, refuse_shortage
from ..preparation.size import size_on, too_large
from .passes import STEP_ORDER, Pass, Trial
from .resolution import Need, Resolution

if TYPE_CHECKING:
    from .meshes import Meshes

_MOST_PASSES = 12  # for one point; an output that has not settled by then is unbounded
_MOST_FAILURES = 2  # in a row, on graded meshes; a coarse one may have no solution
_PROGRESS = 0.8  # a pass that leaves more of the error has been steered wrongly
_LEAST_STEP_FACTOR = 0.01  # from one pass to the next


class Refinement:
    """Attributes:
    given: The mesh as given, unless that is too large and the geometry can be meshed again.
    has_begun_again: Whether the last mesh came from the drawing, not from the pass before it.
    obstacle: Why there is no better pass, once that is so.
    """

    def __init__(self, case: Case, comm: MPI.Comm, compiler: Compiler, messages: Messages) -> None:
        self._comm, self._compiler, self._messages = comm, compiler, messages
        self._mesh_messages = messages.part()
        self._meshes: Meshes | None = None
        self._why_fixed = _why_fixed(case)
        self.has_begun_again = False
        self.given: Resolution | None = None
        with compiler.stopwatch.phase("mesh"):
            preparation = self._preparation = prepare(case, comm, self._mesh_messages)
            size = preparation.size
            may_coarsen = self.may_replace_mesh and preparation.tagged.faces is not None
            if not may_coarsen or case.mesh.refine:
                refuse_shortage(case, size)
            if not (too_large(case, size) and self.may_replace_mesh):
                self.given = Resolution(
                    as_given(case, preparation), case.discretization.degree, size
                )

    @property
    def may_replace_mesh(self) -> bool:
        return not self._why_fixed

    def is_given(self, resolution: Resolution) -> bool:
        """Whether it has the mesh as given."""
        return self.given is not None and resolution.domain is self.given.domain

    def set_case(self, case: Case, is_new_study: bool) -> None:
        self._case = case
        self._errors: list[float] = []  # of this point's passes
        self._failures = 0
        if is_new_study:
            self.obstacle = ""
            self._messages.report(self._mesh_messages.diagnostics)

    def first(self, last: Resolution | None = None, need: Need | None = None) -> Resolution | None:
        """The mesh that the physics asks for."""
        with self._compiler.stopwatch.phase("mesh"):
            if self._meshes is None:
                from .meshes import Meshes

                self._meshes = Meshes(
                    self._case, self._curved(), self._compiler, self._mesh_messages
                )
            return self._unless_too_large(self._meshes.first(self._case, last, need))

    def _curved(self) -> Preparation:
        """The mesh as drawn, with cells that follow the true surface."""
        if self._preparation.tagged.offsets is None:
            return self._preparation
        given = self._case, self._comm, self._mesh_messages
        return prepare(*given, read_mesh(*given, is_curved=True))

    def after(self, last: Pass, missed: Sequence[Trial]) -> Resolution | None:
        """`missed` are the points of the last pass that do not meet the tolerance."""
        self.has_begun_again = False
        kinds = {each.kind for trial in missed for each in trial.point.diagnostics}
        is_solved = all(trial.point.converged for trial in missed) and "no-estimate" not in kinds
        self._failures = 0 if is_solved else self._failures + (not last.is_given)
        self._errors.append(max(trial.error for trial in missed))
        self.obstacle = self._why_hopeless(last, missed)
        if self.obstacle:
            return None
        need = last.need(missed)
        finer = last.resolution if need.is_for_steps_alone else self._finer(last, need)
        if finer is None:
            return None
        tightening = max(need.steps_left ** (1 / STEP_ORDER), _LEAST_STEP_FACTOR)
        return dataclasses.replace(finer, step_factor=last.resolution.step_factor * tightening)

    def _finer(self, last: Pass, need: Need) -> Resolution | None:
        if self._why_fixed:
            return self._at_next_degree(last.resolution)
        if last.is_given or self._meshes is None:
            return self.first(last.resolution, need)
        # A sweep's layers or narrow features may have moved away from those of its mesh.
        is_new_point = len(self._errors) == 1
        have_moved = last.has_other_layers and not self._meshes.suit(last.thicknesses)
        if is_new_point and (last.narrow_features or have_moved):
            self.has_begun_again = True
            self._errors.append(math.inf)
            return self.first()
        if len(self._errors) > 2 and self._errors[-1] > _PROGRESS * self._errors[-2]:
            need = dataclasses.replace(need, is_blind=True)
        with self._compiler.stopwatch.phase("mesh"):
            return self._unless_too_large(self._meshes.finer(self._case, last.resolution, need))

    def _unless_too_large(self, found: Resolution | None) -> Resolution | None:
        if found is None and self._meshes:
            self.obstacle = f"There is no room for a finer mesh. {self._meshes.obstacle}"
        return found

    def _at_next_degree(self, last: Resolution) -> Resolution | None:
        numerics = self._case.discretization
        may_rise = numerics.chooses_degree or numerics.has_default_tolerance
        if not may_rise or last.degree == MAX_DEGREE:
            self.obstacle = self._why_fixed
            return None
        size = size_on(self._case, last.domain, last.degree + 1)
        if reason := too_large(self._case, size):
            self.obstacle = f"There is no room for a higher degree. {reason} {self._why_fixed}"
            return None
        return Resolution(last.domain, last.degree + 1, size)

    def _why_hopeless(self, last: Pass, missed: Sequence[Trial]) -> str:
        dimension = last.resolution.domain.dimension
        kinds = {doubt.kind for trial in missed for doubt in trial.doubts}
        if "unresolved-junction" in kinds and dimension > 1:
            return "Only a 1D mesh gets cells thin enough for the membranes' junction."
        has_failed = not all(trial.point.converged for trial in missed)
        if self._failures >= _MOST_FAILURES or (
            has_failed and self._why_fixed and self._errors[1:]
        ):
            return "Finer meshes did no better."
        if len(self._errors) < _MOST_PASSES:
            return ""
        reason = "The result does not settle as the mesh gets finer."
        if electrodes_of(self._case) and dimension > 1:
            reason += (
                " It may be unbounded, as where a fast electrode touches another electrode or a "
                "reservoir."
            )
        return reason


def _why_fixed(case: Case) -> str:
    """Why the mesh may not be replaced, and what the user can do. It is empty if it may be."""
    if case.solver.preset == "gmg":
        return 'Geometric multigrid needs the mesh as given. Refine that, or use the preset "auto".'
    if not isinstance(case.mesh, DolfinxMesh):
        return ""
    if holds_functions(case):
        return "The case holds Functions on its mesh, so that cannot be refined."
    if case.discretization.has_default_tolerance:
        return "Your own mesh is only replaced if you give a tolerance. Give one, or refine it."
    return ""
