"""Regions of a cell. Each takes some of the mesh's cells; every other cell is free electrolyte."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass

from ..errors import InputError
from ..values import units
from ..values.coercion import (
    EMPTY,
    Field,
    as_condition,
    as_group,
    as_number,
    as_speed_dependent_velocity,
    as_table,
    coerce,
    non_negative,
    optional,
    positive,
)
from ..values.conditions import Condition
from .chemistry.reactions import Reaction, as_reactions
from .meshes import Solids, as_solids

_CONDUCTING_SOLID_KEYS = ("reactions", "solid_conductivity", "capacitance")
_BRUGGEMAN_EXPONENT = -0.5  # the default tortuosity is the porosity to this power


@dataclass(frozen=True)
class Region:
    """The base of all regions. With no `where` and no `solids`, `name` is a group's."""

    name: str
    _: KW_ONLY
    where: Condition | str | None = None
    solids: Solids | None = None
    concentrations: Mapping[str, float] = EMPTY

    def __post_init__(self) -> None:
        coerce(
            self,
            name=as_group,
            where=optional(as_condition),
            solids=optional(as_solids),
            concentrations=lambda table: _as_non_negative_table(table, units.CONCENTRATION),
        )
        if self.where is not None and self.solids is not None:
            raise InputError("give a region `where` or `solids`, not both.", "solids")


@dataclass(frozen=True)
class Compartment(Region):
    """Free electrolyte with a bulk composition of its own.

    In a case file, its type is ``"electrolyte"``.

    Args:
        name: The name or the number of a group of the mesh's cells. With `where` or `solids`, any
            name.
        where: A condition on x, y and z in metres, such as ``"z > 0.002"``. The region is then the
            part of the mesh in which it holds, and not a group.
        solids: The numbers or names of those of a CAD file's solids that the region is.
        concentrations: The bulk concentrations in mol/m³, by species. A species that is left out
            has its own bulk concentration, and the composition must be electroneutral. The inlets
            and reservoirs of the region supply it, its reactions refer to it, and a transient
            starts from it.

    Raises:
        InputError: A value is negative or has the wrong unit.

    Example:
        >>> import enp_dolfinx as enp
        >>> enp.Compartment("brine", concentrations={"Na": "2 M", "Cl": "2 M"}).concentrations
        {'Na': 2000.0, 'Cl': 2000.0}
    """


@dataclass(frozen=True)
class Medium(Region):
    """A solid with liquid in its pores."""

    _: KW_ONLY
    porosity: float
    tortuosity: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        coerce(
            self,
            porosity=_as_porosity,
            tortuosity=optional(lambda value: positive(as_number(value))),
        )


@dataclass(frozen=True)
class Porous(Medium):
    """A porous electrode, or with no reactions, a separator.

    Concentrations are those in the pore liquid. Velocities and current densities are superficial:
    they refer to the whole cross-section, solid and all.

    Args:
        name: The name or the number of a group of the mesh's cells. With `where` or `solids`, any
            name.
        where: A condition on x, y and z in metres. The region is then the part of the mesh in which
            it holds, and not a group.
        solids: The numbers or names of those of a CAD file's solids that the region is.
        concentrations: A bulk composition of its own, as for `Compartment`.
        porosity: The liquid's share of the volume, above 0 and up to 1.
        tortuosity: Diffusivities and the liquid's conductivity are multiplied by the porosity over
            this. Default: porosity^-0.5, which is Bruggeman's rule.
        permeability: In m². A computed flow enters the region only if this is given.
        reactions: A list of each `Reaction` on the walls of the pores.
        specific_area: The area of those walls for each volume, in 1/m. Reactions and a capacitance
            need it.
        solid_conductivity: The effective conductivity of the solid, in S/m. If it is left out, the
            solid is at one potential.
        mass_transfer_coefficient: For the transfer from the pores to their walls, in m/s. It may
            vary in space, and with the local ``speed``, as in ``"1.6e-4*speed^0.4"``. If it is left
            out, the walls see the pores' concentrations.
        capacitance: That of the double layer, in F for each m² of the walls. A steady solve
            ignores it.

    Raises:
        InputError: A value is out of range or has the wrong unit, or `specific_area` is missing.

    Example:
        >>> import enp_dolfinx as enp
        >>> iron = enp.Reaction(
        ...     "iron", oxidized={"Fe3": 1}, reduced={"Fe2": 1}, electrons=1, rate_constant=1e-5
        ... )
        >>> felt = enp.Porous("felt", porosity=0.9, reactions=[iron], specific_area="350 1/cm")
        >>> round(felt.specific_area)
        35000
    """

    _: KW_ONLY
    permeability: float | None = None
    reactions: Sequence[Reaction] = ()
    specific_area: float | None = None
    solid_conductivity: float | None = None
    mass_transfer_coefficient: Field | None = None
    capacitance: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        coerce(
            self,
            permeability=optional(lambda value: positive(as_number(value, units.PERMEABILITY))),
            reactions=as_reactions,
            specific_area=optional(lambda value: positive(as_number(value, units.SPECIFIC_AREA))),
            solid_conductivity=optional(
                lambda value: positive(as_number(value, units.CONDUCTIVITY))
            ),
            mass_transfer_coefficient=optional(
                lambda value: positive(as_speed_dependent_velocity(value))
            ),
            capacitance=optional(lambda value: non_negative(as_number(value, units.CAPACITANCE))),
        )
        if (self.reactions or self.capacitance) and self.specific_area is None:
            message = "reactions and a capacitance need this: the pores' wall area for each volume."
            raise InputError(message, "specific_area")
        if self.mass_transfer_coefficient is not None and not self.reactions:
            raise InputError("only reactions use this. Name some.", "mass_transfer_coefficient")


@dataclass(frozen=True)
class Membrane(Medium):
    """An ion-exchange membrane. Its faces are in Donnan's equilibrium, and no liquid flows in it.

    Args:
        name: The name or the number of a group of the mesh's cells. With `where` or `solids`, any
            name.
        where: A condition on x, y and z in metres. The region is then the part of the mesh in which
            it holds, and not a group.
        solids: The numbers or names of those of a CAD file's solids that the region is.
        concentrations: The solution in which it was soaked, written as for `Compartment`. A
            transient starts from the equilibrium with that.
        porosity: The liquid's share of the volume, above 0 and up to 1. Default: 1.
        tortuosity: Diffusivities are multiplied by the porosity over this. Default:
            porosity^-0.5.
        fixed_charge: The charge of its fixed groups, in mol for each m³ of pore liquid. It is
            negative for a cation exchanger.
        diffusivities: By species, those in the pores in m²/s, where they are not the species' own.
        partition: By species, a factor on the concentration that Donnan's equilibrium would give.
            With 0, the species is kept out.

    Raises:
        InputError: A value is out of range or has the wrong unit.

    Example:
        >>> import enp_dolfinx as enp
        >>> enp.Membrane("nafion", fixed_charge="-1.2 M", porosity=0.3).fixed_charge
        -1200.0
    """

    _: KW_ONLY
    porosity: float = 1.0
    fixed_charge: float
    diffusivities: Mapping[str, float] = EMPTY
    partition: Mapping[str, float] = EMPTY

    def __post_init__(self) -> None:
        super().__post_init__()
        coerce(
            self,
            fixed_charge=lambda value: as_number(value, units.CONCENTRATION),
            diffusivities=lambda table: as_table(
                table, lambda value: positive(as_number(value, units.DIFFUSIVITY))
            ),
            partition=lambda table: _as_non_negative_table(table, units.NUMBER),
        )


REGION_TYPES: dict[str, type[Region]] = {
    "porous": Porous,
    "membrane": Membrane,
    "electrolyte": Compartment,
}


def porosity_of(region: Region | None) -> float:
    """Return the liquid's share of a region's volume. None stands for the free electrolyte."""
    return region.porosity if isinstance(region, Medium) else 1.0


def hindrance_of(region: Region | None) -> float:
    """Return porosity / tortuosity, the factor on diffusivities and on the liquid's conductivity.

    None stands for the free electrolyte.
    """
    if not isinstance(region, Medium):
        return 1.0
    tortuosity = region.tortuosity or region.porosity**_BRUGGEMAN_EXPONENT
    return float(region.porosity / tortuosity)


def conducts(region: Region | None) -> bool:
    """Whether the region has a solid that carries electrons. None is the free electrolyte."""
    return any(getattr(region, key, None) for key in _CONDUCTING_SOLID_KEYS)


def _as_porosity(value: object) -> float:
    porosity = as_number(value)
    if 0 < porosity <= 1:
        return porosity
    message = f"must be above 0 and at most 1, not {porosity:g}."
    if 1 < porosity <= 100:
        message += f" For {porosity:g}%, write {porosity / 100:g}."
    raise InputError(message)


def _as_non_negative_table(table: object, dimension: units.Dimension) -> Mapping[str, float]:
    return as_table(table, lambda value: non_negative(as_number(value, dimension)))
