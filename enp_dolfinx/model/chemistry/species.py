"""The dissolved species."""

from dataclasses import KW_ONLY, dataclass, replace

from ...errors import InputError
from ...values import units
from ...values.coercion import (
    Field,
    as_field,
    as_integer,
    as_name,
    as_number,
    coerce,
    non_negative,
    optional,
    positive,
)
from .common_species import Tabulated, diffusivity_at, ions_with_formula, look_up

_MAX_CHARGE = 1000


@dataclass(frozen=True)
class Species:
    """A dissolved species: an ion, or a neutral solute.

    A common one, with a name such as ``"Cu2+"``, ``"SO4^2-"`` or ``"O2"``, may leave out its
    charge and its diffusivity. These then come from a table for dilute solutions in water. A
    `Case` corrects such a diffusivity for its temperature.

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
        InputError: A value is out of range or has the wrong unit, or it is left out and the table
            does not have the species.

    Example:
        >>> import enp_dolfinx as enp
        >>> copper = enp.Species("Cu", charge=2, diffusivity="7.2e-6 cm^2/s", concentration="0.5 M")
        >>> print(f"{copper.diffusivity:g} m²/s, {copper.concentration:g} mol/m³")
        7.2e-10 m²/s, 500 mol/m³
        >>> enp.Species("SO4^2-", concentration="0.5 M").charge
        -2
    """

    name: str
    _: KW_ONLY
    charge: int = None  # type: ignore[assignment]  # filled in from the table
    diffusivity: Field = None
    concentration: float
    source: Field | None = None
    initial: Field | None = None

    def __post_init__(self) -> None:
        entry = look_up(self.name) if isinstance(self.name, str) else None

        def or_tabulated(value: object, key: str) -> object:
            """Return the user's value for `key`, or if it was left out, the table's."""
            if value is not None:
                return value
            if entry is None:
                raise InputError(f"this key is required. {_table_hint(self.name)}".strip())
            return getattr(entry, key)

        coerce(
            self,
            name=as_name,
            charge=lambda z: as_integer(or_tabulated(z, "charge"), -_MAX_CHARGE, _MAX_CHARGE),
            diffusivity=lambda value: _as_diffusivity(or_tabulated(value, "diffusivity")),
            concentration=lambda value: non_negative(as_number(value, units.CONCENTRATION)),
            source=optional(lambda value: as_field(value, units.VOLUMETRIC_RATE)),
            initial=optional(lambda value: non_negative(as_field(value, units.CONCENTRATION))),
        )
        if entry and isinstance(self.diffusivity, Tabulated) and self.charge != entry.charge:
            raise InputError(
                f"{entry.name} has the charge {entry.charge}, not {self.charge}. Remove this key, "
                "or give a `diffusivity` too.",
                "charge",
            )


def at_temperature(species: Species, temperature: float) -> Species:
    """Return the species with any tabulated diffusivity corrected to a temperature in K."""
    entry = look_up(species.name)
    if not (entry and isinstance(species.diffusivity, Tabulated)):
        return species
    diffusivity = diffusivity_at(entry, temperature)
    is_same = diffusivity == species.diffusivity
    return species if is_same else replace(species, diffusivity=diffusivity)


def _as_diffusivity(value: object) -> Field:
    if isinstance(value, Tabulated):
        return value
    return positive(as_field(value, units.DIFFUSIVITY))


def _table_hint(name: object) -> str:
    """Return advice if the name is a tabulated ion's formula without its charge, or else ""."""
    ions = ions_with_formula(str(name))
    if not ions:
        return ""
    names = " or ".join(f'"{ion}"' for ion in ions)
    return f"Or name the species {names}, which the table of common ions has."
