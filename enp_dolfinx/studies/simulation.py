"""A case on its mesh, which can take on a study's next case and go on from where it was."""

from __future__ import annotations

import dataclasses
import math
import weakref
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

from dolfinx import fem
from mpi4py import MPI

from ..cell.base import Cell
from ..cell.layers import age_at
from ..errors import at_key
from ..fem.jit import Compiler
from ..meshing.domain import Domain
from ..meshing.frame import global_bounding_box
from ..model.case import Case, estimates_errors
from ..model.studies import Transient
from ..model.timetable import timetable_of
from ..results.io.checkpoints.checkpoint import Checkpoint
from ..results.io.checkpoints.transfer import transfer, transfer_between_meshes
from ..results.point import UNRESOLVED, Point
from ..results.postprocess.deposits import stored_tallies
from ..results.postprocess.outputs.catalogue import check_paths
from ..solvers.nonlinear.linearisation import UnsolvedError
from ..solvers.nonlinear.steady import Cause, Failure, Outcome, WarmStart
from ..solvers.time.stepping import Arrival, Follower, Stepper
from .compiled_problem import CompiledProblem
from .derivatives.parameters import Parameter, differentiated_outputs
from .derivatives.reporting import OutputDerivatives, point_with_derivatives
from .estimation.estimate import Estimate
from .estimation.held_outputs import held_outputs, with_errors, with_no_estimate
from .estimation.unbounded import unbounded_potentials
from .guesses import warm_start_from
from .linearised import LinearisedEquations
from .messages import Messages
from .solved import Solved
from .stages import Stages
from .transients.transient_results import TransientResults, watch_of

if TYPE_CHECKING:
    from ..flow.field import FlowField
    from .derivatives.transient import Tangents
    from .estimation.estimator import Estimator
    from .estimation.transient import TransientErrors


class UnresolvedError(Exception):
    """The first guess shows that the mesh misses a diffusion layer."""


class Simulation:
    """Solves one case after another, each of which it is given by `set_case`. Collective.

    If it is made with a `domain`, it takes that in place of the case's own mesh.

    Attributes:
        reference: The electrode that has been held at 0 V so far.
        gives_up_if_unresolved: Whether `solve` raises UnresolvedError if the first guess shows that
            the mesh misses a diffusion layer. Otherwise it reports that, and goes on.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        compiler: Compiler,
        messages: Messages,
        reference: str | None = None,
        domain: Domain | None = None,
    ) -> None:
        self.comm = comm
        self.compiler = compiler
        self.messages = messages
        self.reference = reference
        self.gives_up_if_unresolved = False
        self._phase = compiler.stopwatch.phase
        self._stages = Stages(comm, compiler, messages, domain)
        self._is_new_study = True
        self._transient_results: TransientResults | None = None
        # Followers are integrated along with a transient: its derivatives and its errors.
        self._has_followers = True
        self._tangents: Tangents | None = None
        self._transient_errors: TransientErrors | None = None

    @property
    def compiled_problem(self) -> CompiledProblem:
        assert self._stages.compiled is not None
        return self._stages.compiled

    @property
    def domain(self) -> Domain:
        return self._stages.domain

    @property
    def flow_field(self) -> FlowField | None:
        return self._stages.flow_field

    @property
    def is_worth_keeping(self) -> bool:
        """Whether its set-up would serve another study."""
        compiled = self._stages.compiled
        return compiled is not None and compiled.is_worth_keeping

    def begin_again(self, progress: Callable[[str], None] | None) -> None:
        """Get ready for another study, whose results must not depend on the last one's."""
        self.messages.reset(progress)
        self.messages.report(self._stages.mesh_messages.diagnostics)
        self.reference = None
        self._is_new_study = True
        self.rewind()

    def rewind(self, has_followers: bool = True) -> None:
        """Forget every solution. Without followers, a transient has no errors or derivatives."""
        self._has_followers = has_followers
        self._transient_results = None
        self._tangents = None
        self._transient_errors = None
        if self._stages.compiled:
            self._stages.compiled.forget_solutions()

    def set_case(self, case: Case, parameters: Sequence[Parameter] = ()) -> None:
        """Set up the case's mesh, flow and equations, and drive its electrodes. The case's
        derivatives are with respect to these `parameters`."""
        self._parameters = parameters
        with self._phase("mesh"):
            case = self._stages.update_mesh(case)
        with self._phase("solve"):
            case, has_new_flow = self._stages.update_flow(case)
            problem = self._stages.update_equations(
                case, has_new_flow, self.reference, self._is_new_study
            )
            if problem.case is not case:
                problem.drive(case, self.reference)
        self.reference = problem.reference
        self._is_new_study = False

        if self.flow_field:
            self.messages.report(self.flow_field.diagnostics)
        self.messages.report(problem.diagnostics())
        self.messages.report(self.compiled_problem.solver.linear.notes)

        self._prepare_estimates(case, problem)
        if parameters and case.derivatives:
            with at_key("derivatives.outputs"):
                paths = differentiated_outputs(problem)
                self._differentiated_outputs = self.compiled_problem.output_set(
                    paths, self.flow_field
                )

    def _prepare_estimates(self, case: Case, problem: Cell) -> None:
        """Choose the outputs whose errors are estimated, and bring any estimator up to date."""
        with at_key("discretization.outputs"):
            has_computed_flow = bool(self.flow_field and self.flow_field.pressure)
            check_paths(problem, case.discretization.outputs, has_computed_flow)
        unbounded = unbounded_potentials(case, self.domain) if estimates_errors(case) else []
        self.messages.report(unbounded)
        self._estimated_paths = held_outputs(problem, [note.subject for note in unbounded])
        if self.compiled_problem.estimator:
            with self._phase("estimate"):
                self.compiled_problem.estimator.follow_case()

    def guess_from_checkpoint(self, checkpoint: Checkpoint, point: Point) -> WarmStart | None:
        """Return the guess that a stored point gives, or None if it does not fit this problem."""
        problem = self.compiled_problem.problem
        nodal_values = None
        if set(problem.layout.names) <= set(checkpoint.names):
            with self._phase("solve.guess"):
                nodal_values = transfer(checkpoint, problem.geometry.space, self.domain)
        if nodal_values is None:
            self.messages.say(
                "The stored result has other species or another shape, so it is not used"
            )
            return None
        return warm_start_from(problem, nodal_values, point)

    def guess_from_other_mesh(
        self, fields: Mapping[str, fem.Function], origin: Domain, point: Point
    ) -> WarmStart:
        """Return the guess that the same case's solution gives, whose `fields` are on another mesh,
        `origin`, or of another degree."""
        problem = self.compiled_problem.problem
        with self._phase("solve.guess"):
            nodal_values = transfer_between_meshes(
                fields, origin, problem.geometry.space, self.domain
            )
            return warm_start_from(problem, nodal_values, point)

    def solve(self, value: float | None, guess: WarmStart | None = None) -> Solved:
        """Solve for the steady state. `value` is that of the swept parameter, if there is one."""
        compiled = self.compiled_problem
        with self._phase("solve"):
            start = guess or compiled.history.warm_start(value)
            failure = self._flow_failure()
            if not failure:
                failure = compiled.solver.solve(start, self._check_first_guess)
            outcome = compiled.solver.outcome(failure)
        if value is not None:
            compiled.history.add(value, compiled.problem)
        return self._read_solution(value, outcome)

    def _check_first_guess(self) -> None:
        """Report the diffusion layers that the mesh misses, or give up if there are any."""
        missed_layers = self.compiled_problem.reporter.foresee()
        if missed_layers and self.gives_up_if_unresolved:
            raise UnresolvedError(missed_layers[0].text)
        self.messages.report(missed_layers, self.messages.label)

    def resume(self, checkpoint: Checkpoint, point: Point) -> None:
        """Go on with a transient from a stored time."""
        with self._phase("solve"):
            start = self.guess_from_checkpoint(checkpoint, point)
            assert start and point.value is not None
            [stored_state] = start.guesses
            stepper = self._begin_transient()
            tallies = stored_tallies(self.compiled_problem.problem, checkpoint.profiles(self.comm))
            stepper.resume(point.value, stored_state, tallies)

    def advance(self) -> Solved:
        """Return a transient's next result, with any errors and derivatives. After a failure, it is
        that of the time that was reached."""
        if self._transient_results:
            return self._transient_results.next_result()
        with self._phase("solve"):
            stepper = self._begin_transient()
            failure = self._flow_failure() or stepper.start()
        assert self._transient_results
        return self._transient_results.next_result(failure)

    def _read_arrival(self, arrival: Arrival) -> Solved:
        age = age_at(arrival.time, self._breakpoints)
        solved = self._read_solution(arrival.time, arrival.outcome, age)
        return self.with_derivatives(self.with_errors(solved))

    def _completed(self, interpolated: Solved) -> Solved:
        """Return an interpolated result with its own errors and derivatives in its point."""
        if interpolated.estimate:
            interpolated = self._with_estimate(interpolated, interpolated.estimate)
        if self._tangents and interpolated.point.converged:
            interpolated = self._with_derivatives(interpolated, interpolated.derivatives)
        return interpolated

    def _begin_transient(self) -> Stepper:
        """Set up a transient's results, and return its time stepper, which has followers for any
        derivatives and errors."""
        problem = self.compiled_problem.problem
        bounding_box = global_bounding_box(problem.mesh.geometry.x, problem.mesh.comm)
        timetable = timetable_of(problem.case, bounding_box)
        self._breakpoints = timetable.breakpoints
        assert isinstance(problem.case.study, Transient)
        times = problem.case.study.times
        followers: list[Follower] = []
        if self._parameters and self._has_followers:
            from .derivatives.transient import Tangents

            equations = self._differentiated_equations()
            self._tangents = Tangents(equations, self._parameters, self.flow_field)
            followers.append(self._tangents)
        if self._estimates_errors and not self._flow_failure():
            from .estimation.transient import TransientErrors

            with self._phase("estimate"):
                errors = TransientErrors(self._estimator(), times, timetable.breakpoints)
            self._transient_errors = errors
            followers.append(errors)
        solver = self.compiled_problem.solver
        stepper = Stepper(problem, solver, timetable, times, followers, watch_of(problem))
        # The results must not keep this simulation alive, or it could not be freed when dropped.
        own = weakref.proxy(self)
        self._transient_results = TransientResults(
            problem,
            stepper,
            read=lambda arrival: own._read_arrival(arrival),
            complete=(lambda solved: own._completed(solved)) if followers else None,
        )
        return stepper

    def _flow_failure(self) -> Failure | None:
        """Return the failure of the flow's computation, if it failed. As there is then no flow to
        solve with, the fields are set to the bulk composition."""
        if not (self.flow_field and self.flow_field.failure):
            return None
        self.compiled_problem.problem.set_first_guess()
        return Failure(self.flow_field.failure, Cause.FLOW)

    def _read_solution(
        self, value: float | None, outcome: Outcome, age: float = math.inf
    ) -> Solved:
        """Read the numbers and the fields of the problem's present state. `age` is how long, in
        seconds, a transient's diffusion layers have had to grow."""
        flow = self.flow_field.result if self.flow_field else None
        return self.compiled_problem.reporter.read(value, outcome, self._stages.probes, flow, age)

    def with_errors(self, solved: Solved, hopeless: float = math.inf) -> Solved:
        """Return its last solution with the error estimate added. See `Estimator.steady` for
        `hopeless`."""
        point = solved.point
        if not (point.converged and self._estimates_errors) or point.accuracy == UNRESOLVED:
            return solved
        try:
            with self._phase("estimate"):
                estimate = self._estimate(solved, hopeless)
        except UnsolvedError:
            cause = "the equations of the next degree were not solved"
            return dataclasses.replace(solved, point=with_no_estimate(point, cause))
        except MemoryError:
            if self.comm.size > 1:  # the other ranks would wait for this one
                raise
            return dataclasses.replace(solved, point=with_no_estimate(point, "memory ran out"))
        return self._with_estimate(solved, estimate)

    def _with_estimate(self, solved: Solved, estimate: Estimate) -> Solved:
        errors = dict(zip(estimate.paths, estimate.errors.tolist(), strict=True))
        point = with_errors(solved.point, errors, self._estimator().scales.places)
        return dataclasses.replace(solved, point=point, estimate=estimate)

    @property
    def _estimates_errors(self) -> bool:
        case = self.compiled_problem.problem.case
        return estimates_errors(case) and self._has_followers and bool(self._estimated_paths)

    def _estimate(self, solved: Solved, hopeless: float) -> Estimate:
        report = solved.outcome.report
        if self._transient_errors:
            return self._transient_errors.estimate(solved.point, report)
        return self._estimator().steady(solved.point, report, hopeless)

    def _estimator(self) -> Estimator:
        return self.compiled_problem.estimator_for(self._estimated_paths, self.flow_field)

    def with_derivatives(self, solved: Solved) -> Solved:
        """Return its last solution with the derivatives that the case asks for."""
        if not (self._parameters and self._has_followers and solved.point.converged):
            return solved
        try:
            with self._phase("derivatives"):
                derivatives = self._differentiate()
        except UnsolvedError:
            return self._with_derivatives(solved, None)
        return self._with_derivatives(solved, derivatives)

    def _differentiate(self) -> OutputDerivatives:
        if self._tangents:
            return self._tangents.derivatives()
        from .derivatives.steady import steady_derivatives

        equations = self._differentiated_equations()
        return steady_derivatives(equations, self._parameters, self.flow_field)

    def _with_derivatives(self, solved: Solved, derivatives: OutputDerivatives | None) -> Solved:
        paths = self._differentiated_outputs.paths
        point = point_with_derivatives(solved.point, paths, self._parameters, derivatives)
        return dataclasses.replace(solved, point=point, derivatives=derivatives)

    def _differentiated_equations(self) -> LinearisedEquations:
        return LinearisedEquations(
            self.compiled_problem.solver.linearisation(), self._differentiated_outputs
        )
