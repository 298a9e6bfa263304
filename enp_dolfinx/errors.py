"""The errors that the library raises on purpose."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .results.result import Result


class InputError(ValueError):
    """The case, its mesh or the installation is wrong. Raised on every rank.

    `key` is the dotted name of the value at fault, as far as it is known.
    """

    def __init__(self, message: str, key: str = "") -> None:
        super().__init__(message, key)
        self.message = message
        self.key = key

    def __str__(self) -> str:
        return f"{self.key}: {self.message}" if self.key else self.message


class ConvergenceError(RuntimeError):
    """The solve failed. Raised on every rank. `result` holds the last iterate."""

    def __init__(self, message: str, result: "Result") -> None:
        super().__init__(message)
        self.result = result


@contextmanager
def at_key(key: str) -> Iterator[None]:
    """Put `key` in front of the key of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(error.message, ".".join(filter(None, (key, error.key)))) from None


def suggest(name: str, known: Iterable[str]) -> str:
    """Return a sentence that names the nearest known name, and lists them all."""
    names = list(known)
    if not names:
        return "There are none."
    by_lower_case = {candidate.lower(): candidate for candidate in names}
    nearest = difflib.get_close_matches(name.lower(), by_lower_case, n=1)
    guess = f"Did you mean '{by_lower_case[nearest[0]]}'? " if nearest else ""
    return f"{guess}Choose from: {', '.join(names)}."
