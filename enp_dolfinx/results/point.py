"""The numbers of one steady state, or of one time."""

import dataclasses
import functools
import math
import weakref
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from ..flow.field import FlowResult

T = TypeVar("T")


@dataclass(frozen=True)
class ElectrodeResult:
    """Anodic current is positive. It is in A in 3D, A/m in 2D and A/m² in 1D.

    Attributes:
        potential: In V.
        area: In m² in 3D and m in 2D; 1 in 1D.
        reactions: The current of each reaction, and in a transient of the "double_layer".
        current_error: An estimate of the discretisation error, or None if none was made.
    """

    potential: float
    current: float
    area: float
    reactions: Mapping[str, float]
    current_error: float | None = None

    @property
    def shares(self) -> dict[str, float]:
        """Each reaction's fraction of the current that flows in its direction."""
        currents = self.reactions.values()
        return {
            name: own / sum(other for other in currents if (other > 0) == (own > 0)) if own else 0.0
            for name, own in self.reactions.items()
        }


@dataclass(frozen=True)
class OutletResult:
    """
    Attributes:
        flow_rate: In m³/s in 3D, m²/s in 2D and m/s in 1D.
        concentrations: Of what would collect in a cup: the means, weighted by the flow.
        conversion: 1 less each concentration over that of all inlets together. It lacks the
            species that no inlet brings.
    """

    flow_rate: float
    concentrations: Mapping[str, float]
    conversion: Mapping[str, float]


@dataclass(frozen=True, kw_only=True, eq=False)
class Point:
    """All in SI units, and the same on every rank.

    Attributes:
        value: That of the swept parameter, the time, or None.
        statistics: The "min", "max" and "mean" of each field.
        probes: The value of each field at each probe.
        balances: What is unaccounted for, relatively, of "charge" and of each species.
        iterations: The number of "newton" steps, and of "outer" linear iterations in all. A
            transient counts since the last point, and adds time "steps" and "rejected" ones.
        inner_iterations: The mean of a solve with a "potential" or a "concentration" block.
        residuals: The norm of the scaled residual before and after each Newton step.
        flow: None unless it is computed.
        ph: None without protons. Their "species", and the "min", the "max", and the value at
            each of the "electrodes" and "probes".
    """

    value: float | None
    converged: bool
    electrodes: Mapping[str, ElectrodeResult]
    outlets: Mapping[str, OutletResult]
    statistics: Mapping[str, Mapping[str, float]]
    probes: Mapping[str, Mapping[str, float]]
    balances: Mapping[str, float]
    iterations: Mapping[str, int]
    inner_iterations: Mapping[str, float]
    residuals: tuple[float, ...]
    flow: FlowResult | None
    ph: Mapping[str, Any] | None
    warnings: tuple[str, ...]


def once_per_point(derive: Callable[[Point], T]) -> Callable[[Point], T]:
    """Remember what a function makes of each point, for as long as the point lives."""
    known: weakref.WeakKeyDictionary[Point, T] = weakref.WeakKeyDictionary()

    @functools.wraps(derive)
    def remembered(point: Point) -> T:
        if (found := known.get(point)) is None:
            found = known[point] = derive(point)
        return found

    return remembered


def summary_entry(point: Point) -> dict[str, Any]:
    return {
        "value": point.value,
        "converged": point.converged,
        "electrodes": {
            name: dataclasses.asdict(electrode) | {"shares": electrode.shares}
            for name, electrode in point.electrodes.items()
        },
        "outlets": {name: dataclasses.asdict(outlet) for name, outlet in point.outlets.items()},
        "fields": point.statistics,
        "probes": point.probes,
        "balances": point.balances,
        "iterations": point.iterations,
        "inner_iterations": point.inner_iterations,
        "residuals": point.residuals,
        "flow": point.flow and dataclasses.asdict(point.flow),
        "pH": point.ph,
        "warnings": point.warnings,
    }


def point_from_entry(entry: Mapping[str, Any]) -> Point:
    def electrode(stored: Mapping[str, Any]) -> ElectrodeResult:
        numbers = {
            key: _finite(stored[key]) for key in ("potential", "current", "area", "reactions")
        }
        return ElectrodeResult(**numbers, current_error=stored["current_error"])

    return Point(
        value=entry["value"],
        converged=entry["converged"],
        electrodes={name: electrode(stored) for name, stored in entry["electrodes"].items()},
        outlets={name: OutletResult(**_finite(o)) for name, o in entry["outlets"].items()},
        statistics=_finite(entry["fields"]),
        **{k: _finite(entry[k]) for k in ("probes", "balances", "iterations", "inner_iterations")},
        residuals=tuple(map(_finite, entry["residuals"])),
        flow=FlowResult(**entry["flow"]) if entry.get("flow") else None,
        ph=_finite(entry["pH"]) if entry.get("pH") else None,
        warnings=tuple(entry["warnings"]),
    )


def numbers_of(point: Point, **changes: Any) -> dict[str, Any]:
    return {field.name: getattr(point, field.name) for field in dataclasses.fields(Point)} | changes


def _finite(stored: Any) -> Any:
    """Strict JSON has null for a number that is not finite."""
    if isinstance(stored, dict):
        return {key: _finite(item) for key, item in stored.items()}
    return math.nan if stored is None else stored
