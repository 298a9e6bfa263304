"""Reaches given currents by raising the voltage, which also finds a limit that is in the way."""

import math

import numpy as np

from ...control import CONTROL
from ...problem.circuits import Circuit
from ...problem.layout import State
from ...progress import ProgressLine
from .continuation import StuckError, follow
from .newton import Newton
from .prediction import predict


class LimitError(Exception):
    """The unknowns hold a state at the limiting currents."""


def search_currents(newton: Newton) -> None:
    """Start from a solution at some potentials, and end at the case's currents."""
    problem, first = newton.problem, 1.0  # of the potentials' scale
    while first > CONTROL.least_step:
        below, above, step = _bracket(newton, first)
        problem.state, problem.constraints.circuit = predict([above, below], 1.0), None
        if (attempt := newton.run(report=False)).succeeded:
            return
        problem.state = below[1]
        newton.invalidate()
        first = step / CONTROL.growth**2
    raise StuckError(0, attempt)


def _bracket(
    newton: Newton, first: float
) -> tuple[tuple[float, State], tuple[float, State], float]:
    """States short of the currents and past them, each with its fraction of the way, and the
    step between the two."""
    problem, constraints = newton.problem, newton.problem.constraints
    start = constraints.currents()
    direction = constraints.given_currents - start
    below, reached = (0.0, problem.state), 0.0
    if not direction.any():
        return below, (2.0, below[1]), first
    push = float(np.sign(direction) @ constraints.potentials)

    def move(position: float) -> None:
        constraints.circuit = Circuit.of_ray(start, direction, push + position)

    for position in follow(newton, move, first, math.inf):
        currents = constraints.currents()
        fraction = float((currents - start) @ direction / (direction @ direction))
        here = fraction, problem.state
        volts = problem.layout.potential_scale * constraints.potentials
        amperes = currents * constraints.current_scale
        names = (terminal.name for terminal in constraints.terminals)
        carried = map("{} carries {:+.6g} at {:+.4g} V".format, names, amperes, volts)
        line = f"Raising the voltage: {', '.join(carried)}"
        newton.progress(ProgressLine(line, "Raising the voltage", fraction))
        if fraction >= 1:
            return below, here, position - reached
        gain = (fraction - below[0]) * np.linalg.norm(direction)
        if position > CONTROL.reach and gain < CONTROL.target * np.linalg.norm(currents):
            break
        below, reached = here, position
    raise LimitError
