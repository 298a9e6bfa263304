"""The motion of the electrolyte."""

from dataclasses import KW_ONLY, dataclass

from ..errors import InputError
from ..values import units
from ..values.coercion import (
    Field,
    as_boolean,
    as_choice,
    as_field,
    as_number,
    as_tuple,
    coerce,
    optional,
    positive,
)

STOKES, NAVIER_STOKES = "stokes", "navier-stokes"


@dataclass(frozen=True)
class Flow:
    """The steady flow of the electrolyte. Give its `velocity`, or a `model` that computes it.

    A computed flow needs an `Outlet`, and an `Inlet` that has a velocity of its own.

    Args:
        velocity: The velocity in m/s. It is a list with a number or an expression for each
            axis, a UFL vector (which may be a DOLFINx Function), or a function that takes UFL's
            spatial coordinate and returns either. It should be free of divergence, and cross no
            wall.
        project: Whether to correct the given velocity so that it conserves mass exactly. Use it
            for a velocity from another program.
        model: ``"stokes"`` for creeping flow, or ``"navier-stokes"`` for flow with inertia.
        viscosity: The dynamic viscosity in Pa s, which both models need.
        density: The density in kg/m³, which Navier-Stokes flow needs. Stokes flow uses it only
            to report the Reynolds number.

    Raises:
        InputError: Both or neither of `velocity` and `model` are given, the model lacks its
            viscosity or density, or a value has the wrong unit.

    Example:
        A parabolic profile with a mean of 3 cm/s in a 2D channel 1 cm high, and a computed flow:

        >>> import enp_dolfinx as enp
        >>> given = enp.Flow(["6*0.03 * y/0.01 * (1 - y/0.01)", 0])
        >>> computed = enp.Flow(model="stokes", viscosity="1 mPa s")
        >>> computed.viscosity
        0.001
    """

    velocity: Field | None = None
    _: KW_ONLY
    project: bool = False
    model: str | None = None
    viscosity: float | None = None
    density: float | None = None

    def __post_init__(self) -> None:
        coerce(
            self,
            velocity=optional(as_velocity),
            project=as_boolean,
            model=optional(lambda name: as_choice(name, (STOKES, NAVIER_STOKES))),
            viscosity=optional(lambda value: positive(as_number(value, units.VISCOSITY))),
            density=optional(lambda value: positive(as_number(value, units.DENSITY))),
        )
        if self.velocity is None and self.model is None:
            raise InputError("this key is required, or else `model`.", "velocity")
        if self.velocity is not None and self.model is not None:
            raise InputError(
                "give `velocity` or `model`, not both. An inlet takes its own velocity."
            )
        if self.model and self.viscosity is None:
            raise InputError('this key is required. Water has "0.89 mPa s".', "viscosity")
        if self.model == NAVIER_STOKES and self.density is None:
            raise InputError('this key is required. Water has "997 kg/m^3".', "density")


def as_velocity(value: object) -> Field:
    if hasattr(value, "ufl_shape") or callable(value):
        return value
    return as_tuple(value, lambda item: as_field(item, units.VELOCITY))
