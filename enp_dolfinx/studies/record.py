"""Collects the points of a study into results."""

from collections.abc import Mapping, Sequence
from typing import Any

from mpi4py import MPI

from ..casefile.writer import describe_case
from ..cell.base import Cell
from ..diagnostics import labelled
from ..fem.jit import Compiler
from ..model.meshes import DolfinxMesh
from ..results.io.saved import SavedFolders
from ..results.io.summary_text import as_strict_json
from ..results.io.versions import versions
from ..results.keeping import ResultContents, SolverObjects, free_communicators
from ..results.point import Point, failure_of, point_attributes
from ..results.postprocess.solution import LiveSolution
from ..results.result import Result
from ..timing import peak_memory_mb
from .messages import Messages
from .plan import Plan
from .runs import Run
from .simulation import Simulation
from .solved import Solved

_SOLVE_PHASES = ("guess", "residual", "jacobian", "preconditioner", "linear", "balances", "flow")
# Making room for results takes longer than a quick time step, so a transient does it only once in
# so many points. On one rank, a Function needs no communicator.
_ROOM_INTERVAL_PARALLEL = 4
_ROOM_INTERVAL_SERIAL = 64


class Record:
    """The points of a study so far, and what its results say about the study as a whole."""

    def __init__(self, plan: Plan, comm: MPI.Comm, compiler: Compiler, messages: Messages) -> None:
        self._plan = plan
        self._comm = comm
        self._compiler = compiler
        self._messages = messages
        self.points: list[Point] = []
        self._saved = SavedFolders()
        about = {
            "study": plan.describe_study(),
            "ranks": comm.size,
            "versions": versions(),
            "case": plan.document,
            "mesh_sha256": plan.mesh_digest,
        }
        self._about: dict[str, Any] = as_strict_json(about)

    def take_over(self, finished: Sequence[Point], saved: SavedFolders) -> None:
        """Begin with the points that an earlier run has finished. `saved` says where they are."""
        self._saved = saved
        for point in finished:
            self.add(point)

    def add(self, point: Point) -> None:
        """Append a point, and report its diagnostics if it has converged."""
        self.points.append(point)
        if point.converged:
            self._messages.report(point.diagnostics, self._plan.label(point.value))

    def result(self, run: Run, solved: Solved) -> Result:
        """Return the result of the last point, whose state the `run` still holds. Collective."""
        comm = self._comm
        stopwatch = self._compiler.stopwatch
        problem = run.simulation.compiled_problem.problem
        diagnostics = self._messages.diagnostics
        if not solved.point.converged:
            label = self._plan.label(solved.point.value)
            diagnostics.append(labelled(failure_of(solved.point), label))
        solve_phases = stopwatch.subphase_seconds("solve", _SOLVE_PHASES, rest="setup")
        origin = self._origin(problem)
        self._update_field_units(problem)
        self._make_room_if_due()
        contents = self._contents(run.simulation, solved, origin)
        return Result(
            **point_attributes(self.points[-1], diagnostics=tuple(diagnostics)),
            case=self._plan.case,
            points=tuple(self.points),
            seconds=_longest_over_ranks(stopwatch.seconds(), comm),
            solve_phases=_longest_over_ranks(solve_phases, comm),
            peak_memory_mb=comm.allreduce(peak_memory_mb()),
            rank_memory_mb=comm.allreduce(peak_memory_mb(), MPI.MAX),
            eliminated=next(iter(problem.dependent_species), None),
            linear_solver=solved.outcome.linear.description,
            adaptation=tuple(dict(entry) for entry in run.pass_log),
            _about=self._about,
            _size=contents.solution.size(),
            _contents=contents,
            _saved=self._saved,
        )

    def _origin(self, problem: Cell) -> dict[str, Any]:
        """Return what the last point's checkpoint says of where it came from."""
        plan = self._plan
        number = len(self.points)
        document = describe_case(plan.case_at(number)) if plan.sweep else self._about["case"]
        return {
            "case": {key: value for key, value in document.items() if key != "study"},
            "fingerprints": plan.fingerprints(number),
            "reference": problem.reference,
            "unknowns": problem.unknown_count,
        }

    def _update_field_units(self, problem: Cell) -> None:
        units = {name: field.unit for name, field in problem.readouts.fields.items()}
        if self._about.get("field_units") != units:
            # It is a new dictionary, because earlier results share the old one.
            self._about = {**self._about, "field_units": units}

    def _make_room_if_due(self) -> None:
        """Have old results give up their MPI communicators, if those are running short."""
        interval = _ROOM_INTERVAL_PARALLEL if self._comm.size > 1 else _ROOM_INTERVAL_SERIAL
        if not self._plan.is_transient or len(self.points) % interval == 1:
            free_communicators(self._comm)

    def _contents(
        self, simulation: Simulation, solved: Solved, origin: Mapping[str, Any]
    ) -> ResultContents:
        """Return the DOLFINx and PETSc objects that a result keeps."""
        problem = simulation.compiled_problem.problem
        samplers = simulation.compiled_problem.samplers
        outcome = solved.outcome
        solution = LiveSolution(
            samplers, simulation.flow_field, solved.state, solved.fields, origin
        )
        solver = SolverObjects(tuple(problem.residual), outcome.nonlinear, outcome.snes)
        mesh_source = problem.case.mesh
        is_users_mesh = isinstance(mesh_source, DolfinxMesh) and mesh_source.mesh is problem.mesh
        return ResultContents(
            solution, list(solved.point.electrodes), self._comm, solver, is_users_mesh
        )


def _longest_over_ranks(seconds: Mapping[str, float], comm: MPI.Comm) -> dict[str, float]:
    return {phase: comm.allreduce(duration, MPI.MAX) for phase, duration in seconds.items()}
