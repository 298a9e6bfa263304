"""The flow brings in the feed, and nothing diffuses back. It carries no charge."""

from collections.abc import Iterator

from ufl import dot

from ...model.boundaries import Inlet
from ...problem.contributions import Flux
from ..phases.liquid import Liquid


def contributions(inlet: Inlet, liquid: Liquid) -> Iterator[Flux]:
    inward_speed = -dot(liquid.velocity, liquid.scheme.n)
    ds = liquid.scheme.ds(inlet.name)
    for species in liquid.concentrations:
        yield Flux(species, inward_speed * liquid.feed(inlet.name, species), ds)
