"""Judges each time step, and proposes the length and the order of the next.

docs/theory/time.md has the method.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from ...control import CONTROL
from ...meshing.arrays import Floats
from ...problem.layout import Layout
from ...values.timetable import SAME_TIME
from ..nonlinear.prediction import nested_lagrange_weights
from .moments import MAX_ORDER, Moments

_FIRST_ORDER = 2  # after a breakpoint, as soon as there are two solutions to use
# With steps of this many times the tolerance's cube root, over its age, a faded field keeps its
# accuracy at second order about as well as the others.
_AGE_STEP_FACTOR = 2.0
_POTENTIAL_SCALE = 4.0  # in RT/F, about 0.1 V: what a terminal's potential is measured against
_LEAST_ERROR_RATIO = 1e-12  # any tiny number, to divide by


class StepControl:
    """An error is measured against a quantity's swing: the largest change that it has had so far.

    Args:
        node_shares: By unknown, the weights of the owned nodes in its mean.

    Attributes:
        initial: The row from which the swings are measured.
        step: The length that is proposed for the next step.
        inverse_scales: By column of the moments, 1 over what the last step's error was measured
            against. It is 0 for what does not count.
    """

    initial: Floats

    def __init__(
        self, moments: Moments, layout: Layout, node_shares: Sequence[Floats], tolerance: float
    ) -> None:
        self._moments = moments
        self._comm = layout.comm
        self._tolerance = tolerance
        evolving = [field for field, unknown in enumerate(layout) if unknown.evolves]
        self._unknowns = [layout[field] for field in evolving]
        self._node_shares = [np.abs(node_shares[field]) for field in evolving]
        # The columns that share a swing. Those of the unknowns come first.
        self._groups = [moments.fields[field] for field in evolving]
        self._groups += [*moments.layer_voltages, moments.tallies]
        self._swings = np.full(len(self._groups), CONTROL.least_swing)
        self._potential_scale = _POTENTIAL_SCALE * max(CONTROL.target / tolerance, 1)
        self._order = _FIRST_ORDER
        self.inverse_scales = np.zeros_like(moments.rows[0])
        self.step = 0.0

    @property
    def order(self) -> int:
        """That of the next step."""
        return min(self._order, len(self._moments.times))

    @property
    def has_estimate(self) -> bool:
        """Whether the next step's error can be estimated. The first after a breakpoint cannot."""
        return len(self._moments.times) > self._order

    def begin(self, now: float, stop: float) -> None:
        """Begin after a breakpoint. The first steps have no estimate, so they are too short to
        matter."""
        share_of_span = min(self._tolerance, CONTROL.least_time_step)
        clear_of_round_off = SAME_TIME * now / CONTROL.least_time_step
        self.step = max(share_of_span * (stop - now), clear_of_round_off)
        self._order = _FIRST_ORDER

    def longest_step_at(self, age: float, order: int) -> float:
        """A field that has faded far below its largest swing would pass with any step. But it
        still changes on the scale of its age, so a step errs by a power of step / age."""
        at_second_order = _AGE_STEP_FACTOR * self._tolerance ** (1 / 3)
        at_own_order = self._tolerance ** (1 / (1 + min(order, MAX_ORDER - 1)))
        return float(age * max(at_second_order, at_own_order))

    def accepts(self, time: float, age: float, is_result: bool) -> bool:
        """Whether the step to `time`, whose solution is in row 0, will do. It also proposes the
        next step, toward a result at that `age`. Collective."""
        if not self.has_estimate:
            return self._accepts_without_estimate(time)
        swings = self._update_scales()
        # A potential follows at once from the rest, so its error counts only at a result. But where
        # a reactant runs out, it shows errors that are nothing beside that reactant's swing.
        self.inverse_scales[self._moments.potentials] = is_result / self._potential_scale
        error_ratios = self._error_ratios(time)
        is_accepted = error_ratios[self._order] <= 1
        if is_accepted:
            self._swings = swings
        else:
            error_ratios.pop(self._order + 1, None)
        self._propose(time, age, error_ratios)
        return is_accepted

    def _update_scales(self) -> Floats:
        """Set the `inverse_scales` for the solution in row 0, and return the swings with it."""
        row = self._moments.rows[0]
        changes = np.abs(row - self.initial)
        swings = np.array([changes[columns].max(initial=0) for columns in self._groups])
        self._comm.Allreduce(MPI.IN_PLACE, swings, MPI.MAX)
        np.maximum(swings, self._swings, out=swings)
        for group, (columns, swing) in enumerate(zip(self._groups, swings.tolist(), strict=True)):
            scale = swing
            if group < len(self._unknowns):
                scale = self._unknowns[group].time_error_scale(row[columns], swing)
            self.inverse_scales[columns] = 1 / scale
        return swings

    def _error_ratios(self, time: float) -> dict[int, float]:
        """The error over the tolerance that the step has at its own order, and would have at the
        orders beside that.

        A step of order k, and the polynomial through k + 1 earlier solutions, err alike by known
        multiples. So the step's error is a known share of the distance between the two.
        """
        times = self._moments.times
        highest = min(self._order + 1, MAX_ORDER, len(times) - 1)
        orders = range(max(self._order - 1, 1), highest + 1)
        predictions = nested_lagrange_weights(times[: highest + 1], time)
        weights = []
        for order in orders:
            rate = sum(1 / (time - earlier) for earlier in times[:order])
            share = 1 / (1 + rate * (time - times[order])) / self._tolerance
            unused = [0.0] * (highest - order)
            weights.append([-share, *(share * weight for weight in predictions[order]), *unused])
        errors = np.dot(weights, self._moments.rows[: highest + 2])
        errors *= self.inverse_scales
        ratios = np.abs(errors, out=errors).max(axis=1)
        self._comm.Allreduce(MPI.IN_PLACE, ratios, MPI.MAX)
        return dict(zip(orders, ratios.tolist(), strict=True))

    def _propose(self, time: float, age: float, error_ratios: dict[int, float]) -> None:
        """Choose the order that allows the longest step, or of several, the most accurate."""
        ends = [time, *self._moments.times]
        steps = [later - earlier for later, earlier in itertools.pairwise(ends)]
        proposals = []
        for order, ratio in error_ratios.items():
            growth = CONTROL.time_step_safety / max(ratio, _LEAST_ERROR_RATIO) ** (1 / (order + 1))
            # A high order is stable only if the steps grow slowly: it takes order - 1 to double.
            stable_step = CONTROL.time_step_growth * min(steps[: max(order - 1, 1)])
            step = min(growth * steps[0], stable_step)
            proposals.append((min(step, self.longest_step_at(age, order)), -ratio, order, step))
        *_, self._order, self.step = max(proposals)

    def _accepts_without_estimate(self, time: float) -> bool:
        """Whether one of the first steps after a breakpoint will do: the cell as a whole must
        hardly have changed. Collective."""
        new_row, old_row = self._moments.rows[:2]
        local_means = []
        for columns, shares in zip(self._groups, self._node_shares, strict=False):
            new = new_row[columns]
            relative_changes = np.abs(new - old_row[columns]) / np.maximum(np.abs(new), 1)
            local_means.append(relative_changes[: len(shares)] @ shares)
        mean_changes = self._comm.allreduce(np.array(local_means))
        change_ratio = float(mean_changes.max(initial=0)) / math.sqrt(self._tolerance)
        is_accepted = change_ratio <= 1
        step = time - self._moments.times[0]
        self.step = step if is_accepted else step * CONTROL.first_time_step_safety / change_ratio
        return is_accepted
