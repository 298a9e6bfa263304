"""Restates a case for a 1D or 2D mesh that was drawn along other axes, as in the xz plane."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from ...errors import InputError
from ...values.expressions import COORDINATES, variables_in
from ..case import Case
from ..parts import expressions_in, with_renamed_variables


def on_axes(case: Case, axes: Sequence[int]) -> Case:
    """Return the case in the mesh's own coordinates, x or x and y, for a mesh drawn along `axes`.

    The user may have written it in the drawn coordinates, or already in the mesh's own. For a
    drawing in the xz plane, `axes` is (0, 2).
    """
    if len(axes) == 3:
        return case
    case = _with_mesh_coordinates(case, axes)
    return dataclasses.replace(
        case,
        flow=_with_velocity_on_axes(case.flow, axes),
        boundaries=[_with_velocity_on_axes(boundary, axes) for boundary in case.boundaries],
        probes={name: _components_on_axes(point, axes) for name, point in case.probes.items()},
    )


def _with_mesh_coordinates(case: Case, axes: Sequence[int]) -> Case:
    """Return the case with the drawn coordinates in its expressions renamed to the mesh's own."""
    drawn = [COORDINATES[axis] for axis in axes]
    mesh_coordinates = list(COORDINATES[: len(axes)])
    used: set[str] = set()
    for _, expression in expressions_in(case):
        used.update(name for name in variables_in(expression) if name in COORDINATES)
    if used <= set(drawn):
        new_names = dict(zip(drawn, mesh_coordinates, strict=True))
        return with_renamed_variables(case, lambda name: new_names.get(name, name))
    if used <= set(mesh_coordinates) or drawn == mesh_coordinates:
        return case
    raise InputError(
        f"it is drawn along {' and '.join(drawn)}, but the case's expressions use "
        f"{' and '.join(sorted(used))}. Use the drawn coordinates alone.",
        "mesh",
    )


def _with_velocity_on_axes(owner: Any, axes: Sequence[int]) -> Any:
    """Return a flow or a boundary without its velocity's off-axis components, if these are 0."""
    velocity = getattr(owner, "velocity", None)
    if not isinstance(velocity, tuple):
        return owner
    off_axes = [component for axis, component in enumerate(velocity) if axis not in axes]
    if all(component == 0.0 for component in off_axes):
        return dataclasses.replace(owner, velocity=_components_on_axes(velocity, axes))
    return owner


def _components_on_axes(vector: Sequence[Any], axes: Sequence[int]) -> Sequence[Any]:
    """Return a 3D vector's components along the `axes`. A shorter vector stays as it is."""
    return [vector[axis] for axis in axes] if len(vector) == 3 else vector
