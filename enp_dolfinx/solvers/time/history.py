"""What a time step keeps of the past, and how its equations use that."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...meshing.arrays import Floats
from ...problem.base import Problem
from ...problem.time_derivative import EVOLVE, RATE
from ..nonlinear.prediction import lagrange_weights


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


@dataclass(frozen=True)
class Step:
    """A time step that has been taken. Its arrays are valid until the next one.

    Attributes:
        earlier: The solutions before it, oldest first, and none from before a breakpoint.
        order: How many of those, from the last, its time derivative used.
        now: The solution at its end.
        is_first: Whether it began at a breakpoint.
    """

    earlier: Sequence[Stored]
    order: int
    now: Stored
    is_first: bool

    @property
    def used(self) -> Sequence[Stored]:
        return self.earlier[-self.order :]


def backward_weights(earlier: Sequence[float], time: float) -> tuple[float, list[float]]:
    """The slope at `time` of the polynomial through values at all these times is a rate times the
    change from a weighted mean of the `earlier` ones. Returns the rate and the weights."""
    gaps = [time - earlier_time for earlier_time in earlier]
    rate = sum(1 / gap for gap in gaps)
    pairs = zip(lagrange_weights(earlier, time), gaps, strict=True)
    return rate, [weight / (gap * rate) for weight, gap in pairs]


def backward_past(earlier: Sequence[Stored], time: float) -> tuple[float, Stored]:
    """The rate of the backward difference from these solutions to `time`, and its past: the
    weighted mean from which it measures the change."""
    rate, weights = backward_weights([stored.time for stored in earlier], time)
    past = Stored(
        earlier[-1].time,
        np.dot(weights, [stored.values for stored in earlier]),
        np.dot(weights, [stored.voltages for stored in earlier]),
        np.dot(weights, [stored.tallies for stored in earlier]),
    )
    return rate, past


def set_up_step(problem: Problem, rate: float, past: Stored, time: float) -> None:
    """Make the equations those of a step to `time`, in which each time derivative is the `rate`
    times the change from the `past`."""
    problem.layout.set_past(past.values)
    for name, voltage in zip(problem.time_derivative.capacitors, past.voltages, strict=True):
        problem.time_derivative.set_capacitor(name, voltage, rate)
    problem.parameters[RATE] = rate
    problem.parameters[EVOLVE] = 1
    problem.set_time(time)


@contextlib.contextmanager
def at_rate(problem: Problem, rate: float) -> Iterator[None]:
    """Give every time derivative this rate, in 1/s, inside the block."""
    parameters = problem.parameters
    with contextlib.ExitStack() as stack:
        for name in parameters.symbols:
            if name.startswith(RATE):
                stack.enter_context(parameters.at(name, rate))
        yield
