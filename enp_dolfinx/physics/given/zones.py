"""What differs from material to material, as UFL and at the nodes."""

from collections.abc import Callable, Sequence

import numpy as np
import ufl
from dolfinx import fem

from ...fem.geometry import by_node
from ...fem.symbols import Expr, constant
from ...meshing.arrays import Floats
from ...meshing.domain import Domain
from ..concepts.material import Material


class Zones:
    """The cells of a mesh by their material. A zone is a region, or the cells that are in none."""

    def __init__(self, materials: Sequence[Material], domain: Domain) -> None:
        self.materials = materials
        self.domain = domain

    @property
    def tags(self) -> Expr:
        """Each cell's tag."""
        return self.domain.region_numbers

    def piecewise(self, value_in: Callable[[Material], Expr]) -> Expr:
        """A value for each material, as one expression.

        A float becomes a constant of the forms. An int or an expression that all materials share is
        returned as it is, so that what does not differ leaves no trace in the forms.
        """
        values = [self._as_ufl(value_in(material)) for material in self.materials]
        *others, expression = values
        if all(_is_same(value, expression) for value in others):
            return expression
        for tag, value in reversed(list(enumerate(others))):
            expression = ufl.conditional(ufl.lt(self.tags, tag + 0.5), value, expression)
        return expression

    def indicator(self, tag: int) -> Expr:
        """1 in the zone that has this tag, and 0 elsewhere."""
        return self.piecewise(lambda material: int(material.tag == tag))

    def at_nodes(self, values: Sequence[float], space: fem.FunctionSpace) -> Floats:
        """The nodal values in a DG space, from a value for each zone."""
        return by_node(np.array(values, float)[self.domain.cell_regions], space)

    def _as_ufl(self, value: Expr) -> Expr:
        return constant(self.domain.mesh, value) if isinstance(value, float) else value


def _is_same(one: Expr, other: Expr) -> bool:
    if isinstance(one, int) and isinstance(other, int):
        return one == other
    return one is other
