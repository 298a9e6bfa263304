"""The Nernst-Planck law: each species diffuses, and migrates with the mobility D/RT."""

import functools
from collections.abc import Mapping

import ufl
from ufl import grad

from ....fem.symbols import Expr
from ...concepts.transport_law import TransportLaw
from ...surface.resolved import resolved_surface
from ...surface.site import Site, SurfaceState

_LEAST_SHARE = 0.5  # of the conductivity, which negative concentrations have to leave


class DiluteSolution(TransportLaw):
    @functools.cached_property
    def conductivity(self) -> Expr:
        """Σ z² D c. On a coarse mesh an ion may dip below zero, which must not make it negative."""
        z = self.state.charges
        c = self.state.concentrations
        D = self.diffusivities
        if not z:
            return self.state.bulk_conductivity
        exact = sum(z[k] * z[k] * D[k] * c[k] for k in z)
        of_positive = sum(z[k] * z[k] * D[k] * ufl.max_value(c[k], 0) for k in z)
        return ufl.max_value(exact, _LEAST_SHARE * of_positive)

    @property
    def charge_flux(self) -> Expr:
        if not self.state.charges:
            return -self.conductivity * grad(self.state.psi)
        return sum(z * self.flux(ion) for ion, z in self.state.charges.items())

    def flux(self, species: str) -> Expr:
        c = self.state.concentrations[species]
        z = self.state.charges.get(species, 0)
        return -self.diffusivities[species] * (grad(c) + z * c * grad(self.state.psi))

    def drift(self, species: str) -> Expr:
        z = self.state.charges.get(species, 0)
        return self.state.velocity - z * self.diffusivities[species] * grad(self.state.psi)

    def migration_shares(self) -> dict[str, Expr]:
        z = self.state.charges
        mobilities = {k: z[k] * self.diffusivities[k] * self.state.concentrations[k] for k in z}
        conductivity = sum(z[k] * mobilities[k] for k in z)
        return {ion: mobility / conductivity for ion, mobility in mobilities.items()}

    def surface_state(self, site: Site, overpotentials: Mapping[str, Expr]) -> SurfaceState:
        return resolved_surface(site, overpotentials, self.state.concentrations, self.diffusivities)
