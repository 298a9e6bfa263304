"""The sources that the case gives for its species."""

from collections.abc import Iterator

from ...problem.contributions import Source
from ..electrolyte import Electrolyte


def contributions(e: Electrolyte) -> Iterator[Source]:
    return e.gains({k: e.drive * s for k, s in e.given.source.items()}, e.scheme.dx, Source)
