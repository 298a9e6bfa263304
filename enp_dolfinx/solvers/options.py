"""Lends options to PETSc's global database for one solve, and takes them back."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple

from petsc4py import PETSc

from ..errors import InputError

PREFIX = "enp_"
GUESS_PREFIX = "guess_"  # follows PREFIX in the options of the solve for the first potential

# PETSc's codes for what is unsupported, wrong, out of range, of unknown type or absent.
_OPTION_ERRORS = (56, 62, 63, 86, 92, 95)

Options = dict[str, object]


class Settings(NamedTuple):
    """What the user has chosen: a preset, and PETSc options that override it.

    A solver that `prefers_cheap_setup` takes only a few iterations, so its set-up should cost
    little.
    """

    preset: str = "auto"
    petsc: Mapping[str, str] = {}
    prefers_cheap_setup: bool = False


def prefixed(prefix: str, options: Mapping[str, object]) -> Options:
    return {prefix + name: value for name, value in options.items()}


def users_option_names(overrides: Mapping[str, str]) -> set[str]:
    """The user's options, from the case or PETSc's database, less those that only report."""
    names = {*overrides, *PETSc.Options(PREFIX).getAll()}
    return {name for name in names if not re.search("monitor|view|converged_reason", name)}


@contextmanager
def lend_options(
    defaults: Mapping[str, object], overrides: Mapping[str, str]
) -> Iterator[list[str]]:
    """Set options under PREFIX. Yields a list that, at the end, names the unused overrides.

    PETSc reads the options of nested solvers only once it runs them, so the block must hold the
    whole solve. An option that is in the database already outranks `defaults`, and stays.
    """
    database = PETSc.Options(PREFIX)
    previous = database.getAll()
    lent = {name: value for name, value in defaults.items() if name not in previous}
    lent.update(overrides)
    for name, value in lent.items():
        database[name] = None if value == "" else value  # None sets a flag
    unused: list[str] = []
    try:
        yield unused
    except PETSc.Error as error:
        if not overrides or error.ierr not in _OPTION_ERRORS:
            raise
        last_line = str(error).strip().splitlines()[-1]
        _rank, _, reason = last_line.partition("] ")  # as in "[0] Unknown type"
        message = f"PETSc refused an option: {reason} (given: {', '.join(overrides)})"
        raise InputError(message, "solver.petsc") from None
    finally:
        # The command line also hands its options, such as log_view, to PETSc as they are.
        is_used = PETSc.Options().used
        unused += [name for name in overrides if not (is_used(PREFIX + name) or is_used(name))]
        for name in lent:
            database.delValue(name)
            if name in previous:
                database[name] = previous[name] or None
