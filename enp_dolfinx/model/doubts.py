"""Numbers that are allowed, but look as if a unit was forgotten."""

from ..values.units import Quantity
from .case import Case

# In m²/s, no solute reaches the first: protons have 1e-8. In cm²/s, no gas reaches the second.
_DIFFUSIVITIES = (1e-7, 1e-2)
_COLDEST = 200  # K


def doubts(case: Case) -> list[str]:
    """A value that is written with its unit is taken at its word."""
    warnings = []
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
    return warnings
