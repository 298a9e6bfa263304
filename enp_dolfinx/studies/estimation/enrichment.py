"""A problem at the next degree, which shows what its own degree leaves out."""

import numpy as np

from ...control import CONTROL
from ...meshing.arrays import Floats
from ...parallel import global_sum
from ...problem.layout import State
from ...results.postprocess.outputs.output_set import OutputSet
from ...solvers.nonlinear.linearisation import Linearisation, UnsolvedError
from ..linearised import Equations
from .cell_basis import DegreeStep
from .estimate import left_by_next_degree

_ROUND_TOLERANCE = 0.1  # of the residual. The adjoint makes up for what is left, to first order
_SETTLED = 0.3  # the last change of the surplus, over its size


class Enrichment:
    """The `low` equations, and the same at the next degree. Every method is collective."""

    def __init__(self, low: Equations, prefers_direct: bool) -> None:
        self.low = low
        geometry = low.problem.geometry
        problem = low.problem.rediscretised(geometry.domain, geometry.degree + 1)
        outputs = OutputSet(problem, low.outputs.paths, low.outputs.flow)
        outputs.expect_gradients()
        self.rich = Equations(
            Linearisation.of(problem, prefers_direct, is_rough=not problem.time_derivative), outputs
        )
        self.step = DegreeStep(low.problem.layout, problem.layout)

    def follow_case(self) -> None:
        """Take on the numbers and the Functions that the low problem has now."""
        low, rich = self.low.problem, self.rich.problem
        rich.load_numbers(low.numbers())
        rich.measured = low.measured
        rich.gauge = low.gauge
        self.rich.linearisation.linear.resample()

    def follow_state(self) -> None:
        low, rich = self.low.problem, self.rich.problem
        rich.take_numbers(low)
        state = low.state
        values = self.step.lifted_values(state.values)
        rich.state = State(rich.layout, values, state.origin, state.scalars)

    def left_by_cell(self, surplus: Floats) -> Floats:
        """By field and owned cell: the error that the next degree leaves, over its change."""
        problem = self.low.problem
        state = np.concatenate([unknown.x.array[: unknown.owned] for unknown in problem.layout])
        top = np.linalg.norm(self.step.top_modes(state), axis=2)
        decay = np.divide(
            np.linalg.norm(surplus, axis=2), top, out=np.ones_like(top), where=top > 0
        )
        return left_by_next_degree(problem.geometry.degree, decay)

    def rough_correction(self, residual: Floats) -> Floats:
        """What the next degree adds to the fields, with the scalars held. Only its surplus has to
        be about right."""
        linearisation = self.rich.linearisation
        correction = np.zeros_like(residual)
        fields = slice(linearisation.field_size)
        left = -residual[fields]
        for _ in range(CONTROL.most_rounds):
            update = linearisation.solve_fields(left, _ROUND_TOLERANCE)
            correction[fields] += update
            sizes = [np.abs(self.step.surplus(each)).sum() for each in (update, correction)]
            change, size = global_sum(self.low.problem.mesh.comm, sizes)
            if change <= _SETTLED * size:
                return correction
            left = -(residual + linearisation.multiply(correction))[fields]
        if change > size:
            raise UnsolvedError
        return correction  # it may be round-off, which never settles
