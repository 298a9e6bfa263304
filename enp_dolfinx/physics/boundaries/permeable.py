"""Species cross a boundary: at a held concentration, by a transfer coefficient, or at a given
flux. Ions bring their charge along."""

import functools
from collections.abc import Iterator, Mapping

import ufl

from ...cell.quantities import Integral
from ...cell.readouts import Output, Readout
from ...fem.symbols import Expr
from ...model.boundaries import Interface, crossing_species, held_species
from ...problem.contributions import Contribution, Exchange, Source, Transport, gain_density
from ...values.coercion import EMPTY
from ..constants import CHARGE
from ..ledger import Ledger
from ..phases.liquid import Liquid
from ..resolution.layer_checks import DiffusionLayerCheck


class Permeation(Exchange):
    """A flux that depends on the concentration inside."""


class Supply(Source):
    """A given flux. Unlike a permeation, it cannot bring a closed cell to a steady state."""


def contributions(
    boundary: Interface, liquid: Liquid, made: Mapping[str, Expr] = EMPTY
) -> Iterator[Contribution]:
    """`made` is what an electrode's reactions make of each species there."""
    name = boundary.name
    given = liquid.context.given
    scheme = liquid.scheme
    ds = scheme.ds(name)
    c = liquid.concentrations
    D = liquid.law.diffusivities

    def symmetry(k: str, weight: Expr, v: Expr) -> ufl.Form:
        return scheme.symmetry_term(weight * D[k], c[k], liquid.feed(name, k), v) * ds

    inflows = {}
    for k in sorted(held_species(boundary)):
        held = liquid.feed(name, k)
        outflow = scheme.diffusive_outflow(D[k], c[k], held)
        if k in liquid.charges:
            outflow += scheme.advective_outflow(liquid.law.drift(k), c[k], held)
            yield Transport(CHARGE, functools.partial(symmetry, k, liquid.charges[k]))
        inflows[k] = -outflow - made.get(k, 0)
        yield Transport(k, functools.partial(symmetry, k, 1))
    holds_every_ion = liquid.charges and liquid.charges.keys() <= inflows.keys()
    if holds_every_ion:  # they cross as a salt, with no current
        inflows = liquid.closure.completed(inflows, total_charge=0)
    for k in sorted(boundary.transfer_coefficients):
        inflows[k] = given.transfer_coefficient[name, k] * (liquid.feed(name, k) - c[k])
    yield from liquid.gains(inflows, ds, Permeation)

    fluxes = {k: liquid.context.drive * given.flux[name, k] for k in sorted(boundary.fluxes)}
    yield from liquid.gains(fluxes, ds, Supply)


def readouts(boundary: Interface, liquid: Liquid, ledger: Ledger) -> Iterator[Readout]:
    """What enters of each species that crosses, and whether the mesh resolves its layer."""
    ds = liquid.scheme.ds(boundary.name)
    for species in crossing_species(boundary):
        inflow = gain_density(ledger.contributions, species, ds, Permeation | Supply)
        yield Output(("fluxes", boundary.name, species), Integral(inflow, ds))
    yield DiffusionLayerCheck(boundary, liquid, ledger)
