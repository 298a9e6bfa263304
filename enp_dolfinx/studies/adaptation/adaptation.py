"""Solves each point on the mesh as given, and then on better ones, until its tolerance is met.

docs/theory/adaptation.md has the method. Every method is collective.
"""

import dataclasses
import gc
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from mpi4py import MPI

from ...errors import InputError
from ...fem.geometry import is_simplex
from ...fem.jit import Compiler
from ...meshing.domain import Domain
from ...model.case import Case
from ...model.studies import Transient
from ...physics.entry import outline
from ...results.point import failure_of
from ...values.text import format_percent
from ..derivatives.parameters import Parameter
from ..messages import Messages
from ..preparation.preparation import mesh_inputs
from ..restart import Restart
from ..simulation import UnresolvedError
from ..solved import Solved
from .passes import AssessedPoint, Pass
from .refinement import Refinement
from .resolution import Resolution
from .verdicts import review_doubts, with_verdict

# At an error of this many times the tolerance, a transient leaves the mesh as given at once.
_HOPELESS_ERROR_RATIO = 10
# A solution with a larger relative error would mislead the next pass's Newton steps.
_MAX_ERROR_OF_A_GUESS = 0.3


class Adaptation:
    """Stands in for a Simulation, and replaces its mesh until each point meets the tolerance.

    Attributes:
        last_pass: The pass in use, which is taken from one point to the next.
        reference: The electrode that is held at 0 V so far.
        log: The size and the largest error of each pass.
    """

    last_pass: Pass

    def __init__(self, comm: MPI.Comm, compiler: Compiler, messages: Messages) -> None:
        self.comm = comm
        self.compiler = compiler
        self.messages = messages
        self.reference: str | None = None
        self.log: list[dict[str, Any]] = []
        self._mesh_inputs: object = None
        self._given_pass: Pass | None = None  # on the mesh as given; it is kept while it is small
        self._earlier_study_pass: Pass | None = None  # the last pass of an earlier study
        self._is_new_study = True

    @property
    def domain(self) -> Domain:
        return self.last_pass.resolution.domain

    @property
    def is_worth_keeping(self) -> bool:
        """Whether the last pass's set-up would serve another study."""
        return self.last_pass.simulation.is_worth_keeping

    def begin_again(self, progress: Callable[[str], None] | None) -> None:
        """Get ready for another study, which tries the mesh as given, and then the last study's."""
        self.messages.reset(progress)
        self.reference = None
        self.log = []
        self._is_new_study = True
        if self.last_pass is not self._given_pass:
            self._earlier_study_pass = self.last_pass
        for kept_pass in (self._given_pass, self._earlier_study_pass):
            if kept_pass is not None:
                kept_pass.simulation.begin_again(self.messages.detail)

    def set_case(self, case: Case, parameters: Sequence[Parameter] = ()) -> None:
        """Take on the case of the next point, whose derivatives are by these `parameters`.

        If it describes another mesh, all passes so far are dropped.
        """
        self._case = case
        self._parameters = parameters
        self._tolerance = case.discretization.tolerance or 0
        inputs = mesh_inputs(case)
        if inputs != self._mesh_inputs:
            self._given_pass = None
            self._earlier_study_pass = None
            self._drop_last_pass()
            self._refinement = Refinement(case, self.comm, self.compiler, self.messages)
            self._mesh_inputs = inputs
            self._is_new_study = True
        self._refinement.set_case(case, self._is_new_study)
        if self._is_new_study:
            self._is_new_study = False
            self._start_first_pass()
        else:
            self._give_case_to_last_pass()

    def solve(self, value: float | None, stored: Restart | None) -> Solved:
        """Solve a steady point, in as many passes as its tolerance takes.

        Args:
            value: That of a sweep's parameter, or None without a sweep.
            stored: An earlier result, which gives the first guess where no pass does.
        """
        last_estimated_resolution: Resolution | None = None
        guess = None
        while True:
            if stored and not guess:
                guess = self.last_pass.simulation.guess_from_checkpoint(
                    stored.checkpoint, stored.point
                )
            try:
                assessed = self.last_pass.solve(value, guess)
            except UnresolvedError as unresolved:
                self.messages.say(f"{self.messages.label}{unresolved}")
                self._skip_given_mesh()
                guess = None
                continue
            self._log_error(assessed)
            if assessed.estimate:
                last_estimated_resolution = self.last_pass.resolution
            old_fields = self.last_pass.solved.fields
            old_domain = self.domain
            if assessed.meets(self._tolerance):
                break
            if not self._try_to_refine([assessed]):
                break
            guess = None
            if self._is_good_guess(assessed):
                guess = self.last_pass.simulation.guess_from_other_mesh(
                    old_fields, old_domain, assessed.point
                )
            del old_fields, old_domain  # to make room

        if last_estimated_resolution and not assessed.point.converged and not self._case.study:
            # The result is the most accurate solution that was reached.
            failure = failure_of(assessed.point)
            self._refinement.obstacle = f"A finer mesh gave no solution. {failure}"
            self._start_pass(last_estimated_resolution, is_logged=False)
            assessed = self.last_pass.solve(value, None)
        return self.last_pass.simulation.with_derivatives(self._report(assessed))

    def transient_points(self, first: int, needs_fields: bool) -> Iterator[tuple[int, Solved]]:
        """Yield a transient's results from index `first` on, each with its number from 1.

        Unless the caller `needs_fields`, only the last result or a failed one is sure to come with
        the fields of its own time.
        """
        assert isinstance(self._case.study, Transient)
        time_count = len(self._case.study.times)
        for index in range(first, time_count):
            assessed = self._refine_until_time_is_met(index, time_count)
            if needs_fields or index == time_count - 1 or not assessed.point.converged:
                self.last_pass.return_to(index)
            yield index + 1, self._report(assessed)

    def _refine_until_time_is_met(self, index: int, time_count: int) -> AssessedPoint:
        """Refine until a transient's point `index` meets the tolerance, or nothing is better."""
        while True:
            assessed = self._assess_time(index, time_count)
            if assessed.meets(self._tolerance):
                return assessed
            end = index + 1 if self._are_later_times_moot(assessed) else time_count
            points = [self.last_pass.at_time(later) for later in range(index, end)]
            missed = [point for point in points if not point.meets(self._tolerance)]
            if not self._try_to_refine(missed):
                return assessed

    def _assess_time(self, index: int, time_count: int) -> AssessedPoint:
        """Return a transient's point `index` on the last pass, and log its error."""
        assessed = self.last_pass.at_time(index)
        if not (assessed.meets(self._tolerance) or self._are_later_times_moot(assessed)):
            # A later peak may show that this error is of no account. And a finer mesh has to suit
            # all times.
            self.last_pass.at_time(time_count - 1)
            assessed = self.last_pass.at_time(index)
        self._log_error(assessed)
        return assessed

    def _are_later_times_moot(self, missed: AssessedPoint) -> bool:
        """Whether nothing that comes after this point of a transient could matter to the mesh."""
        hopeless_error = _HOPELESS_ERROR_RATIO * self._tolerance
        if self.last_pass.is_on_given_mesh and missed.error > hopeless_error:
            return True
        return missed.estimate is None or bool(self._refinement.obstacle)

    def _start_first_pass(self) -> None:
        """Begin a study on the mesh as given, unless it is plainly unfit before any solve."""
        if self._given_pass is None:
            resolution = self._refinement.given_resolution
            if resolution is None:
                self._skip_given_mesh()
                return
            self._given_pass = Pass(resolution, self.compiler, self.messages, is_on_given_mesh=True)
        may_replace_mesh = self._refinement.may_replace_mesh
        self._given_pass.simulation.gives_up_if_unresolved = may_replace_mesh
        try:
            self._switch_to(self._given_pass)
        except InputError:
            has_curved_shape = self._given_pass.resolution.domain.offsets is not None
            if not (has_curved_shape and may_replace_mesh):
                raise
            self._skip_given_mesh()  # the case may hold only on the true, curved shape
            return
        if self._given_pass.narrow_feature_doubts and may_replace_mesh:
            self.messages.say(self._given_pass.narrow_feature_doubts[0].text)
            self._skip_given_mesh()

    def _skip_given_mesh(self) -> None:
        """Leave the mesh as given before it has a solution, unless no other mesh fits."""
        if self._try_earlier_study_pass():
            return
        resolution = self._refinement.first_graded()
        if resolution:
            self._start_pass(resolution)
        elif self._given_pass:
            self._given_pass.simulation.gives_up_if_unresolved = False
        else:
            message = f"even the coarsest mesh does not fit. {self._refinement.obstacle}"
            raise InputError(message, "discretization")

    def _try_earlier_study_pass(self) -> bool:
        """Switch to an earlier study's last pass, at most once. Return whether there was one."""
        earlier_pass = self._earlier_study_pass
        if earlier_pass is None:
            return False
        self._earlier_study_pass = None
        self._switch_to(earlier_pass)
        return True

    def _try_to_refine(self, missed: Sequence[AssessedPoint]) -> bool:
        """Go on to a better pass for points that miss the tolerance. Return whether one exists."""
        if self._refinement.obstacle:
            return False
        worst = max(missed, key=lambda assessed: assessed.error)
        self._say_why_missed(worst)
        self.log[-1]["error"] = worst.error if worst.estimate else None
        if self._try_earlier_study_pass():
            self._refinement.set_case(self._case, is_new_study=True)
            return True
        resolution = self._refinement.next_resolution(self.last_pass, missed)
        if resolution is None:
            return False
        self._start_pass(resolution)
        return True

    def _say_why_missed(self, missed: AssessedPoint) -> None:
        if missed.doubts and (missed.error <= self._tolerance or not missed.estimate):
            self.messages.say(f"{self.messages.label}{missed.doubts[0].text}")
        elif missed.estimate:
            size = f"about {format_percent(missed.error)}" if missed.error < 1 else "over 100%"
            self.messages.say(f"{self.messages.label}The error is {size}")

    def _start_pass(self, resolution: Resolution, is_logged: bool = True) -> None:
        """Replace the last pass by a new one at this resolution."""
        is_on_given_mesh = self._refinement.has_given_mesh(resolution)
        self._drop_last_pass()
        new_pass = Pass(resolution, self.compiler, self.messages, is_on_given_mesh)
        self._switch_to(new_pass, is_logged)

    def _drop_last_pass(self) -> None:
        """Free the last pass's memory. A small pass on the mesh as given is kept for reuse."""
        if not hasattr(self, "last_pass"):
            return
        is_worth_keeping = self.is_worth_keeping
        if self.last_pass is self._given_pass:
            if is_worth_keeping:
                del self.last_pass
                return
            self._given_pass = None
        del self.last_pass
        gc.collect()  # its parts refer to each other, and the next pass needs their memory

    def _switch_to(self, next_pass: Pass, is_logged: bool = True) -> None:
        """Make it the last pass, and give it the case."""
        self.last_pass = next_pass
        if is_logged:
            self._log_pass(next_pass.resolution)
        self._give_case_to_last_pass()

    def _give_case_to_last_pass(self) -> None:
        self.last_pass.set_case(self._case, self._parameters, self.reference)
        self.reference = self.last_pass.simulation.reference

    def _is_good_guess(self, assessed: AssessedPoint) -> bool:
        """Whether this point's solution is a good guess for the pass that has just followed it."""
        if not assessed.error <= _MAX_ERROR_OF_A_GUESS:
            return False
        # Cells that do not lie within the old ones would take their values from the wrong side of a
        # jump, which misleads Newton's method.
        are_cells_nested = not (is_simplex(self.domain.mesh) or self._refinement.has_begun_again)
        return are_cells_nested or not outline(self._case).regions_with_jumps

    def _log_pass(self, resolution: Resolution) -> None:
        """Announce a new pass, and add its row to the log."""
        size = resolution.size
        cell_name = resolution.domain.mesh.topology.cell_name()
        title = f"Pass {len(self.log) + 1}" if self.log else "Mesh"
        self.messages.say(
            f"{title}: {size.cells:,} cells ({cell_name}), {size.unknowns:,} unknowns at degree "
            f"{resolution.degree}, on {self.comm.size} rank(s)"
        )
        self.log.append({"dofs": size.unknowns, "degree": resolution.degree, "error": None})

    def _log_error(self, assessed: AssessedPoint) -> None:
        """Raise the last pass's error in the log to this point's, if that is larger."""
        if assessed.estimate:
            self.log[-1]["error"] = max(assessed.error, self.log[-1]["error"] or 0)

    def _report(self, assessed: AssessedPoint) -> Solved:
        """Report the last pass's diagnostics, and return its solution with the point's verdict."""
        last_pass = self.last_pass
        diagnostics = review_doubts(last_pass.diagnostics, last_pass, assessed, self._tolerance)
        self.messages.report(diagnostics)
        point = with_verdict(last_pass, assessed, self._tolerance, self._refinement.obstacle)
        return dataclasses.replace(last_pass.solved, point=point)
