"""What equations are made of. The residual and the balances both sum these contributions.

Each belongs to an `account`: something that is conserved, such as a species or charge.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from types import UnionType
from typing import TypeVar

import ufl
from dolfinx import fem

from ..fem.symbols import Expr
from .unknown import Unknown

Kind = TypeVar("Kind")


class Part:
    """Anything that a term adds to a problem."""


@dataclass(frozen=True)
class Transport(Part):
    """Moves an amount about, and leaves its total as it is. `form` takes the test function."""

    account: str
    form: Callable[[Expr], ufl.Form]


@dataclass(frozen=True)
class Gain(Part):
    """A `density` by which an amount rises, for each unit of the `measure` and of time."""

    account: str
    density: Expr
    measure: ufl.Measure

    def form(self, test: Expr) -> ufl.Form:
        return -self.density * test * self.measure


class Flux(Gain):
    """What is carried in through a boundary."""


class Source(Gain):
    """What is made, in the volume or on a surface."""


class Exchange(Source):
    """A source by which the surroundings change an amount that a closed system would keep."""


class Storage(Gain):
    """What a store releases: minus the time derivative of what it holds."""


class Charging(Source):
    """The charge that a capacitor's current brings. Like storage, it is 0 in a steady state."""


@dataclass(frozen=True)
class Reaction(Gain):
    """The rate of a reaction, which is an account of its own, so that it can cancel exactly in an
    equation. `gross` is the size of the terms that cancel in the rate."""

    gross: Expr


Contribution = Transport | Gain


def gain_density(
    contributions: Iterable[Contribution],
    account: str,
    measure: ufl.Measure,
    kind: type[Gain] | UnionType = Gain,
) -> Expr:
    """The sum of the densities of one `kind` that an account gains on one measure, or 0."""
    density = 0
    for gain in contributions:
        if not isinstance(gain, Gain) or isinstance(gain, Reaction):
            continue
        if gain.account == account and gain.measure == measure and isinstance(gain, kind):
            density += gain.density
    return density


@dataclass(frozen=True)
class Equation(Part):
    """A sum of accounts and of `reactions`, by their weights, which determines an `unknown`.

    Without an unknown it follows from the other equations, and only its balance is checked. The
    residual is divided by the typical `rate` of the gains, so that all equations are comparable.
    """

    name: str
    weights: Mapping[str, float]
    unknown: Unknown | None = None
    rate: float = 1.0
    reactions: Mapping[str, float] = field(default_factory=dict)

    def weight(self, contribution: Contribution) -> float:
        weights = self.reactions if isinstance(contribution, Reaction) else self.weights
        return weights.get(contribution.account, 0)


@dataclass(frozen=True)
class Terminal(Part):
    """A conductor at one `potential`. Its current is the integral of the `densities`.

    Attributes:
        variable: The potential, as the forms hold it, to differentiate by. Terminals that are
            connected share it, and a given current is then their total.
        given_current: None unless the potential is unknown, and has to drive this current.
        current_scale: What makes the current comparable with the fields' residual.
    """

    name: str
    potential: fem.Constant
    variable: Expr
    densities: Mapping[str, Expr]
    measure: ufl.Measure
    given_current: fem.Constant | None = None
    current_scale: Expr = 1.0


@dataclass(frozen=True)
class MeanConstraint(Part):
    """The means of the scaled unknowns must sum to the `goal`, with these `weights` by name."""

    name: str
    weights: Mapping[str, Expr]
    goal: Expr


def parts_of_kind(parts: Sequence[Part], kind: type[Kind]) -> list[Kind]:
    return [part for part in parts if isinstance(part, kind)]
