"""Snapshots of all unknowns, and predictions from them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...meshing.arrays import Floats
from ...parallel import global_sum
from ...physics.system import CNPSystem
from ...problem.constraints import Conditions


@dataclass(frozen=True)
class State:
    """`fields` has this rank's values of each scaled unknown. `origin` is that of psi, in V."""

    fields: Floats
    origin: float
    scalars: Floats

    @staticmethod
    def of(system: CNPSystem, conditions: Conditions) -> "State":
        fields = np.array([unknown.x.array for unknown in system.unknowns])
        return State(fields, float(system.reference_potential.value), conditions.values)

    def restore(self, system: CNPSystem, conditions: Conditions) -> None:
        for unknown, values in zip(system.unknowns, self.fields, strict=True):
            unknown.x.array[:] = values
        system.reference_potential.value = self.origin
        conditions.values = self.scalars


def predict(known: Sequence[tuple[float, State]], position: float) -> State:
    """By the polynomial through the states at the `known` positions. The last is the nearest."""
    weights = lagrange_weights([at for at, _ in known], position)
    return _combined([state for _, state in known], weights)


def lagrange_weights(positions: Sequence[float], position: float) -> list[float]:
    return [
        float(np.prod([(position - other) / (at - other) for other in positions if other != at]))
        for at in positions
    ]


def continue_pattern(states: Sequence[State], system: CNPSystem) -> State:
    """The next of evenly spaced states, if its step follows from the earlier ones as the last did.

    This is exact for a sum of exponentials, which the approach to a plateau nearly is.
    """
    values = np.array([state.fields for state in states])
    values[:, 0] += [[state.origin / system.scales.thermal_voltage] for state in states]
    steps = np.diff(values, axis=0).reshape(len(states) - 1, -1)
    products = global_sum(system.mesh.comm, steps @ steps.T)
    pattern = np.linalg.lstsq(products[:-1, :-1], products[:-1, -1], rcond=1e-13)[0]
    weights = np.append(0, -np.diff(pattern, prepend=0, append=-1))
    return _combined(states, weights.tolist())


def _combined(states: Sequence[State], weights: Sequence[float]) -> State:
    fields, origin, scalars = (
        np.tensordot(weights, [getattr(state, part) for state in states], 1)
        for part in ("fields", "origin", "scalars")
    )
    # A concentration that is running out goes on like an exponential, and so stays positive.
    new, half = fields[1:], states[-1].fields[1:] / 2
    fading = (half > 0) & (new < half)
    new[fading] = half[fading] * np.exp(np.maximum(new[fading] / half[fading] - 1, -5))
    return State(fields, float(origin), scalars)


def recentred(state: State, system: CNPSystem) -> State:
    """With the origin of psi in its middle, where it has the most digits."""
    total, count = global_sum(system.mesh.comm, [state.fields[0].sum(), len(state.fields[0])])
    fields = state.fields.copy()
    fields[0] -= total / count
    origin = state.origin + total / count * float(system.thermal_voltage.value)
    return State(fields, origin, state.scalars)
