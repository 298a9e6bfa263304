"""The boundary conditions. Each type in a case file has the module of that name here, with a
function `contributions(boundary, electrolyte)`."""

import importlib
import importlib.util
from collections.abc import Iterator

from ...errors import InputError
from ...meshing.tagging.boundaries import in_standard_order
from ...model.boundaries import BOUNDARY_TYPES
from ...problem.contributions import Part
from ..electrolyte import Electrolyte


def boundary_contributions(electrolyte: Electrolyte) -> Iterator[Part]:
    names = {kind: name for name, kind in BOUNDARY_TYPES.items()}
    for boundary in in_standard_order(electrolyte.case.boundaries):
        name = next(names[kind] for kind in type(boundary).__mro__ if kind in names)
        module = f"{__name__}.{name.replace('-', '_')}"
        if not importlib.util.find_spec(module):
            message = f"the type '{name}' has no equations. Write them in the module {module}."
            raise InputError(message, f"boundaries.{boundary.name}")
        yield from importlib.import_module(module).contributions(boundary, electrolyte)
