"""A cell's equations, with the first guesses and the step limit that lead a solver to them."""

import numpy as np

from ..meshing.arrays import Floats
from ..meshing.domain import Domain
from . import guesses, initial_state, step_limit
from .conservation import invariant_sums
from .equations import CellEquations


class NernstPlanck(CellEquations):
    limit_step = step_limit.limit_step
    guess = guesses.guess
    hold_initial_state = initial_state.hold

    def rediscretised(self, domain: Domain, degree: int) -> "NernstPlanck":
        choices = self.measured, self.scales, self.gauge
        return NernstPlanck(self.case, domain, degree, choices, self.compiler)

    @property
    def usual_residual(self) -> float:
        return self.scales.limiting_residual

    def rest(self) -> Floats:
        with self.homotopy(self.data):  # which puts the case's own data back
            guesses.start_at_rest(self)
            return self.data

    def invariants(self) -> Floats:
        rows = list(map(self._on_unknowns, invariant_sums(self.case, self.exchanged)))
        return np.reshape(rows, (len(rows), len(self.layout)))
