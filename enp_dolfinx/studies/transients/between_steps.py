"""The results of a transient that its time steps have passed over. All is collective."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...cell.base import Cell
from ...meshing.arrays import Floats
from ...results.point import ElectrodeResult, Point
from ...results.postprocess.acidity import ph_range
from ...results.postprocess.deposits import DepositState, current_efficiency, describe_deposit
from ...results.postprocess.fields import NodalFields, field_extremes
from ...results.postprocess.solution import PastState
from ...solvers.nonlinear.prediction import lagrange_weights
from ...solvers.time.stepping import Arrival
from ...values.interpolation import doubt_weights, interpolation_weights
from ...values.schedules import values_at
from ..derivatives.reporting import OutputDerivatives
from ..estimation.estimate import ErrorSource, Estimate
from ..solved import Solved
from .blending import Blend, instance_with

_SMOOTH_ATTRIBUTES = ("electrodes", "outlets", "fluxes", "regions", "probes", "ph")


class Anchor(NamedTuple):
    """A result at which a time step has ended."""

    arrival: Arrival
    solved: Solved


class BetweenSteps:
    """Interpolates the results that the steps to some `anchors` have passed over, all at once.

    Args:
        anchors: Consecutive ones. Those before the index `first` only help to interpolate.

    Attributes:
        times: Those of the results, in order.
    """

    def __init__(self, cell: Cell, anchors: Sequence[Anchor], first: int) -> None:
        self._cell = cell
        self._anchors = anchors
        self._solved = [anchor.solved for anchor in anchors]
        self._first = first
        passing = [anchor.arrival.passed for anchor in anchors[first:]]
        self.times = [time for passed in passing for time in passed]
        nearest = [index for index, passed in enumerate(passing, first) for _ in passed]
        self._blend = Blend(self._weights(interpolation_weights), nearest)

    def _weights(self, of_step: Callable[[Sequence[float], Sequence[float]], Floats]) -> Floats:
        """By result and anchor, the weights that `of_step` gives for each step's results."""
        weights = np.zeros((len(self.times), len(self._anchors)))
        row = 0
        for index in range(self._first, len(self._anchors)):
            arrival = self._anchors[index].arrival
            if arrival.passed:
                used = range(index, index - arrival.anchor_count, -1)
                anchor_times = [self._anchors[anchor].arrival.time for anchor in used]
                rows = slice(row, row + len(arrival.passed))
                weights[rows, used] = of_step(anchor_times, arrival.passed)
                row = rows.stop
        return weights

    def results(self) -> Iterator[Solved]:
        """The results, whose points do not have their errors and derivatives yet. Each has the
        balances and the diagnostics of the step that passed over it."""
        blend = self._blend
        fields = self._solved[-1].nodal
        nodal_values = blend.arrays([solved.nodal.values for solved in self._solved])
        deposits = self._deposits()
        points = self._points(nodal_values, deposits)
        states = [solved.state for solved in self._solved]
        columns = zip(
            points,
            nodal_values,
            blend.weights,
            deposits,
            blend.nearest,
            self._estimates(),
            self._derivatives(),
            strict=True,
        )
        for point, values, weights, its_deposits, nearest, estimate, derivatives in columns:
            attributes = {
                "point": point,
                "nodal": NodalFields(fields.space, fields.names, values),
                "state": PastState(its_deposits, anchors=states, weights=weights),
                "outcome": self._solved[nearest].outcome,
                "estimate": estimate,
                "derivatives": derivatives,
            }
            yield instance_with(Solved, attributes)

    def _points(self, nodal_values: Floats, deposits: list[dict[str, DepositState]]) -> list[Point]:
        at_anchors = [solved.point for solved in self._solved]
        columns: dict[str, list[Any]] = {
            name: self._blend.trees([getattr(point, name) for point in at_anchors])
            for name in _SMOOTH_ATTRIBUTES
        }
        columns["value"] = self.times
        columns["statistics"] = self._statistics(nodal_values)
        self._mend_electrodes(columns["electrodes"], deposits)
        if ph := at_anchors[-1].ph:
            fields = self._solved[-1].nodal
            protons = nodal_values[:, fields.names.index(ph["species"])]
            for table, extremes in zip(columns["ph"], ph_range(fields.space, protons), strict=True):
                table["min"], table["max"] = extremes

        no_work = {"iterations": dict.fromkeys(at_anchors[-1].iterations, 0), "residuals": ()}
        templates = [vars(point) | no_work for point in at_anchors]
        points = []
        for nearest, *row in zip(self._blend.nearest, *columns.values(), strict=True):
            attributes = templates[nearest].copy()
            attributes.update(zip(columns, row))  # noqa: B905 - strict is slow
            points.append(instance_with(Point, attributes))
        return points

    def _statistics(self, nodal_values: Floats) -> list[dict[str, dict[str, float]]]:
        """An extreme may jump from one place to another, so it is found in each result's field."""
        names = self._solved[-1].nodal.names
        at_anchors = [solved.point.statistics for solved in self._solved]
        means = self._blend.arrays(
            [[table[name]["mean"] for name in names] for table in at_anchors]
        )
        least, greatest = field_extremes(self._cell, nodal_values)
        by_field = []
        for figures in zip(least.T.tolist(), greatest.T.tolist(), means.T.tolist(), strict=True):
            rows = zip(*figures, strict=True)
            by_field.append([{"min": low, "max": high, "mean": mean} for low, high, mean in rows])
        return [dict(zip(names, row)) for row in zip(*by_field)]  # noqa: B905 - strict is slow

    def _deposits(self) -> list[dict[str, DepositState]]:
        deposits: list[dict[str, DepositState]] = [{} for _ in self.times]
        for name, last in self._solved[-1].state.deposits.items():
            at_anchors = [solved.state.deposits[name] for solved in self._solved]
            rates = self._blend.arrays([deposit.growth_rates for deposit in at_anchors])
            thicknesses = self._blend.arrays([deposit.thicknesses for deposit in at_anchors])
            for of_result, *arrays in zip(deposits, rates, thicknesses, strict=True):
                of_result[name] = DepositState(last.areas, *arrays)
        return deposits

    def _mend_electrodes(
        self, electrodes: list[dict[str, ElectrodeResult]], deposits: list[dict[str, DepositState]]
    ) -> None:
        """Put in what is known exactly, and what has kinks that no polynomial could follow."""
        cell = self._cell
        for name, terminal in cell.terminals.items():
            if terminal.potential.schedule is not None:
                potentials = values_at(terminal.potential.schedule, np.array(self.times)).tolist()
                for of_result, potential in zip(electrodes, potentials, strict=True):
                    if name in of_result:
                        vars(of_result[name])["potential"] = potential
        for of_result, its_deposits in zip(electrodes, deposits, strict=True):
            for name, deposit in its_deposits.items():
                surface = cell.surfaces[name]
                currents = {key: of_result[name].reactions[key] for key in surface.reactions}
                figures: dict[str, Any] = describe_deposit(deposit, cell.layout.comm)
                efficiency = float(current_efficiency(currents, list(surface.growth_rates)))
                of_result[name] = dataclasses.replace(
                    of_result[name], current_efficiency=efficiency, **figures
                )

    def _estimates(self) -> Sequence[Estimate | None]:
        """Each error lies between those of the step's two ends, and that of interpolating is added
        to it. There is none unless all of the step's anchors have one."""
        at_anchors = [solved.estimate for solved in self._solved]
        known = next((estimate for estimate in at_anchors if estimate), None)
        if known is None:
            return [None] * len(self.times)
        at_all = [(estimate or known).values for estimate in at_anchors]
        values = self._blend.arrays(at_all)
        changes = np.array(at_all) - known.values
        doubts = np.abs(self._weights(doubt_weights) @ changes)
        misses = np.abs(self._weights(_miss_weights) @ changes)
        estimates: list[Estimate | None] = []
        for row, (time, nearest) in enumerate(zip(self.times, self._blend.nearest, strict=True)):
            arrival = self._anchors[nearest].arrival
            used = at_anchors[nearest + 1 - arrival.anchor_count : nearest + 1]
            *_, before, after = used
            if not (all(used) and before and after):
                estimates.append(None)
                continue
            start = self._anchors[nearest - 1].arrival.time
            share = (time - start) / (arrival.time - start)
            estimate = before.toward(after, share, values[row])
            doubt = np.maximum(doubts[row], arrival.share_of_miss * misses[row])
            estimates.append(estimate.with_more(ErrorSource.TIME, doubt))
        return estimates

    def _derivatives(self) -> Sequence[OutputDerivatives | None]:
        at_anchors = [solved.derivatives for solved in self._solved if solved.derivatives]
        if len(at_anchors) < len(self._solved):
            return [None] * len(self.times)
        values = self._blend.arrays([derivatives.values for derivatives in at_anchors])
        jacobians = self._blend.arrays([derivatives.jacobian for derivatives in at_anchors])
        return list(map(OutputDerivatives, values, jacobians))


def _miss_weights(anchors: Sequence[float], _times: Sequence[float]) -> Floats:
    """The weights that give how far the polynomial through the earlier anchors misses the newest.
    They are the same for all of the step's results."""
    newest, *earlier = anchors
    return np.array([-1, *lagrange_weights(earlier, newest)])
