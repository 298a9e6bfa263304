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
    """A dissolved species: an ion, or a neutral solute.

    Args:
        name: The name by which reactions, boundaries and results refer to the species.
        charge: The charge number z, which is 0 for a neutral species.
        diffusivity: The diffusion coefficient D, in m²/s. It may vary in space. The mobility
            follows from it by the Nernst-Einstein relation, as D/(RT).
        concentration: The bulk concentration in mol/m³, which is the same as mM. It may be 0. It
            is also the default at inlets and reservoirs, at the start of a transient, and for a
            reaction's reference concentration.
        source: The rate at which the species is produced in the electrolyte, in mol/(m³ s). It
            may vary in space and time.
        initial: The concentration at the start of a transient in mol/m³, if that is not the bulk
            concentration. It may vary in space.

    Raises:
        InputError: A value is out of range or has the wrong unit.

    Example:
        >>> import enp_dolfinx as enp
        >>> copper = enp.Species("Cu", charge=2, diffusivity="7.2e-6 cm^2/s", concentration="0.5 M")
        >>> print(f"{copper.diffusivity:g} m²/s, {copper.concentration:g} mol/m³")
        7.2e-10 m²/s, 500 mol/m³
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
