"""Predicts a state from earlier ones."""

from collections.abc import Sequence

import numpy as np

from ...problem.layout import State


def predict(known: Sequence[tuple[float, State]], position: float) -> State:
    """The state at a position, by the polynomial through the states at the `known` positions. The
    last is the nearest."""
    weights = lagrange_weights([at for at, _ in known], position)
    values, origin, scalars = (
        np.tensordot(weights, [getattr(state, part) for _, state in known], 1)
        for part in ("values", "origin", "scalars")
    )
    # A concentration that is running out goes on like an exponential, and so stays positive.
    layout, half = known[-1][1].layout, known[-1][1].values / 2
    fading = ~layout.is_potential & (half > 0) & (values < half)
    values[fading] = half[fading] * np.exp(np.maximum(values[fading] / half[fading] - 1, -5))
    return State(layout, values, float(origin), scalars)


def lagrange_weights(positions: Sequence[float], position: float) -> list[float]:
    return [
        float(np.prod([(position - other) / (at - other) for other in positions if other != at]))
        for at in positions
    ]
