"""A value of the case that may vary in space."""

import enum
from dataclasses import dataclass

from ...fem.symbols import Expr


class Kind(enum.Enum):
    DIFFUSIVITY = enum.auto()
    SOURCE = enum.auto()
    INITIAL = enum.auto()
    FEED = enum.auto()
    POTENTIAL = enum.auto()
    FLUX = enum.auto()
    COEFFICIENT = enum.auto()  # of a rate or of mass transfer

    @property
    def may_be_negative(self) -> bool:
        return self in (Kind.SOURCE, Kind.FLUX, Kind.POTENTIAL)


@dataclass(frozen=True, eq=False)
class GivenField:
    """Attributes:
    key: Its key in the case file.
    species: The one that it is about, if any.
    boundary: The one on which it holds, or None for the volume.
    if_zero_without_flow: If a flow can make it 0 everywhere, what the user is told then.
    """

    kind: Kind
    expression: Expr
    key: str
    species: str = ""
    boundary: str | None = None
    if_zero_without_flow: str = ""
