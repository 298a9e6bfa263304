"""The choice of model for the electrolyte."""

from dataclasses import KW_ONLY, dataclass

from ..errors import InputError
from ..values import units
from ..values.coercion import as_choice, as_number, coerce, optional, positive

NERNST_PLANCK = "nernst-planck"
WELL_STIRRED = "well-stirred"


@dataclass(frozen=True)
class Electrolyte:
    """How the electrolyte is modelled.

    Args:
        model: ``"nernst-planck"`` solves for every concentration and for the potential.
            ``"well-stirred"`` takes the composition as uniform, and solves for the potential
            alone. That gives the primary or the secondary current distribution.
        conductivity: The conductivity of a well-stirred bath, in S/m. With it, the case needs no
            species. Default: that of the species, by the Nernst-Einstein relation.

    Raises:
        InputError: The model is not known, or a conductivity is given for the full model.

    Example:
        >>> import enp_dolfinx as enp
        >>> enp.Electrolyte("well-stirred", conductivity="500 mS/cm").conductivity
        50.0
    """

    model: str = NERNST_PLANCK
    _: KW_ONLY
    conductivity: float | None = None

    def __post_init__(self) -> None:
        coerce(
            self,
            model=lambda name: as_choice(name, (NERNST_PLANCK, WELL_STIRRED)),
            conductivity=optional(lambda value: positive(as_number(value, units.CONDUCTIVITY))),
        )
        if self.conductivity is not None and self.model != WELL_STIRRED:
            raise InputError(
                f'only model = "{WELL_STIRRED}" takes this. In the full model, the conductivity '
                "follows from the concentrations.",
                "conductivity",
            )
