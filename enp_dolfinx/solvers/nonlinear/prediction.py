"""Predicts a state from earlier ones."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...parallel import global_sum
from ...problem.layout import State

_SINGULAR_VALUE_CUTOFF = 1e-13  # of the largest; the steps of a smooth sweep are nearly parallel


class PathPoint(NamedTuple):
    """A solution, and its position in a sweep, in a continuation or in time."""

    position: float
    state: State


def predict(points: Sequence[tuple[float, State]], position: float) -> State:
    """The state at `position` on the polynomial through `points`, which are pairs of a position
    and a state. The last of them is the nearest."""
    positions = [point_position for point_position, _ in points]
    states = [state for _, state in points]
    return _weighted_state(states, lagrange_weights(positions, position))


def lagrange_weights(nodes: Sequence[float], position: float) -> list[float]:
    """The value at `position` of each node's Lagrange polynomial."""
    return nested_lagrange_weights(nodes, position)[-1]


def nested_lagrange_weights(nodes: Sequence[float], position: float) -> list[list[float]]:
    """The `lagrange_weights` of the first node, of the first two nodes, and so on."""
    nested: list[list[float]] = []
    weights: list[float] = []
    for node in nodes:
        distance = position - node
        weights = [weight * distance / (other - node) for weight, other in zip(weights, nodes)]  # noqa: B905
        weights.append(1 - sum(weights))
        nested.append(weights)
    return nested


def continue_pattern(states: Sequence[State]) -> State:
    """The next of evenly spaced states, if its step follows from the earlier ones as the last did.

    This is exact for a sum of exponentials, which the approach to a plateau nearly is. Collective.
    """
    layout = states[0].layout
    absolute_values = [
        state.values + state.origin / layout.potential_scale * layout.is_from_origin
        for state in states
    ]
    steps = np.diff(absolute_values, axis=0)
    # Fit the last step as a combination of the earlier ones, by the normal equations.
    gram = global_sum(layout.comm, steps @ steps.T)
    recurrence, *_ = np.linalg.lstsq(gram[:-1, :-1], gram[:-1, -1], rcond=_SINGULAR_VALUE_CUTOFF)
    # The next state is the last plus that combination of the steps one further on. Each step is a
    # difference of two states, so the states' weights are differences of the coefficients.
    weights = -np.diff(recurrence, prepend=0, append=-1)
    return _weighted_state(states, [0, *weights])


def _weighted_state(states: Sequence[State], weights: Sequence[float]) -> State:
    """The weighted sum of the states, `kept_positive`. The last state is the nearest."""
    values = np.tensordot(weights, [state.values for state in states], 1)
    origin = np.tensordot(weights, [state.origin for state in states], 1)
    scalars = np.tensordot(weights, [state.scalars for state in states], 1)
    nearest = states[-1]
    return kept_positive(State(nearest.layout, values, float(origin), scalars), nearest)


def kept_positive(prediction: State, nearest: State) -> State:
    """Change a prediction in place, so that a concentration that is running out goes on like an
    exponential from the `nearest` solution, and so stays positive."""
    values = prediction.values
    # The exponential takes over at half of the nearest value, with the same value and slope.
    half = nearest.values / 2
    is_fading = nearest.layout.is_positive & (half > 0) & (values < half)
    if is_fading.any():
        values[is_fading] = half[is_fading] * np.exp(values[is_fading] / half[is_fading] - 1)
    return prediction
