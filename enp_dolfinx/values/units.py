"""Quantities such as "3 cm/s", converted to SI."""

import contextlib
import functools
import math
import re
import sys
from dataclasses import dataclass
from typing import Any

from .. import cache
from ..errors import InputError
from .dimensions import BASE_UNITS, Powers, beyond_length_and_time, unit_text
from .text import as_typed_text, refuse_decimal_comma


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
TIME = Dimension("a time", "s", "20 ms")
VISCOSITY = Dimension("a viscosity", "Pa s", "0.89 mPa s")
DENSITY = Dimension("a density", "kg/m^3", "1 g/cm^3")
CAPACITANCE = Dimension("a capacitance per area", "F/m^2", "20 uF/cm^2")
CONDUCTIVITY = Dimension("a conductivity", "S/m", "500 mS/cm")
PERMEABILITY = Dimension("a permeability", "m^2", "100 um^2")
SPECIFIC_AREA = Dimension("an area per volume", "1/m", "350 1/cm")
MOLAR_MASS = Dimension("a molar mass", "kg/mol", "63.55 g/mol")
FLUX = Dimension("a flux", "mol/(m^2 s)", "1 umol/(cm^2 s)")
ROTATION = Dimension("a speed of rotation", "rad/s", "1600 rpm")
VOLUMETRIC_RATE = Dimension("a rate per volume", "mol/(m^3 s)", "1 mM/s")

# The dimensions whose SI unit is shown as it is written above, and not in base units.
_DIMENSIONS_WITH_USUAL_UNIT = (
    VELOCITY,
    POTENTIAL,
    CONCENTRATION,
    DIFFUSIVITY,
    VISCOSITY,
    DENSITY,
    CAPACITANCE,
    CONDUCTIVITY,
    *CURRENTS.values(),
)

# In these patterns, [^\W\d_] is a letter of any alphabet.
# A number and then a letter, ° or %, or " 1/". No expression reads like that.
_QUANTITY = re.compile(
    r"\s*(?P<magnitude>(?>[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?))"
    r"(?P<unit>\s*(?:[^\W\d_]|[°%]).*|\s+1\s*/.*)",
    re.DOTALL,
)
# A power of ten before a unit, as in "7.2 x 10^-6 cm^2/s".
_TIMES_TEN = re.compile(
    r"^(?P<mantissa>[+-]?[\d.]+) ?[*x] ?10(?:\^|\*\*)\(?(?P<exponent>[+-]?\d+)\)?(?= ?[^\W\d_])"
)
_BARE_POWER = re.compile(r"(?<=[^\W\d_])(-?\d)(?![\w.])")  # as in cm2 and dm-3
# pint would evaluate any arithmetic in a unit, such as a tower of powers. So only this is allowed.
_SAFE_UNIT = re.compile(
    r"(?:[^\W\d]|[°%/() ]"  # letters and a few signs
    r"|\*(?!\*)"  # a product
    r"|1(?=\s*/)"  # the 1 of 1/s
    r"|(?:\^|\*\*)-?\d(?![\d^]|\*\*)"  # a power of one digit, which no other power follows
    r")+"
)
_MAX_UNIT_LENGTH = 80
_TEMPERATURE_DEGREES = re.compile(
    r"(?:°|\bdeg(?:rees?)?)[ _]*(?P<scale>[CFK]|(?i:celsius|centigrade|fahrenheit|kelvins?))\b"
)
_TEMPERATURE_UNITS_BY_INITIAL = {"C": "degC", "F": "degF", "K": "K"}
# pint's names for the dimensionless units that are allowed.
_ANGLE_UNITS = ("radian", "degree", "turn", "arcminute", "arcsecond")
_FRACTION_UNITS = {"percent", "permille", "ppm", "pi"}


class Quantity(float):
    """A number in SI units that was written with its unit, and so is trusted to be meant.

    It keeps that `text`, for when its `dimension` becomes known.
    """

    text: str
    dimension: Dimension | None


def quantity(value: float, text: str, dimension: Dimension | None = None) -> Quantity:
    """Attach to a `value` in SI units the `text` that it was written as, such as "3 cm/s"."""
    number = Quantity(value)
    number.text = text
    number.dimension = dimension
    return number


def quantity_like(value: float, model: Quantity) -> Quantity:
    """Return a number in SI units as a quantity of the same kind as the `model`."""
    unit = si_unit_of(model) or "dimensionless"
    return quantity(value, f"{float(value)!r} {unit}", model.dimension)


def si_unit_of(value: Quantity) -> str:
    """Return the SI unit of a quantity's number, as people write it."""
    if value.dimension:
        return value.dimension.si_unit
    return _si_counterpart(unit_of(value.text))


@functools.cache
def _si_counterpart(unit: str) -> str:
    """Return the SI unit of the same dimension as a user's `unit`: "V" for "mV"."""
    powers = _powers_of_written_unit(unit)
    if powers == powers_of(ROTATION.si_unit):
        if has_angle(unit):
            return "rad/s"
        return "Hz" if is_hertz(unit) else "1/s"
    for dimension in _DIMENSIONS_WITH_USUAL_UNIT:
        if powers_of(dimension.si_unit) == powers:
            return dimension.si_unit
    return unit_text(powers)


def has_angle(unit: str) -> bool:
    """Return whether a unit counts radians, degrees or turns, as rpm does."""
    _factor, root_units = _registry().get_root_units(_parse_unit(unit, None))
    return "radian" in str(root_units)


def is_hertz(unit: str) -> bool:
    """Return whether a unit is the hertz, with any prefix."""
    return str(_parse_unit(unit, None)).endswith("hertz")


@functools.cache
def _registry() -> Any:
    """Return pint's registry of units."""
    import pint  # slow to load, and a case in plain SI numbers has no need of it

    # Reading pint's definitions afresh would take longer than a small solve.
    folder = cache.root() / f"pint-{pint.__version__}-{sys.implementation.cache_tag}"
    with contextlib.suppress(Exception):  # the cache may be read-only, or damaged
        cache.fill(folder, lambda new_folder: pint.UnitRegistry(cache_folder=new_folder))
        return pint.UnitRegistry(cache_folder=folder)
    return pint.UnitRegistry()


@functools.cache
def powers_of(unit: str) -> Powers:
    """Return the powers of the base units in a unit as pint writes it. An angle has none."""
    registry = _registry()
    dimensionality = registry.get_dimensionality(registry.parse_units(unit))
    powers = []
    for base_unit in BASE_UNITS:
        (base_dimension,) = registry.get_dimensionality(base_unit)  # such as "[length]"
        powers.append(dimensionality.get(base_dimension, 0))
    return tuple(powers)


def _powers_of_written_unit(unit: str) -> Powers:
    """Return the powers of the base units in a unit as a user writes it."""
    return powers_of(str(_parse_unit(unit, None)))


def is_quantity(text: str) -> bool:
    """Return whether the text has the form of a number with a unit, valid or not."""
    return _match_quantity(text) is not None


def _match_quantity(text: str) -> re.Match[str] | None:
    """Split a quantity into the groups "magnitude" and "unit". Any other text gives None."""
    text = _TIMES_TEN.sub(r"\g<mantissa>e\g<exponent>", as_typed_text(text))
    return _QUANTITY.fullmatch(text)


def unit_of(text: str) -> str:
    """Return the unit of a quantity: "cm/s" for "3 cm/s"."""
    match = _match_quantity(text)
    assert match, "check is_quantity first"
    return match["unit"].strip()


def powers_of_quantity(text: str) -> Powers:
    """Return the powers of the base units in a quantity such as "3 cm/s"."""
    return _powers_of_written_unit(unit_of(text))


def quantity_to_si(text: str, dimension: Dimension | None) -> float:
    """Convert a quantity such as "3 cm/s" to SI units. With no `dimension`, any is accepted."""
    match = _match_quantity(text)
    assert match, "check is_quantity first"
    return to_si(float(match["magnitude"]), match["unit"].strip(), dimension)


def to_si(magnitude: float, unit: str, dimension: Dimension | None) -> float:
    """Convert a number in a user's `unit` to SI units. With no `dimension`, any is accepted."""
    original = _registry().Quantity(magnitude, _parse_unit(unit, dimension))
    if dimension and not original.is_compatible_with(dimension.si_unit):
        raise InputError(
            f"the unit '{unit}' has the wrong dimension. This needs {dimension.name}, "
            f'such as "{dimension.example}".'
        )
    if dimension is ROTATION and not has_angle(unit):
        if not is_hertz(unit):
            raise InputError(f"'{unit}' may mean turns or radians. Write rpm or rad/s.")
        original *= math.tau  # to pint, a hertz is a radian a second; to a rotator, a turn
    try:
        converted = original.to(dimension.si_unit) if dimension else original.to_base_units()
    except (ArithmeticError, TypeError, ValueError):
        raise InputError(f"{magnitude:g} {unit} has no finite value in SI units.") from None
    # Conversion leaves noise in the last digit, so that "0.01 M" would differ from 10.
    return float(f"{converted.magnitude:.15g}")


@functools.lru_cache(maxsize=1000)
def _parse_unit(unit: str, dimension: Dimension | None) -> Any:
    """Return a user's `unit` as pint's Unit, or raise an InputError.

    `dimension` is the one that is needed, if that is known. It is not checked here, but gives the
    message its example, and decides whether the unit may have an angle.
    """
    refuse_decimal_comma(unit)
    spelling = _in_pint_spelling(unit)
    # To pint, e is a charge, but "1 e-3" is a number with a stray space.
    is_stray_exponent = re.match(r"[eE]\b", spelling)
    if len(unit) > _MAX_UNIT_LENGTH or not _SAFE_UNIT.fullmatch(spelling) or is_stray_exponent:
        raise _unknown_unit_error(unit, dimension)
    try:
        parsed = _registry().parse_units(spelling)
        factors = dict(_registry().Quantity(1, parsed).unit_items())
        dimensionless = {name for name in factors if not _registry().get_dimensionality(name)}
    except Exception:  # pint's parser lets many kinds of error out
        raise _unknown_unit_error(unit, dimension) from None
    # pint would let an angle, or a constant such as alpha, scale any quantity unnoticed.
    angles = {name for name in dimensionless if name.endswith(_ANGLE_UNITS)}  # with any prefix
    constants = dimensionless - angles - _FRACTION_UNITS
    is_kinematic = not any(beyond_length_and_time(powers_of(str(parsed))))
    may_have_angle = is_kinematic and dimension in (None, NUMBER, ROTATION)
    if constants or (angles and not may_have_angle):
        raise _unknown_unit_error(unit, dimension)
    return parsed


def _in_pint_spelling(unit: str) -> str:
    """Rewrite the usual spellings of units that pint does not know, or takes for something else."""

    def temperature_unit(degrees: re.Match[str]) -> str:
        return _TEMPERATURE_UNITS_BY_INITIAL[degrees["scale"][0].upper()]

    unit = _BARE_POWER.sub(r"^\1", as_typed_text(unit))
    unit = re.sub(r" ?/ ?dec(ade)?$", "", unit)  # a Tafel slope's decade is a plain number
    unit = re.sub(r"\bmils?\b", "thou", unit)  # to pint, a mil is an angle
    unit = _TEMPERATURE_DEGREES.sub(temperature_unit, unit)
    unit = unit.replace("RPM", "rpm")
    unit = re.sub(r"^revs?\b", "turn", unit)
    return re.sub(r"^/", "1/", unit)


def _unknown_unit_error(unit: str, dimension: Dimension | None) -> InputError:
    example = f' such as "{dimension.example}"' if dimension else ""
    return InputError(
        f"'{unit:.80}' is not a known unit. Write a number and a unit{example}, or an expression "
        "with no units in it and with * for every product."
    )
