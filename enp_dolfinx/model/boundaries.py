"""Boundary conditions. Each names a group of facets; every other facet is a wall."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass

from ..errors import InputError
from ..values import units
from ..values.coercion import (
    EMPTY,
    Field,
    as_field,
    as_instance,
    as_name,
    as_number,
    as_table,
    as_tuple,
    coerce,
    non_negative,
    optional,
)
from .reactions import Reaction


@dataclass(frozen=True)
class Boundary:
    """`name` is the name or the number of a physical group."""

    name: str

    def __post_init__(self) -> None:
        coerce(
            self,
            name=lambda name: str(name) if isinstance(name, numbers.Integral) else as_name(name),
        )


@dataclass(frozen=True)
class Feed(Boundary):
    """A boundary that supplies electrolyte of a known composition."""

    _: KW_ONLY
    concentrations: Mapping[str, Field] = EMPTY

    def __post_init__(self) -> None:
        super().__post_init__()
        coerce(
            self,
            concentrations=lambda table: as_table(
                table, lambda value: non_negative(as_field(value, units.CONCENTRATION))
            ),
        )


@dataclass(frozen=True)
class Wall(Boundary):
    """Nothing crosses. This is also a plane of symmetry."""


@dataclass(frozen=True)
class Inlet(Feed):
    """The flow brings in the bulk composition, or `concentrations` where they are given."""


@dataclass(frozen=True)
class Outlet(Boundary):
    """Species leave with the flow alone."""


@dataclass(frozen=True)
class Reservoir(Feed):
    """The concentrations are fixed: at the bulk values, or `concentrations` where given.

    `potential` fixes that of the electrolyte, in V. Without it, no current crosses.
    """

    _: KW_ONLY
    potential: Field | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        coerce(self, potential=optional(lambda value: as_field(value, units.POTENTIAL)))


@dataclass(frozen=True)
class Electrode(Boundary):
    """A conductor at `potential` volts, on which `reactions` take place."""

    _: KW_ONLY
    reactions: Sequence[Reaction]
    potential: float

    def __post_init__(self) -> None:
        super().__post_init__()
        coerce(
            self,
            reactions=lambda items: as_tuple(items, lambda item: as_instance(item, (Reaction,))),
            potential=lambda value: as_number(value, units.POTENTIAL),
        )
        names = [reaction.name for reaction in self.reactions]
        if not names:
            raise InputError("name at least one, or make this boundary a wall.", "reactions")
        if len(set(names)) < len(names):
            raise InputError("a reaction is named twice. List each once.", "reactions")


BOUNDARY_TYPES: dict[str, type[Boundary]] = {
    "inlet": Inlet,
    "outlet": Outlet,
    "wall": Wall,
    "reservoir": Reservoir,
    "electrode": Electrode,
}
