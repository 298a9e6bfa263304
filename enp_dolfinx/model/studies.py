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

_RANGE_KEYS = ("start", "stop", "count")
_MAX_RANGE_COUNT = 100_000
_RANGE_DECIMALS = 13  # that a range's values keep, after the leading digit of its larger end
_MIN_STEP_TOLERANCE = 1e-9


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
        dimension = units.ROTATION if self.parameter == "flow.rotation" else None
        coerce(self, values=lambda written: _as_values(written, dimension))
        # A zero is the same in any unit.
        has_unit = [isinstance(value, units.Quantity) for value in self.values if value]
        only_some_have_units = any(has_unit) and not all(has_unit)
        if self.parameter.startswith("mesh.parameters.") and only_some_have_units:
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
        if not _MIN_STEP_TOLERANCE <= self.tolerance <= 1:
            raise InputError(f"must be from 1e-9 to 1, not {self.tolerance:g}.", "tolerance")


def _as_times(written: object) -> tuple[float, ...]:
    times = tuple(float(time) for time in _as_values(written, units.TIME))
    fails_to_rise = any(later <= earlier for earlier, later in itertools.pairwise(times))
    if times[0] < 0 or fails_to_rise:
        raise InputError("must rise, from 0 or later. List each time once, in order.")
    if times[-1] == 0:
        raise InputError("must rise beyond 0, where the run starts. Add a later time.")
    return times


def _as_values(written: object, dimension: units.Dimension | None) -> tuple[float, ...]:
    """Convert a list, a single value, or a table of start, stop and count, to numbers in SI units.

    With no `dimension`, each value keeps its own, to be checked where the value is used.
    """

    def convert(value: object) -> float:
        return as_number(value, dimension) if dimension else as_quantity(value)

    if isinstance(written, Mapping):
        values = _as_range(written, convert)
    else:
        values = as_one_or_more(written, convert)
    if not values:
        raise InputError("give at least one value.")
    return values


def _as_range(table: Mapping[str, Any], convert: Callable[[object], float]) -> tuple[float, ...]:
    """Return the evenly spaced values that a table of start, stop and count stands for."""
    for key in table:
        if key not in _RANGE_KEYS:
            raise InputError(f"unknown key. {suggest(key, _RANGE_KEYS)}", key)

    def read(key: str, convert_entry: Callable[[object], Any]) -> Any:
        with at_key(key):
            if key not in table:
                raise InputError("this key is required.")
            return convert_entry(table[key])

    start = read("start", convert)
    stop = read("stop", convert)
    count = read("count", lambda value: as_integer(value, 2, _MAX_RANGE_COUNT))

    fractions = np.linspace(0, 1, count)[1:-1].tolist()
    inner = [(1 - fraction) * start + fraction * stop for fraction in fractions]
    # The values are rounded relative to the ends, so that a range through 0 has 0 and not 1e-17.
    magnitude = max(abs(start), abs(stop)) or 1
    decimals = _RANGE_DECIMALS - int(np.floor(np.log10(magnitude)))
    rounded = [round(value, decimals) + 0.0 for value in inner]  # adding 0.0 turns -0.0 into 0.0
    return start, *_in_unit_of_ends(rounded, start, stop), stop


def _in_unit_of_ends(inner: list[float], start: float, stop: float) -> Sequence[float]:
    """Give a range's `inner` values the dimension of its ends, so that all mean the same thing."""
    ends_with_unit = [end for end in (start, stop) if isinstance(end, units.Quantity)]
    if len({units.si_unit_of(end) for end in ends_with_unit}) > 1:
        first, last = ends_with_unit
        raise InputError(
            f'"{first.text}" and "{last.text}" are not of one kind. Write `start` and '
            "`stop` in the same unit."
        )
    if ends_with_unit:
        return [units.quantity_like(value, ends_with_unit[0]) for value in inner]
    for end in (start, stop):
        if isinstance(end, Derived):  # a formula, whose dimension follows from its parameters
            return [derived(value, end.inferred) for value in inner]
    return inner


STUDY_TYPES: dict[str, type] = {"sweep": Sweep, "transient": Transient}
