"""Finds a boundary whose cells are too thick for the layer on it."""

import math
from collections.abc import Sequence

import ufl

from ...cell.quantities import Integral, Reading, Values
from ...cell.readouts import MeshCheck
from ...diagnostics import ADD_A_TOLERANCE, DOUBT, Diagnostic
from ...fem.dg import penalty_strength
from ...model.boundaries import Interface, held_species
from ...values.text import format_length
from ..ledger import Ledger
from ..phases.liquid import Liquid
from .thickness import diffusion_layer, reactants_of, reaction_layers

# Of a reaction's flux, the part that the gradients beside the electrode may fail to carry.
_UNEXPLAINED_FLUX = 0.5
# Of the limiting flux. Below it, the diffusion layer hardly matters.
_POLARISED = 0.02
# A guess has no layer to show, so it has to be a clear case: a large flux, and this many layers in
# the first cell for each degree.
_POLARISED_IN_GUESS = 0.3
_LAYERS_IN_GUESS = 5
_STEEP_AREA = 0.1  # of a boundary


def missed_layer(species: str, place: str, layer: float, first_cell: float) -> Diagnostic:
    text = (
        f"The mesh does not resolve the diffusion layer of {species} at '{place}'. The layer is "
        f"about {format_length(layer)} thick and the first cell {format_length(first_cell)}, so "
        "the "
        "current may be far off."
    )
    return Diagnostic("unresolved-layer", DOUBT, text, ADD_A_TOLERANCE, place)


class DiffusionLayerCheck(MeshCheck):
    """Doubts an interface that takes a large flux, which the gradients in its cells do not
    carry."""

    def __init__(self, interface: Interface, liquid: Liquid, ledger: Ledger) -> None:
        self._name = interface.name
        self._held_species = held_species(interface)
        self._context = liquid.context
        ds = liquid.scheme.ds(interface.name)
        self._fluxes: dict[str, Integral] = {}
        self._unexplained: dict[str, Integral] = {}
        for species in reactants_of(interface):
            if species in liquid.concentrations:
                outflow = -ledger.gain(species, interface.name)
                by_gradients = ufl.dot(liquid.law.flux(species), liquid.scheme.n)
                self._fluxes[species] = Integral(abs(outflow), ds)
                self._unexplained[species] = Integral(abs(outflow - by_gradients), ds)

    def readings(self) -> Sequence[Reading]:
        return [*self._fluxes.values(), *self._unexplained.values()]

    def doubts(self, values: Values, age: float) -> list[Diagnostic]:
        return self._first_missed(values, age, _POLARISED, 1) if age else []

    def foreseen(self, values: Values) -> list[Diagnostic]:
        return self._first_missed(values, math.inf, _POLARISED_IN_GUESS, _LAYERS_IN_GUESS)

    def _first_missed(
        self, values: Values, age: float, least_polarisation: float, least_layers: float
    ) -> list[Diagnostic]:
        """A doubt for the first species whose flux is that share of its limit, and whose layer fits
        so many times into the first cell for each degree."""
        setup = self._context.setup
        characteristics = setup.characteristics
        first_cell = characteristics.near_walls[self._name].first_cell
        for species, integral in self._fluxes.items():
            layer = diffusion_layer(characteristics, self._name, species, age)
            if species in self._held_species:  # its flux is what the reactions' layer takes
                layer = min(layer, reaction_layers(setup).get(species, layer))
            flux = values[integral]
            supply = characteristics.diffusivities[species] * setup.scales.concentrations[species]
            polarisation = flux * layer / (characteristics.areas[self._name] * supply)
            unexplained = values[self._unexplained[species]] / (flux or 1)
            is_coarse = first_cell > least_layers * layer * self._context.scheme.degree
            if polarisation > least_polarisation and unexplained > _UNEXPLAINED_FLUX and is_coarse:
                return [missed_layer(species, self._name, layer, first_cell)]
        return []


class SteepPotentialCheck(MeshCheck):
    """Doubts a boundary on much of which the conductivity doubles within h/p², the finest detail
    that a cell can hold."""

    def __init__(self, boundary: str, liquid: Liquid) -> None:
        self._name = boundary
        self._context = liquid.context
        scheme = liquid.scheme
        conductivity = liquid.law.conductivity
        finest = penalty_strength(scheme.mesh, degree=1) / scheme.boundary_penalty
        change = finest * abs(ufl.dot(ufl.grad(conductivity), scheme.n))
        is_steep = ufl.conditional(ufl.gt(change, conductivity), 1.0, 0.0)
        self._steep_area = Integral(is_steep, scheme.ds(boundary))

    def readings(self) -> Sequence[Reading]:
        return [self._steep_area]

    def doubts(self, values: Values, age: float) -> list[Diagnostic]:
        area = self._context.setup.characteristics.areas[self._name]
        if not values[self._steep_area] > _STEEP_AREA * area:
            return []
        text = (
            f"The mesh does not resolve the potential at '{self._name}': the conductivity "
            "changes many times over within the first cell. The potential there, and any "
            "current that is not at its limit, may be far off."
        )
        return [Diagnostic("steep-potential", DOUBT, text, ADD_A_TOLERANCE, self._name)]
