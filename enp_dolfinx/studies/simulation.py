"""A case on its mesh, which can take on a study's next case and go on from where it was."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
from dolfinx import fem
from mpi4py import MPI

from ..cell.base import Cell
from ..cell.fields import POTENTIAL
from ..cell.layers import age_at
from ..control import CONTROL
from ..errors import at_key
from ..fem.jit import Compiler
from ..flow.field import FlowField, needs_flow_field
from ..meshing.arrays import Floats
from ..meshing.domain import Domain
from ..meshing.frame import global_bounding_box
from ..model.boundaries import Conductor
from ..model.case import Case, conductors_of, estimates_errors
from ..model.studies import Transient
from ..model.timetable import timetable_of
from ..model.variants.planes import on_axes
from ..physics.entry import pose
from ..problem.layout import State
from ..problem.unknown import PotentialLevels
from ..results.io.checkpoints.checkpoint import Checkpoint
from ..results.io.checkpoints.transfer import transfer, transfer_live
from ..results.point import UNRESOLVED, Point
from ..results.postprocess.deposits import stored_tallies
from ..results.postprocess.outputs.catalogue import check_paths
from ..results.postprocess.outputs.output_set import OutputSet
from ..results.postprocess.probes import Probes
from ..results.postprocess.solution import Samplers
from ..solvers.nonlinear.linearisation import UnsolvedError
from ..solvers.nonlinear.prediction import continue_pattern, predict
from ..solvers.nonlinear.steady import Cause, Failure, Outcome, SteadySolver, WarmStart
from ..solvers.options import Settings
from ..solvers.time.stepping import Follower, Stepper
from .derivatives.nudges import Nudge
from .derivatives.parameters import Parameter, differentiated_outputs
from .derivatives.reporting import with_slopes
from .derivatives.steady import steady_slopes
from .derivatives.transient import Tangents
from .estimation.estimate import Estimate
from .estimation.estimator import Estimator
from .estimation.held_outputs import held_outputs, with_errors, with_no_estimate
from .estimation.transient import TransientErrors
from .estimation.unbounded import unbounded_potentials
from .linearised import Equations
from .messages import Messages
from .preparation.preparation import build_domain, mesh_inputs
from .reporter import Reporter, Solved

_LARGEST_KEPT = 300_000  # unknowns; beyond, set-up hardly counts, and its memory does


class UnresolvedError(Exception):
    """The first guess shows that the mesh misses a diffusion layer."""


class _Equipment:
    """All that is compiled or learnt for problems of one structure."""

    def __init__(self, problem: Cell, messages: Messages) -> None:
        settings = Settings(problem.case.solver.preset, problem.case.solver.petsc)
        self.reporter, self.samplers = Reporter(problem), Samplers(problem)
        problem.queue_balances()
        self.problem, self.solver = problem, SteadySolver(problem, settings, messages.say)
        self.history: list[tuple[float, State]] = []
        self.solved_data = problem.data
        self.output_sets: dict[tuple[str, ...], OutputSet] = {}
        self.estimator: Estimator | None = None


class Simulation:
    """Give it a case by `set_case`. `reference` is the electrode held at 0 V so far. With a
    `domain`, it takes that in place of the case's own mesh."""

    def __init__(
        self,
        comm: MPI.Comm,
        compiler: Compiler,
        messages: Messages,
        reference: str | None = None,
        domain: Domain | None = None,
    ) -> None:
        self._given = domain
        self.comm, self.compiler, self.messages = comm, compiler, messages
        self._phase, self._say, self.reference = compiler.stopwatch.phase, messages.say, reference
        self._mesh_inputs: object = None
        self._equipment: _Equipment | None = None
        self._stepper: Stepper | None = None
        self._tangents: Tangents | None = None
        self._transient_errors: TransientErrors | None = None
        self._is_new_study = self._has_followers = True
        self.gives_up_if_unresolved = False
        self.flow_field: FlowField | None = None

    @property
    def equipment(self) -> _Equipment:
        assert self._equipment is not None
        return self._equipment

    @property
    def domain(self) -> Domain:
        return self._domain

    def begin_again(self, progress: Callable[[str], None] | None) -> None:
        """Get ready for another study, whose results must not depend on the last one's."""
        self.messages.reset(progress)
        self.messages.report(self._mesh_messages.diagnostics)
        self.reference, self._is_new_study = None, True
        self.rewind()

    def rewind(self, has_followers: bool = True) -> None:
        """Forget every solution. Without followers, a transient has no errors or derivatives."""
        self._has_followers = has_followers
        self._stepper = self._tangents = self._transient_errors = None
        if self._equipment:
            self._equipment.history = []
            self._equipment.problem.reset()
            self._equipment.solver.reset()

    @property
    def is_worth_keeping(self) -> bool:
        """Whether its set-up would serve another study."""
        equipment = self._equipment
        if equipment is None or equipment.solver.has_fallen_back:
            return False
        return equipment.problem.layout.size <= _LARGEST_KEPT

    def set_case(self, case: Case, parameters: Sequence[Parameter] = ()) -> None:
        """Mesh, flow, equations, drive. A stage keeps what it made, if its inputs are the same.
        The case's derivatives are by these `parameters`."""
        self._parameters = parameters
        with self._phase("mesh"):
            self._update_mesh(case)
            case = on_axes(case, self._domain.frame.axes)
            if self._equipment is None or case.probes != self._equipment.problem.case.probes:
                self._probes = Probes(self._domain.mesh, case.probes)
        with self._phase("solve"):
            case, has_new_flow = self._update_flow(case)
            problem = self._update_equations(case, has_new_flow)
            if problem.case is not case:
                problem.drive(case, self.reference)
        self.reference, self._is_new_study = problem.reference, False
        if self.flow_field:
            self.messages.report(self.flow_field.diagnostics)
        self.messages.report(problem.diagnostics())
        self.messages.report(self.equipment.solver.linear.notes)
        with at_key("discretization.outputs"):
            has_computed_flow = bool(self.flow_field and self.flow_field.pressure)
            check_paths(problem, case.discretization.outputs, has_computed_flow)
        unbounded = unbounded_potentials(case, self._domain) if estimates_errors(case) else []
        self.messages.report(unbounded)
        self._held = held_outputs(problem, [note.subject for note in unbounded])
        if self.equipment.estimator:
            with self._phase("estimate"):
                self.equipment.estimator.follow_case()
        if parameters and case.derivatives:
            with at_key("derivatives.outputs"):
                self._differentiated = self.outputs(differentiated_outputs(problem))

    def outputs(self, paths: Sequence[str]) -> OutputSet:
        known, flow = self.equipment.output_sets, self.flow_field
        if (key := tuple(paths)) not in known:
            known[key] = OutputSet(
                self.equipment.problem, paths, lambda: flow.result if flow else None
            )
        return known[key]

    def with_errors(self, solved: Solved, hopeless: float = math.inf) -> Solved:
        """Adds the estimate to its last solution. See `Estimator.steady` for `hopeless`."""
        point, report = solved.point, solved.outcome.report
        if not (point.converged and self._is_estimated) or point.accuracy == UNRESOLVED:
            return solved

        def estimated() -> Estimate:
            if self._transient_errors:
                return self._transient_errors.estimate(point, report)
            return self._estimator().steady(point, report, hopeless)

        try:
            with self._phase("estimate"):
                estimate = estimated()
        except UnsolvedError:
            cause = "the equations of the next degree were not solved"
            return dataclasses.replace(solved, point=with_no_estimate(point, cause))
        except MemoryError:
            if self.comm.size > 1:  # the other ranks would wait for this one
                raise
            return dataclasses.replace(solved, point=with_no_estimate(point, "memory ran out"))
        errors = dict(zip(estimate.paths, estimate.errors.tolist(), strict=True))
        point = with_errors(point, errors, self._estimator().scales.places)
        return dataclasses.replace(solved, point=point, estimate=estimate)

    @property
    def _is_estimated(self) -> bool:
        case = self.equipment.problem.case
        return estimates_errors(case) and self._has_followers and bool(self._held)

    def _estimator(self) -> Estimator:
        own = self.equipment
        equations = Equations(own.solver.linearisation(), self.outputs(self._held))
        if own.estimator is None or own.estimator.low != equations:
            own.estimator = None  # to make room
            prefers_direct = (
                own.solver.has_fallen_back or own.problem.case.solver.preset == "direct"
            )
            own.estimator = Estimator(equations, self.flow_field, prefers_direct)
        return own.estimator

    def with_derivatives(self, solved: Solved) -> Solved:
        """Adds those that the case asks for to its last solution."""
        if not (self._parameters and solved.point.converged):
            return solved
        with self._phase("derivatives"):
            if self._tangents:
                compute = self._tangents.slopes
            else:
                compute = functools.partial(steady_slopes, *self._nudges())
            point = with_slopes(solved.point, self._differentiated.paths, self._parameters, compute)
        return dataclasses.replace(solved, point=point)

    def _nudges(self) -> tuple[Equations, Iterator[Nudge]]:
        equations = Equations(self.equipment.solver.linearisation(), self._differentiated)
        return equations, (Nudge(own, equations, self.flow_field) for own in self._parameters)

    def _update_mesh(self, case: Case) -> None:
        if (inputs := mesh_inputs(case)) != self._mesh_inputs:
            self._equipment = self.flow_field = None  # to make room
            said = self._mesh_messages = self.messages.part()
            self._domain: Domain = self._given or build_domain(case, self.comm, said)
            self._mesh_inputs = inputs

    def _update_flow(self, case: Case) -> tuple[Case, bool]:
        """The case with its flow as a given velocity, and whether that has changed."""
        if not needs_flow_field(case):
            self.flow_field = None
            return case, False
        flow = self.flow_field or FlowField(self._domain, self.compiler, self._say)
        self.flow_field, has_changed = flow, flow.follow(case)
        return flow.applied(case), has_changed

    def _update_equations(self, case: Case, has_new_flow: bool) -> Cell:
        last = self._equipment.problem if self._equipment else None
        is_driven = last is not None and _differs_in_drive_alone(case, last.case)
        if self._is_new_study:  # which chooses its reference and its eliminated ion afresh
            is_driven &= all(isinstance(e.potential, float) for e in conductors_of(case))
            is_driven &= not case.study
        if last is None or has_new_flow or not is_driven:
            problem = pose(
                case,
                self._domain,
                self.compiler,
                knows_flow=not (self.flow_field and self.flow_field.failure),
                reference=self.reference,
                earlier=None if self._is_new_study else last,
            )
            if last is None or not last.adopt(problem):
                self._equipment = last = None  # to make room
                self._equipment = _Equipment(problem, self.messages)
                return problem
            self.equipment.solver.linear.invalidate()  # the transport may have changed
        self.equipment.solver.resample()
        return last

    def guess_from(self, checkpoint: Checkpoint, point: Point) -> WarmStart | None:
        problem = self.equipment.problem
        stored = None
        if set(problem.layout.names) <= set(checkpoint.names):
            with self._phase("solve.guess"):
                stored = transfer(checkpoint, problem.geometry.space, self._domain)
        if stored is None:
            self._say("The stored result has other species or another shape, so it is not used")
            return None
        return self._start_at(stored, point)

    def guess_like(
        self, fields: Mapping[str, fem.Function], origin: Domain, point: Point
    ) -> WarmStart:
        """From the same case on another mesh, or at another degree."""
        with self._phase("solve.guess"):
            space = self.equipment.problem.geometry.space
            return self._start_at(transfer_live(fields, origin, space, self._domain), point)

    def _start_at(self, stored: Mapping[str, Floats], point: Point) -> WarmStart:
        levels = PotentialLevels(
            origin=point.statistics[POTENTIAL]["mean"],
            terminals={name: electrode.potential for name, electrode in point.electrodes.items()},
        )
        return WarmStart([self.equipment.problem.state_from(stored, levels)])

    def solve(self, value: float | None, guess: WarmStart | None = None) -> Solved:
        own = self.equipment
        with self._phase("solve"):
            start = guess or self._warm_start(value)
            failure = self._flow_failure() or own.solver.solve(start, self._foresee)
            outcome = own.solver.outcome(failure)
        if value is not None:
            others = [known for known in own.history if known[0] != value]
            own.history = [*others, (value, own.problem.state.recentred())][-CONTROL.history :]
            own.solved_data = own.problem.data
        return self._read(value, outcome)

    def _foresee(self) -> None:
        missed = self.equipment.reporter.foresee()
        if missed and self.gives_up_if_unresolved:
            raise UnresolvedError(missed[0].text)
        self.messages.report(missed, self.messages.label)

    def resume(self, checkpoint: Checkpoint, point: Point) -> None:
        """Go on with a transient from a stored time."""
        with self._phase("solve"):
            stored = self.guess_from(checkpoint, point)
            assert stored and point.value is not None
            self._stepper = self._new_stepper()
            tallies = stored_tallies(self.equipment.problem, checkpoint.profiles(self.comm))
            self._stepper.resume(point.value, stored.guesses[0], tallies)

    def advance(self, time: float) -> Solved:
        with self._phase("solve"):
            is_first, self._stepper = self._stepper is None, self._stepper or self._new_stepper()
            failure = self._flow_failure() or (self._stepper.start() if is_first else None)
            outcome = self._stepper.advance(time, failure)
        time = self._stepper.time if outcome.failure else time
        return self._read(time, outcome, age_at(time, self._stepper.timetable.breakpoints))

    def _new_stepper(self) -> Stepper:
        problem = self.equipment.problem
        timetable = timetable_of(
            problem.case, global_bounding_box(problem.mesh.geometry.x, problem.mesh.comm)
        )
        followers: list[Follower] = []
        if self._parameters and self._has_followers:
            equations, nudges = self._nudges()
            self._tangents = Tangents(equations, list(nudges))
            followers.append(self._tangents)
        if self._is_estimated and not self._flow_failure():
            assert isinstance(problem.case.study, Transient)
            times = problem.case.study.times
            with self._phase("estimate"):
                errors = TransientErrors(self._estimator(), times, timetable.breakpoints)
            self._transient_errors = errors
            followers.append(errors)
        return Stepper(problem, self.equipment.solver, timetable, followers)

    def _flow_failure(self) -> Failure | None:
        """If there is no flow to solve with, the fields are left at the bulk composition."""
        if not (self.flow_field and self.flow_field.failure):
            return None
        self.equipment.problem.set_first_guess()
        return Failure(self.flow_field.failure, Cause.FLOW)

    def _read(self, value: float | None, outcome: Outcome, age: float = math.inf) -> Solved:
        flow = self.flow_field.result if self.flow_field else None
        return self.equipment.reporter.read(value, outcome, self._probes, flow, age)

    def _warm_start(self, value: float | None) -> WarmStart | None:
        if value is None or not (known := self.equipment.history):
            return None
        guesses = [predict(known[-count:], value) for count in (1, 2, 3)[: len(known)]]
        gaps = np.diff([*(position for position, _ in known), value])
        if len(known) > 2 and np.allclose(gaps, gaps[0], atol=0):
            guesses = [guesses[-1], continue_pattern([state for _, state in known])]
        return WarmStart(guesses, self.equipment.solved_data, known[-1][1])


def _differs_in_drive_alone(case: Case, other: Case) -> bool:
    """Whether two cases differ only in the electrodes' potentials or currents. A repeated case may
    hold Functions that the user has changed."""

    def undriven(case: Case) -> list[object]:
        return [
            vars(b) | {"potential": 0, "current": b.current is None}
            if isinstance(b, Conductor)
            else b
            for b in case.boundaries
        ]

    rest = (
        field.name
        for field in dataclasses.fields(case)
        if field.compare and field.name not in ("boundaries", "derivatives")
    )
    same_rest = all(getattr(case, name) == getattr(other, name) for name in rest)
    return case != other and same_rest and undriven(case) == undriven(other)
