"""The balance of each equation over the whole domain, from the residual's own contributions."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..control import CONTROL
from ..fem.integrals import Terms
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

    def is_closed(self) -> bool:
        """Whether every balance is as accurate as users are promised."""
        return all(b.relative <= CONTROL.balance_tolerance for b in self.balances.values())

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
        self._has_sources = self._weights[:, _KINDS.index(Source)].any(axis=1).tolist()
        self._keys = [(kind, index) for kind in ("net", "gross") for index in range(len(gains))]
        self._net_and_gross_weights = np.array([self._weights, np.abs(self._weights)])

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
        values = np.reshape([integrals[key] for key in self._keys], (2, 1, 1, len(self._gains)))
        weights = self._net_and_gross_weights
        # A value that is not finite spoils only the sums that hold it.
        nets, grosses = (weights * np.where(weights, values, 0)).sum(axis=3).tolist()
        balances = {}
        rows = zip(self._equations, nets, grosses, self._has_sources, strict=True)
        for equation, net, gross, has_sources in rows:
            floor = 0.0
            for account, weight in equation.weights.items():
                floor += abs(weight) * floors.get(account, 0)
            balances[equation.name] = _balance(_ByKind(*net), _ByKind(*gross), floor, has_sources)
        return balances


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
