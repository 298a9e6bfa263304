"""The numbers that a case passes to a .geo file. A length is converted to the file's unit."""

import math

from ..errors import InputError
from ..values import units
from ..values.coercion import as_number
from ..values.dimensions import DIMENSIONLESS, LENGTH, InferredDimension
from ..values.expressions import inferred_dimension_of

# A formula that multiplies a length by at least this share of the factor from metres to the file's
# unit may have been meant as that conversion.
_MIN_AMBIGUOUS_SHARE = 0.1
_CONVERSION_TOLERANCE = 1e-3  # relative. Within it, a formula's factor is that conversion


class FileLength(float):
    """A length in a file's unit, which was given as so many `metres`."""

    metres: float


def as_geo_number(value: object, metres_per_unit: float) -> float:
    """Convert a value for a .geo file: a length to the file's unit, and a plain number as it is."""
    if isinstance(value, FileLength):
        return _in_file_unit(value.metres, metres_per_unit)
    number = as_number(value, None)
    if isinstance(number, units.Quantity):
        if units.powers_of_quantity(number.text) == DIMENSIONLESS:
            return float(number)
        return _in_file_unit(as_number(number, units.LENGTH), metres_per_unit)
    # A formula has the dimension that follows from the parameters in it, which are its `sources`.
    inferred = inferred_dimension_of(number)
    if not (inferred.sources and inferred.has(LENGTH)):
        return float(number)
    if _is_already_converted(number, inferred, metres_per_unit):
        return float(number)
    return _in_file_unit(number, metres_per_unit)


def _in_file_unit(metres: float, metres_per_unit: float) -> FileLength:
    if metres_per_unit == 1:
        length = FileLength(metres)
    else:
        # Rounding to 15 digits removes the round-off of the division.
        length = FileLength(float(f"{metres / metres_per_unit:.15g}"))
    length.metres = float(metres)
    return length


def _is_already_converted(
    number: float, inferred: InferredDimension, metres_per_unit: float
) -> bool:
    """Whether the formula that gave `number` has itself converted a length to the file's unit.

    With d = "25 um" and a file in mm, "d/2" is a length, but "d*1000" is in mm already. A formula
    that could be either, such as "d*500", raises an InputError.
    """
    quantities = [source.split('"')[1] for source in inferred.sources]  # each reads: d = "25 um"
    lengths = [text for text in quantities if units.powers_of_quantity(text) == LENGTH]
    longest = max((abs(units.quantity_to_si(text, None)) for text in lengths), default=0)
    if inferred.is_binding or metres_per_unit >= 1 or not longest:
        return False
    share_of_conversion = abs(number) / longest * metres_per_unit
    if math.isclose(share_of_conversion, 1, rel_tol=_CONVERSION_TOLERANCE):
        return True
    if share_of_conversion >= _MIN_AMBIGUOUS_SHARE:
        raise InputError(
            "this may be a length, or a number in the file's unit already. For a length, divide it "
            f'by a parameter that is the file\'s unit, such as one = "{metres_per_unit:g} m".'
        )
    return False
