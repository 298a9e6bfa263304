"""The rate of an electrode reaction, whatever its kinetics, in a given state of the surface."""

from collections.abc import Mapping
from dataclasses import replace

import ufl

from ...errors import at_key
from ...fem.symbols import Expr
from ...model.chemistry.reactions import (
    NERNST,
    STANDARD_CONCENTRATION,
    Reaction,
    Surface,
    references_of,
)
from ..constants import FARADAY
from ..electrolyte import Electrolyte
from ..kinetics.custom import own_rate
from ..kinetics.laws import Rate, rate_by_law
from ..thermodynamics import nernst_term
from .sites import Site

FILM = 1e-3  # the thickness of the film that bounds every rate, over the finest that counts
# In A/m². A reversible reaction is so fast that only the film limits it.
_REVERSIBLE = 1e12

Currents = tuple[dict[str, Expr], Mapping[str, Expr]]  # by reaction, and the concentrations


def surface_rate(
    site: Site,
    reaction: Reaction,
    overpotential: Expr,
    concentrations: Mapping[str, Expr],
    e: Electrolyte,
) -> Rate:
    x = ufl.SpatialCoordinate(e.mesh)
    surface = Surface(overpotential, dict(concentrations), e.thermal_voltage, x)
    if not reaction.branches:
        with at_key(f"reactions.{reaction.name}.kinetics"):
            return own_rate(e.mesh, reaction, surface, e.typical)
    references = references_of(reaction, site.bulk)
    usual = {k: site.bulk[k] or e.scales.concentrations[k] for k in site.bulk}
    if reaction.kinetics == NERNST:
        # Referred to concentrations that are far from its own, even this rate could be slow.
        shift = e.thermal_voltage * e.constant(nernst_term(reaction, usual, references))
        surface = replace(surface, overpotential=overpotential - shift)
        return rate_by_law(e.mesh, reaction, surface, e.constant(_REVERSIBLE), usual, usual)
    exchange = e.given.rate_coefficient[site.key, reaction.name]
    if reaction.rate_constant is not None:
        exchange *= e.constant(reaction.electrons * FARADAY * STANDARD_CONCENTRATION)
    return rate_by_law(e.mesh, reaction, surface, exchange, references, usual)
