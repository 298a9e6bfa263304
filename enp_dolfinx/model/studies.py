"""Studies: what is computed beyond one steady solve."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from ..errors import InputError, at_key, suggest
from ..values import units
from ..values.coercion import as_integer, as_name, as_number, as_one_or_more, as_quantity, coerce

_RANGE = ("start", "stop", "count")
_MOST_VALUES = 100_000


@dataclass(frozen=True)
class Sweep:
    """A steady solve for each of `values`, in their order.

    Attributes:
        parameter: The dotted key of a number, as in a case file: "boundaries.anode.potential".
        values: A list, or a table of "start", "stop" and "count" for evenly spaced ones.
        vary: A function of the case and one value that returns the case to solve. With it,
            `parameter` is only a label.
    """

    parameter: str
    values: Sequence[float]
    _: KW_ONLY
    vary: Callable[[Any, float], Any] | None = None

    def __post_init__(self) -> None:
        coerce(self, parameter=as_name, values=_as_values)
        if self.vary is not None and not callable(self.vary):
            raise InputError("must be a Python function of a case and a value.", "vary")


@dataclass(frozen=True)
class Transient:
    """Integrates from t = 0, with a result at each of `times`.

    Attributes:
        times: In s, rising. A list, or a table of "start", "stop" and "count".
        tolerance: The error of one step, relative to how much a concentration has changed.
    """

    times: Sequence[float]
    _: KW_ONLY
    tolerance: float = 1e-4

    def __post_init__(self) -> None:
        coerce(self, times=_as_times, tolerance=as_number)
        if not 1e-9 <= self.tolerance <= 1:
            raise InputError(f"must be from 1e-9 to 1, not {self.tolerance:g}.", "tolerance")


def _as_times(written: object) -> tuple[float, ...]:
    times = tuple(as_number(time, units.TIME) for time in _as_values(written))
    if times[0] < 0 or times[-1] <= 0 or any(b <= a for a, b in itertools.pairwise(times)):
        raise InputError("must rise, from 0 or later. List each time once, in order.")
    return times


def _as_values(written: object) -> tuple[float, ...]:
    values = (
        _spaced(written) if isinstance(written, Mapping) else as_one_or_more(written, as_quantity)
    )
    if not values:
        raise InputError("give at least one value.")
    return values


def _spaced(table: Mapping[str, Any]) -> tuple[float, ...]:
    for key in table:
        if key not in _RANGE:
            raise InputError(f"unknown key. {suggest(key, _RANGE)}", key)
    read: dict[str, Any] = {}
    for key in _RANGE:
        with at_key(key):
            if key not in table:
                raise InputError("this key is required.")
            is_count = key == "count"
            read[key] = (
                as_integer(table[key], 2, _MOST_VALUES) if is_count else as_quantity(table[key])
            )
    start, stop, count = (read[key] for key in _RANGE)
    # Rounded relative to the ends, so that a range through 0 has 0 and not 1e-17.
    digits = 13 - int(np.floor(np.log10(max(abs(start), abs(stop)) or 1)))
    inner = [(1 - part) * start + part * stop for part in np.linspace(0, 1, count)[1:-1].tolist()]
    return start, *(round(value, digits) + 0.0 for value in inner), stop


STUDY_TYPES: dict[str, type] = {"sweep": Sweep, "transient": Transient}
