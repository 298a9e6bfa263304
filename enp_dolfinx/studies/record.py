"""Collects the points of a study into results."""

from collections.abc import Sequence
from typing import Any

from mpi4py import MPI

from ..casefile.writer import describe_case
from ..diagnostics import labelled
from ..fem.jit import Compiler
from ..model.meshes import DolfinxMesh
from ..results.io.saved import Saved
from ..results.io.summary_text import as_strict_json
from ..results.io.versions import versions
from ..results.keeping import Contents, SolverObjects, make_room
from ..results.point import Point, failure_of, numbers_of
from ..results.postprocess.solution import LiveSolution
from ..results.result import Result
from ..timing import peak_memory_mb
from .adaptation.adaptation import Adaptation
from .messages import Messages
from .plan import Plan
from .reporter import Solved
from .simulation import Simulation

_SOLVE_PHASES = ("guess", "residual", "jacobian", "preconditioner", "linear", "balances", "flow")


class Record:
    def __init__(self, plan: Plan, comm: MPI.Comm, compiler: Compiler, messages: Messages) -> None:
        self._plan, self._comm, self._compiler, self._messages = plan, comm, compiler, messages
        self.points: list[Point] = []
        self._saved = Saved()
        about = {
            "study": plan.describe_study(),
            "ranks": comm.size,
            "versions": versions(),
            "case": describe_case(plan.case),
            "mesh_sha256": plan.mesh_digest,
        }
        self._about: dict[str, Any] = as_strict_json(about)

    def take_over(self, finished: Sequence[Point], saved: Saved) -> None:
        self._saved = saved
        for point in finished:
            self.add(point)

    def add(self, point: Point) -> None:
        self.points.append(point)
        if point.converged:
            self._messages.report(point.diagnostics, self._plan.label(point.value))

    def result(self, source: Simulation | Adaptation, solved: Solved) -> Result:
        """The result of the last point, which the `source` holds."""
        simulation = source if isinstance(source, Simulation) else source.last_pass.simulation
        log = [] if isinstance(source, Simulation) else source.log
        equipment = simulation.equipment
        comm, stopwatch, plan = self._comm, self._compiler.stopwatch, self._plan
        outcome, problem, number = solved.outcome, equipment.problem, len(self.points)
        label = plan.label(solved.point.value)
        failures = [] if solved.point.converged else [labelled(failure_of(solved.point), label)]
        phases = stopwatch.subphase_seconds("solve", _SOLVE_PHASES, rest="setup")
        case = describe_case(plan.case_at(number)) if plan.sweep else self._about["case"]
        origin = {
            "case": {key: value for key, value in case.items() if key != "study"},
            "fingerprints": plan.fingerprints(number),
            "reference": problem.reference,
            "unknowns": problem.unknown_count,
        }
        units = {name: field.unit for name, field in problem.readouts.fields.items()}
        if self._about.get("field_units") != units:
            self._about = {**self._about, "field_units": units}
        # Making room takes longer than a quick time step. On one rank, a Function needs none.
        if not plan.is_transient or number % (4 if comm.size > 1 else 64) == 1:
            make_room(comm)
        solution = LiveSolution(equipment.samplers, simulation.flow_field, solved.fields, origin)
        solver = SolverObjects(tuple(problem.residual), outcome.nonlinear, outcome.snes)
        given = problem.case.mesh
        is_users = isinstance(given, DolfinxMesh) and given.mesh is problem.mesh
        return Result(
            **numbers_of(self.points[-1], diagnostics=(*self._messages.diagnostics, *failures)),
            case=plan.case,
            points=tuple(self.points),
            seconds={name: comm.allreduce(t, MPI.MAX) for name, t in stopwatch.seconds().items()},
            solve_phases={name: comm.allreduce(t, MPI.MAX) for name, t in phases.items()},
            peak_memory_mb=comm.allreduce(peak_memory_mb()),
            rank_memory_mb=comm.allreduce(peak_memory_mb(), MPI.MAX),
            eliminated=next(iter(problem.dependent_species), None),
            linear_solver=outcome.linear.description,
            adaptation=tuple(map(dict, log)),
            _about=self._about,
            _size=solution.size(),
            _contents=Contents(solution, list(solved.point.electrodes), comm, solver, is_users),
            _saved=self._saved,
        )
