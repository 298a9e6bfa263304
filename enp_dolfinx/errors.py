"""The errors that the library raises on purpose."""

import difflib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .results.result import Result

_MAX_LISTED = 50  # mistakes or names in one message
# These limit the time that the search for a similar name takes.
_MAX_COMPARED_NAMES = 500
_MAX_COMPARED_CHARACTERS = 200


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
    """An InputError whose message lists several mistakes."""

    def __init__(self, mistakes: Sequence[InputError]) -> None:
        lines = [f"there are {len(mistakes)} mistakes:"]
        lines += [str(mistake) for mistake in mistakes[:_MAX_LISTED]]
        if len(mistakes) > _MAX_LISTED:
            lines.append("and more.")
        super().__init__("\n  ".join(lines))
        self.args = (mistakes,)  # pickle calls the constructor with these, as on another rank
        self._mistakes = tuple(mistakes)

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
    """Collects errors, so that the user sees them all at once.

    Args:
        found: The list that the errors are added to. By default it is a new one.
        key: The dotted key that is put in front of the key of each new mistake.
    """

    def __init__(self, found: list[InputError] | None = None, key: str = "") -> None:
        self.collected_errors = [] if found is None else found
        self._key_prefix = key

    def at(self, key: str) -> "Mistakes":
        """Return a view of the same collection that puts `key` in front of each new key."""
        return Mistakes(self.collected_errors, _join_keys(self._key_prefix, key))

    def add(self, message: str, key: str = "") -> None:
        self.collected_errors.append(InputError(message, _join_keys(self._key_prefix, key)))

    @contextmanager
    def collecting(self, key: str = "") -> Iterator[None]:
        """Collect any InputError of the block, with `key` in front of its key, and carry on."""
        try:
            yield
        except InputError as error:
            for mistake in error.mistakes:
                self.add(mistake.message, _join_keys(key, mistake.key))

    def as_error(self) -> InputError:
        """Return one error that reports all the mistakes."""
        if len(self.collected_errors) == 1:
            return self.collected_errors[0]
        return _SeveralError(self.collected_errors)

    def raise_any(self) -> None:
        """Raise one error that reports all the mistakes, if there are any."""
        if self.collected_errors:
            raise self.as_error() from None


@contextmanager
def at_key(key: str) -> Iterator[None]:
    """Put `key` in front of the key of any InputError raised inside."""
    mistakes = Mistakes()
    with mistakes.collecting(key):
        yield
    mistakes.raise_any()


def suggest(name: str, known: Iterable[str]) -> str:
    """Return advice on an unknown `name`: the most similar valid name, and a list of them all."""
    choices = list(known)
    if not choices:
        return "There are none."
    nearest = nearest_name(name, choices)
    guess = f"Did you mean '{nearest}'? " if nearest else ""
    listing = ", ".join(choices[:_MAX_LISTED])
    if len(choices) > _MAX_LISTED:
        listing += " and more"
    return f"{guess}Choose from: {listing}."


def nearest_name(name: str, known: Sequence[str], likeness: float = 0.6) -> str | None:
    """Return the valid name that is most like `name`, whatever the letter case.

    The result is None if no name reaches the `likeness`, which is difflib's ratio from 0 to 1.
    """
    by_lower_case = {candidate.lower(): candidate for candidate in known[:_MAX_COMPARED_NAMES]}
    sought = name.lower()[:_MAX_COMPARED_CHARACTERS]
    matches = difflib.get_close_matches(sought, by_lower_case, n=1, cutoff=likeness)
    return by_lower_case[matches[0]] if matches else None


def _join_keys(*keys: str) -> str:
    """Join keys with dots, and leave out the empty ones."""
    return ".".join(key for key in keys if key)
