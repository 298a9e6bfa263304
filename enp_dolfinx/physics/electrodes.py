"""The potential of each electrode, and the current density of each of its reactions."""

from collections.abc import Mapping

import ufl
from dolfinx import fem

from ..errors import at_key
from ..fem.dg import Scheme
from ..fem.symbols import Expr, constant, dial, scalar
from ..model.boundaries import Electrode
from ..model.case import Case
from ..model.reactions import Reaction, Surface
from .coefficients import Coefficients
from .constants import FARADAY
from .kinetics.custom import own_rate
from .kinetics.laws import Rate, rate_by_law

# The thickness of the film that bounds every rate, times the penalty.
FILM = 1e-3


class ElectrodeSurfaces:
    """`electrolyte` is the state there, with the electrolyte's potential from `origin` in place
    of an overpotential.

    Attributes:
        potentials: In V. Those of `controlled` electrodes are for the solver to set.
        shared_film: As FILM, for a species that several reactions of one electrode depend on.
            A film would falsify their shares, so it has to be 0 in the end.
        layer: A further film, in m. The first guess lets it stand for the diffusion layer.
    """

    def __init__(
        self,
        case: Case,
        electrodes: list[Electrode],
        controlled: tuple[str, ...],
        scheme: Scheme,
        given: Coefficients,
        electrolyte: Surface,
        origin: fem.Constant,
        typical: Mapping[str, Expr],
    ) -> None:
        self._mesh = mesh = scheme.mesh
        self._case, self._scheme, self._given, self._typical = case, scheme, given, typical
        self.shared_film, self.layer, self._film = dial(mesh), dial(mesh), constant(mesh, FILM)
        self.has_shared_species = False
        self.potentials: dict[str, fem.Constant] = {}
        self.variables: dict[str, Expr] = {}  # the same, to differentiate by
        self.equilibrium_potentials: dict[tuple[str, str], fem.Constant] = {}
        self.overpotentials: dict[tuple[str, str], Expr] = {}
        self.current_densities: dict[tuple[str, str], Expr] = {}
        for electrode in electrodes:
            name = electrode.name
            is_unknown = name in controlled
            applied = dial(mesh) if is_unknown else scalar(mesh, electrode.potential or 0)
            self.potentials[name], self.variables[name] = applied, ufl.variable(applied)
            rates = {}
            for reaction in electrode.reactions:
                key = name, reaction.name
                equilibrium = constant(mesh, reaction.equilibrium_potential)
                driving = self.variables[name] - equilibrium - origin
                self.equilibrium_potentials[key] = equilibrium
                self.overpotentials[key] = eta = driving - electrolyte.overpotential
                surface = Surface(
                    eta, electrolyte.concentrations, electrolyte.thermal_voltage, electrolyte.x
                )
                rates[reaction.name] = self._rate(electrode, reaction, surface)
            for reaction in electrode.reactions:
                rivals = {k for r, rate in rates.items() if r != reaction.name for k in rate.slopes}
                self.current_densities[name, reaction.name] = self._bounded(
                    reaction, rates[reaction.name], rivals
                )

    def _rate(self, electrode: Electrode, reaction: Reaction, surface: Surface) -> Rate:
        if not reaction.branches:
            with at_key(f"reactions.{reaction.name}.kinetics"):
                return own_rate(self._mesh, reaction, surface, self._typical)
        exchange = self._given.exchange_current_density[electrode.name, reaction.name]
        bulk = {species.name: species.concentration for species in self._case.species}
        return rate_by_law(self._mesh, reaction, surface, exchange, bulk)

    def _bounded(self, reaction: Reaction, rate: Rate, rivals: set[str]) -> Expr:
        resistances = {}
        for k in filter(reaction.produced, rate.slopes):
            self.has_shared_species |= k in rivals
            film = self.shared_film if k in rivals else self._film
            thickness = film / self._scheme.boundary_penalty + self.layer
            moles = constant(self._mesh, abs(reaction.produced(k)) / (reaction.electrons * FARADAY))
            resistances[k] = moles * thickness / self._given.diffusivity[k]
        return rate.behind_film(resistances)
