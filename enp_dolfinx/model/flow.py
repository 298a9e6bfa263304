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
    """A steady flow: a given `velocity`, or a `model` by which to compute it from the inlets'.

    Attributes:
        velocity: In m/s. A list with one value for each dimension, a UFL vector (a Function
            included), or a function that maps UFL's spatial coordinate to either.
        project: Whether to change the given velocity slightly, so that it conserves mass exactly.
        model: "stokes" or "navier-stokes".
        viscosity: In Pa s.
        density: In kg/m³. Stokes flow does not depend on it.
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
