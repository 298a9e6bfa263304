"""What varies along an electrode."""

from collections.abc import Mapping
from dataclasses import dataclass

from ..fem.symbols import Expr
from ..problem.contributions import Part


@dataclass(frozen=True)
class Surface(Part):
    """The state along the boundary of this `name`, whose terminal has the same name.

    Attributes:
        profile: The columns of its table, in SI units.
        reactions: The names of its reactions.
        growth_rates: By each reaction that has a deposit, how fast that grows, in m/s.
    """

    name: str
    profile: Mapping[str, Expr]
    reactions: tuple[str, ...]
    growth_rates: Mapping[str, Expr]
