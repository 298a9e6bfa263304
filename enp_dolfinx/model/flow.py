"""The motion of the electrolyte."""

from dataclasses import dataclass

from ..values import units
from ..values.coercion import Field, as_field, as_tuple, coerce


@dataclass(frozen=True)
class Flow:
    """A given, divergence-free velocity in m/s.

    `velocity` is a list with one value for each dimension, a UFL vector (a Function included),
    or a function that maps UFL's spatial coordinate to either.
    """

    velocity: Field

    def __post_init__(self) -> None:
        if not (hasattr(self.velocity, "ufl_shape") or callable(self.velocity)):
            coerce(
                self,
                velocity=lambda items: as_tuple(items, lambda item: as_field(item, units.VELOCITY)),
            )
