"""Quantities such as "3 cm/s", converted to SI."""

import functools
import re
from dataclasses import dataclass
from typing import Any

from ..errors import InputError


@dataclass(frozen=True)
class Dimension:
    """A physical dimension, with the words that error messages need."""

    name: str
    si_unit: str
    example: str


NUMBER = Dimension("a plain number", "", "0.5")
LENGTH = Dimension("a length", "m", "2 mm")
VELOCITY = Dimension("a velocity", "m/s", "3 cm/s")
TEMPERATURE = Dimension("a temperature", "K", "25 degC")
POTENTIAL = Dimension("a potential", "V", "30 mV")
CONCENTRATION = Dimension("a concentration", "mol/m^3", "0.01 M")
DIFFUSIVITY = Dimension("a diffusivity", "m^2/s", "7.2e-6 cm^2/s")
CURRENT_DENSITY = Dimension("a current density", "A/m^2", "3 mA/cm^2")
# The total current of an electrode, by the mesh's dimension.
CURRENTS = {
    1: CURRENT_DENSITY,
    2: Dimension("a current per width", "A/m", "2 mA/cm"),
    3: Dimension("a current", "A", "10 mA"),
}
VOLUMETRIC_RATE = Dimension("a rate per volume", "mol/(m^3 s)", "1 mM/s")

# A number and then a letter, "1/" or " /". No expression reads like that, except "2 /gap".
_QUANTITY = re.compile(
    r"\s*((?>[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?))"
    r"(\s*(?:[^\W\d_]|[°%]).*|\s+1\s*/.*)",
    re.DOTALL,
)
# pint would evaluate any arithmetic in a unit, such as a tower of powers.
_UNIT = re.compile(r"(?:[^\W\d]|[°%/() ·]|\*(?!\*)|1(?=\s*/)|(?:\^|\*\*)-?\d(?![\d^]|\*\*)|⁻)+")


class Quantity(float):
    """A number in SI units that keeps its `text`, for when its dimension becomes known."""

    text: str


@functools.cache
def _registry() -> Any:
    import pint  # takes 0.3 s, which a case in plain SI numbers need not pay

    return pint.UnitRegistry()


def is_quantity(text: str) -> bool:
    return _QUANTITY.fullmatch(text) is not None


def quantity_to_si(text: str, dimension: Dimension | None) -> float:
    """Convert a number with a unit. With no `dimension`, any is accepted."""
    match = _QUANTITY.fullmatch(text)
    assert match, "check is_quantity first"
    return to_si(float(match[1]), match[2].strip(), dimension)


def to_si(magnitude: float, unit: str, dimension: Dimension | None) -> float:
    quantity = _registry().Quantity(magnitude, _parse_unit(unit, dimension))
    if dimension is None:
        converted = quantity.to_base_units()
    elif quantity.is_compatible_with(dimension.si_unit):
        converted = quantity.to(dimension.si_unit)
    else:
        raise InputError(
            f"the unit '{unit}' has the wrong dimension. This needs {dimension.name}, "
            f'such as "{dimension.example}".'
        )
    # Conversion leaves noise in the last digit, so that "0.01 M" would differ from 10.
    return float(f"{converted.magnitude:.15g}")


def _parse_unit(unit: str, dimension: Dimension | None) -> Any:
    example = f' such as "{dimension.example}"' if dimension else ""
    unknown = InputError(
        f"'{unit}' is not a known unit. Write a number and a unit{example}, or an expression "
        "with no units in it and with * for every product."
    )
    if len(unit) > 80 or not _UNIT.fullmatch(unit):
        raise unknown
    try:
        return _registry().parse_units(unit)
    except Exception:  # pint's parser lets many kinds of error out
        raise unknown from None
