"""The dissolved species."""

from dataclasses import KW_ONLY, dataclass

from ..values import units
from ..values.coercion import (
    Field,
    as_field,
    as_integer,
    as_name,
    as_number,
    coerce,
    keeping_unit,
    non_negative,
    optional,
    positive,
)

_MOST_CHARGE = 1000


@dataclass(frozen=True)
class Species:
    """An ion, or a neutral solute.

    Attributes:
        name: The name by which reactions, boundaries and results refer to it.
        charge: The charge number z.
        diffusivity: In m²/s; may vary in space. The mobility is D/RT.
        concentration: In the bulk, in mol/m³. It is the default for inlets, reservoirs and
            the kinetics' reference, and the solver's starting value.
        source: What the volume produces, in mol/(m³ s); may vary in space and time.
        initial: Where a transient starts, if not at the bulk value; may vary in space.
    """

    name: str
    _: KW_ONLY
    charge: int
    diffusivity: Field
    concentration: float
    source: Field | None = None
    initial: Field | None = None

    def __post_init__(self) -> None:
        coerce(
            self,
            name=as_name,
            charge=lambda value: as_integer(value, -_MOST_CHARGE, _MOST_CHARGE),
            diffusivity=lambda value: positive(
                keeping_unit(value, as_field(value, units.DIFFUSIVITY))
            ),
            concentration=lambda value: non_negative(as_number(value, units.CONCENTRATION)),
            source=optional(lambda value: as_field(value, units.VOLUMETRIC_RATE)),
            initial=optional(lambda value: non_negative(as_field(value, units.CONCENTRATION))),
        )
