"""Restates a case in the coordinates of a mesh that was drawn along other axes than the first."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ..errors import InputError
from ..values.expressions import COORDINATES, Expression
from .case import Case
from .flow import Flow


def on_axes(case: Case, axes: Sequence[int]) -> Case:
    """A case may speak of the drawn axes, or as if the mesh lay along the first ones."""
    if len(axes) == 3:
        return case
    drawn = [COORDINATES[axis] for axis in axes]
    used: dict[str, str] = {}
    _renamed(case, lambda name: used.setdefault(name, name))
    if used.keys() <= set(drawn):
        case = _renamed(case, lambda name: COORDINATES[drawn.index(name)])
    elif not used.keys() <= set(first := COORDINATES[: len(axes)]) and drawn != list(first):
        raise InputError(
            f"it is drawn along {' and '.join(drawn)}, but the case's expressions use "
            f"{' and '.join(sorted(used))}. Use the drawn coordinates alone.",
            "mesh",
        )

    def own(vector: Sequence[Any]) -> Sequence[Any]:
        return [vector[axis] for axis in axes] if len(vector) == 3 else vector

    flow = case.flow
    if flow and isinstance(flow.velocity, tuple):
        across = [part for axis, part in enumerate(flow.velocity) if axis not in axes]
        flow = Flow(own(flow.velocity)) if all(part == 0.0 for part in across) else flow
    return dataclasses.replace(case, flow=flow, probes={k: own(p) for k, p in case.probes.items()})


def _renamed(value: Any, rename: Callable[[str], str]) -> Any:
    """What has no coordinate in it stays the same object."""
    if isinstance(value, Expression) and value.head in COORDINATES:
        return value if rename(value.head) == value.head else Expression(rename(value.head))
    parts: dict[Any, Any]
    if isinstance(value, tuple | Mapping):
        parts = dict(enumerate(value)) if isinstance(value, tuple) else dict(value)
    elif dataclasses.is_dataclass(value) and type(value).__module__.startswith("enp_dolfinx."):
        parts = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    else:
        return value
    new = {key: _renamed(part, rename) for key, part in parts.items()}
    if all(new[key] is parts[key] for key in parts):
        return value
    if isinstance(value, tuple | Mapping):
        return tuple(new.values()) if isinstance(value, tuple) else new
    return type(value)(**new)
