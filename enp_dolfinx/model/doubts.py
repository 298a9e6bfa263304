"""Numbers that are allowed, but look like a slip."""

import contextlib

from ..errors import InputError
from ..values.units import Quantity
from .case import Case, composition, feeds_of
from .equilibrium import equilibrium

# In m²/s, no solute reaches the first: protons have 1e-8. In cm²/s, no gas reaches the second.
_DIFFUSIVITIES = (1e-7, 1e-2)
_COLDEST = 200  # K
_UNSETTLED = 0.1  # of a concentration


def doubts(case: Case) -> list[str]:
    """A value that is written with its unit is taken at its word."""
    warnings = list(case._doubts)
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
    with contextlib.suppress(InputError):  # no equilibrium is no reason to stop
        warnings += _unsettled_feeds(case)
    return warnings


def _unsettled_feeds(case: Case) -> list[str]:
    warnings = []
    for feed in feeds_of(case) if case.bulk_reactions else ():
        given = composition(case, feed)
        if not all(isinstance(value, float) for value in given.values()):
            continue
        settled = equilibrium(given, case.bulk_reactions)
        if any(abs(given[k] - value) > _UNSETTLED * value for k, value in settled.items()):
            values = ", ".join(f"{k} = {v:.10g}" for k, v in settled.items() if v != given[k])
            warnings.append(
                f"What '{feed.name}' supplies is far from the equilibrium of the bulk reactions, "
                f"which has {values} mol/m^3. Unless that is meant, use these, or enp.equilibrate."
            )
    return warnings
