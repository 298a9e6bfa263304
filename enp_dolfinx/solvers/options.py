"""Lends options to PETSc's global database for one solve, and takes them back."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from petsc4py import PETSc

PREFIX = "enp_"
GUESS = "guess_"  # the options of the solve for the first potential
POTENTIAL = "fieldsplit_potential_"
CONCENTRATION = "fieldsplit_concentration_"

Options = dict[str, object]


def prefixed(prefix: str, options: Mapping[str, object]) -> Options:
    return {prefix + name: value for name, value in options.items()}


@contextmanager
def applied(defaults: Mapping[str, object], overrides: Mapping[str, str]) -> Iterator[list[str]]:
    """Set options under PREFIX. Yields a list that, at the end, names the unused overrides.

    PETSc reads the options of nested solvers only once it runs them, so the block must hold the
    whole solve. An option that is in the database already outranks `defaults`, and stays.
    """
    database = PETSc.Options(PREFIX)
    before = database.getAll()
    lent = {name: value for name, value in defaults.items() if name not in before} | dict(overrides)
    for name, value in lent.items():
        database[name] = None if value == "" else value
    unused: list[str] = []
    try:
        yield unused
    finally:
        # The command line also hands its options, such as log_view, to PETSc as they are.
        unused += [n for n in overrides if not database.used(n) and not PETSc.Options().used(n)]
        for name in lent:
            database.delValue(name)
            if name in before:
                database[name] = before[name] or None
