"""One pass toward a tolerance: a case's simulation at one resolution."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from dolfinx import fem

from ..fem.jit import Compiler
from ..meshing.arrays import Floats
from ..meshing.mapping import owned_cells
from ..model.case import Case
from ..model.settings import Discretization
from ..model.studies import Transient
from ..physics.constants import FARADAY
from ..physics.indicators import Distributions, ErrorIndicator
from ..physics.thickness import thin_layers
from ..results.point import Point
from ..solvers.nonlinear.steady import WarmStart
from .accuracy import TIGHTER
from .derivatives.parameters import Parameter
from .influence import influence
from .meshes import Resolution, Thicknesses
from .messages import Messages
from .reporter import Solved
from .simulation import Simulation


class Pass:
    """`number` counts the passes before it.

    Attributes:
        messages: Its diagnostics, which the user gets only if this pass gives a result.
        points, moments: Those of its last steady solve, or of a transient's times so far.
        changes: By point, the largest relative change from the pass before.
        fields: Those of its last point.
        errors: The indicated error of each owned cell, summed over its points.
        mixing: The current that the jumps between cells carry, at its last point.
        thicknesses: Those of the diffusion layers in its last case.
    """

    def __init__(
        self,
        resolution: Resolution,
        number: int,
        compiler: Compiler,
        messages: Messages,
        reference: str | None,
    ) -> None:
        self.resolution, self.number, mesh = resolution, number, resolution.domain.mesh
        self.messages = Messages(mesh.comm, messages.detail, is_quiet=True)
        self._given = mesh.comm, compiler, self.messages, reference, resolution.domain
        self.errors = np.zeros(owned_cells(mesh))
        self.fields: dict[str, fem.Function] = {}
        self.mixing = 0.0
        self.thicknesses: Thicknesses = {}
        self.forget()
        self.release()

    def forget(self) -> None:
        self.points: list[Point] = []
        self.moments: list[dict[str, Floats]] = []
        self.changes: dict[int, float] = {}
        self.errors[:] = 0

    def release(self) -> None:
        """Frees its solver. To solve again, it needs its case again."""
        self.simulation = Simulation(*self._given)
        self.solved: Solved | None = None
        self._tools: tuple[object, ErrorIndicator, Distributions] | None = None

    def has(self, index: int) -> bool:
        """Whether it has a solution for that point."""
        return index < len(self.points) and self.points[index].converged

    def set_case(self, case: Case, parameters: Sequence[Parameter]) -> None:
        numerics, study = case.discretization, case.study
        if isinstance(study, Transient) and numerics.tolerance:
            first = min(numerics.tolerance**1.5, study.tolerance / TIGHTER, 1)
            study = Transient(study.times, tolerance=max(first * TIGHTER**self.number, 1e-9))
        fixed = Discretization(degree=self.resolution.degree, eliminated=numerics.eliminated)
        solver = dataclasses.replace(case.solver, estimate_error=False)
        self.simulation.set_case(
            dataclasses.replace(case, discretization=fixed, solver=solver, study=study), parameters
        )
        problem = self.simulation.equipment.problem
        self.thicknesses = thin_layers(problem.case, problem.measured, problem.scales)

    def solve(self, value: float | None, start: WarmStart | None) -> None:
        self.forget()
        self._keep(self.simulation.solve(value, start))

    def advance(self, times: Sequence[float]) -> None:
        """Goes through those of the times that it has not had, as far as it can."""
        for time in times[len(self.points) :]:
            if not self.points or self.points[-1].converged:
                self._keep(self.simulation.advance(time))

    def _keep(self, solved: Solved) -> None:
        problem = self.simulation.equipment.problem
        with problem.compiler.stopwatch.phase("estimate"):
            if self._tools is None or self._tools[0] is not problem:
                indicator = ErrorIndicator(problem, influence(problem))
                self._tools = problem, indicator, Distributions(problem, self.resolution.boxes)
            errors = np.nan_to_num(self._tools[1].by_cell(), posinf=0)
            self.errors += errors
            self.mixing = FARADAY * problem.mesh.comm.allreduce(float(errors.sum()))
            self.moments.append(self._tools[2].read())
        self.solved, self.fields = solved, solved.fields
        self.points.append(solved.point)
