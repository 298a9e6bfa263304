"""The balance of each equation over the whole domain, from the residual's own contributions."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..fem.integrals import Terms
from ..meshing.arrays import Floats
from .contributions import Equation, Flux, Gain, Reaction, Source, Storage

# Round-off in what flows through a cell at rest would keep a smaller scale from ever closing.
THROUGH_FLOW_FLOOR = 1e-7
TINY = 1e-100


class _ByKind(NamedTuple):
    """A sum over an equation's gains of each kind."""

    made: float
    carried: float
    stored: float
    reacted: float


_KINDS = Source, Flux, Storage, Reaction  # in the order of _ByKind


@dataclass(frozen=True)
class Balance:
    """The sum of all of an equation's gains, which is 0 at a solution.

    Attributes:
        unaccounted: That sum.
        turnover: What is made or used up, or else stored.
        scale: What the sum is relative to. It is at least the `floor`, below which lies round-off.
    """

    unaccounted: float
    turnover: float
    scale: float
    floor: float

    @property
    def relative(self) -> float:
        return abs(self.unaccounted) / self.scale


@dataclass(frozen=True)
class BalanceReport:
    """The `currents` by terminal and part, and the `balances` by equation."""

    currents: Mapping[tuple[str, str], float]
    balances: Mapping[str, Balance]

    def current(self, terminal: str) -> float:
        """The sum of the parts of one terminal's current."""
        return sum(current for (name, _), current in self.currents.items() if name == terminal)


class Balances:
    """Sums the integrals of some gains into the balance of each equation."""

    def __init__(self, equations: Sequence[Equation], gains: Sequence[Gain]) -> None:
        self._equations = equations
        self._gains = gains
        self._weights = np.zeros((len(equations), len(_KINDS), len(gains)))
        for column, gain in enumerate(gains):
            kind = next(place for place, kind in enumerate(_KINDS) if isinstance(gain, kind))
            self._weights[:, kind, column] = [equation.weight(gain) for equation in equations]
        self._has_sources = self._weights[:, _KINDS.index(Source)].any(axis=1)

    def terms(self) -> Terms:
        """What has to be integrated: each gain, and its magnitude."""
        terms: Terms = {}
        for index, gain in enumerate(self._gains):
            gross = gain.gross if isinstance(gain, Reaction) else abs(gain.density)
            terms["net", index] = gain.density, gain.measure
            terms["gross", index] = gross, gain.measure
        return terms

    def __call__(
        self, integrals: Mapping[Hashable, float], floors: Mapping[str, float]
    ) -> dict[str, Balance]:
        """The balances, from the `integrals` of the `terms` and each account's least scale."""
        indices = range(len(self._gains))
        nets = _sums(self._weights, [integrals["net", index] for index in indices])
        grosses = _sums(np.abs(self._weights), [integrals["gross", index] for index in indices])
        balances = {}
        for row, equation in enumerate(self._equations):
            weights = equation.weights.items()
            floor = sum(abs(weight) * floors.get(account, 0) for account, weight in weights)
            balances[equation.name] = _balance(
                nets[row], grosses[row], floor, self._has_sources[row]
            )
        return balances


def _sums(weights: Floats, values: Sequence[float]) -> list[_ByKind]:
    """Weigh a value for each gain, by equation and kind. A value that is not finite spoils only the
    sums that hold it."""
    sums = (weights * np.where(weights, values, 0)).sum(axis=2)
    return [_ByKind(*row) for row in sums.tolist()]


def _balance(net: _ByKind, gross: _ByKind, floor: float, has_sources: bool) -> Balance:
    # Half of gross plus |net| is the larger of all gains and all losses.
    made = (gross.made + abs(net.made)) / 2
    carried = (gross.carried + abs(net.carried)) / 2
    stored = (gross.stored + abs(net.stored)) / 2
    floor = max(floor, THROUGH_FLOW_FLOOR * carried, TINY)
    return Balance(
        unaccounted=sum(net),
        turnover=max(made, stored),
        scale=max(made if has_sources else carried, stored, gross.reacted, floor),
        floor=floor,
    )
