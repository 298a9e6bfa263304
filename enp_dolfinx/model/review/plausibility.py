"""Refuses plain numbers that were surely meant in another unit than SI's.

A value that is written with its unit is trusted, so there is always a way to insist.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields

from ...errors import Mistakes
from ..case import Case, electrodes_of, membranes_of, reactions_of, solids_of
from ..meshes import BoxMesh, ReactorShape


@dataclass(frozen=True)
class _UnitMixup:
    """A quantity that people often give in another unit than SI's, without saying so.

    Attributes:
        usual_unit: The unit that was probably meant.
        is_suspect: Whether a number is implausible if it is read in the `si_unit`.
        reason: Why it is implausible, as a part of the message.
    """

    si_unit: str
    usual_unit: str
    is_suspect: Callable[[float], bool]
    reason: str


# Protons, the fastest solute, have 1e-8 m²/s.
_DIFFUSIVITY = _UnitMixup("m^2/s", "cm^2/s", lambda D: D >= 1e-7, "far more than in any liquid")
_TEMPERATURE = _UnitMixup("K", "degC", lambda T: T < 200, "at which electrolytes are frozen")
_VISCOSITY = _UnitMixup("Pa s", "mPa s", lambda mu: mu >= 0.3, "hundreds of times that of water")
_LIQUID_DENSITY = _UnitMixup("kg/m^3", "g/cm^3", lambda rho: rho < 100, "less than any liquid's")
_SOLID_DENSITY = _UnitMixup("kg/m^3", "g/cm^3", lambda rho: rho < 25, "less than any solid's")
_MOLAR_MASS = _UnitMixup("kg/mol", "g/mol", lambda mass: mass > 1, "more than any metal's")
# Rotators are set to round hundreds of rpm, and reach 10,000 rpm.
_ROTATION = _UnitMixup("rad/s", "rpm", lambda w: w % 100 == 0 or w > 1100, "a usual setting in rpm")
_POTENTIAL = _UnitMixup("V", "mV", lambda E: abs(E) > 10, "beyond that of any couple")
_TAFEL_SLOPE = _UnitMixup("V", "mV", lambda slope: slope > 2, "far more than any reaction's")
_CAPACITANCE = _UnitMixup("F/m^2", "uF/cm^2", lambda C: C >= 10, "far more than a double layer's")
_CONDUCTIVITY = _UnitMixup("S/m", "mS/cm", lambda kappa: kappa > 200, "more than any solution's")
_DIFFUSION_LAYER = _UnitMixup(
    "m", "um", lambda delta: delta >= 0.1, "far more than any diffusion layer"
)
_LENGTH = _UnitMixup("m", "mm", lambda length: length > 5, "which is large for a cell")

_MIN_VISCOSITY = 1e-4  # Pa s. Boiling water has 2.8e-4, and a kinematic viscosity is near 1e-6


def check_plain_numbers(case: Case, mistakes: Mistakes) -> None:
    """Note each number that has no unit, and is implausible in SI units."""
    # A reaction that two electrodes share is reported once.
    by_key = {key: (value, mixup) for key, value, mixup in _values_to_check(case)}
    for key, (value, mixup) in by_key.items():
        # A value with a unit, a default and a tabulated value are all of subclasses of float.
        if type(value) is float and mixup.is_suspect(value):
            mistakes.add(
                f"a plain number is in SI units, so this is {value:g} {mixup.si_unit}, "
                f'{mixup.reason}. Write its unit, such as "{value:g} {mixup.usual_unit}", or if '
                f'it is meant as it stands, "{value:g} {mixup.si_unit}".',
                key,
            )
    viscosity = case.flow.viscosity if case.flow else None
    if type(viscosity) is float and viscosity < _MIN_VISCOSITY:
        mistakes.add(
            f"this is the dynamic viscosity, and {viscosity:g} Pa s is less than any liquid's. If "
            "it is the kinematic one, in m^2/s, multiply it by the density: water has "
            f'"0.89 mPa s". If it is meant as it stands, write "{viscosity:g} Pa s".',
            "flow.viscosity",
        )


def _values_to_check(case: Case) -> Iterator[tuple[str, object, _UnitMixup]]:
    """Yield the dotted key, value and likely mix-up of each quantity that is prone to one."""
    yield "temperature", case.temperature, _TEMPERATURE
    yield "electrolyte.conductivity", case.electrolyte.conductivity, _CONDUCTIVITY
    for species in case.species:
        yield f"species.{species.name}.diffusivity", species.diffusivity, _DIFFUSIVITY
    for membrane in membranes_of(case):
        for name, diffusivity in membrane.diffusivities.items():
            yield f"regions.{membrane.name}.diffusivities.{name}", diffusivity, _DIFFUSIVITY
    if case.flow:
        yield "flow.viscosity", case.flow.viscosity, _VISCOSITY
        yield "flow.density", case.flow.density, _LIQUID_DENSITY
        yield "flow.rotation", case.flow.rotation, _ROTATION
    for electrode in electrodes_of(case):
        yield f"boundaries.{electrode.name}.capacitance", electrode.capacitance, _CAPACITANCE
        yield (
            f"boundaries.{electrode.name}.diffusion_layer",
            electrode.diffusion_layer,
            _DIFFUSION_LAYER,
        )
    for solid in solids_of(case):
        yield f"regions.{solid.name}.capacitance", solid.capacitance, _CAPACITANCE
    for reaction in reactions_of(case):
        key = f"reactions.{reaction.name}"
        yield f"{key}.equilibrium_potential", reaction.equilibrium_potential, _POTENTIAL
        yield f"{key}.formal_potential", reaction.formal_potential, _POTENTIAL
        yield f"{key}.tafel_slope", reaction.tafel_slope, _TAFEL_SLOPE
        if reaction.deposit:
            yield f"{key}.deposit.molar_mass", reaction.deposit.molar_mass, _MOLAR_MASS
            yield f"{key}.deposit.density", reaction.deposit.density, _SOLID_DENSITY
    if isinstance(case.mesh, BoxMesh):
        yield "mesh.size", max(case.mesh.size), _LENGTH
    if isinstance(case.mesh, ReactorShape):
        for field in fields(ReactorShape):
            if field.type is float:  # these are the lengths
                yield f"mesh.{field.name}", getattr(case.mesh, field.name), _LENGTH
