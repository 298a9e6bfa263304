"""The flow brings in the feed, and nothing diffuses back. It carries no charge."""

from collections.abc import Iterator

from ufl import dot

from ...model.boundaries import Inlet
from ...problem.contributions import Flux
from ..electrolyte import Electrolyte


def contributions(inlet: Inlet, e: Electrolyte) -> Iterator[Flux]:
    inflow = -dot(e.given.velocity, e.scheme.n)
    return (Flux(k, inflow * e.feed(inlet.name, k), e.scheme.ds(inlet.name)) for k in e.c)
