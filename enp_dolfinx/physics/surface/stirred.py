"""An electrode's current densities in a well-stirred bath."""

from collections.abc import Mapping

import ufl

from ...fem.symbols import Expr
from ...model.boundaries import Electrode
from ...model.chemistry.reactions import NERNST, references_of
from ..constants import FARADAY
from ..electrolyte import Electrolyte
from ..thermodynamics import nernst_term
from .nernst_layer import NernstLayer
from .rates import FILM, Currents, surface_rate
from .sites import Site


def stirred_currents(site: Site, etas: Mapping[str, Expr], e: Electrolyte) -> Currents:
    """No reaction conducts better than a film of the bath does. That is all there is to a
    reversible one, and far from a solution, it turns the others' exponentials into lines."""
    thickness = FILM * site.finest + site.layer
    ohmic = FARADAY * e.conductivity / thickness  # with RT/F across the film
    if site.resistances:
        free, concentrations = NernstLayer(site, etas, e.bulk, e).solved()
        return {r: ohmic * _asinh(density / ohmic) for r, density in free.items()}, concentrations
    densities = {}
    for r in site.reactions:
        if r.kinetics == NERNST:
            shift = nernst_term(r, site.bulk, references_of(r, site.bulk))
            excess = etas[r.name] / e.thermal_voltage - e.constant(shift)
            densities[r.name] = ohmic * excess
        else:
            rate = surface_rate(site, r, etas[r.name], e.bulk, e)
            densities[r.name] = ohmic * _asinh(rate.density / ohmic)
    return densities, {}


def is_linear(electrode: Electrode) -> bool:
    """Whether its current density is in proportion to its overpotential."""
    return not electrode.diffusion_layer and all(r.kinetics == NERNST for r in electrode.reactions)


def _asinh(x: Expr) -> Expr:
    """UFL has none. The logarithm would lose the digits of a small argument."""
    large = ufl.sign(x) * ufl.ln(abs(x) + ufl.sqrt(x * x + 1))
    return ufl.conditional(ufl.lt(abs(x), 1e-3), x - x * x * x / 6, large)
