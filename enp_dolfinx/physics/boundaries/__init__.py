"""The boundary conditions. Each type in a case file has the module of that name here.

It has a function `contributions(boundary, liquid)`, and may have `readouts(boundary, liquid,
ledger)`.
"""

import functools
import importlib
import importlib.util
from collections.abc import Iterator
from types import ModuleType

from ...cell.layers import Layers
from ...cell.readouts import Readout
from ...errors import InputError
from ...meshing.tagging.boundaries import in_standard_order
from ...model.boundaries import BOUNDARY_TYPES, Boundary
from ...problem.contributions import Part
from ..ledger import Ledger
from ..phases.liquid import Liquid
from ..resolution.ages import Ages
from ..resolution.thickness import layers_on_boundaries
from ..setup.setup import Setup
from ..term import Term


class Boundaries(Term):
    """All the boundary conditions of a case."""

    def contributions(self, liquid: Liquid) -> Iterator[Part]:
        for boundary in in_standard_order(self.context.case.boundaries):
            yield from _module_of(boundary).contributions(boundary, liquid)

    def readouts(self, liquid: Liquid, ledger: Ledger) -> Iterator[Readout]:
        """Return the boundaries' outputs and checks.

        They are made in the standard order, so that like cases share their compiled code, and
        listed in the case's."""
        boundaries = self.context.case.boundaries
        by_boundary = {}
        for boundary in in_standard_order(boundaries):
            module = _module_of(boundary)
            if hasattr(module, "readouts"):
                by_boundary[boundary.name] = list(module.readouts(boundary, liquid, ledger))
        for boundary in boundaries:
            yield from by_boundary.get(boundary.name, ())

    @staticmethod
    def layers(setup: Setup, ages: Ages) -> Layers:
        return Layers(layers_on_boundaries(setup, ages))


def _module_of(boundary: Boundary) -> ModuleType:
    """The module of a boundary's type, or of the nearest base class that is a type."""
    type_names = {kind: name for name, kind in BOUNDARY_TYPES.items()}
    type_name = next(type_names[kind] for kind in type(boundary).__mro__ if kind in type_names)
    module_name = f"{__name__}.{type_name.replace('-', '_')}"
    module = _imported(module_name)
    if module is None:
        message = (
            f"the type '{type_name}' has no equations. Write them in the module {module_name}."
        )
        raise InputError(message, f"boundaries.{boundary.name}")
    return module


@functools.cache
def _imported(name: str) -> ModuleType | None:
    return importlib.import_module(name) if importlib.util.find_spec(name) else None
