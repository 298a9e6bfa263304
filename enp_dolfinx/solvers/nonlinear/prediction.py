"""Predicts a state from earlier ones."""

from collections.abc import Sequence

import numpy as np

from ...parallel import global_sum
from ...problem.layout import State


def predict(known: Sequence[tuple[float, State]], position: float) -> State:
    """The state on the polynomial through the `known` ones, of which the last is the nearest."""
    return _combined([s for _, s in known], lagrange_weights([at for at, _ in known], position))


def lagrange_weights(positions: Sequence[float], position: float) -> list[float]:
    return [
        float(np.prod([(position - other) / (at - other) for other in positions if other != at]))
        for at in positions
    ]


def continue_pattern(states: Sequence[State]) -> State:
    """The next of evenly spaced states, if its step follows from the earlier ones as the last did.

    This is exact for a sum of exponentials, which the approach to a plateau nearly is.
    """
    layout = states[0].layout
    values = [s.values + s.origin / layout.potential_scale * layout.is_from_origin for s in states]
    steps = np.diff(values, axis=0)
    products = global_sum(layout.comm, steps @ steps.T)
    pattern = np.linalg.lstsq(products[:-1, :-1], products[:-1, -1], rcond=1e-13)[0]
    return _combined(states, [0, *-np.diff(pattern, prepend=0, append=-1)])


def _combined(states: Sequence[State], weights: Sequence[float]) -> State:
    values, origin, scalars = (
        np.tensordot(weights, [getattr(state, part) for state in states], 1)
        for part in ("values", "origin", "scalars")
    )
    # A concentration that is running out goes on like an exponential, and so stays positive.
    layout, half = states[-1].layout, states[-1].values / 2
    fading = layout.is_positive & (half > 0) & (values < half)
    values[fading] = half[fading] * np.exp(values[fading] / half[fading] - 1)
    return State(layout, values, float(origin), scalars)
