"""Boundary conditions. Each takes some outer facets; every other facet is a wall."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field

from ..errors import InputError
from ..values import units
from ..values.coercion import (
    EMPTY,
    Field,
    as_condition,
    as_field,
    as_group,
    as_integer,
    as_length,
    as_number,
    as_one_or_more,
    as_table,
    as_timed,
    coerce,
    non_negative,
    optional,
    positive,
)
from ..values.conditions import Condition
from .chemistry.reactions import Reaction, as_reactions
from .flow import as_velocity


@dataclass(frozen=True)
class Boundary:
    """The base of all boundary conditions. With no `where` or `faces`, `name` is a group's."""

    name: str
    _: KW_ONLY
    where: Condition | str | None = None
    faces: Sequence[int] | None = None

    def __post_init__(self) -> None:
        coerce(
            self,
            name=as_group,
            where=optional(as_condition),
            faces=optional(_as_face_numbers),
        )
        if self.where is not None and self.faces is not None:
            raise InputError("give `where` or `faces`, not both.")
        if self.faces == ():
            raise InputError("list at least one, or remove this boundary.", "faces")


@dataclass(frozen=True)
class Feed(Boundary):
    """A boundary that supplies electrolyte of a known composition."""

    _: KW_ONLY
    concentrations: Mapping[str, Field] = EMPTY

    def __post_init__(self) -> None:
        super().__post_init__()
        coerce(self, concentrations=_as_concentrations)


@dataclass(frozen=True)
class Interface(Boundary):
    """A boundary with another phase, which some species may cross."""

    _: KW_ONLY
    concentrations: Mapping[str, Field] = EMPTY
    transfer_coefficients: Mapping[str, Field] = EMPTY
    fluxes: Mapping[str, Field] = EMPTY

    def __post_init__(self) -> None:
        super().__post_init__()
        coerce(
            self,
            concentrations=_as_concentrations,
            transfer_coefficients=_as_transfer_coefficients,
            fluxes=_as_fluxes,
        )
        without_outside_value = self.transfer_coefficients.keys() - self.concentrations.keys()
        if without_outside_value:
            name = min(without_outside_value)
            message = f"give the concentration of {name} outside too, in `concentrations`."
            raise InputError(message, "transfer_coefficients")
        held_with_flux = self.fluxes.keys() & held_species(self)
        if held_with_flux:
            name = min(held_with_flux)
            message = (
                f"{name} is held at a concentration, which sets its flux. Give one of the two."
            )
            raise InputError(message, "fluxes")


@dataclass(frozen=True)
class Wall(Boundary):
    """A boundary that no species and no current crosses. A computed flow sticks to it.

    Every part of the boundary that the case does not list is a wall too.

    Args:
        name: The name or the number of a group of the mesh's outer facets. With `where` or
            `faces`, any name.
        where: A condition on x, y and z in metres, such as ``"z < 1e-6 and x > 0.05"``. The
            boundary is then the part of the mesh's outside on which it holds, and not a group.
        faces: The numbers of the boundary's faces in a CAD file, as ``enp check`` lists them.
        velocity: The velocity in m/s at which the wall slides along itself, written as for `Flow`.
            Only a computed flow uses it.

    Raises:
        InputError: `name` is neither a name nor a whole number, or a value has the wrong unit.

    Example:
        >>> import enp_dolfinx as enp
        >>> enp.Wall("lid", velocity=["1 cm/s", 0]).velocity
        (0.01, 0.0)
    """

    _: KW_ONLY
    velocity: Field | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        coerce(self, velocity=optional(as_velocity))


@dataclass(frozen=True)
class Symmetry(Wall):
    """A plane of symmetry. No species and no current crosses it, and a computed flow slips on it.

    Args:
        name: The name or the number of a group of the mesh's outer facets. With `where` or
            `faces`, any name.
        where: A condition on x, y and z in metres, such as ``"z < 1e-6 and x > 0.05"``. The
            boundary is then the part of the mesh's outside on which it holds, and not a group.
        faces: The numbers of the boundary's faces in a CAD file, as ``enp check`` lists them.

    Raises:
        InputError: `name` is neither a name nor a whole number.
    """

    velocity: None = field(default=None, init=False, repr=False)


@dataclass(frozen=True)
class Permeable(Interface):
    """A boundary that some species cross, such as a free surface or a gas membrane.

    A species that is not named cannot cross it. To the flow, it is a wall. Each value may vary in
    space and time.

    Args:
        name: The name or the number of a group of the mesh's outer facets. With `where` or
            `faces`, any name.
        where: A condition on x, y and z in metres, such as ``"z < 1e-6 and x > 0.05"``. The
            boundary is then the part of the mesh's outside on which it holds, and not a group.
        faces: The numbers of the boundary's faces in a CAD file, as ``enp check`` lists them.
        concentrations: By species, the concentration in mol/m³ that is held at the boundary. For
            a species with a transfer coefficient, it is the value outside.
        transfer_coefficients: By species, a coefficient k in m/s. The flux into the electrolyte
            is then k (c_outside − c).
        fluxes: By species, a given flux into the electrolyte, in mol/(m² s).

    Raises:
        InputError: No species is named, or a value is out of range or has the wrong unit.

    Example:
        >>> import enp_dolfinx as enp
        >>> enp.Permeable("surface", concentrations={"CO2": "34 mM"}).concentrations
        {'CO2': 34.0}
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if not crossing_species(self):
            raise InputError("give `concentrations` or `fluxes`, or make this boundary a wall.")


@dataclass(frozen=True)
class Inlet(Feed):
    """A boundary through which the flow brings electrolyte in. No current crosses it.

    If the flow is computed, give `mean_velocity` or `velocity`. Otherwise give neither.

    Args:
        name: The name or the number of a group of the mesh's outer facets. With `where` or
            `faces`, any name.
        where: A condition on x, y and z in metres, such as ``"z < 1e-6 and x > 0.05"``. The
            boundary is then the part of the mesh's outside on which it holds, and not a group.
        faces: The numbers of the boundary's faces in a CAD file, as ``enp check`` lists them.
        concentrations: The feed's concentrations in mol/m³, by species. A species that is left
            out has its bulk concentration. Each value may vary in space and time, and the feed
            must be electroneutral.
        mean_velocity: The mean speed of the inflow, in m/s. The profile is that of developed
            flow in a long duct with the inlet's cross-section.
        velocity: The velocity vector of the inflow in m/s, written as for `Flow`.

    Raises:
        InputError: A value is out of range or has the wrong unit, or both velocities are given.

    Example:
        >>> import enp_dolfinx as enp
        >>> enp.Inlet("inlet", mean_velocity="3 cm/s").mean_velocity
        0.03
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
    """A boundary through which the flow carries electrolyte out.

    Nothing diffuses or migrates across it, so no current crosses it.

    Args:
        name: The name or the number of a group of the mesh's outer facets. With `where` or
            `faces`, any name.
        where: A condition on x, y and z in metres, such as ``"z < 1e-6 and x > 0.05"``. The
            boundary is then the part of the mesh's outside on which it holds, and not a group.
        faces: The numbers of the boundary's faces in a CAD file, as ``enp check`` lists them.

    Raises:
        InputError: `name` is neither a name nor a whole number.
    """


@dataclass(frozen=True)
class Reservoir(Feed):
    """A boundary with a fixed composition, such as the edge of a diffusion layer in a stirred bath.

    Args:
        name: The name or the number of a group of the mesh's outer facets. With `where` or
            `faces`, any name.
        where: A condition on x, y and z in metres, such as ``"z < 1e-6 and x > 0.05"``. The
            boundary is then the part of the mesh's outside on which it holds, and not a group.
        faces: The numbers of the boundary's faces in a CAD file, as ``enp check`` lists them.
        concentrations: The fixed concentrations in mol/m³, by species. A species that is left
            out has its bulk concentration. Each value may vary in space and time, and the
            composition must be electroneutral.
        potential: The potential of the electrolyte at this boundary, in V. It may vary in space
            and time. With a potential, the reservoir takes up the electrodes' current, as a
            counter electrode would. With None, no current crosses it.

    Raises:
        InputError: A value is out of range or has the wrong unit.

    Example:
        >>> import enp_dolfinx as enp
        >>> bath = enp.Reservoir("xmax", potential=0, concentrations={"O2": "0.25 mM"})
        >>> print(f"{bath.concentrations['O2']:g} mol/m³")
        0.25 mol/m³
    """

    _: KW_ONLY
    potential: Field | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        coerce(self, potential=optional(lambda value: as_field(value, units.POTENTIAL)))


@dataclass(frozen=True)
class Conductor(Boundary):
    """A boundary that a wire leads to."""

    _: KW_ONLY
    potential: Field | None = None
    current: Field | None = None
    connected_to: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        coerce(
            self,
            potential=optional(lambda value: as_timed(value, units.POTENTIAL)),
            current=optional(lambda value: as_timed(value, None)),
            connected_to=optional(as_group),
        )
        is_driven = self.potential is not None or self.current is not None
        if not (is_driven or self.connected_to):
            raise InputError("this key is required, or else `current`.", "potential")
        if is_driven and self.connected_to:
            raise InputError(
                f"it shares the potential of '{self.connected_to}', so give the `potential` or the "
                "total `current` there, and not here.",
                "connected_to",
            )
        if self.potential is not None and self.current is not None:
            raise InputError("give `potential` or `current`, not both: each sets the other.")


@dataclass(frozen=True)
class Collector(Conductor):
    """The contact to the solid of a porous electrode. To the liquid, it is a wall.

    Results list it among the electrodes, with the currents of its solid's reactions.

    Args:
        name: The name or the number of a group of the mesh's outer facets. With `where` or
            `faces`, any name.
        where: A condition on x, y and z in metres, such as ``"z < 1e-6 and x > 0.05"``. The
            boundary is then the part of the mesh's outside on which it holds, and not a group.
        faces: The numbers of the boundary's faces in a CAD file, as ``enp check`` lists them.
        potential: As for `Electrode`.
        current: As for `Electrode`.
        connected_to: The name of another collector or an electrode, whose potential this one
            shares. Collectors that touch the same solid must be connected.

    Raises:
        InputError: Not exactly one of `potential`, `current` and `connected_to` is given, or a
            value has the wrong unit.

    Example:
        >>> import enp_dolfinx as enp
        >>> enp.Collector("plate", potential="1.4 V").potential
        1.4
    """


@dataclass(frozen=True)
class Electrode(Conductor, Interface):
    """A conductor on which reactions take place. Give its potential, its current or a connection.

    In a transient, the potential or the current may be an expression in t, such as
    ``"0.01 * sin(100*t)"``, or a table, such as ``{"times": [0, 8], "values": [-0.3, 0.5]}``.

    Args:
        name: The name or the number of a group of the mesh's outer facets. With `where` or
            `faces`, any name.
        where: A condition on x, y and z in metres, such as ``"z < 1e-6 and x > 0.05"``. The
            boundary is then the part of the mesh's outside on which it holds, and not a group.
        faces: The numbers of the boundary's faces in a CAD file, as ``enp check`` lists them.
        reactions: A list of each `Reaction` on this electrode. It may be empty only in a
            transient, and only if the electrode has a `capacitance`.
        potential: The potential of the metal, in V. The current is then a result.
        current: The total current, positive if anodic: in A in 3D or with axisymmetry, in A/m in
            2D, and in A/m² in 1D. The potential is then a result. With a current of 0, the
            electrode floats.
        connected_to: The name of another electrode, whose potential this one shares. A current
            that is given there is the total of both.
        capacitance: The capacitance of the double layer, in F/m². A steady solve ignores it.
        diffusion_layer: In a well-stirred bath, the thickness in m of a stagnant layer across
            which the reactants have to diffuse. It sets a limiting current.
        concentrations: As for `Permeable`. The gas that feeds a gas-diffusion electrode goes here.
        transfer_coefficients: As for `Permeable`.
        fluxes: As for `Permeable`.

    Raises:
        InputError: Not exactly one of `potential`, `current` and `connected_to` is given, a value
            has the wrong unit, or the electrode has neither a reaction nor a capacitance.

    Example:
        >>> import enp_dolfinx as enp
        >>> copper = enp.Reaction(
        ...     "copper", oxidized={"Cu": 1}, electrons=2, exchange_current_density=30
        ... )
        >>> enp.Electrode("anode", reactions=[copper], potential="30 mV").potential
        0.03
        >>> enp.Electrode("cathode", reactions=[copper], current="-10 mA").current
        -0.01
    """

    _: KW_ONLY
    reactions: Sequence[Reaction] = ()
    capacitance: float | None = None
    diffusion_layer: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        coerce(
            self,
            reactions=as_reactions,
            capacitance=optional(lambda value: non_negative(as_number(value, units.CAPACITANCE))),
            diffusion_layer=optional(as_length),
        )
        if not (self.reactions or self.capacitance):
            raise InputError("name at least one, or make this boundary a wall.", "reactions")


BOUNDARY_TYPES: dict[str, type[Boundary]] = {
    "inlet": Inlet,
    "outlet": Outlet,
    "wall": Wall,
    "symmetry": Symmetry,
    "reservoir": Reservoir,
    "electrode": Electrode,
    "permeable": Permeable,
    "collector": Collector,
}


def crossing_species(boundary: Boundary) -> list[str]:
    """Return the sorted names of the species that cross a boundary. Only an Interface has any."""
    if not isinstance(boundary, Interface):
        return []
    return sorted({*boundary.concentrations, *boundary.fluxes})


def held_species(boundary: Interface) -> set[str]:
    """Return the species whose concentration is fixed at the boundary.

    A concentration that comes with a transfer coefficient is the one outside, so it is not fixed.
    """
    return boundary.concentrations.keys() - boundary.transfer_coefficients.keys()


def _as_face_numbers(items: object) -> tuple[int, ...]:
    return as_one_or_more(items, lambda face: as_integer(face, 1))


def _as_concentrations(table: object) -> Mapping[str, Field]:
    return as_table(table, lambda value: non_negative(as_field(value, units.CONCENTRATION)))


def _as_transfer_coefficients(table: object) -> Mapping[str, Field]:
    return as_table(table, lambda value: positive(as_field(value, units.VELOCITY)))


def _as_fluxes(table: object) -> Mapping[str, Field]:
    return as_table(table, lambda value: as_field(value, units.FLUX))
