"""Boundary conditions. Each takes some outer facets; every other facet is a wall."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass

from ..errors import InputError
from ..values import units
from ..values.coercion import (
    EMPTY,
    Field,
    as_condition,
    as_field,
    as_instance,
    as_integer,
    as_name,
    as_number,
    as_one_or_more,
    as_table,
    as_timed,
    as_tuple,
    coerce,
    non_negative,
    optional,
    positive,
)
from ..values.conditions import Condition
from .flow import as_velocity
from .reactions import ANODIC_TAFEL, CATHODIC_TAFEL, Reaction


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
            name=lambda name: str(name) if isinstance(name, numbers.Integral) else as_name(name),
            where=optional(as_condition),
            faces=optional(lambda items: as_one_or_more(items, lambda face: as_integer(face, 1))),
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
        coerce(
            self,
            concentrations=lambda table: as_table(
                table, lambda value: non_negative(as_field(value, units.CONCENTRATION))
            ),
        )


@dataclass(frozen=True)
class Wall(Boundary):
    """A boundary that no species and no current crosses. A computed flow sticks to it.

    Every part of the boundary that the case does not list is a wall too.

    Args:
        name: The name or the number of a group of the mesh's outer facets. With `where` or
            `faces`, any name.
        where: A condition on x, y and z in metres, such as ``"z < 1e-6 and x > 0.05"``. The
            boundary is then the outer facets at all of whose vertices it holds, and not a group.
        faces: The numbers of the boundary's faces in a CAD file, as ``enp check`` lists them.

    Raises:
        InputError: `name` is neither a name nor a whole number.
    """


@dataclass(frozen=True)
class Symmetry(Wall):
    """A plane of symmetry. No species and no current crosses it, and a computed flow slips on it.

    Args:
        name: The name or the number of a group of the mesh's outer facets. With `where` or
            `faces`, any name.
        where: A condition on x, y and z in metres, such as ``"z < 1e-6 and x > 0.05"``. The
            boundary is then the outer facets at all of whose vertices it holds, and not a group.
        faces: The numbers of the boundary's faces in a CAD file, as ``enp check`` lists them.

    Raises:
        InputError: `name` is neither a name nor a whole number.
    """


@dataclass(frozen=True)
class Inlet(Feed):
    """A boundary through which the flow brings electrolyte in. No current crosses it.

    If the flow is computed, give `mean_velocity` or `velocity`. Otherwise give neither.

    Args:
        name: The name or the number of a group of the mesh's outer facets. With `where` or
            `faces`, any name.
        where: A condition on x, y and z in metres, such as ``"z < 1e-6 and x > 0.05"``. The
            boundary is then the outer facets at all of whose vertices it holds, and not a group.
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
            boundary is then the outer facets at all of whose vertices it holds, and not a group.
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
            boundary is then the outer facets at all of whose vertices it holds, and not a group.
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
class Electrode(Boundary):
    """A conductor on which reactions take place. Give either its potential or its current.

    In a transient, the potential or the current may be an expression in t, such as
    ``"0.01 * sin(100*t)"``, or a table, such as ``{"times": [0, 8], "values": [-0.3, 0.5]}``.

    Args:
        name: The name or the number of a group of the mesh's outer facets. With `where` or
            `faces`, any name.
        where: A condition on x, y and z in metres, such as ``"z < 1e-6 and x > 0.05"``. The
            boundary is then the outer facets at all of whose vertices it holds, and not a group.
        faces: The numbers of the boundary's faces in a CAD file, as ``enp check`` lists them.
        reactions: A list of each `Reaction` on this electrode. It may be empty only in a
            transient, and only if the electrode has a `capacitance`.
        potential: The potential of the metal, in V. The current is then a result.
        current: The total current, positive if anodic: in A in 3D, A/m in 2D and A/m² in 1D.
            The potential is then a result. With a current of 0, the electrode floats.
        capacitance: The capacitance of the double layer, in F/m². A steady solve ignores it.

    Raises:
        InputError: Both or neither of `potential` and `current` are given, a value has the
            wrong unit, the electrode has neither a reaction nor a capacitance, or its Tafel
            kinetics cannot carry a current of the given sign.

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
