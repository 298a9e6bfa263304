"""The change of each concentration in time. An electroneutral solution stores no charge."""

from collections.abc import Iterator

from ...problem.contributions import Storage
from ..electrolyte import Electrolyte


def contributions(e: Electrolyte) -> Iterator[Storage]:
    if e.d_dt:
        yield from (Storage(k, -e.d_dt.of(c), e.scheme.dx) for k, c in e.c.items())
