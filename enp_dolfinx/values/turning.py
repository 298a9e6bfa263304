"""Refuses an expression in which turns may have been taken for radians.

In an expression, a parameter in rpm is a number of radians a second, and one in Hz is a number of
cycles a second. The two have the same dimension, but differ by 2 pi.
"""

from ..errors import InputError
from . import units
from .dimensions import Inferred

_TIMES = "s", "1/s"


def check_turns(inferred: Inferred, dimension: units.Dimension, subject: str) -> None:
    """Check a value that was computed from parameters, and is to have this `dimension`."""
    if dimension not in (units.ROTATION, units.VELOCITY):
        return
    angular = [unit for unit in inferred.units if units.has_angle(unit)]
    # A velocity may well come from a time or a shear rate, but one from hertz is that of a rim.
    may_count_turns = _is_of_time if dimension is units.ROTATION else units.is_hertz
    cyclic = [unit for unit in inferred.units if unit not in angular and may_count_turns(unit)]
    if cyclic and not inferred.has_pi:
        raise InputError(
            f"{subject} may mean turns or radians, as it comes from a parameter in {cyclic[0]}. "
            "Write that parameter in rpm or rad/s. Or if it counts turns, multiply it by 2*pi."
        )
    if angular and inferred.has_pi and not cyclic:
        raise InputError(
            f"{subject} multiplies a parameter in {angular[0]} by pi, but in an expression that "
            "parameter is in rad/s already. Remove the 2*pi, or write the parameter in Hz."
        )


def _is_of_time(unit: str) -> bool:
    """Whether it is that of a period or of a frequency."""
    return units.powers_of_quantity(f"1 {unit}") in map(units.powers_of, _TIMES)
