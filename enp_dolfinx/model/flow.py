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

STOKES = "stokes"
NAVIER_STOKES = "navier-stokes"
ROTATING_DISK = "rotating-disk"


@dataclass(frozen=True)
class Flow:
    """The steady flow of the electrolyte. Give its `velocity`, or a `model` that computes it.

    Stokes and Navier-Stokes flow need something to drive them: an `Inlet` with a velocity of its
    own and an `Outlet`, or a `Wall` that slides.

    Args:
        velocity: The velocity in m/s. It is a list with a number or an expression for each
            axis, a UFL vector (which may be a DOLFINx Function), or a function that takes UFL's
            spatial coordinate and returns either. It should be free of divergence, and cross no
            wall.
        project: Whether to correct the given velocity so that it conserves mass exactly. Use it
            for a velocity from another program.
        model: ``"stokes"`` for creeping flow, or ``"navier-stokes"`` for flow with inertia.
            Or ``"rotating-disk"`` for von Kármán's flow toward a disk, which is at x = 0 on a 1D
            mesh and at y = 0 on an axisymmetric one.
        viscosity: The dynamic viscosity in Pa s, which every model needs.
        density: The density in kg/m³. Stokes flow does not need it, and uses it only to report
            the Reynolds number.
        rotation: The angular speed of a rotating disk, in rad/s, or as in ``"1600 rpm"``.

    Raises:
        InputError: Both or neither of `velocity` and `model` are given, the model lacks its
            viscosity, density or rotation, or a value has the wrong unit.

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
    rotation: float | None = None

    def __post_init__(self) -> None:
        coerce(
            self,
            velocity=optional(as_velocity),
            project=as_boolean,
            model=optional(lambda name: as_choice(name, (STOKES, NAVIER_STOKES, ROTATING_DISK))),
            viscosity=optional(lambda value: positive(as_number(value, units.VISCOSITY))),
            density=optional(lambda value: positive(as_number(value, units.DENSITY))),
            rotation=optional(lambda value: positive(as_number(value, units.ROTATION))),
        )
        if self.velocity is None and self.model is None:
            raise InputError("this key is required, or else `model`.", "velocity")
        if self.velocity is not None and self.model is not None:
            raise InputError(
                "give `velocity` or `model`, not both. An inlet takes its own velocity."
            )
        if self.model and self.viscosity is None:
            raise InputError('this key is required. Water has "0.89 mPa s".', "viscosity")
        if self.model in (NAVIER_STOKES, ROTATING_DISK) and self.density is None:
            raise InputError('this key is required. Water has "997 kg/m^3".', "density")
        if self.model == ROTATING_DISK and self.rotation is None:
            raise InputError('this key is required, as in "1600 rpm".', "rotation")
        if self.model != ROTATING_DISK and self.rotation is not None:
            raise InputError(f'only model = "{ROTATING_DISK}" takes this.', "rotation")
        if self.model == ROTATING_DISK and self.project:
            raise InputError("a rotating disk's flow conserves mass already. Remove it.", "project")


def is_computed(flow: Flow | None) -> bool:
    """Whether the velocity has to be solved for on the mesh."""
    return flow is not None and flow.model in (STOKES, NAVIER_STOKES)


def is_rotating(flow: Flow | None) -> bool:
    return flow is not None and flow.model == ROTATING_DISK


def as_velocity(value: object) -> Field:
    """Convert a list of components to m/s. A UFL vector or a function is returned as it is."""
    if hasattr(value, "ufl_shape") or callable(value):
        return value
    return as_tuple(value, lambda item: as_field(item, units.VELOCITY))
