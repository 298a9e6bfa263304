"""One pass toward a tolerance: a case's simulation at one resolution. All is collective."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...cell.layers import Thicknesses, are_within
from ...diagnostics import DOUBT, Diagnostic
from ...fem.jit import Compiler
from ...model.case import Case
from ...model.studies import Transient
from ...results.point import Point
from ...solvers.nonlinear.steady import WarmStart
from ...values.coercion import is_default
from ..derivatives.parameters import Parameter
from ..estimation.estimate import Estimate, Source
from ..estimation.held_outputs import MINOR_SHARE, held_outputs, named_outputs
from ..messages import Messages
from ..preparation.places import given_fields
from ..preparation.size import flow_degree_beside
from ..reporter import Solved
from ..simulation import Simulation
from .doubts import as_harmless, narrow_features
from .resolution import Need, Resolution

STEP_ORDER = 2 / 3  # a transient's error goes as the tolerance of its steps to this power
_OF_STEPS = 0.5  # of the tolerance: steps that are set for this usually leave far less
_TIGHTEST_STEPS = 1e-9


@dataclass(frozen=True)
class Trial:
    """A point as one pass has found it.

    Attributes:
        doubts: Those that stand, however small the estimate is.
        is_judged: Whether the case has any output to judge it by.
    """

    point: Point
    estimate: Estimate | None
    doubts: list[Diagnostic]
    is_judged: bool = True

    @property
    def error(self) -> float:
        return self.estimate.relative_error if self.estimate else math.inf

    def meets(self, tolerance: float) -> bool:
        is_accurate = self.error <= tolerance or not self.is_judged
        return self.point.converged and is_accurate and not self.doubts


class Pass:
    """Attributes:
    messages: Its diagnostics, which the user gets only if this pass gives a result.
    solved: Its last solution.
    """

    solved: Solved

    def __init__(
        self, resolution: Resolution, compiler: Compiler, messages: Messages, is_given: bool
    ) -> None:
        self.resolution = resolution
        self.is_given = is_given
        comm = resolution.domain.mesh.comm
        self.messages = Messages(comm, messages.detail, is_quiet=True)
        self.simulation = Simulation(comm, compiler, self.messages, domain=resolution.domain)
        self._narrow: tuple[object, list[Diagnostic]] = [], []
        self._first_thicknesses: Thicknesses = {}
        self._trials: list[Trial] = []
        self._position = -1  # the index of the trial whose state the simulation holds

    def set_case(self, case: Case, parameters: Sequence[Parameter], reference: str | None) -> None:
        numerics, study = case.discretization, case.study
        self._tolerance = numerics.tolerance or 0
        if isinstance(study, Transient):
            of_steps = (_OF_STEPS * self._tolerance) ** (1 / STEP_ORDER)
            if self.is_given or not is_default(study.tolerance):
                of_steps = min(of_steps, study.tolerance)
            of_steps = max(of_steps * self.resolution.step_factor, _TIGHTEST_STEPS)
            study = dataclasses.replace(study, tolerance=of_steps)
        degree = self.resolution.degree
        flow_degree = flow_degree_beside(case, self.resolution.domain, degree)
        numerics = dataclasses.replace(numerics, degree=degree, flow_degree=flow_degree)
        self._case = dataclasses.replace(case, discretization=numerics, study=study)
        self.simulation.reference = reference
        self.simulation.set_case(self._case, parameters)
        self._is_judged = bool(held_outputs(self.simulation.equipment.problem))
        self._trials = []
        self._peaks: np.ndarray | float = 0.0
        self._first_thicknesses = self._first_thicknesses or self.thicknesses
        domain = self.resolution.domain
        if (fields := given_fields(case, domain)) != self._narrow[0]:
            self._narrow = fields, narrow_features(case, domain)

    def without_tolerance(self) -> Case:
        """The case that gives the same result on this pass's mesh."""
        numerics = self._case.discretization
        numerics = dataclasses.replace(numerics, tolerance=None, outputs=(), max_unknowns=None)
        solver = dataclasses.replace(self._case.solver, estimate_error=False)
        return dataclasses.replace(self._case, discretization=numerics, solver=solver)

    @property
    def thicknesses(self) -> Thicknesses:
        """Those of its case's diffusion layers."""
        return self.simulation.equipment.problem.layers.diffusion

    @property
    def has_other_layers(self) -> bool:
        """Whether their thicknesses have changed much since its first case."""
        return not are_within(self.thicknesses, self._first_thicknesses)

    @property
    def named_outputs(self) -> list[str]:
        return named_outputs(self._case)

    @property
    def narrow_features(self) -> list[Diagnostic]:
        return self._narrow[1]

    @property
    def diagnostics(self) -> list[Diagnostic]:
        """Its messages, but for the layers that a first guess misses. Those belong to one point,
        which lists them itself."""
        own = (each for each in self.messages.diagnostics if each.kind != "unresolved-layer")
        return [*own, *self.narrow_features]

    def solve(self, value: float | None, start: WarmStart | None) -> Trial:
        self._trials = []
        hopeless = self._tolerance if self.simulation.gives_up_if_unresolved else math.inf
        return self._keep(
            self.simulation.with_errors(self.simulation.solve(value, start), hopeless)
        )

    def at_time(self, index: int) -> Trial:
        """Goes on to that time of its transient. If it fails before, the trial is of the failure.

        A current near 0 is judged by the largest that the run has reached so far.
        """
        assert isinstance(self._case.study, Transient)
        while len(self._trials) <= index and not self._has_failed:
            solved = self.simulation.advance(self._case.study.times[len(self._trials)])
            solved = self.simulation.with_derivatives(self.simulation.with_errors(solved))
            self._keep(solved)
            if solved.estimate:
                self._peaks = np.maximum(self._peaks, solved.estimate.scales)
        trial = self._trials[min(index, len(self._trials) - 1)]
        if trial.estimate is None:
            return trial
        scales = np.maximum(trial.estimate.scales, MINOR_SHARE * self._peaks)
        return dataclasses.replace(
            trial, estimate=dataclasses.replace(trial.estimate, scales=scales)
        )

    def return_to(self, index: int) -> None:
        """Makes its `solved` that of an earlier time, by running again."""
        assert isinstance(self._case.study, Transient)
        index = min(index, len(self._trials) - 1)
        if self._position > index:
            self.simulation.rewind(has_followers=False)
            self._position = -1
        for time in self._case.study.times[self._position + 1 : index + 1]:
            self.solved = self.simulation.advance(time)
        self._position = index

    def need(self, trials: Sequence[Trial]) -> Need:
        """What it would take for these to meet the tolerance."""
        domain = self.resolution.domain
        estimates = [trial.estimate for trial in trials if trial.estimate]
        if len(estimates) < len(trials):
            return Need.blind(domain)
        estimator, flow = self.simulation.equipment.estimator, self.simulation.flow_field
        assert estimator is not None
        is_weighed = any(Source.FLOW in estimate.parts for estimate in estimates)
        of_flow = flow.comparison.changes if flow and is_weighed else None
        return Need.of(estimates, self._tolerance, domain, estimator.cell_errors, of_flow)

    def as_harmless(self, doubt: Diagnostic, point: Point) -> Diagnostic | None:
        return as_harmless(doubt, point, self.simulation.equipment.problem, self._tolerance)

    @property
    def _has_failed(self) -> bool:
        return bool(self._trials) and not self._trials[-1].point.converged

    def _keep(self, solved: Solved) -> Trial:
        point = solved.point
        doubts = [
            each for each in (*self.diagnostics, *point.diagnostics) if each.severity == DOUBT
        ]
        standing = [doubt for doubt in doubts if not self.as_harmless(doubt, point)]
        self.solved = solved
        self._position = len(self._trials)
        self._trials.append(Trial(point, solved.estimate, standing, self._is_judged))
        return self._trials[-1]
