"""One pass toward a tolerance: a case's simulation at one resolution."""

import dataclasses

import numpy as np

from ..fem.jit import Compiler
from ..meshing.mapping import owned_cells
from ..model.case import Case
from ..model.settings import Discretization
from ..model.studies import Transient
from ..physics.indicators import ErrorIndicator
from ..results.point import Point
from .meshes import Resolution
from .messages import Messages
from .reporter import Solved
from .simulation import Simulation

# The error of a transient goes as the tolerance of its steps to the power 2/3.
_TIGHTER = 0.2


class Pass:
    """`number` counts the passes before it.

    Attributes:
        messages: Its warnings, which the user gets only if this pass gives a result.
        points: In a transient, those of its times so far.
        errors: The indicated error of each owned cell, summed over its points.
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
        self.simulation = Simulation(mesh.comm, compiler, self.messages, reference, resolution.domain)
        self.points: list[Point] = []
        self.errors = np.zeros(owned_cells(mesh))
        self.solved: Solved | None = None
        self._indicators: dict[object, ErrorIndicator] = {}

    def set_case(self, case: Case) -> None:
        numerics, study = case.discretization, case.study
        if isinstance(study, Transient) and numerics.tolerance:
            first = min(numerics.tolerance**1.5, study.tolerance / _TIGHTER, 1)
            study = Transient(study.times, tolerance=max(first * _TIGHTER**self.number, 1e-9))
        fixed = Discretization(degree=self.resolution.degree, eliminated=numerics.eliminated)
        solver = dataclasses.replace(case.solver, estimate_error=False)
        self.simulation.set_case(
            dataclasses.replace(case, discretization=fixed, solver=solver, study=study)
        )

    def advance(self, times: list[float]) -> Solved:
        """Goes through those of the times that it has not had, as far as it can."""
        for time in times[len(self.points) :]:
            if self.solved is None or self.solved.point.converged:
                self.solved = self.simulation.advance(time)
                self.points.append(self.solved.point)
                self.indicate()
        assert self.solved is not None
        return self.solved

    def indicate(self) -> None:
        """Add the errors of the present state."""
        problem = self.simulation.equipment.problem
        with problem.compiler.stopwatch.phase("estimate"):
            if problem not in self._indicators:
                self._indicators = {problem: ErrorIndicator(problem)}
            self.errors += np.nan_to_num(self._indicators[problem].by_cell(), posinf=0)
