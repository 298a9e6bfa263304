"""A case on its mesh, which can take on other numbers and be solved again from where it was."""

import dataclasses

import numpy as np
from mpi4py import MPI

from ..errors import InputError
from ..fem.jit import Compiler
from ..flow.field import FlowField, needs_flow_field
from ..meshing.domain import Domain
from ..meshing.refinement import refine
from ..model.boundaries import Electrode
from ..model.case import Case
from ..model.planes import on_axes
from ..physics.characteristics import check_currents, measure_case
from ..physics.conservation import Closure, find_closure
from ..physics.scaling import choose_scales
from ..physics.system import CNPSystem
from ..results.io.checkpoint import Checkpoint
from ..results.io.transfer import transfer
from ..results.point import Point
from ..results.postprocess.probes import Probes
from ..results.postprocess.solution import Samplers
from ..solvers.nonlinear.prediction import State, continue_pattern, predict, recentred
from ..solvers.nonlinear.steady import Outcome, SteadySolver, WarmStart
from ..solvers.time.stepping import Stepper
from .messages import Messages
from .preparation import prepare
from .reporter import Reporter, Solved

_REMEMBERED = 6  # points, from which the next one is predicted


class Cell:
    """The optional arguments are those of a sweep's last point."""

    def __init__(
        self,
        case: Case,
        comm: MPI.Comm,
        compiler: Compiler,
        messages: Messages,
        domain: Domain | None = None,
        closure: Closure | None = None,
        flow_field: FlowField | None = None,
    ) -> None:
        self._compiler, self._say = compiler, messages.say
        with compiler.stopwatch.phase("mesh"):
            self.domain = domain or _build_domain(case, comm, messages)
            case = on_axes(case, self.domain.frame.axes)
            probes = Probes(self.domain.mesh, case.probes)
        with compiler.stopwatch.phase("solve"):
            self.flow_field = None
            if needs_flow_field(case):
                self.flow_field = flow_field or FlowField(self.domain, compiler, self._say)
                self.flow_field.follow(case)
                case = self.flow_field.applied(case)
            self.survey = survey = measure_case(case, self.domain, compiler, not self._flow_failure)
            scales, closure = choose_scales(case, survey), find_closure(case, survey, closure)
            self.system = CNPSystem(case, self.domain, case.discretization.degree, scales, closure)
            self._solver = SteadySolver(self.system, survey, compiler, self._say)
        self._reporter = Reporter(self.system, survey, probes, compiler, self._say)
        self.samplers = Samplers(self.system, compiler)
        self._history: list[tuple[float, State]] = []
        self._solved_numbers = self.system.numbers
        self._stepper: Stepper | None = None

    def tell(self, messages: Messages) -> None:
        """What is doubtful, and what was chosen."""
        messages.warn(
            [*(self.flow_field.warnings if self.flow_field else []), *self.survey.warnings]
        )
        messages.note(self.system.closure.notes())

    def fits(self, case: Case) -> bool:
        """Whether the case has this mesh, with these boundaries, at this degree."""

        def layout(case: Case) -> object:
            kinds = {boundary.name: type(boundary) for boundary in case.boundaries}
            return case.mesh, kinds, case.discretization, case.solver, len(case.species)

        return layout(case) == layout(self.system.case)

    def adopt(self, case: Case) -> bool:
        """Take on the numbers of another case, if it differs in nothing else."""
        system = self.system
        if not self.fits(case) or needs_flow_field(case) != bool(self.flow_field):
            return False
        case = on_axes(case, self.domain.frame.axes)
        with self._compiler.stopwatch.phase("solve"):
            has_new_flow = self.flow_field is not None and self.flow_field.follow(case)
            case = self.flow_field.applied(case) if self.flow_field else case
            if not has_new_flow and _differs_in_drive_alone(case, system.case):
                check_currents(case, self.domain)
                system.drive_as(case, find_closure(case, self.survey, system.closure))
            else:
                survey = measure_case(case, self.domain, self._compiler, not self._flow_failure)
                scales = choose_scales(case, survey, system.scales)
                closure = find_closure(case, survey, system.closure)
                degree = case.discretization.degree
                if not system.adopt(CNPSystem(case, self.domain, degree, scales, closure)):
                    return False
                self.survey = survey
                self._solver.linear.forget()  # the transport may have changed
            self._solver.linear.resample()
            self._reporter.follow(self.survey)
        return True

    def guess_from(self, checkpoint: Checkpoint, point: Point) -> WarmStart | None:
        system, scales = self.system, self.system.scales
        with self._compiler.stopwatch.phase("solve.guess"):
            has_species = set(system.kept) <= set(checkpoint.names)
            stored = transfer(checkpoint, system.space) if has_species else None
        if stored is None:
            self._say("The stored result has other species or another shape, so it is not used")
            return None
        origin = point.statistics["potential"]["mean"]
        fields = [(stored["potential"] - origin) / scales.thermal_voltage]
        fields += [stored[name] / scales.concentrations[name] for name in system.kept]
        scalars = np.zeros(self._solver.conditions.size)
        for index, name in enumerate(system.closure.controlled):
            volts = point.electrodes[name].potential if name in point.electrodes else origin
            scalars[index] = volts / scales.thermal_voltage
        return WarmStart([State(np.array(fields), origin, scalars)])

    def solve(self, value: float | None, guess: WarmStart | None = None) -> Solved:
        system, stopwatch = self.system, self._compiler.stopwatch
        with stopwatch.phase("solve"):
            outcome = self._without_flow() or self._solver.solve(
                self.survey, guess or self._warm_start(value)
            )
        if value is not None:
            state = recentred(State.of(system, self._solver.conditions), system)
            others = [known for known in self._history if known[0] != value]
            self._history = [*others, (value, state)][-_REMEMBERED:]
            self._solved_numbers = system.numbers
        return self._read(value, outcome)

    def resume(self, checkpoint: Checkpoint, point: Point) -> None:
        """Go on with a transient from a stored time."""
        with self._compiler.stopwatch.phase("solve"):
            stored = self.guess_from(checkpoint, point)
            assert stored and point.value is not None
            self._stepper = Stepper(self.system, self._solver, self.survey, self._compiler)
            self._stepper.resume(point.value, stored.guesses[0])

    def advance(self, time: float) -> Solved:
        with self._compiler.stopwatch.phase("solve"):
            outcome = self._without_flow()
            if self._stepper is None:
                self._stepper = Stepper(self.system, self._solver, self.survey, self._compiler)
                outcome = outcome or self._stepper.start()
            if outcome is None or outcome.failure is None:
                outcome = self._stepper.advance(time)
        return self._read(time if outcome.failure is None else self._stepper.time, outcome)

    @property
    def _flow_failure(self) -> str | None:
        return self.flow_field.failure if self.flow_field else None

    def _without_flow(self) -> Outcome | None:
        """A failure, if there is no flow to solve with."""
        return self._solver.give_up(self._flow_failure) if self._flow_failure else None

    def _read(self, value: float | None, outcome: Outcome) -> Solved:
        return self._reporter.read(
            value, outcome, self.flow_field.result if self.flow_field else None
        )

    def _warm_start(self, value: float | None) -> WarmStart | None:
        if value is None or not (known := self._history):
            return None
        guesses = [predict(known[-count:], value) for count in range(1, min(len(known), 3) + 1)]
        gaps = np.diff([*(position for position, _ in known), value])
        if len(known) > 2 and np.allclose(gaps, gaps[0], rtol=1e-6, atol=0):
            guesses = [guesses[-1], continue_pattern([state for _, state in known], self.system)]
        return WarmStart(guesses, self._solved_numbers, known[-1][1])


def _build_domain(case: Case, comm: MPI.Comm, messages: Messages) -> Domain:
    preparation = prepare(case, comm, messages)
    domain, size = preparation.coarse, preparation.size
    if shortage := size.shortage:
        raise InputError(shortage, "mesh")
    messages.say(
        f"Mesh: {size.cells:,} cells ({domain.mesh.topology.cell_name()}), {size.unknowns:,} "
        f"unknowns at degree {case.discretization.degree}, on {comm.size} rank(s)"
    )
    for _ in range(case.mesh.refine):
        domain = refine(domain)
    return domain


def _differs_in_drive_alone(case: Case, other: Case) -> bool:
    """That is, in electrodes' potentials or currents, and so needs no new survey."""

    def undriven(case: Case) -> list[object]:
        return [
            (b.name, b.reactions, b.current is None) if isinstance(b, Electrode) else b
            for b in case.boundaries
        ]

    same_rest = dataclasses.replace(case, boundaries=other.boundaries) == other
    return case != other and same_rest and undriven(case) == undriven(other)
