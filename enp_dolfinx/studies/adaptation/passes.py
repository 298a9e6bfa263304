"""One pass toward a tolerance: a case's simulation at one resolution. All is collective."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...cell.layers import Thicknesses, are_within
from ...diagnostics import DOUBT, Diagnostic
from ...fem.jit import Compiler
from ...meshing.search.narrow_features import GivenField
from ...model.case import Case
from ...model.studies import Transient
from ...results.point import Point
from ...solvers.nonlinear.steady import WarmStart
from ...values.coercion import is_default
from ..derivatives.parameters import Parameter
from ..estimation.error_scales import MINOR_OUTPUT_SHARE
from ..estimation.estimate import ErrorSource, Estimate
from ..estimation.held_outputs import held_outputs, named_outputs
from ..messages import Messages
from ..preparation.places import given_fields
from ..preparation.size import flow_degree_for
from ..simulation import Simulation
from ..solved import Solved
from .doubts import narrow_feature_doubts, note_if_harmless
from .reduction import ErrorReduction, reduction_to_meet, uniform_reduction
from .resolution import Resolution

TIME_ERROR_ORDER = 2 / 3  # a transient's error goes as the tolerance of its steps to this power
_TIME_ERROR_SHARE = 0.5  # of the tolerance; steps that are set for this usually leave far less
_MIN_STEP_TOLERANCE = 1e-9


@dataclass(frozen=True)
class AssessedPoint:
    """A point as one pass has solved it, with all that decides whether it meets a tolerance.

    Attributes:
        estimate: Its errors, or None if they are not known.
        doubts: The doubts about the mesh that stand, however small the estimate is.
        has_held_outputs: Whether the case has any output to judge it by.
    """

    point: Point
    estimate: Estimate | None
    doubts: list[Diagnostic]
    has_held_outputs: bool

    @property
    def error(self) -> float:
        """The largest relative error of any output, or infinity if there is no estimate."""
        return self.estimate.relative_error if self.estimate else math.inf

    def meets(self, tolerance: float) -> bool:
        is_accurate = self.error <= tolerance or not self.has_held_outputs
        return self.point.converged and is_accurate and not self.doubts


class Pass:
    """Solves a case at one resolution, and assesses each point.

    Attributes:
        messages: Its diagnostics, which the user gets only if this pass gives a result.
        narrow_feature_doubts: One for each given field with a feature that this mesh misses.
        solved: Its last solution.
    """

    solved: Solved

    def __init__(
        self, resolution: Resolution, compiler: Compiler, messages: Messages, is_on_given_mesh: bool
    ) -> None:
        self.resolution = resolution
        self.is_on_given_mesh = is_on_given_mesh
        comm = resolution.domain.mesh.comm
        self.messages = Messages(comm, messages.detail, is_quiet=True)
        self.simulation = Simulation(comm, compiler, self.messages, domain=resolution.domain)
        self.narrow_feature_doubts: list[Diagnostic] = []
        self._searched_fields: list[GivenField] = []  # the fields that those doubts are for
        self._first_thicknesses: Thicknesses = {}
        self._points: list[AssessedPoint] = []  # a steady one, or a transient's times so far
        self._state_index = -1  # of the point whose state the simulation holds; -1 before any

    def set_case(self, case: Case, parameters: Sequence[Parameter], reference: str | None) -> None:
        """Take on a case, and forget the points of the last.

        Args:
            parameters: Those that the case's derivatives are by.
            reference: The electrode that is held at 0 V so far.
        """
        self._tolerance = case.discretization.tolerance or 0
        self._case = self._at_own_resolution(case)
        self.simulation.reference = reference
        self.simulation.set_case(self._case, parameters)
        self._has_held_outputs = bool(held_outputs(self.simulation.compiled_problem.problem))
        self._points = []
        self._peak_scales: np.ndarray | float = 0.0  # by output, over a transient's times so far
        if not self._first_thicknesses:
            self._first_thicknesses = self.thicknesses
        fields = given_fields(case, self.resolution.domain)
        if fields != self._searched_fields:
            self.narrow_feature_doubts = narrow_feature_doubts(case, self.resolution.domain)
            self._searched_fields = fields

    def _at_own_resolution(self, case: Case) -> Case:
        """Return the case with this pass's degrees, and its tolerance for the time steps."""
        study = case.study
        if isinstance(study, Transient):
            study = dataclasses.replace(study, tolerance=self._step_tolerance(study))
        degree = self.resolution.degree
        flow_degree = flow_degree_for(case, self.resolution.domain, degree)
        discretization = dataclasses.replace(
            case.discretization, degree=degree, flow_degree=flow_degree
        )
        return dataclasses.replace(case, discretization=discretization, study=study)

    def _step_tolerance(self, study: Transient) -> float:
        """Return the tolerance for each time step, from that for the outputs.

        The study's own is an upper limit on the mesh as given, and wherever the user has set it.
        """
        step_tolerance = (_TIME_ERROR_SHARE * self._tolerance) ** (1 / TIME_ERROR_ORDER)
        if self.is_on_given_mesh or not is_default(study.tolerance):
            step_tolerance = min(step_tolerance, study.tolerance)
        return max(step_tolerance * self.resolution.step_tolerance_factor, _MIN_STEP_TOLERANCE)

    def without_tolerance(self) -> Case:
        """Return the case that gives the same result on this pass's mesh, with no estimate."""
        discretization = dataclasses.replace(
            self._case.discretization, tolerance=None, outputs=(), max_unknowns=None
        )
        solver = dataclasses.replace(self._case.solver, estimate_error=False)
        return dataclasses.replace(self._case, discretization=discretization, solver=solver)

    @property
    def thicknesses(self) -> Thicknesses:
        """The expected thicknesses of its case's diffusion layers."""
        return self.simulation.compiled_problem.problem.layers.diffusion

    @property
    def have_layers_changed(self) -> bool:
        """Whether the diffusion layers' thicknesses have changed much since its first case."""
        return not are_within(self.thicknesses, self._first_thicknesses)

    @property
    def named_outputs(self) -> list[str]:
        """The paths of the outputs that the user has named for the tolerance."""
        return named_outputs(self._case)

    @property
    def diagnostics(self) -> list[Diagnostic]:
        """The diagnostics that hold for all of this pass's points.

        The layers that a first guess misses belong to one point, which lists them itself.
        """
        general = [
            diagnostic
            for diagnostic in self.messages.diagnostics
            if diagnostic.kind != "unresolved-layer"
        ]
        return general + self.narrow_feature_doubts

    def solve(self, value: float | None, start: WarmStart | None) -> AssessedPoint:
        """Solve a steady point, and estimate its errors. `value` is that of a sweep's parameter."""
        self._points = []
        # A mesh that may be replaced needs no full estimate once it alone misses the tolerance.
        hopeless_error = self._tolerance if self.simulation.gives_up_if_unresolved else math.inf
        solved = self.simulation.solve(value, start)
        return self._record(self.simulation.with_errors(solved, hopeless_error))

    def at_time(self, index: int) -> AssessedPoint:
        """Return the transient's point `index`, and run on to it if it has not been reached.

        If the run fails before, the point is that of the failure. A current near 0 is judged by the
        largest that the run has reached so far.
        """
        while len(self._points) <= index and not self._has_failed:
            self._advance_to_next_time()
        assessed = self._points[min(index, len(self._points) - 1)]
        if assessed.estimate is None:
            return assessed
        scales = np.maximum(assessed.estimate.scales, MINOR_OUTPUT_SHARE * self._peak_scales)
        estimate = dataclasses.replace(assessed.estimate, scales=scales)
        return dataclasses.replace(assessed, estimate=estimate)

    def _advance_to_next_time(self) -> None:
        solved = self.simulation.advance()
        self._record(solved)
        if solved.estimate:
            self._peak_scales = np.maximum(self._peak_scales, solved.estimate.scales)

    def return_to(self, index: int) -> None:
        """Make `solved` the solution of the transient's point `index`, which has been reached.

        If the run has gone beyond it, it is repeated from t = 0, without errors or derivatives.
        """
        index = min(index, len(self._points) - 1)
        if self._state_index > index:
            self.simulation.rewind(has_followers=False)
            self._state_index = -1
        for _ in range(self._state_index, index):
            self.solved = self.simulation.advance()
        self._state_index = index

    def required_reduction(self, missed: Sequence[AssessedPoint]) -> ErrorReduction:
        """Return how far the errors have to fall for these points to meet the tolerance."""
        domain = self.resolution.domain
        estimates = [assessed.estimate for assessed in missed if assessed.estimate]
        if len(estimates) < len(missed):
            return uniform_reduction(domain)
        estimator = self.simulation.compiled_problem.estimator
        assert estimator is not None
        flow = self.simulation.flow_field
        flow_indicators = None
        if flow and any(ErrorSource.FLOW in estimate.errors_by_source for estimate in estimates):
            flow_indicators = flow.comparison.changes
        return reduction_to_meet(
            self._tolerance, estimates, domain, estimator.cell_errors, flow_indicators
        )

    def note_if_harmless(self, doubt: Diagnostic, point: Point) -> Diagnostic | None:
        """Return the note that takes the place of a doubt, or None if the doubt stands."""
        return note_if_harmless(
            doubt, point, self.simulation.compiled_problem.problem, self._tolerance
        )

    @property
    def _has_failed(self) -> bool:
        return bool(self._points) and not self._points[-1].point.converged

    def _record(self, solved: Solved) -> AssessedPoint:
        """Keep a new solution as the last one, and return its point with the doubts that stand."""
        point = solved.point
        standing_doubts = [
            diagnostic
            for diagnostic in (*self.diagnostics, *point.diagnostics)
            if diagnostic.severity == DOUBT and not self.note_if_harmless(diagnostic, point)
        ]
        assessed = AssessedPoint(point, solved.estimate, standing_doubts, self._has_held_outputs)
        self.solved = solved
        self._state_index = len(self._points)
        self._points.append(assessed)
        return assessed
