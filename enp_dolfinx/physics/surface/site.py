"""Where electrode reactions run: on a boundary, or throughout a volume."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from dolfinx.mesh import Mesh

from ...fem.symbols import Expr
from ...model.chemistry.reactions import Reaction
from ...problem.parameters import Parameters

# The parameter for the thickness in m of a film that stands in for the diffusion layer. It is 0 in
# the true equations.
LAYER = "layer"
# The same for a volume, in m². Times the reacting area for each volume, it gives the thickness.
VOLUME_LAYER = "volume layer"


@dataclass(frozen=True)
class Site:
    """A reacting surface. Lengths and resistances are those that the surface itself sees.

    Attributes:
        rate_coefficients: By reaction, its exchange current density or its rate constant.
        bulk: The composition that its reactions refer to.
        usual: The same, but with its scale for a species that the bulk lacks.
        typical: The scale of each concentration, as UFL.
        finest: The thinnest film that the mesh can tell from none.
        layer: The thickness of a further film, which is 0 in the true equations.
        resistances: By species, that to its transfer to the surface in s/m, if the case gives any.
    """

    reactions: Sequence[Reaction]
    rate_coefficients: Mapping[str, Expr]
    bulk: Mapping[str, float]
    usual: Mapping[str, float]
    typical: Mapping[str, Expr]
    finest: Expr
    layer: Expr
    resistances: Mapping[str, Expr]
    thermal_voltage: Expr
    parameters: Parameters
    mesh: Mesh


@dataclass(frozen=True)
class SurfaceState:
    """The anodic current `densities` in A/m² by reaction, and the `concentrations` at the surface
    of those species that can differ from the bulk there."""

    densities: Mapping[str, Expr]
    concentrations: Mapping[str, Expr]
