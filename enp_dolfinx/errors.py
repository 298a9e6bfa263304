"""The errors that the library raises on purpose."""

import difflib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .results.result import Result

_MOST_LISTED = 50


class InputError(ValueError):
    """The case, its mesh, a folder of results or the installation is wrong.

    It is a ValueError. In a parallel run it is raised on every rank.

    Attributes:
        message: What is wrong, and how to correct it.
        key: The dotted key of the value at fault, such as ``"species.Cu.charge"``, as far as it
            is known. It is empty if the error lists several mistakes.

    Example:
        >>> import enp_dolfinx as enp
        >>> try:
        ...     enp.load_case("film", {"species.Ag.diffusivity": -1, "temperature": "3 V"})
        ... except enp.InputError as error:
        ...     print([mistake.key for mistake in error.mistakes])
        ['species.Ag.diffusivity', 'temperature']
    """

    def __init__(self, message: str, key: str = "") -> None:
        super().__init__(message, key)
        self.message = message
        self.key = key

    def __str__(self) -> str:
        return f"{self.key}: {self.message}" if self.key else self.message

    @property
    def mistakes(self) -> tuple["InputError", ...]:
        """One InputError for each mistake that this error reports, with its own `key`."""
        return (self,)


class _SeveralError(InputError):
    def __init__(self, mistakes: Sequence[InputError]) -> None:
        lines = [f"there are {len(mistakes)} mistakes:", *map(str, mistakes[:_MOST_LISTED])]
        super().__init__("\n  ".join(lines + ["and more."] * (len(mistakes) > _MOST_LISTED)))
        self.args, self._mistakes = (mistakes,), tuple(mistakes)

    @property
    def mistakes(self) -> tuple[InputError, ...]:
        return self._mistakes


class ConvergenceError(RuntimeError):
    """No solution was found, for example because a given current exceeds the limiting current.

    It is a RuntimeError, whose text says why. In a parallel run it is raised on every rank.

    Attributes:
        result: The `Result` at which the solve stopped, which is not a solution. Its ``points``
            include those of a sweep or a transient that had converged before.
    """

    def __init__(self, message: str, result: "Result") -> None:
        super().__init__(message)
        self.result = result


class Mistakes:
    """Collects errors, so that the user sees them all at once."""

    def __init__(self, found: list[InputError] | None = None, key: str = "") -> None:
        self.found = [] if found is None else found
        self._key = key

    def at(self, key: str) -> "Mistakes":
        """A view of the same collection that puts `key` in front of each new mistake's key."""
        return Mistakes(self.found, _joined(self._key, key))

    def add(self, message: str, key: str = "") -> None:
        self.found.append(InputError(message, _joined(self._key, key)))

    @contextmanager
    def noting(self, key: str = "") -> Iterator[None]:
        """Collect any InputError that the block raises, and carry on after the block."""
        try:
            yield
        except InputError as error:
            for mistake in error.mistakes:
                self.add(mistake.message, _joined(key, mistake.key))

    def as_error(self) -> InputError:
        return self.found[0] if len(self.found) == 1 else _SeveralError(self.found)

    def raise_any(self) -> None:
        if self.found:
            raise self.as_error() from None


@contextmanager
def at_key(key: str) -> Iterator[None]:
    """Put `key` in front of the key of any InputError raised inside."""
    mistakes = Mistakes()
    with mistakes.noting(key):
        yield
    mistakes.raise_any()


def suggest(name: str, known: Iterable[str]) -> str:
    """Return a sentence that names the nearest known name, and lists them all."""
    names = list(known)
    if not names:
        return "There are none."
    nearest = nearest_name(name, names)
    guess = f"Did you mean '{nearest}'? " if nearest else ""
    more = " and more" * (len(names) > _MOST_LISTED)
    return f"{guess}Choose from: {', '.join(names[:_MOST_LISTED])}{more}."


def nearest_name(name: str, known: Sequence[str], likeness: float = 0.6) -> str | None:
    by_lower_case = {candidate.lower(): candidate for candidate in known[: 10 * _MOST_LISTED]}
    nearest = difflib.get_close_matches(name.lower()[:200], by_lower_case, 1, likeness)
    return by_lower_case[nearest[0]] if nearest else None


def _joined(*keys: str) -> str:
    return ".".join(filter(None, keys))
