"""What a time step keeps of the past, and how BDF2 puts that into the equations."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...meshing.arrays import Floats
from ...problem.base import Problem
from ...problem.time_derivative import EVOLVE, RATE
from ..nonlinear.prediction import lagrange_weights

_BDF_ORDER = 2


@dataclass(frozen=True)
class Stored:
    """All that a time derivative needs of one solution, or a change of that.

    Attributes:
        values: Those of the fields, as in the layout.
        voltages: The potential of each terminal that stores charge, from the origin.
        tallies: The sums that no equation depends on, such as a deposit's thickness.
    """

    time: float
    values: Floats
    voltages: Floats
    tallies: Floats

    def plus(self, change: "Stored", factor: float, time: float) -> "Stored":
        """This plus `factor` times `change`, labelled with `time`."""
        return Stored(
            time,
            self.values + factor * change.values,
            self.voltages + factor * change.voltages,
            self.tallies + factor * change.tallies,
        )


def weighted_sum(terms: Sequence[Stored], weights: Floats) -> Stored:
    """The sum of the terms with these weights, labelled with the time of the latest."""
    return Stored(
        terms[-1].time,
        weights @ [term.values for term in terms],
        weights @ [term.voltages for term in terms],
        weights @ [term.tallies for term in terms],
    )


def backward_weights(earlier: Sequence[float], time: float) -> tuple[float, Floats]:
    """The slope at `time` of the polynomial through values at all these times is a rate times the
    change from a weighted mean of the `earlier` ones. Returns the rate and the weights."""
    gaps = time - np.array(earlier)
    slopes = lagrange_weights(earlier, time) / gaps
    return float(np.sum(1 / gaps)), slopes / slopes.sum()


def set_up_step_to(problem: Problem, earlier: Sequence[Stored], time: float) -> Floats:
    """Make the equations those of a BDF step to `time`, from the last two `earlier` solutions.

    Each time derivative becomes a rate times the change from a past value, which is a weighted mean
    of those solutions. Returns the tallies' past value.
    """
    used = earlier[-_BDF_ORDER:]
    rate, weights = backward_weights([stored.time for stored in used], time)
    past = weighted_sum(used, weights)
    for function, values in zip(problem.past, problem.layout.split(past.values), strict=True):
        function.x.array[:] = values
    for name, voltage in zip(problem.time_derivative.capacitors, past.voltages, strict=True):
        problem.time_derivative.set_capacitor(name, voltage, rate)
    problem.parameters[RATE] = rate
    problem.parameters[EVOLVE] = 1
    problem.set_time(time)
    return past.tallies


@contextlib.contextmanager
def at_rate(problem: Problem, rate: float) -> Iterator[None]:
    """Give every time derivative this rate, in 1/s, inside the block."""
    parameters = problem.parameters
    with contextlib.ExitStack() as stack:
        for name in parameters.symbols:
            if name.startswith(RATE):
                stack.enter_context(parameters.at(name, rate))
        yield
