"""Gives a transient's results one by one, whether a time step ends at them or not."""

import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ...cell.base import Cell
from ...control import CONTROL
from ...meshing.arrays import Floats
from ...results.postprocess.acidity import proton_of
from ...solvers.nonlinear.steady import Failure
from ...solvers.time.dense_output import NOTHING_WATCHED, Watch
from ...solvers.time.moments import MAX_ORDER
from ...solvers.time.stepping import Arrival, Stepper
from ..solved import Solved
from .between_steps import Anchor, BetweenSteps

_MAX_ANCHORS_USED = MAX_ORDER + 2
# Results are interpolated in batches, as that is far quicker. A batch ends with the step at which
# its results have so many nodal values, which takes a small fraction of a second.
_BATCH_VALUES = 200_000
_PH_SCALE = 10  # the change of ln c that is to pH what its swing is to a concentration


class TransientResults:
    """Every method is collective.

    Args:
        read: Reads the result of an arrival off the problem's present state.
        complete: Puts the errors and the derivatives of an interpolated result into its point, if
            the run has any. Such a run is slow, and may be given up, so it has no batches.
    """

    def __init__(
        self,
        cell: Cell,
        stepper: Stepper,
        read: Callable[[Arrival], Solved],
        complete: Callable[[Solved], Solved] | None,
    ) -> None:
        self._cell = cell
        self._stepper = stepper
        self._read = read
        self._complete = complete
        self._batch_size = 1 if complete else max(_BATCH_VALUES // cell.layout.size, 1)
        self._anchors: list[Anchor] = []  # the last that may still be needed
        self._batch: Iterator[Solved] = iter(())

    def next_result(self, failure: Failure | None = None) -> Solved:
        """The next result, or where the run fails. An earlier `failure` makes it fail at once."""
        solved = next(self._batch, None)
        if solved is None:
            self._make_batch(failure)
            solved = next(self._batch)
        return solved

    def _make_batch(self, failure: Failure | None) -> None:
        anchors = self._anchors
        first = len(anchors)
        result_count = 0
        while result_count < self._batch_size and not self._stepper.is_finished:
            with self._cell.compiler.stopwatch.phase("solve"):
                arrival = self._stepper.advance(failure)
            solved = self._read(arrival)
            anchors.append(Anchor(arrival, solved))
            result_count += 1 + len(arrival.passed)
            if not solved.point.converged:
                break

        # A failed solve passes over nothing, and its state may not be finite.
        usable = anchors[:-1] if anchors[-1].arrival.outcome.failure else anchors
        has_passed = any(anchor.arrival.passed for anchor in anchors[first:])
        between = BetweenSteps(self._cell, usable, first).results() if has_passed else []
        interpolated = iter(map(self._complete, between) if self._complete else between)
        self._batch = _in_order(anchors[first:], interpolated)
        kept_count = min(anchors[-1].arrival.anchor_count, _MAX_ANCHORS_USED - 1)
        self._anchors = anchors[-kept_count:]


def _in_order(anchors: Sequence[Anchor], interpolated: Iterator[Solved]) -> Iterator[Solved]:
    """Yield each anchor's result, after those that its step has passed over."""
    for arrival, solved in anchors:
        yield from itertools.islice(interpolated, len(arrival.passed))
        yield solved


def watch_of(cell: Cell) -> Watch:
    """What has to be smooth beside the fields and the currents: the pH, which can change by units
    where the concentrations hardly do."""
    proton = proton_of(cell.case)
    if proton is None:
        return NOTHING_WATCHED
    field = cell.readouts.fields[proton]

    def scaled_logarithms() -> Floats:
        round_off = CONTROL.trace_level * field.typical_size
        return np.asarray(np.log(np.abs(field.nodal_values()) + round_off) / _PH_SCALE)

    return Watch(cell.geometry.space.dofmap.list.size, scaled_logarithms)
