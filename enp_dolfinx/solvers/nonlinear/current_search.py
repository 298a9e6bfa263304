"""Reaches given currents by raising the voltage, which also finds a limit that is in the way."""

import math
from typing import NamedTuple

import numpy as np

from ...control import CONTROL
from ...meshing.arrays import Floats
from ...problem.base import Problem
from ...problem.circuits import Circuit
from ...progress import ProgressLine
from .continuation import StuckError, follow_path
from .newton import Newton
from .prediction import PathPoint, predict

_FIRST_VOLTAGE_STEP = 1.0  # of the potentials' scale


class LimitingCurrentError(Exception):
    """No voltage drives the given currents. The unknowns hold a state at the limiting currents."""


class _Bracket(NamedTuple):
    """Solutions short of the given currents and past them. The position of each is its fraction of
    the way from the first currents to the given ones."""

    below: PathPoint
    above: PathPoint
    voltage_step: float  # between the two, over the potentials' scale


def search_currents(newton: Newton) -> None:
    """Start from a solution at some potentials, and end at the case's currents.

    Newton's method starts between two solutions that bracket the currents. If it fails, a narrower
    bracket is found.
    """
    problem = newton.problem
    first_step = _FIRST_VOLTAGE_STEP
    while first_step > CONTROL.least_continuation_step:
        bracket = _bracket_currents(newton, first_step)
        problem.state = predict([bracket.above, bracket.below], 1.0)
        problem.constraints.circuit = None
        attempt = newton.run(report=False)
        if attempt.succeeded:
            return
        problem.state = bracket.below.state
        newton.invalidate()
        first_step = bracket.voltage_step / CONTROL.bracket_cut
    raise StuckError(0, attempt)


def _bracket_currents(newton: Newton, first_step: float) -> _Bracket:
    """Raise the voltage until the currents pass the given ones. They keep to the straight line
    from their present values to those. Raises LimitingCurrentError if they level off first."""
    problem = newton.problem
    constraints = problem.constraints
    first_currents = constraints.currents()
    direction = constraints.given_currents - first_currents
    below = PathPoint(0.0, problem.state)
    if not direction.any():
        # The currents are the given ones already, so the same state lies on either side.
        return _Bracket(below, PathPoint(2.0, below.state), first_step)
    first_voltage = float(np.sign(direction) @ constraints.potentials)

    def raise_voltage_by(rise: float) -> None:
        constraints.circuit = Circuit.of_ray(first_currents, direction, first_voltage + rise)

    previous_rise = 0.0
    for rise in follow_path(newton, raise_voltage_by, first_step, math.inf):
        currents = constraints.currents()
        fraction = float((currents - first_currents) @ direction / (direction @ direction))
        point = PathPoint(fraction, problem.state)
        line = f"Raising the voltage: {_describe_terminals(problem, currents)}"
        newton.progress(ProgressLine(line, "Raising the voltage", fraction))
        if fraction >= 1:
            return _Bracket(below, point, rise - previous_rise)
        current_gain = (fraction - below.position) * np.linalg.norm(direction)
        if rise > CONTROL.reach and current_gain < CONTROL.target * np.linalg.norm(currents):
            break
        below = point
        previous_rise = rise
    raise LimitingCurrentError


def _describe_terminals(problem: Problem, scaled_currents: Floats) -> str:
    constraints = problem.constraints
    volts = problem.layout.potential_scale * constraints.potentials
    amperes = scaled_currents * constraints.current_scale
    return ", ".join(
        f"{terminal.name} carries {current:+.6g} at {potential:+.4g} V"
        for terminal, current, potential in zip(constraints.terminals, amperes, volts, strict=False)
    )
