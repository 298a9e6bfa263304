"""An electrode's current densities where the concentrations beside it are fields."""

from collections.abc import Mapping
from dataclasses import replace

from ...fem.symbols import Expr
from ...model.chemistry.reactions import NERNST, Reaction
from ...problem.parameters import REGULARISATION
from ..constants import FARADAY
from ..electrolyte import Electrolyte
from ..kinetics.laws import Rate
from .nernst_layer import NernstLayer
from .rates import FILM, Currents, surface_rate
from .sites import Site
from .supply import blind_to, within_supply


def resolved_currents(site: Site, etas: Mapping[str, Expr], e: Electrolyte) -> Currents:
    if site.resistances:
        resistances = {k: own + site.layer / e.D[k] for k, own in site.resistances.items()}
        return NernstLayer(replace(site, resistances=resistances), etas, e.c, e).solved()
    rates = {r.name: surface_rate(site, r, etas[r.name], e.c, e) for r in site.reactions}
    densities = {r.name: _behind_film(site, r, rates, e) for r in site.reactions}
    blind = {r.name: blind_to(r, rates[r.name].slopes) for r in site.reactions}
    for k in sorted(set().union(*blind.values()) & e.c.keys()):
        resistance = (FILM * site.finest + site.layer) / e.D[k]
        drops = {
            r.name: e.constant(-r.produced(k) / (r.electrons * FARADAY)) * resistance
            for r in site.reactions
            if k in blind[r.name]
        }
        densities = within_supply(densities, drops, e.c[k])
    return densities, e.c


def _behind_film(site: Site, reaction: Reaction, rates: Mapping[str, Rate], e: Electrolyte) -> Expr:
    """A film would falsify the shares of reactions that depend on the same species. Theirs is
    only a regularisation, which the solver takes away in the end. A reversible reaction keeps its
    own, as its equilibrium decides its share."""
    shared = {k for name, rate in rates.items() if name != reaction.name for k in rate.slopes}
    resistances = {}
    for k in filter(reaction.produced, rates[reaction.name].slopes):
        is_passing = k in shared and reaction.kinetics != NERNST
        film = FILM * e.parameters.symbol(REGULARISATION) if is_passing else FILM
        thickness = film * site.finest + site.layer
        moles = e.constant(abs(reaction.produced(k)) / (reaction.electrons * FARADAY))
        resistances[k] = moles * thickness / e.D[k]
    return rates[reaction.name].behind_film(resistances)
