"""Where electrode reactions run: on a boundary, or on the walls of a region's pores."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import ufl

from ...fem.symbols import Expr
from ...model.boundaries import Electrode
from ...model.case import bulk_of, is_stirred
from ...model.chemistry.reactions import Reaction
from ...model.regions import Porous
from ..coefficients import site_key
from ..electrolyte import Electrolyte

LAYER = "layer"  # the parameter for a film, in m, which stands in for the diffusion layer
LAG = "lag"  # the same for pores, as the time in s that their liquid takes to be renewed
_STAGNANT = 1e-15  # m/s, the least transfer coefficient: a correlation may give 0 with no flow


@dataclass(frozen=True)
class Site:
    """Lengths and resistances are those that the reacting surface itself sees.

    Attributes:
        key: In the case file.
        bulk: The composition that its reactions refer to.
        finest: The thinnest film that the mesh can tell from none.
        layer: A further film, which is 0 in the true equations.
        resistances: By species, that to its transfer to the surface in s/m, if the case gives any.
    """

    key: str
    reactions: Sequence[Reaction]
    bulk: Mapping[str, float]
    finest: Expr
    layer: Expr
    resistances: Mapping[str, Expr]


def on_boundary(electrode: Electrode, e: Electrolyte) -> Site:
    thickness = electrode.diffusion_layer and e.constant(electrode.diffusion_layer)
    return Site(
        site_key(electrode),
        electrode.reactions,
        bulk_of(e.case, e.survey.liquid_at(e.case, electrode.name)),
        finest=1 / e.scheme.boundary_penalty,
        layer=e.parameters.symbol(LAYER),
        resistances={k: thickness / e.D[k] for k in e.bulk if electrode.diffusion_layer},
    )


def in_pores(region: Porous, e: Electrolyte) -> Site:
    """A film on the pores' walls of thickness a d² passes as much as the liquid does over d."""
    key, area, u = site_key(region), e.constant(region.specific_area or 0), e.given.velocity
    diffusivity, detail = e.constant(e.scales.diffusivity), e.scheme.finest_in_cell
    peclet = ufl.sqrt(ufl.dot(u, u)) * detail / diffusivity if e.case.flow else 0
    if is_stirred(e.case):
        layer = area * e.constant(e.scales.length) * e.parameters.symbol(LAYER)
    else:
        layer = area * diffusivity * e.parameters.symbol(LAG)
    given = e.given.pore_transfer.get(key)
    return Site(
        key,
        region.reactions,
        bulk_of(e.case, region),
        finest=area * detail * detail / (1 + peclet),
        layer=layer,
        resistances={} if given is None else dict.fromkeys(e.bulk, 1 / (given + _STAGNANT)),
    )
