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
from .dimensions import BASE_UNITS, Powers, unit_text
from .text import plain, refuse_decimal_comma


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

# A number and then a letter, "1/" or " /". No expression reads like that, except "2 /gap".
_QUANTITY = re.compile(
    r"\s*((?>[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?))"
    r"(\s*(?:[^\W\d_]|[°%]).*|\s+1\s*/.*)",
    re.DOTALL,
)
_TIMES_TEN = re.compile(r"^([+-]?[\d.]+) ?[*x] ?10(?:\^|\*\*)\(?([+-]?\d+)\)?(?= ?[^\W\d_])")
_BARE_POWER = re.compile(r"(?<=[^\W\d_])(-?\d)(?![\w.])")  # as in cm2 and dm-3
# pint would evaluate any arithmetic in a unit, such as a tower of powers.
_UNIT = re.compile(r"(?:[^\W\d]|[°%/() ]|\*(?!\*)|1(?=\s*/)|(?:\^|\*\*)-?\d(?![\d^]|\*\*))+")
_DEGREES = re.compile(
    r"(?:°|\bdeg(?:rees?)?)[ _]*([CFK]|(?i:celsius|centigrade|fahrenheit|kelvins?))\b"
)
_SCALES = {"C": "degC", "F": "degF", "K": "K"}
_MIL = re.compile(r"\bmils?\b")  # to pint, an angle
_ANGLES = ("radian", "degree", "turn", "arcminute", "arcsecond")
_FRACTIONS = {"percent", "permille", "ppm", "pi"}


class Quantity(float):
    """A number in SI units that was written with its unit, and so is trusted to be meant.

    It keeps that `text`, for when its `dimension` becomes known.
    """

    text: str
    dimension: Dimension | None


def quantity(value: float, text: str, dimension: Dimension | None = None) -> Quantity:
    made = Quantity(value)
    made.text = text
    made.dimension = dimension
    return made


def like(value: float, model: Quantity) -> Quantity:
    """A number in SI units as a quantity of the same kind as the `model`."""
    unit = si_unit_of(model)
    return quantity(value, f"{float(value)!r} {unit or 'dimensionless'}", model.dimension)


def si_unit_of(value: Quantity) -> str:
    """The unit of its number, as people write it."""
    if value.dimension:
        return value.dimension.si_unit
    return _si_unit(unit_of(value.text))


@functools.cache
def _si_unit(unit: str) -> str:
    powers = powers_of(str(_parse_unit(unit, None)))
    if powers == powers_of(ROTATION.si_unit):
        return "rad/s" if has_angle(unit) else "Hz" if is_hertz(unit) else "1/s"
    known = [VELOCITY, POTENTIAL, CONCENTRATION, DIFFUSIVITY, VISCOSITY, DENSITY, CAPACITANCE]
    known += [CONDUCTIVITY, *CURRENTS.values()]
    usual = (each.si_unit for each in known if powers_of(each.si_unit) == powers)
    return next(usual, unit_text(powers))


def has_angle(unit: str) -> bool:
    """Whether it counts radians, degrees or turns, as rpm does."""
    return "radian" in str(_registry().get_root_units(_parse_unit(unit, None))[1])


def is_hertz(unit: str) -> bool:
    """With any prefix."""
    return str(_parse_unit(unit, None)).endswith("hertz")


@functools.cache
def _registry() -> Any:
    import pint  # slow to load, and a case in plain SI numbers has no need of it

    # Reading pint's definitions afresh would take longer than a small solve.
    folder = cache.root() / f"pint-{pint.__version__}-{sys.implementation.cache_tag}"
    with contextlib.suppress(Exception):  # the cache may be read-only, or damaged
        cache.fill(folder, lambda new: pint.UnitRegistry(cache_folder=new))
        return pint.UnitRegistry(cache_folder=folder)
    return pint.UnitRegistry()


@functools.cache
def powers_of(unit: str) -> Powers:
    """The powers of the base units in a unit as pint writes it. An angle has none."""
    registry = _registry()
    found = registry.get_dimensionality(registry.parse_units(unit))
    return tuple(found.get(next(iter(registry.get_dimensionality(b))), 0) for b in BASE_UNITS)


def is_quantity(text: str) -> bool:
    return _split(text) is not None


def _split(text: str) -> re.Match[str] | None:
    return _QUANTITY.fullmatch(_TIMES_TEN.sub(r"\1e\2", plain(text)))


def unit_of(text: str) -> str:
    match = _split(text)
    assert match, "check is_quantity first"
    return match[2].strip()


def powers_of_quantity(text: str) -> Powers:
    return powers_of(str(_parse_unit(unit_of(text), None)))


def quantity_to_si(text: str, dimension: Dimension | None) -> float:
    """Convert a number with a unit. With no `dimension`, any is accepted."""
    match = _split(text)
    assert match, "check is_quantity first"
    return to_si(float(match[1]), match[2].strip(), dimension)


def to_si(magnitude: float, unit: str, dimension: Dimension | None) -> float:
    given = _registry().Quantity(magnitude, _parse_unit(unit, dimension))
    if dimension and not given.is_compatible_with(dimension.si_unit):
        raise InputError(
            f"the unit '{unit}' has the wrong dimension. This needs {dimension.name}, "
            f'such as "{dimension.example}".'
        )
    if dimension is ROTATION and not has_angle(unit):
        if not is_hertz(unit):
            raise InputError(f"'{unit}' may mean turns or radians. Write rpm or rad/s.")
        given *= math.tau  # to pint, a hertz is a radian a second; to a rotator, a turn
    try:
        converted = given.to(dimension.si_unit) if dimension else given.to_base_units()
    except (ArithmeticError, TypeError, ValueError):
        raise InputError(f"{magnitude:g} {unit} has no finite value in SI units.") from None
    # Conversion leaves noise in the last digit, so that "0.01 M" would differ from 10.
    return float(f"{converted.magnitude:.15g}")


@functools.lru_cache(maxsize=1000)
def _parse_unit(unit: str, dimension: Dimension | None) -> Any:
    example = f' such as "{dimension.example}"' if dimension else ""
    unknown = InputError(
        f"'{unit:.80}' is not a known unit. Write a number and a unit{example}, or an expression "
        "with no units in it and with * for every product."
    )
    refuse_decimal_comma(unit)
    typed = _BARE_POWER.sub(r"^\1", plain(unit))
    typed = re.sub(r" ?/ ?dec(ade)?$", "", typed)  # a Tafel slope's decade is a plain number
    typed = _DEGREES.sub(lambda found: _SCALES[found[1][0].upper()], _MIL.sub("thou", typed))
    typed = re.sub(r"^revs?\b", "turn", typed.replace("RPM", "rpm"))
    typed = re.sub(r"^/", "1/", typed)
    # To pint, e is a charge, but "1 e-3" is a number with a stray space.
    if len(unit) > 80 or not _UNIT.fullmatch(typed) or re.match(r"[eE]\b", typed):
        raise unknown
    try:
        parsed = _registry().parse_units(typed)
        names = dict(_registry().Quantity(1, parsed).unit_items())
        pure = {name for name in names if not _registry().get_dimensionality(name)}
    except Exception:  # pint's parser lets many kinds of error out
        raise unknown from None
    # pint would let an angle, or a constant such as alpha, scale any quantity unnoticed.
    angles = {name for name in pure if name.endswith(_ANGLES)}
    is_turning = powers_of(str(parsed))[2:] == (0,) * 5 and dimension in (None, NUMBER, ROTATION)
    if pure - angles - _FRACTIONS or (angles and not is_turning):
        raise unknown
    return parsed
