"""A problem at the next degree, which shows what its own degree leaves out."""

from collections.abc import Collection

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
_FURTHER_TOLERANCE = 0.3  # of the later rounds, which mostly show that the first has done
_NEGLIGIBLE = 0.03  # of an output's error, for one field
_NEGLIGIBLE_IN_ALL = 0.06  # for all such fields together
_SETTLED = 0.3  # the last change of the surplus, over its size


def major_fields(errors: Floats) -> set[int]:
    """All but those whose errors are negligible, each alone and all together."""
    is_minor = errors < _NEGLIGIBLE * errors.sum()
    is_minor &= errors[is_minor].sum() <= _NEGLIGIBLE_IN_ALL * errors.sum()
    return set(np.flatnonzero(~is_minor).tolist())


class Enrichment:
    """The `low` equations, and the same at the next degree. Every method is collective."""

    def __init__(self, low: Equations, prefers_direct: bool) -> None:
        self.low = low
        geometry = low.problem.geometry
        problem = low.problem.rediscretised(geometry.domain, geometry.degree + 1)
        outputs = OutputSet(problem, low.outputs.paths, low.outputs.flow, leader=low.outputs)
        outputs.queue_gradients()
        self.rich = Equations(
            Linearisation.of(problem, prefers_direct, is_rough=not problem.is_transient), outputs
        )
        self.step = DegreeStep(low.problem, problem)

    def follow_case(self) -> None:
        """Take on the numbers and the Functions that the low problem has now."""
        low, rich = self.low.problem, self.rich.problem
        rich.load_numbers(low.numbers())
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
        top = np.linalg.norm(self.step.top_modes(problem.layout.owned_values), axis=2)
        decay = np.divide(
            np.linalg.norm(surplus, axis=2), top, out=np.ones_like(top), where=top > 0
        )
        return left_by_next_degree(problem.geometry.degree, decay)

    def fields_that_matter(
        self, residual: Floats, adjoint: Floats, its_residual: Floats
    ) -> set[int]:
        """Those that have nearly all of an output's error. That is judged before any solve at the
        next degree, with the highest modes of the solution and of the adjoint for their errors."""
        step = self.step
        modes = [
            step.tested_with_surplus(residual),
            step.tested_with_surplus(its_residual),
            step.top_modes(self.low.problem.layout.owned_values),
            step.top_modes(adjoint),
        ]
        by_cell = np.sqrt(np.prod([np.linalg.norm(own, axis=2) for own in modes], axis=0))
        sizes = global_sum(self.low.problem.mesh.comm, by_cell.sum(axis=1))
        return major_fields(sizes)

    def rough_correction(self, residual: Floats, wanted: Collection[int]) -> Floats:
        """What the next degree adds to the `wanted` fields, with the scalars held. Only its surplus
        has to be about right."""
        linearisation = self.rich.linearisation
        solve = linearisation.solver_for(wanted)
        correction = np.zeros_like(residual)
        fields = slice(linearisation.field_size)
        left = -residual[fields]
        for index in range(CONTROL.most_rounds):
            tolerance = _FURTHER_TOLERANCE if index else _ROUND_TOLERANCE
            update = solve(left, tolerance)
            correction[fields] += update
            sizes = [np.abs(self.step.surplus(each)).sum() for each in (update, correction)]
            change, size = global_sum(self.low.problem.mesh.comm, sizes)
            if change <= _SETTLED * size:
                return correction
            left = -(residual + linearisation.multiply(correction))[fields]
        if change > size:
            raise UnsolvedError
        return correction  # it may be round-off, which never settles
