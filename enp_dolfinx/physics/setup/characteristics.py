"""What has been measured of a case on its mesh."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from ...cell.outline import Measures
from ...diagnostics import Diagnostic
from ...model.flow import Flow
from ..given.survey import Survey
from ..given.von_karman import levich_layer

_USUAL_DIFFUSIVITY = 1e-9  # m²/s, which only sets scales
LEVEQUE = 1.24  # the mean thickness of a layer of length L at a shear rate g, over (D L / g)^(1/3)


class NearWall(NamedTuple):
    """Means over an interface: the speed and the shear rate there, and its cells' thickness."""

    speed: float
    shear: float
    first_cell: float


@dataclass(frozen=True)
class Characteristics(Measures):
    """Speeds, diffusivities, concentrations and potentials are means. All is in SI units.

    In a transient, a feed's concentration is its largest, and the rest is at t = 0. An interface is
    an electrode, a permeable boundary, or the faces of a material that exchanges species.

    Attributes:
        extents: The length of each interface along the flow.
        open_area: That of all boundaries through which species or ions' currents pass, if any do.
        surface: The area of the whole outside.
        disk: The flow, if it is that of a rotating disk.
        feed_concentrations: By boundary and species.
        sources: By species, in all, with the given fluxes.
        users_rates: The typical size of each bulk rate that the user has written.
        users_rate_species: The species that each of those depends on.
    """

    dimension: int
    volume: float
    survey: Survey
    extents: Mapping[str, float]
    open_area: float
    surface: float
    disk: Flow | None
    near_walls: Mapping[str, NearWall]
    feed_concentrations: Mapping[tuple[str, str], float]
    reservoir_potentials: Mapping[str, float]
    sources: Mapping[str, float]
    initial: Mapping[str, float]
    users_rates: Mapping[str, float]
    users_rate_species: Mapping[str, frozenset[str]]
    diagnostics: tuple[Diagnostic, ...]

    @property
    def length(self) -> float:
        """A typical distance between the boundaries through which something passes."""
        return self.volume / self.open_area

    @property
    def shape_factor(self) -> float:
        """The open area over the length: the domain's conductance for a unit diffusivity."""
        return self.open_area / self.length

    @property
    def least_diffusivity(self) -> float:
        return min(self.diffusivities.values(), default=_USUAL_DIFFUSIVITY)

    @property
    def channel_shear(self) -> float:
        """The shear rate at the wall of a plane channel with this cell's mean speed and hydraulic
        diameter."""
        return 3 * self.speed * self.surface / self.volume

    def rough_diffusion_layer(self, electrode: str) -> float:
        """Levich's thickness, or Lévêque's in a plane channel, or the cell's length if that is
        less."""
        if self.disk:
            return min(levich_layer(self.disk, self.least_diffusivity), self.length)
        if self.dimension == 1 or not self.speed:
            return self.length
        spread = self.least_diffusivity * self.extents[electrode]
        return float(min(LEVEQUE * (spread / self.channel_shear) ** (1 / 3), self.length))
