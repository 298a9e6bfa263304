"""The terms in the volume. Each module here has a function `contributions(electrolyte)`."""

import importlib
import pkgutil
from collections.abc import Iterator

from ...problem.contributions import Part
from ..electrolyte import Electrolyte


def volume_contributions(electrolyte: Electrolyte) -> Iterator[Part]:
    for name in sorted(module.name for module in pkgutil.iter_modules(__path__)):
        yield from importlib.import_module(f".{name}", __name__).contributions(electrolyte)
