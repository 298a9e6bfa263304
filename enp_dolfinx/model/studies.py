"""Studies: what is computed beyond one steady solve."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from ..errors import InputError, at_key, suggest
from ..values import units
from ..values.coercion import (
    DefaultValue,
    as_integer,
    as_name,
    as_number,
    as_one_or_more,
    as_quantity,
    coerce,
    unless_default,
)
from ..values.dimensions import Derived, derived

_RANGE = ("start", "stop", "count")
_MOST_VALUES = 100_000


@dataclass(frozen=True)
class Sweep:
    """A series of steady solves, in which one number of the case takes each of `values` in turn.

    Args:
        parameter: The number to vary, named by its dotted key as in a case file, such as
            ``"boundaries.anode.potential"``.
        values: The values, in the SI unit of that number or as strings with a unit. Give a
            list, or ``{"start": ..., "stop": ..., "count": ...}`` for evenly spaced values.
        vary: For a change that no single key describes: a function ``vary(case, value)`` that
            returns the `Case` to solve. `parameter` is then only a label.

    Raises:
        InputError: There are no values, the range is malformed, or `vary` is not a function.

    Example:
        A polarisation curve of the packaged example ``film``:

        >>> import dataclasses
        >>> import enp_dolfinx as enp
        >>> sweep = enp.Sweep("boundaries.xmin.potential", ["-80 mV", "-0.5 V"])
        >>> case = dataclasses.replace(enp.load_case("film"), study=sweep)
        >>> for point in enp.solve(case).points:
        ...     print(f"{point.value:g} V: {point.electrodes['xmin'].current:.0f} A/m²")
        -0.08 V: -44 A/m²
        -0.5 V: -64 A/m²
    """

    parameter: str
    values: Sequence[float]
    _: KW_ONLY
    vary: Callable[[Any, float], Any] | None = None

    def __post_init__(self) -> None:
        coerce(self, parameter=as_name)
        # A rotation's number depends on what it is: 1 Hz is 2 pi in SI units, and elsewhere 1.
        is_rotation = self.parameter == "flow.rotation"
        coerce(
            self, values=lambda given: _as_values(given, units.ROTATION if is_rotation else None)
        )
        has_unit = {isinstance(value, units.Quantity) for value in self.values if value}
        if self.parameter.startswith("mesh.parameters.") and len(has_unit) > 1:
            message = "a plain number here is in the file's unit. Give all of them a unit, or none."
            raise InputError(message, "values")
        if self.vary is not None and not callable(self.vary):
            raise InputError("must be a Python function of a case and a value.", "vary")


@dataclass(frozen=True)
class Transient:
    """A time-dependent study, which starts at t = 0 and gives a result at each of `times`.

    The time steps between the results are chosen automatically.

    Args:
        times: The times of the results in s, in rising order, from 0 or later. Give a list, or
            ``{"start": ..., "stop": ..., "count": ...}`` for evenly spaced times.
        tolerance: The error allowed in one time step, as a fraction of the largest change that
            a concentration has had so far. It may be from 1e-9 to 1.

    Raises:
        InputError: The times do not rise, or `tolerance` is out of range.

    Example:
        >>> import enp_dolfinx as enp
        >>> enp.Transient({"start": 0, "stop": "1 min", "count": 4}).times
        (0.0, 20.0, 40.0, 60.0)
    """

    times: Sequence[float]
    _: KW_ONLY
    tolerance: float = DefaultValue(1e-4)

    def __post_init__(self) -> None:
        coerce(self, times=_as_times, tolerance=unless_default(as_number))
        if not 1e-9 <= self.tolerance <= 1:
            raise InputError(f"must be from 1e-9 to 1, not {self.tolerance:g}.", "tolerance")


def _as_times(written: object) -> tuple[float, ...]:
    times = tuple(map(float, _as_values(written, units.TIME)))
    if times[0] < 0 or times[-1] <= 0 or any(b <= a for a, b in itertools.pairwise(times)):
        raise InputError("must rise, from 0 or later. List each time once, in order.")
    return times


def _as_values(written: object, dimension: units.Dimension | None) -> tuple[float, ...]:
    def convert(value: object) -> float:
        return as_number(value, dimension) if dimension else as_quantity(value)

    values = (
        _spaced(written, convert)
        if isinstance(written, Mapping)
        else as_one_or_more(written, convert)
    )
    if not values:
        raise InputError("give at least one value.")
    return values


def _spaced(table: Mapping[str, Any], convert: Callable[[object], float]) -> tuple[float, ...]:
    for key in table:
        if key not in _RANGE:
            raise InputError(f"unknown key. {suggest(key, _RANGE)}", key)
    read: dict[str, Any] = {}
    for key in _RANGE:
        with at_key(key):
            if key not in table:
                raise InputError("this key is required.")
            is_count = key == "count"
            read[key] = as_integer(table[key], 2, _MOST_VALUES) if is_count else convert(table[key])
    start, stop, count = (read[key] for key in _RANGE)
    # The values are rounded relative to the ends, so that a range through 0 has 0 and not 1e-17.
    digits = 13 - int(np.floor(np.log10(max(abs(start), abs(stop)) or 1)))
    inner = [(1 - part) * start + part * stop for part in np.linspace(0, 1, count)[1:-1].tolist()]
    rounded = [round(value, digits) + 0.0 for value in inner]
    return start, *_in_unit_of_ends(rounded, start, stop), stop


def _in_unit_of_ends(inner: list[float], start: float, stop: float) -> Sequence[float]:
    """The points of a range have to mean what its ends do."""
    stated = [end for end in (start, stop) if isinstance(end, units.Quantity)]
    if len({units.si_unit_of(end) for end in stated}) > 1:
        raise InputError(
            f'"{stated[0].text}" and "{stated[1].text}" are not of one kind. Write `start` and '
            "`stop` in the same unit."
        )
    if stated:
        return [units.quantity_like(value, stated[0]) for value in inner]
    for end in (end for end in (start, stop) if isinstance(end, Derived)):
        return [derived(value, end.inferred) for value in inner]
    return inner


STUDY_TYPES: dict[str, type] = {"sweep": Sweep, "transient": Transient}
