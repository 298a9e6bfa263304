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
    as_timed,
    as_tuple,
    coerce,
    non_negative,
    optional,
    positive,
)
from .flow import as_velocity
from .reactions import ANODIC_TAFEL, CATHODIC_TAFEL, Reaction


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
    """Nothing crosses, and a computed flow sticks."""


@dataclass(frozen=True)
class Symmetry(Wall):
    """A plane that nothing crosses, and along which a computed flow slips."""


@dataclass(frozen=True)
class Inlet(Feed):
    """The flow brings in the bulk composition, or `concentrations` where they are given.

    A computed flow needs one of these, in m/s:
        mean_velocity: That of the developed profile for the inlet's shape.
        velocity: A vector, as for `Flow`.
    """

    _: KW_ONLY
    mean_velocity: float | None = None
    velocity: Field | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        coerce(
            self,
            mean_velocity=optional(lambda value: positive(as_number(value, units.VELOCITY))),
            velocity=optional(as_velocity),
        )
        if self.mean_velocity is not None and self.velocity is not None:
            raise InputError("give `mean_velocity` or `velocity`, not both.")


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
    """A conductor on which `reactions` take place. Give either its potential or its current.

    In a transient, either may be an expression in t, or a table of "times" and "values".

    Attributes:
        potential: In V.
        current: The total, anodic positive: in A in 3D, A/m in 2D and A/m² in 1D. With 0, the
            electrode floats.
        capacitance: Of the double layer, in F/m². It matters only in a transient.
    """

    _: KW_ONLY
    reactions: Sequence[Reaction] = ()
    potential: Field | None = None
    current: Field | None = None
    capacitance: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        coerce(
            self,
            reactions=lambda items: as_tuple(items, lambda item: as_instance(item, (Reaction,))),
            potential=optional(lambda value: as_timed(value, units.POTENTIAL)),
            current=optional(lambda value: as_timed(value, None)),
            capacitance=optional(lambda value: non_negative(as_number(value, units.CAPACITANCE))),
        )
        if self.potential is None and self.current is None:
            raise InputError("this key is required, or else `current`.", "potential")
        if self.potential is not None and self.current is not None:
            raise InputError("give `potential` or `current`, not both: each sets the other.")
        names = [reaction.name for reaction in self.reactions]
        if not (names or self.capacitance):
            raise InputError("name at least one, or make this boundary a wall.", "reactions")
        if len(set(names)) < len(names):
            raise InputError("a reaction is named twice. List each once.", "reactions")
        for sign, law in ((1, CATHODIC_TAFEL), (-1, ANODIC_TAFEL)):
            is_one_way = all(reaction.kinetics == law for reaction in self.reactions)
            is_fixed = isinstance(self.current, float) and not self.capacitance
            if is_one_way and is_fixed and self.current is not None and sign * self.current >= 0:
                raise InputError(
                    f"{law} kinetics cannot carry a current of {self.current:g}. Anodic current "
                    "is positive: change the sign, or add a reaction that runs the other way.",
                    "current",
                )


BOUNDARY_TYPES: dict[str, type[Boundary]] = {
    "inlet": Inlet,
    "outlet": Outlet,
    "wall": Wall,
    "symmetry": Symmetry,
    "reservoir": Reservoir,
    "electrode": Electrode,
}
