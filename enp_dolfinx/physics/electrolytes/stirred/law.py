"""Ohm's law, and the current densities of electrodes that see the bulk."""

from collections.abc import Mapping

import ufl

from ....fem.symbols import Expr, constant
from ....model.chemistry.reactions import NERNST, references_of
from ...concepts.transport_law import TransportLaw
from ...constants import FARADAY
from ...kinetics.thermodynamics import nernst_term
from ...surface.nernst_layer import NernstLayer
from ...surface.rates import FILM, surface_rate
from ...surface.site import Site, SurfaceState


class OhmsLaw(TransportLaw):
    uses_bulk_conductivity = True

    @property
    def conductivity(self) -> Expr:
        return self.state.bulk_conductivity

    @property
    def charge_flux(self) -> Expr:
        return -self.conductivity * ufl.grad(self.state.psi)

    def surface_state(self, site: Site, overpotentials: Mapping[str, Expr]) -> SurfaceState:
        """No reaction conducts better than a thin film of the bath does. That is all there is to a
        reversible one, and far from a solution, it turns the others' exponentials into lines."""
        thickness = FILM * site.finest + site.layer
        film_current = FARADAY * self.conductivity / thickness  # with RT/F across the film

        def behind_film(density: Expr) -> Expr:
            return film_current * _asinh(density / film_current)

        if site.resistances:
            state = NernstLayer(site, overpotentials, self.state.bulk).solved()
            densities = {name: behind_film(density) for name, density in state.densities.items()}
            return SurfaceState(densities, state.concentrations)

        densities = {}
        for reaction in site.reactions:
            overpotential = overpotentials[reaction.name]
            if reaction.kinetics == NERNST:
                shift = nernst_term(reaction, site.bulk, references_of(reaction, site.bulk))
                excess = overpotential / site.thermal_voltage - constant(site.mesh, shift)
                densities[reaction.name] = film_current * excess
            else:
                rate = surface_rate(site, reaction, overpotential, self.state.bulk)
                densities[reaction.name] = behind_film(rate.density)
        return SurfaceState(densities, concentrations={})


def _asinh(x: Expr) -> Expr:
    """The inverse of sinh, which UFL lacks. The logarithm would lose the digits of a small x."""
    large = ufl.sign(x) * ufl.ln(abs(x) + ufl.sqrt(x * x + 1))
    return ufl.conditional(ufl.lt(abs(x), 1e-3), x - x * x * x / 6, large)
