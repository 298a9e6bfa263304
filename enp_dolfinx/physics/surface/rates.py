"""The rate of an electrode reaction, whatever its kinetics, in a given state of the surface."""

from collections.abc import Mapping
from dataclasses import replace

import ufl

from ...errors import at_key
from ...fem.symbols import Expr, constant
from ...model.chemistry.reactions import (
    NERNST,
    STANDARD_CONCENTRATION,
    Reaction,
    Surface,
    references_of,
)
from ..constants import FARADAY
from ..kinetics.custom import own_rate
from ..kinetics.laws import Rate, rate_by_law
from ..kinetics.thermodynamics import nernst_term
from .site import Site

FILM = 1e-3  # the thickness of the film that bounds every rate, over the finest that counts
# In A/m². A reversible reaction is so fast that only the film limits it.
_REVERSIBLE_EXCHANGE_CURRENT = 1e12


def moles_per_coulomb(reaction: Reaction, species: str) -> float:
    """What an anodic current makes of a species. It is negative for one that it uses up."""
    return reaction.produced(species) / (reaction.electrons * FARADAY)


def surface_rate(
    site: Site, reaction: Reaction, overpotential: Expr, concentrations: Mapping[str, Expr]
) -> Rate:
    mesh = site.mesh
    x = ufl.SpatialCoordinate(mesh)
    surface = Surface(overpotential, dict(concentrations), site.thermal_voltage, x)
    has_users_law = not reaction.branches
    if has_users_law:
        with at_key(f"reactions.{reaction.name}.kinetics"):
            return own_rate(mesh, reaction, surface, site.typical)

    references = references_of(reaction, site.bulk)
    if reaction.kinetics == NERNST:
        # Referred to concentrations that are far from its own, even this rate could be slow.
        shift = constant(mesh, nernst_term(reaction, site.usual, references))
        surface = replace(surface, overpotential=overpotential - site.thermal_voltage * shift)
        exchange = constant(mesh, _REVERSIBLE_EXCHANGE_CURRENT)
        return rate_by_law(mesh, reaction, surface, exchange, site.usual, site.usual)

    exchange = site.rate_coefficients[reaction.name]
    if reaction.rate_constant is not None:
        exchange *= constant(mesh, reaction.electrons * FARADAY * STANDARD_CONCENTRATION)
    return rate_by_law(mesh, reaction, surface, exchange, references, site.usual)
