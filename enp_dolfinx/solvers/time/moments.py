"""The last solutions of a transient, as the rows of one array. Each prediction, time derivative and
estimate of an error is then one weighted sum of rows."""

import itertools
from collections.abc import Sequence

import numpy as np

from ...meshing.arrays import Floats
from ...problem.base import Problem
from ...problem.layout import State
from ...problem.parameters import ORIGIN
from .history import Stored

MAX_ORDER = 5  # of a backward difference; those above it are unstable for any oscillation
_KEPT = MAX_ORDER + 1  # the error of a step is estimated from one more solution than it uses


class Moments:
    """Row 0 is the solution that is being judged. The accepted ones follow, newest first.

    Args:
        problem: It has to be in its initial state, from which the sizes are taken.
        watched_count: How many `watched` numbers each row has.

    Attributes:
        times: Those of the accepted rows since the last breakpoint, newest first.
        fields: The columns of each unknown's values. Each of the next has columns too.
        scalars: The scalar unknowns.
        potentials: Those scalars that are potentials, of the terminals whose current is given.
        layer_voltages: The voltages across each double layer.
        tallies: The sums that no equation depends on.
        watched: Numbers that are known only at the times of results.
    """

    def __init__(self, problem: Problem, watched_count: int) -> None:
        self._problem = problem
        self._capacitors = [
            problem.terminals[name].potential for name in problem.time_derivative.capacitors
        ]
        self._width = 0
        self.fields = [self._add_columns(len(unknown.x.array)) for unknown in problem.layout]
        self._values = slice(self._width)
        self._origin = self._add_columns(1).start
        self.scalars = self._add_columns(problem.constraints.size)
        first_scalar = self.scalars.start
        self.potentials = slice(first_scalar, first_scalar + len(problem.constraints.terminals))
        self._voltages = self._add_columns(len(self._capacitors))
        self.layer_voltages = [self._add_columns(len(v)) for v in problem.stored_voltages()]
        self.tallies = self._add_columns(len(problem.tallies))
        self.watched = self._add_columns(watched_count)
        self.rows = np.zeros((1 + _KEPT, self._width))
        self.times: list[float] = []

    def _add_columns(self, count: int) -> slice:
        self._width += count
        return slice(self._width - count, self._width)

    def capture(self, tallies: Floats) -> None:
        """Put the problem's present state, with these tallies, into row 0."""
        problem = self._problem
        row = self.rows[0]
        origin = problem.parameters[ORIGIN]
        row[self._values] = problem.layout.values
        row[self._origin] = origin
        if problem.constraints.size:
            row[self.scalars] = problem.constraints.values
        row[self._voltages] = [float(potential) - origin for potential in self._capacitors]
        for columns, voltages in zip(self.layer_voltages, problem.stored_voltages(), strict=True):
            row[columns] = voltages
        row[self.tallies] = tallies

    def accept(self, time: float) -> None:
        """Make row 0 the newest accepted solution."""
        self.times = [time, *self.times[: _KEPT - 1]]
        for older, newer in itertools.pairwise(range(len(self.times), -1, -1)):
            self.rows[older] = self.rows[newer]

    def forget_earlier(self) -> None:
        """Keep only the newest accepted solution."""
        del self.times[1:]

    def combined(self, weights: Sequence[float]) -> Floats:
        """The weighted sum of the newest accepted rows."""
        return np.asarray(np.dot(weights, self.rows[1 : 1 + len(weights)]))

    def as_state(self, row: Floats) -> State:
        origin = float(row[self._origin])
        return State(self._problem.layout, row[self._values], origin, row[self.scalars])

    def as_stored(self, row: Floats, time: float) -> Stored:
        return Stored(time, row[self._values], row[self._voltages], row[self.tallies])

    def accepted(self) -> list[Stored]:
        """Views of the accepted solutions, oldest first."""
        pairs = zip(self.rows[1:], self.times, strict=False)
        return [self.as_stored(row, time) for row, time in pairs][::-1]
