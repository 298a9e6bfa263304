"""How species and charge move, as a function of the local state."""

import abc
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from ...fem.symbols import Expr
from ..surface.site import Site, SurfaceState


@dataclass(frozen=True)
class LocalState:
    """All that a flux may depend on, as UFL. The medium's hindrance is included.

    Attributes:
        concentrations: Those of the species that are fields.
        charges: Those of the ions among them.
        bulk: Every species' concentration at rest.
        psi: The liquid's potential, in units of RT/F.
        bulk_conductivity: In mol/(m s), which is that in S/m times RT/F².
    """

    concentrations: Mapping[str, Expr]
    charges: Mapping[str, Expr]
    bulk: Mapping[str, Expr]
    psi: Expr
    velocity: Expr
    diffusivities: Mapping[str, Expr]
    bulk_conductivity: Expr


class TransportLaw(abc.ABC):
    """Attributes:
    uses_bulk_conductivity: Whether the equations depend on the bulk's conductivity, and so on
        the means of the diffusivities.
    """

    uses_bulk_conductivity: ClassVar[bool] = False

    def __init__(self, state: LocalState) -> None:
        self.state = state
        self.diffusivities = state.diffusivities

    @property
    @abc.abstractmethod
    def conductivity(self) -> Expr:
        """The conductivity in mol/(m s)."""

    @property
    @abc.abstractmethod
    def charge_flux(self) -> Expr:
        """The ionic current density over Faraday's constant."""

    def flux(self, species: str) -> Expr:
        """The flux of a species inside a cell, relative to the flow."""
        raise KeyError(species)

    def drift(self, species: str) -> Expr:
        """The velocity at which flow and migration together carry a species."""
        raise KeyError(species)

    def migration_shares(self) -> dict[str, Expr]:
        """The moles of each ion that migrate with a mole of charge: its transference number over
        its charge."""
        return {}

    @abc.abstractmethod
    def surface_state(self, site: Site, overpotentials: Mapping[str, Expr]) -> SurfaceState:
        """The current densities of a site's reactions, given what this law brings to it."""
