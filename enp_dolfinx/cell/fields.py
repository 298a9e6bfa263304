"""The fields that a cell shows to its user, in SI units."""

import abc
from collections.abc import Mapping
from dataclasses import dataclass

from ..fem.symbols import Expr
from ..meshing.arrays import Floats
from ..problem.unknown import Unknown

POTENTIAL = "potential"  # the name of the liquid's, which every cell has


class Field(abc.ABC):
    """A field with a value at each node of the mesh's DG space.

    Attributes:
        expression: The field as UFL. It is None for a field that covers only a part of the mesh,
            and whose nodal values are NaN elsewhere.
    """

    def __init__(self, name: str, unit: str, expression: Expr | None) -> None:
        self.name = name
        self.unit = unit
        self.expression = expression

    @property
    def covers_cell(self) -> bool:
        return self.expression is not None

    @abc.abstractmethod
    def nodal_values(self) -> Floats:
        """The field's values in the present state, at this rank's nodes. Collective."""

    def slopes(self) -> Mapping[str, float] | None:
        """The derivative of a nodal value by each scaled unknown at the same node. It is None if
        the field is not linear in those, and then only its mean can be held to a tolerance."""
        return None

    @property
    def typical_size(self) -> float:
        """The size that the solver's errors in it are relative to."""
        return 0.0


class UnknownField(Field):
    """The field of an unknown, under that unknown's name and unit."""

    def __init__(self, unknown: Unknown) -> None:
        super().__init__(unknown.name, unknown.unit, unknown.in_si)
        self._unknown = unknown

    def nodal_values(self) -> Floats:
        return self._unknown.values_in_si()

    def slopes(self) -> Mapping[str, float]:
        return {self._unknown.name: float(self._unknown.scale)}

    @property
    def typical_size(self) -> float:
        return float(self._unknown.scale)


@dataclass(frozen=True)
class InnerFlux:
    """The flux of an `account` within a cell, which the gradients of an `unknown` carry.

    Where it falls short of what crosses a facet, the error estimate allows for a hidden layer.

    Attributes:
        front_stiffening: None, unless a rate may saturate and so end at a front anywhere. Then it
            is the factor by which a flow lessens what the next degree shows of such a front.
    """

    unknown: str
    account: str
    flux: Expr
    front_stiffening: Expr | None = None
