"""The terms in the volume. Each subclass of `Term` in a module here is found by itself."""

import functools
import importlib
import inspect
import pkgutil

from ..term import Term


@functools.cache
def volume_terms() -> list[type[Term]]:
    terms = []
    for name in sorted(module.name for module in pkgutil.iter_modules(__path__)):
        module = importlib.import_module(f".{name}", __name__)
        for _, member in inspect.getmembers(module, inspect.isclass):
            if issubclass(member, Term) and member.__module__ == module.__name__:
                terms.append(member)
    return terms
