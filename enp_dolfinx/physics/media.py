"""What differs from region to region, as UFL and at the nodes."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import ufl
from dolfinx import fem

from ..fem.geometry import by_node
from ..fem.symbols import Expr, constant
from ..meshing.arrays import Floats
from ..meshing.domain import Domain
from ..model.case import Case, bulk_of, zones_of
from ..model.donnan import Soaked, soaked
from ..model.regions import Membrane, Region


class Media:
    """A zone is a region, or None for the free electrolyte. Its tag is its place among `zones`."""

    def __init__(self, case: Case, domain: Domain) -> None:
        self._domain, self.zones = domain, zones_of(case)

    @property
    def tags(self) -> Expr:
        return self._domain.region_numbers

    def piecewise(self, value_in: Callable[[Region | None], Expr]) -> Expr:
        """A float becomes a Constant."""
        values = (value_in(zone) for zone in self.zones)
        *others, last = (
            constant(self._domain.mesh, v) if isinstance(v, float) else v for v in values
        )
        for tag, value in reversed(list(enumerate(others))):
            last = ufl.conditional(ufl.lt(self.tags, tag + 0.5), value, last)
        return last

    def factor(self, value_in: Callable[[Region | None], float]) -> Expr:
        """One that is 1 in the free electrolyte, and so leaves no trace with no regions."""
        return self.piecewise(value_in) if len(self.zones) > 1 else 1

    def indicator(self, zone: Region | None) -> Expr:
        return self.piecewise(lambda other: int(other is zone))

    def outside_membranes(self, value: Expr, within: Callable[[Membrane], Expr]) -> Expr:
        if not any(isinstance(zone, Membrane) for zone in self.zones):
            return value
        return self.piecewise(lambda zone: within(zone) if isinstance(zone, Membrane) else value)

    def at_nodes(self, values: Sequence[float], space: fem.FunctionSpace) -> Floats:
        """From a value for each zone."""
        return by_node(np.array(values, float)[self._domain.cell_regions], space)


def at_rest(case: Case, zone: Region | None, given: Mapping[str, float] = {}) -> Soaked:
    """What a zone holds beside its bulk solution, in which some concentrations may be `given`."""
    return soaked(zone, case.species, bulk_of(case, zone) | dict(given))


def fixed_charge_of(zone: Region | None) -> float:
    return zone.fixed_charge if isinstance(zone, Membrane) else 0.0
