"""Refuses an expression whose parameters give it a wrong or a doubtful dimension.

In each check, `inferred` is what the expression's parameters imply, `dimension` is what its key
needs, and `subject` names the expression at the start of the message.
"""

from ..errors import InputError
from . import units
from .dimensions import InferredDimension, beyond_length_and_time


def check_other_dimension(
    inferred: InferredDimension, dimension: units.Dimension, subject: str
) -> None:
    """Refuse another dimension than is needed, unless bare numbers are likely to make it up."""
    hints = " ".join(inferred.hints)
    if not inferred.fits_any_dimension:
        raise InputError(
            f"{subject} has the wrong dimension: it is {inferred.describe()}. This needs "
            f'{dimension.name}, such as "{dimension.example}". {hints}'.strip()
        )
    # Bare lengths and times are usual. A bare density or charge is more often a slip.
    actual_powers = beyond_length_and_time(inferred.powers)
    needed_powers = beyond_length_and_time(units.powers_of(dimension.si_unit))
    lacks_other_units = actual_powers != needed_powers
    is_likely_slip = lacks_other_units and inferred.is_multiple and any(inferred.powers)
    if hints or is_likely_slip:
        raise InputError(
            f"{subject} must be {dimension.name}, but it is {inferred.describe()}, unless its "
            f"bare numbers have units too. If they do, make them parameters. {hints}".strip()
        )


def check_turns(inferred: InferredDimension, dimension: units.Dimension, subject: str) -> None:
    """Refuse a rotation or a velocity in which turns may have been taken for radians.

    In an expression, a parameter in rpm is a number of radians a second, and one in Hz is a number
    of cycles a second. The two have the same dimension, but differ by 2 pi.
    """
    if dimension not in (units.ROTATION, units.VELOCITY):
        return
    angular_units = [unit for unit in inferred.units if units.has_angle(unit)]
    other_units = [unit for unit in inferred.units if unit not in angular_units]
    # A velocity may well come from a time or a shear rate, but one from hertz is that of a rim.
    may_count_turns = _is_period_or_frequency if dimension is units.ROTATION else units.is_hertz
    cyclic_units = [unit for unit in other_units if may_count_turns(unit)]
    if cyclic_units and not inferred.has_pi:
        raise InputError(
            f"{subject} may mean turns or radians, as it comes from a parameter in "
            f"{cyclic_units[0]}. Write that parameter in rpm or rad/s. Or if it counts turns, "
            "multiply it by 2*pi."
        )
    if angular_units and inferred.has_pi and not cyclic_units:
        raise InputError(
            f"{subject} multiplies a parameter in {angular_units[0]} by pi, but in an expression "
            "that parameter is in rad/s already. Remove the 2*pi, or write the parameter in Hz."
        )


def _is_period_or_frequency(unit: str) -> bool:
    powers = units.powers_of_quantity(f"1 {unit}")
    return powers in (units.powers_of("s"), units.powers_of("1/s"))
