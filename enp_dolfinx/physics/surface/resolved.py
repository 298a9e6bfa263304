"""An electrode's current densities where the concentrations beside it are fields."""

from collections.abc import Mapping
from dataclasses import replace

from ...fem.symbols import Expr, constant
from ...model.chemistry.reactions import NERNST, Reaction
from ...problem.parameters import REGULARISATION
from ..kinetics.laws import Rate
from .nernst_layer import NernstLayer
from .rates import FILM, moles_per_coulomb, surface_rate
from .site import Site, SurfaceState
from .supply import ignored_reactants, within_supply


def resolved_surface(
    site: Site,
    overpotentials: Mapping[str, Expr],
    concentrations: Mapping[str, Expr],
    diffusivities: Mapping[str, Expr],
) -> SurfaceState:
    if site.resistances:
        resistances = {
            species: resistance + site.layer / diffusivities[species]
            for species, resistance in site.resistances.items()
        }
        behind_layer = replace(site, resistances=resistances)
        return NernstLayer(behind_layer, overpotentials, concentrations).solved()

    rates = {
        reaction.name: surface_rate(site, reaction, overpotentials[reaction.name], concentrations)
        for reaction in site.reactions
    }
    densities = {
        reaction.name: _density_behind_film(site, reaction, rates, diffusivities)
        for reaction in site.reactions
    }

    # A rate that ignores a reactant can still use no more of it than the film lets through.
    ignored = {r.name: ignored_reactants(r, rates[r.name].slopes) for r in site.reactions}
    for species in sorted(set().union(*ignored.values()) & concentrations.keys()):
        resistance = (FILM * site.finest + site.layer) / diffusivities[species]
        drops = {
            reaction.name: constant(site.mesh, -moles_per_coulomb(reaction, species)) * resistance
            for reaction in site.reactions
            if species in ignored[reaction.name]
        }
        densities = within_supply(densities, drops, concentrations[species])
    return SurfaceState(densities, concentrations)


def _density_behind_film(
    site: Site, reaction: Reaction, rates: Mapping[str, Rate], diffusivities: Mapping[str, Expr]
) -> Expr:
    """One reaction's current density, if its species have to cross a very thin film first.

    A film would falsify the shares of reactions that depend on the same species. Theirs is only a
    regularisation, which the solver takes away in the end. A reversible reaction keeps its film, as
    its equilibrium decides its share.
    """
    rate = rates[reaction.name]
    other_rates = [other for name, other in rates.items() if name != reaction.name]
    shared_species = {species for other in other_rates for species in other.slopes}
    resistances = {}
    for species in filter(reaction.produced, rate.slopes):
        film: Expr = FILM
        if species in shared_species and reaction.kinetics != NERNST:
            film = FILM * site.parameters.symbol(REGULARISATION)
        thickness = film * site.finest + site.layer
        moles = constant(site.mesh, abs(moles_per_coulomb(reaction, species)))
        resistances[species] = moles * thickness / diffusivities[species]
    return rate.behind_film(resistances)
