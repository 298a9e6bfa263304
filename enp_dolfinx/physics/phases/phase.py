"""The base of all phases."""

import abc
from collections.abc import Iterator, Sequence

from ...cell.fields import Field, InnerFlux
from ...problem.contributions import Part
from ...problem.unknown import Unknown


class Phase(abc.ABC):
    """A liquid, a solid or a gas, which shares the volume with the others."""

    @property
    @abc.abstractmethod
    def unknowns(self) -> Sequence[Unknown]: ...

    @abc.abstractmethod
    def equations(self) -> Iterator[Part]:
        """The equation of each of its unknowns, and any contributions that only it can write."""

    @abc.abstractmethod
    def fields(self) -> Iterator[Field]:
        """The fields under which it is saved and drawn."""

    @abc.abstractmethod
    def inner_fluxes(self) -> Iterator[InnerFlux]:
        """The flux that each of its unknowns carries within a cell."""
