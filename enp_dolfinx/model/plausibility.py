"""Plausibility warnings: for numbers that are allowed, but look like a mistake."""

import contextlib

from ..diagnostics import WARNING, Diagnostic
from ..errors import InputError
from ..values.units import Quantity
from .case import Case, composition, feeds_of, reactions_of
from .common_species import TEMPERATURE, Tabulated
from .equilibrium import equilibrium, is_known

# A diffusivity in this range was probably meant in cm²/s. No solute reaches the lower end in m²/s
# (protons have 1e-8), and none reaches the upper end even in cm²/s.
_DIFFUSIVITIES = (1e-7, 1e-2)
_COLDEST = 200  # K
_NEAR = 1  # K, over which a diffusivity changes by about 2%
_UNSETTLED = 0.1  # a feed gets a warning if equilibrium changes a concentration by this fraction


def plausibility_warnings(case: Case) -> list[Diagnostic]:
    """The warnings about a case's values. A value that was written with its unit is trusted."""
    warnings = list(case._warnings)
    for species in case.species:
        value = species.diffusivity
        if type(value) is float and _DIFFUSIVITIES[0] <= value < _DIFFUSIVITIES[1]:
            warnings.append(
                f"species.{species.name}.diffusivity is {value:g} m^2/s, far more than in any "
                f'liquid. If it is in cm^2/s, write "{value:g} cm^2/s"; if not, "{value:g} m^2/s".'
            )
    if not isinstance(case.temperature, Quantity) and (value := case.temperature) < _COLDEST:
        warnings.append(
            f"temperature is {value:g} K, at which electrolytes are frozen. If it is in degrees "
            f'Celsius (°C), write "{value:g} degC"; if not, "{value:g} K".'
        )
    warnings += _other_temperature(case) + _other_units(case)
    with contextlib.suppress(InputError):  # failing to find the equilibrium must not stop a run
        warnings += _unsettled_feeds(case)
    return [Diagnostic(text[:30], WARNING, text) for text in warnings]


def _other_temperature(case: Case) -> list[str]:
    names = ", ".join(s.name for s in case.species if isinstance(s.diffusivity, Tabulated))
    if not names or abs(case.temperature - TEMPERATURE) <= _NEAR:
        return []
    return [
        f"The table's diffusivities of {names} are for 25 °C, but the temperature is "
        f"{case.temperature - 273.15:.4g} °C. They rise by 2 to 3% a degree, so give your own."
    ]


def _other_units(case: Case) -> list[str]:
    """Plain numbers that are usual in another unit than SI's."""
    suspects = []
    if case.flow and type(speed := case.flow.rotation) is float and speed % 100 == 0:
        suspects.append(("flow.rotation", speed, "rad/s", "rpm"))
    for name, solid in ((r.name, r.deposit) for r in reactions_of(case) if r.deposit):
        key = f"reactions.{name}.deposit"
        if type(solid.molar_mass) is float and solid.molar_mass > 1:
            suspects.append((f"{key}.molar_mass", solid.molar_mass, "kg/mol", "g/mol"))
        if type(solid.density) is float and solid.density < 25:
            suspects.append((f"{key}.density", solid.density, "kg/m^3", "g/cm^3"))
    return [
        f'{key} is {value:g} {own}. If it is in {usual}, write "{value:g} {usual}"; if not, '
        f'"{value:g} {own}".'
        for key, value, own, usual in suspects
    ]


def _unsettled_feeds(case: Case) -> list[str]:
    """A warning for each inlet or reservoir that is far from chemical equilibrium."""
    warnings = []
    for feed in feeds_of(case) if case.bulk_reactions else ():
        given = composition(case, feed)
        if not (is_known(case, feed) and all(isinstance(value, float) for value in given.values())):
            continue
        settled = equilibrium(given, case.bulk_reactions)
        if any(abs(given[k] - value) > _UNSETTLED * value for k, value in settled.items()):
            values = ", ".join(f"{k} = {v:.10g}" for k, v in settled.items() if v != given[k])
            warnings.append(
                f"What '{feed.name}' supplies is far from the equilibrium of the bulk reactions, "
                f"which has {values} mol/m^3. Unless that is meant, use these, or enp.equilibrate."
            )
    return warnings
