"""The balance of each equation over the whole domain, from the residual's own contributions."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

from ..fem.integrals import Terms
from .contributions import Equation, Flux, Gain, Reaction, Source, Storage

# Round-off in what flows through a cell at rest would keep a smaller scale from ever closing.
THROUGH_FLOW_FLOOR = 1e-7
TINY = 1e-100


@dataclass(frozen=True)
class Balance:
    """`turnover` is what is made or used up. `scale`, the denominator, is at least `floor`."""

    unaccounted: float
    turnover: float
    scale: float
    floor: float

    @property
    def relative(self) -> float:
        return abs(self.unaccounted) / self.scale


@dataclass(frozen=True)
class BalanceReport:
    """The balance of each equation, and each part of each terminal's current."""

    currents: Mapping[tuple[str, str], float]
    balances: Mapping[str, Balance]

    def current(self, terminal: str) -> float:
        return sum(value for key, value in self.currents.items() if key[0] == terminal)


def balance_terms(gains: Sequence[Gain]) -> Terms:
    terms: Terms = {}
    for index, gain in enumerate(gains):
        gross = gain.gross if isinstance(gain, Reaction) else abs(gain.density)
        terms["net", index] = gain.density, gain.measure
        terms["gross", index] = gross, gain.measure
    return terms


def balance(
    equation: Equation,
    gains: Sequence[Gain],
    integrals: Mapping[Hashable, float],
    floors: Mapping[str, float],
) -> Balance:
    """`integrals` are those of `balance_terms`, and `floors` the least scale of each account."""
    net: dict[type, float] = defaultdict(float)
    gross: dict[type, float] = defaultdict(float)
    for index, gain in enumerate(gains):
        if weight := equation.weight(gain):
            kind = Source if isinstance(gain, Source) else type(gain)
            net[kind] += weight * integrals["net", index]
            gross[kind] += abs(weight) * integrals["gross", index]
    has_sources = Source in net
    # The larger of all gains and all losses.
    made, carried, stored = ((gross[k] + abs(net[k])) / 2 for k in (Source, Flux, Storage))
    least = sum(abs(weight) * floors.get(k, 0) for k, weight in equation.weights.items())
    floor = max(least, THROUGH_FLOW_FLOOR * carried, TINY)
    return Balance(
        unaccounted=sum(net.values()),
        turnover=max(made, stored),
        scale=max(made if has_sources else carried, stored, gross[Reaction], floor),
        floor=floor,
    )
