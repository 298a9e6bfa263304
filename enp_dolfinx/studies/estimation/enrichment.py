"""A problem at the next degree, which shows what its own degree leaves out."""

from collections.abc import Collection

import numpy as np

from ...control import CONTROL
from ...meshing.arrays import Floats
from ...parallel import global_sum
from ...problem.layout import State
from ...results.postprocess.outputs.output_set import OutputSet
from ...solvers.nonlinear.linearisation import Linearisation, UnsolvedError
from ..linearised import LinearisedEquations
from .cell_basis import DegreeTransfer
from .estimate import remainder_over_change

# The linear solves for the correction, relative to the residual. The adjoint makes up for what the
# first one leaves, to first order. The later rounds mostly show that the first was enough.
_FIRST_ROUND_TOLERANCE = 0.1
_LATER_ROUND_TOLERANCE = 0.3
_SETTLED_SURPLUS_CHANGE = 0.3  # the last change of the surplus, over its size

# The shares of an output's error below which a field is left out of the correction.
_NEGLIGIBLE_FIELD_SHARE = 0.03
_NEGLIGIBLE_TOTAL_SHARE = 0.06  # for all such fields together


def major_fields(errors: Floats) -> set[int]:
    """Return the indices of all fields but those whose errors are negligible, alone and in sum."""
    is_minor = errors < _NEGLIGIBLE_FIELD_SHARE * errors.sum()
    are_minor_together = errors[is_minor].sum() <= _NEGLIGIBLE_TOTAL_SHARE * errors.sum()
    if not are_minor_together:
        return set(range(len(errors)))
    return set(np.flatnonzero(~is_minor).tolist())


class Enrichment:
    """The solution's equations, and the same at the next degree. Every method is collective.

    Attributes:
        low: The equations at the solution's own degree.
        rich: Those at the next degree.
        transfer: Moves vectors between the two.
    """

    def __init__(self, low: LinearisedEquations, prefers_direct: bool) -> None:
        self.low = low
        geometry = low.problem.geometry
        rich_problem = low.problem.rediscretised(geometry.domain, geometry.degree + 1)
        outputs = OutputSet(rich_problem, low.outputs.paths, low.outputs.flow, leader=low.outputs)
        outputs.queue_gradients()
        linearisation = Linearisation.of(
            rich_problem, prefers_direct, prefers_cheap_setup=not rich_problem.is_transient
        )
        self.rich = LinearisedEquations(linearisation, outputs)
        self.transfer = DegreeTransfer(low.problem, rich_problem)

    def follow_case(self) -> None:
        """Give the rich problem the numbers and the Functions that the low one has."""
        self.rich.problem.load_numbers(self.low.problem.numbers())
        self.rich.linearisation.linear.resample()

    def follow_state(self) -> None:
        """Give the rich problem the low one's solution."""
        rich_problem = self.rich.problem
        rich_problem.take_numbers(self.low.problem)
        state = self.low.problem.state
        rich_values = self.transfer.lifted_with_ghosts(state.values)
        rich_problem.state = State(rich_problem.layout, rich_values, state.origin, state.scalars)

    def remainder_ratios(self, surplus: Floats) -> Floats:
        """Return, by field and owned cell, the error that the next degree leaves over its change.

        It follows from how far the correction's `surplus` lies below the solution's highest modes.
        """
        problem = self.low.problem
        top_norms = np.linalg.norm(self.transfer.top_modes(problem.layout.owned_values), axis=2)
        surplus_norms = np.linalg.norm(surplus, axis=2)
        decay = np.divide(
            surplus_norms, top_norms, out=np.ones_like(top_norms), where=top_norms > 0
        )
        return remainder_over_change(problem.geometry.degree, decay)

    def fields_that_matter(
        self, residual: Floats, adjoint: Floats, adjoint_residual: Floats
    ) -> set[int]:
        """Return the indices of the fields that have nearly all of an output's error.

        That is judged before any solve at the next degree, so the highest modes of the solution and
        of the `adjoint` stand in for their errors. Both residuals are those at the next degree.
        """
        transfer = self.transfer
        factors_by_mode = [
            transfer.tested_with_surplus(residual),
            transfer.tested_with_surplus(adjoint_residual),
            transfer.top_modes(self.low.problem.layout.owned_values),
            transfer.top_modes(adjoint),
        ]
        # Either residual times the other's error is an estimate. This is their geometric mean.
        norms = [np.linalg.norm(factor, axis=2) for factor in factors_by_mode]
        by_field_and_cell = np.sqrt(np.prod(norms, axis=0))
        field_errors = global_sum(self.low.problem.mesh.comm, by_field_and_cell.sum(axis=1))
        return major_fields(field_errors)

    def rough_correction(self, residual: Floats, field_indices: Collection[int]) -> Floats:
        """Solve for what the next degree adds to these fields, with the scalars held.

        Only its surplus has to be about right, so the rounds of linear solves end once that
        settles. `residual` is what the solution leaves of the rich equations.
        """
        linearisation = self.rich.linearisation
        comm = self.low.problem.mesh.comm
        solve = linearisation.solver_for(field_indices)
        correction = np.zeros_like(residual)
        field_rows = slice(linearisation.field_size)
        right_hand_side = -residual[field_rows]
        for round_index in range(CONTROL.max_solve_rounds):
            tolerance = _FIRST_ROUND_TOLERANCE if round_index == 0 else _LATER_ROUND_TOLERANCE
            update = solve(right_hand_side, tolerance)
            correction[field_rows] += update
            local_change = np.abs(self.transfer.surplus(update)).sum()
            local_size = np.abs(self.transfer.surplus(correction)).sum()
            surplus_change, surplus_size = global_sum(comm, [local_change, local_size])
            if surplus_change <= _SETTLED_SURPLUS_CHANGE * surplus_size:
                return correction
            right_hand_side = -(residual + linearisation.multiply(correction))[field_rows]
        if surplus_change > surplus_size:
            raise UnsolvedError
        return correction  # it may be round-off, which never settles
