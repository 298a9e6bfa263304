"""The numbers that a case passes to a .geo file. A length is converted to the file's unit."""

import math

from ..errors import InputError
from ..values import units
from ..values.coercion import as_number
from ..values.dimensions import DIMENSIONLESS, LENGTH, InferredDimension
from ..values.expressions import inferred_dimension_of

_LIKE_A_CONVERSION = 0.1  # of the factor that converts metres to the file's unit


class FileLength(float):
    """A length in a file's unit, which was given as so many `metres`."""

    metres: float


def as_geo_number(value: object, unit: float) -> float:
    """`unit` is that of the file, in m."""
    if isinstance(value, FileLength):
        return _in_unit(value.metres, unit)
    number = as_number(value, None)
    if isinstance(number, units.Quantity):
        if units.powers_of_quantity(number.text) == DIMENSIONLESS:
            return float(number)
        return _in_unit(as_number(number, units.LENGTH), unit)
    inferred = inferred_dimension_of(number)
    if not (inferred.sources and inferred.has(LENGTH)) or _is_converted(number, inferred, unit):
        return float(number)
    return _in_unit(number, unit)


def _in_unit(metres: float, unit: float) -> FileLength:
    length = FileLength(metres if unit == 1 else float(f"{metres / unit:.15g}"))
    length.metres = float(metres)
    return length


def _is_converted(number: float, inferred: InferredDimension, unit: float) -> bool:
    """With d = "25 um" and a file in mm, "d/2" is a length, but "d*1000" is in mm already."""
    written = [source.split('"')[1] for source in inferred.sources]
    lengths = [text for text in written if units.powers_of_quantity(text) == LENGTH]
    longest = max((abs(units.quantity_to_si(text, None)) for text in lengths), default=0)
    if inferred.is_binding or unit >= 1 or not longest:
        return False
    share = abs(number) / longest * unit
    if math.isclose(share, 1, rel_tol=1e-3):
        return True
    if share >= _LIKE_A_CONVERSION:
        raise InputError(
            "this may be a length, or a number in the file's unit already. For a length, divide it "
            f'by a parameter that is the file\'s unit, such as one = "{unit:g} m".'
        )
    return False
