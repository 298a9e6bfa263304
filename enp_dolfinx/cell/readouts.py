"""All that can be read off a cell's solution: its fields, its outputs, and doubts about its
mesh."""

import abc
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from ..diagnostics import Diagnostic
from .fields import Field, InnerFlux
from .quantities import PartialCurrent, Quantity, Reading, Values

FREE_ELECTROLYTE = "(free electrolyte)"  # what the outputs call the cells that are in no region

Path = tuple[str, ...]  # within a point of the summary, such as ("electrodes", "anode", "current")


@dataclass(frozen=True)
class Output:
    """A number of the result, by its `path`. `is_defined` says whether the case's present numbers
    give it a meaning: a species that is not fed has no conversion."""

    path: Path
    quantity: Quantity
    is_defined: Callable[[], bool] = lambda: True


class MeshCheck(abc.ABC):
    """Looks in a solution for a sign that the mesh misses something."""

    @abc.abstractmethod
    def readings(self) -> Sequence[Reading]:
        """The readings that it needs."""

    @abc.abstractmethod
    def doubts(self, values: Values, age: float) -> list[Diagnostic]:
        """The doubts about a solution whose diffusion layers have grown for the time `age`."""

    def foreseen(self, values: Values) -> list[Diagnostic]:
        """The doubts that the first guess of a steady solve already shows."""
        return []


Readout = Output | MeshCheck | InnerFlux


@dataclass(frozen=True)
class Readouts:
    """Attributes:
    fields: By name, in the order in which results list them.
    outputs: By path. They include each field's mean.
    currents: By terminal, the parts of its current.
    inner_fluxes: By the name of their unknown.
    """

    fields: Mapping[str, Field]
    outputs: Mapping[Path, Output]
    currents: Mapping[str, Sequence[PartialCurrent]]
    checks: Sequence[MeshCheck]
    inner_fluxes: Mapping[str, InnerFlux]

    def paths_under(self, section: str) -> list[Path]:
        """The paths of the outputs in one section of a point, such as "fluxes"."""
        return [path for path in self.outputs if path[0] == section]
